"""The first step of every method: trend and cycles by the least trimmed estimator (LTE)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from robustdask.errors import InputError, check_count
from robustdask.kernels import lts
from robustdask.kernels import trend as kernel
from robustdask.methods.mapping import as_kernel_array, labelled_dataset, map_accounts
from robustdask.methods.screening import NO_SCREENING, account_status
from robustdask.store.panel import as_panel
from robustdask.store.schema import RUN, VIEWS, Status

# Above this, the powers of t that coefficients are reported in lose the residual to rounding.
_MAX_DEGREE = 5
_DAYS_PER_TERM = 3


@dataclass(frozen=True, kw_only=True)
class Trend:
    """The regular part of a balance, and how it is fitted. ``lte`` describes the options."""

    degree: int = 2
    periods: Sequence[float] = (7, 30)
    coverage: float = 0.75
    search: str = "fast"
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "periods", tuple(float(period) for period in np.ravel(self.periods)))
        check_count("degree", self.degree, 0, _MAX_DEGREE)
        if len({period for period in self.periods if 2 < period < np.inf}) < len(self.periods):
            raise InputError(f"periods must be distinct and longer than 2 days, not {self.periods}.")
        if not 0.5 <= self.coverage <= 1:
            raise InputError(f"coverage, the share of days kept, must be from 0.5 to 1, not {self.coverage}.")
        if self.search not in ("fast", "appendix"):
            raise InputError(f'search must be "fast" or "appendix", not {self.search!r}.')
        check_count("seed", self.seed, 0)

    @property
    def terms(self) -> list[str]:
        """The regressors' names."""
        powers = ["1", "t", *(f"t^{power}" for power in range(2, _MAX_DEGREE + 1))][: self.degree + 1]
        return powers + [f"{wave}_{period:g}" for period in self.periods for wave in ("cos", "sin")]

    @property
    def min_days(self) -> int:
        """The fewest known days that an account needs."""
        return _DAYS_PER_TERM * len(self.terms)

    def design(self, n_days: int) -> np.ndarray:
        """The regressors (term, day). Callers share the array and must not change it."""
        return _design(n_days, self.degree, self.periods)

    def fit(self, balance: np.ndarray, status: np.ndarray) -> np.ndarray:
        """Coefficients (series, term); NaN for the accounts whose status leaves them out."""
        n_terms = len(self.terms)
        search = (
            kernel.default_search(n_terms)
            if self.search == "fast"
            else lts.appendix_search(n_terms, self.seed)
        )
        return kernel.fit_trend(
            balance, self.design(balance.shape[1]), status == Status.OK, float(self.coverage), search
        )

    def residuals(self, balance: np.ndarray, coef: np.ndarray, offset: int = 0) -> np.ndarray:
        """The balance minus trend and cycles, (series, day), for columns that start ``offset`` days in."""
        return kernel.residuals(
            balance, as_kernel_array(self.design(offset + balance.shape[1])[:, offset:]), coef
        )

    def mark_exact_fits(self, status: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The status, with EXACT_FIT where the residual is zero on all the days that the fit keeps."""
        return np.where(
            kernel.is_exact(residual, len(self.terms), float(self.coverage)),
            np.uint8(Status.EXACT_FIT),
            status,
        )


_design = lru_cache(maxsize=8)(kernel.design_matrix)


def require_days(n_days: int, min_days: int) -> None:
    """Refuse a window in which no account could be analysed."""
    if n_days < min_days:
        raise InputError(
            f"Too few days: the data covers {n_days}, and this method needs at least {min_days}."
        )


def lte(
    data: xr.Dataset | xr.DataArray,
    *,
    degree: int = 2,
    periods: Sequence[float] = (7, 30),
    coverage: float = 0.75,
    search: str = "fast",
    seed: int = 0,
) -> xr.Dataset:
    """Fit each account's trend and cycles by least trimmed squares, lazily.

    Parameters
    ----------
    data
        Balances. If they come from ``robustdask.screen``, accounts that failed are skipped.
    degree, periods
        The degree of the polynomial trend, and the lengths of the cycles in days.
    coverage
        The share of an account's known days whose squared residuals are summed.
    search, seed
        "fast", or "appendix" for the paper's 500 random starts, drawn from ``seed``.

    Returns
    -------
    xarray.Dataset
        ``coef(series, term)``, ``residual(series, day)`` and ``status(series)``. Accounts that cannot be
        fitted have NaN and a status that says why.

    Raises
    ------
    InputError
        If an option is out of range, or the data has fewer than three days for each term.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143. Equation (7) is the model, (8) the trimmed sum of squares
    and (9) the residual. The appendix gives the search.

    Examples
    --------
    >>> import robustdask as rd
    >>> fit = rd.lte(rd.simulate(10))
    >>> fit["term"].values.tolist()
    ['1', 't', 't^2', 'cos_7', 'sin_7', 'cos_30', 'sin_30']
    """
    trend = Trend(degree=degree, periods=periods, coverage=coverage, search=search, seed=seed)
    panel = as_panel(data)
    require_days(panel.sizes["day"], trend.min_days)
    is_screened = (
        isinstance(data, xr.Dataset) and "status" in data and "flag_meanings" in data["status"].attrs
    )
    status = data["status"].data.reshape(-1) if is_screened else np.zeros(len(panel), np.uint8)
    return lazy_fit(panel, trend, status)


def lazy_fit(panel: xr.DataArray, trend: Trend, status: Any) -> xr.Dataset:
    """``lte`` for a checked panel, given each account's status so far."""
    packed = map_accounts(partial(_fit_trend, trend=trend), panel, status, shape=(len(trend.terms) + 1,))
    coef = packed[:, :-1]
    residual = map_accounts(trend.residuals, panel, coef, shape=panel.shape[1:])
    values = {RUN["coef"]: coef, VIEWS["residual"]: residual, RUN["status"]: packed[:, -1].astype(np.uint8)}
    return labelled_dataset(panel, values, term=trend.terms)


def _fit_trend(balance: np.ndarray, status: np.ndarray, *, trend: Trend) -> np.ndarray:
    """Coefficients and status side by side, so that one task yields both."""
    status = np.where(
        status > Status.EXACT_FIT, status, account_status(balance, NO_SCREENING, trend.min_days)
    )
    coef = trend.fit(balance, status)
    return np.column_stack([coef, trend.mark_exact_fits(status, trend.residuals(balance, coef))])
