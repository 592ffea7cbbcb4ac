"""RobHAR: score each day by the error of a trimmed autoregression on the residual and on its differences."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from robustdask.errors import InputError
from robustdask.kernels import har as kernel
from robustdask.kernels import har_search, lts, scores
from robustdask.methods.detectors.base import Accounts, Arrays, Detector, Presentation, Stepping
from robustdask.methods.mapping import labelled_dataset, map_accounts
from robustdask.methods.trend import Trend, require_days
from robustdask.store.panel import as_panel
from robustdask.store.schema import HAR, LABELS, VIEWS

# Days to score after the longest lag has passed: fewer give no usable spread.
_SCORED_DAYS = 30


@dataclass(frozen=True)
class Har(Detector):
    """The heterogeneous autoregression on the means of the last ``lags`` days. ``lags=(1,)`` is RobAR(1)."""

    name: ClassVar = "har"
    variables: ClassVar = HAR
    presentation: ClassVar = Presentation(
        "how many standard deviations the day's squared forecast error is above the account's mean",
        "score (std. deviations)",
    )

    lags: Sequence[int] = (1, 7, 30)

    def __post_init__(self) -> None:
        lags = np.atleast_1d(self.lags)
        if lags.dtype.kind != "i" or lags.ndim != 1 or lags[0] < 1 or (np.diff(lags) <= 0).any():
            raise InputError(
                f"lags must be increasing whole numbers of days, such as (1, 7, 30), not {self.lags}."
            )
        object.__setattr__(self, "lags", tuple(lags.tolist()))

    @property
    def min_days(self) -> int:
        return self.lags[-1] + max(_SCORED_DAYS, 4 * len(self.lags))

    @property
    def stepping(self) -> Stepping:
        return Stepping(lookback=self.lags[-1] + 1, scores_are_final=True)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"lag": list(self.lags)}

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        phi = self.coefficients(accounts.residual, accounts.trend)
        moments, day_scores = self.fitted_scores(accounts.residual, phi)
        return {"phi": phi, "moments": moments}, day_scores

    def score(self, accounts: Accounts) -> np.ndarray:
        errors = kernel.forecast_errors(accounts.residual, np.array(self.lags), accounts.state["phi"])
        return scores.standardize(errors, accounts.state["moments"])

    def coefficients(self, residual: np.ndarray, trend: Trend) -> np.ndarray:
        """Trimmed coefficients (series, stream, lag), with the trend's coverage and kind of search."""
        lags, coverage = np.array(self.lags), float(trend.coverage)
        if trend.search == "appendix":
            searches = (lts.appendix_search(len(lags), trend.seed),) * 2
        elif len(lags) == kernel.REGRESSORS:
            return kernel.fit_har(residual, lags, coverage)
        else:
            searches = har_search.default_searches(len(lags))
        return har_search.fit(residual, lags, coverage, searches)

    def fitted_scores(self, residual: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments of the squared errors, and the scores that they give."""
        errors = kernel.forecast_errors(residual, np.array(self.lags), phi)
        moments = scores.squared_moments(errors, residual)
        return moments, scores.standardize(errors, moments)


def har(
    fit: xr.Dataset | xr.DataArray,
    *,
    lags: Sequence[int] = (1, 7, 30),
    coverage: float = 0.75,
    search: str = "fast",
    seed: int = 0,
) -> xr.Dataset:
    """Fit RobHAR to each account's residual and to its differences, and score every day, lazily.

    Parameters
    ----------
    fit
        The result of ``robustdask.lte``, or residuals over series and day.
    lags
        The spans of the past means that forecast a day. ``(1,)`` gives RobAR(1).
    coverage, search, seed
        As in ``robustdask.lte``.

    Returns
    -------
    xarray.Dataset
        ``phi(series, stream, lag)``, ``score(series, day)`` and ``score_diff(series, day)``. An account's
        days before its longest lag has passed have no score.

    Raises
    ------
    InputError
        If the lags are not increasing whole numbers, if an option is out of range, or if the data is too
        short to score 30 days after the longest lag.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 2.2, which gives the autoregression and its scores.

    Examples
    --------
    >>> import robustdask as rd
    >>> scored = rd.har(rd.lte(rd.simulate(10, model="paper")))
    >>> int(scored["score"].isel(series=0).isnull().sum())
    30
    """
    detector, trend = Har(lags), Trend(coverage=coverage, search=search, seed=seed)
    panel = as_panel(fit, "residual")
    require_days(panel.sizes["day"], detector.min_days)
    phi = map_accounts(
        partial(detector.coefficients, trend=trend), panel, shape=(kernel.STREAMS, len(detector.lags))
    )
    day_scores = map_accounts(
        partial(_scores, detector), panel, phi, shape=(kernel.STREAMS, panel.sizes["day"])
    )
    values = {HAR["phi"]: phi, VIEWS["score"]: day_scores[:, 0], VIEWS["score_diff"]: day_scores[:, 1]}
    return labelled_dataset(panel, values, stream=LABELS["stream"], **detector.coords)


def _scores(detector: Har, residual: np.ndarray, phi: np.ndarray) -> np.ndarray:
    return detector.fitted_scores(residual, phi)[1]
