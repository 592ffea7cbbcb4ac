"""The paper's 69 features of each account, from its residual and its trend and cycles."""

from functools import lru_cache, partial

import numpy as np
import xarray as xr

from robustdask.errors import InputError
from robustdask.kernels import features as kernel
from robustdask.methods.mapping import labelled_dataset, map_accounts
from robustdask.methods.trend import require_days
from robustdask.store.panel import as_panel
from robustdask.store.schema import Variable

_FEATURES = Variable("features", ("series", "feature"), "float64", "NaN for an account that was left out")

# The frequencies, in cycles a day, near which the periodogram's maximum is a feature.
_PEAKS = {"periodogram_zero": 0.0, "periodogram_weekly": 1 / 7, "periodogram_monthly": 1 / 30}
_RESIDUAL_FEATURES = [*kernel.SUMMARIES, *(f"acf_{lag + 1}" for lag in range(kernel.ACF_LAGS)), *_PEAKS]


def features(fit: xr.Dataset) -> xr.Dataset:
    """Describe each account by the features that the paper clusters on, lazily.

    Parameters
    ----------
    fit
        The result of ``robustdask.lte``, or a run's ``dataset``.

    Returns
    -------
    xarray.Dataset
        ``features(series, feature)``, not standardised. The default trend gives 69; another degree or other
        periods give one feature for each term. Accounts that were left out are NaN.

    Raises
    ------
    InputError
        If ``fit`` lacks residuals or coefficients, or has fewer than 6 days.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 6.

    Examples
    --------
    >>> import robustdask as rd
    >>> table = rd.features(rd.lte(rd.simulate(10)))["features"].to_pandas()
    >>> table.shape, list(table.columns[:3])
    ((10, 69), ['mean', 'median', 'std'])
    """
    if not isinstance(fit, xr.Dataset) or "coef" not in fit or "term" not in fit["coef"].indexes:
        raise InputError("Features need residuals and coefficients: give robustdask.lte(...) or run.dataset.")
    panel = as_panel(fit, "residual")
    require_days(panel.sizes["day"], 2 * kernel.NEARBY)
    coef = fit["coef"] if "series" in fit["coef"].dims else fit["coef"].expand_dims("series")
    terms = [str(term) for term in coef.get_index("term")]
    periods = [term.removeprefix("cos_") for term in terms if term.startswith("cos_")]
    periods = [period for period in periods if f"sin_{period}" in terms]
    powers = [term for term in terms if not term.startswith(("cos_", "sin_"))]
    coef = coef.transpose("series", "term").sel(
        term=powers + [f"{wave}_{period}" for wave in ("cos", "sin") for period in periods]
    )
    names = _RESIDUAL_FEATURES + [f"trend_{power}" for power in powers]
    names += [f"{part}_{period}" for part in ("amplitude", "phase") for period in periods]
    values = map_accounts(partial(_block_features, len(powers)), panel, coef.data, shape=(len(names),))
    return labelled_dataset(panel, {_FEATURES: values}, feature=names).drop_vars("day")


@lru_cache(maxsize=8)
def _waves(n_days: int) -> np.ndarray:
    return kernel.fourier_waves(n_days, list(_PEAKS.values()))


def _block_features(n_powers: int, residual: np.ndarray, coef: np.ndarray) -> np.ndarray:
    cosine, sine = np.split(coef[:, n_powers:], 2, axis=1)
    # The paper's arctan(cosine / sine), defined where the sine's coefficient is zero too.
    phase = np.arctan2(np.where(sine < 0, -cosine, cosine), np.abs(sine))
    of_residual = kernel.residual_features(residual, _waves(residual.shape[1]))
    values = np.column_stack([of_residual, coef[:, :n_powers], np.hypot(cosine, sine), phase])
    values[~np.isfinite(values).all(axis=1)] = np.nan
    return values
