"""The paper's check that a sample represents the whole: its features' distributions, side by side."""

import numpy as np
import xarray as xr
from scipy import stats

from robustdask.errors import InputError
from robustdask.methods.features import features
from robustdask.methods.screening import screen as apply_screening
from robustdask.methods.trend import lte

_OF_BALANCES = ("mean", "median", "std", "mad", "kurtosis", "skewness")
_OF_FIT = ("trend_t", "trend_t^2", "amplitude_7", "amplitude_30", "phase_7", "phase_30")
_QUANTILES = np.arange(101) / 100


def compare_sample(
    sample: xr.Dataset | xr.DataArray, population: xr.Dataset | xr.DataArray, *, screen: bool = True
) -> xr.Dataset:
    """Compare the features of a sample of balances with those of all accounts.

    The features are the paper's: six summaries of the balance, and the slope, curvature, amplitudes and
    phases of its trend and cycles.

    Parameters
    ----------
    sample, population
        Balances, such as a result of ``robustdask.subset`` and what it was drawn from.
    screen
        Count only the accounts that pass the default screening.

    Returns
    -------
    xarray.Dataset
        ``percentiles(feature, group, quantile)`` for the groups "sample" and "population",
        ``accounts(group)``, and each feature's Kolmogorov-Smirnov ``distance``: the largest gap between
        the two distribution functions. ``attrs["chance"]`` is the distance that one feature of a random
        sample exceeds once in 100 times.

    Raises
    ------
    InputError
        If no account of the sample, or of the population, can be analysed.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 4.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(1000)
    >>> check = rd.compare_sample(rd.subset(balances, sample=200), balances)
    >>> bool(check["distance"].max() < check.attrs["chance"])
    True
    """
    groups = {"sample": _features_of(sample, screen), "population": _features_of(population, screen)}
    for name, values in groups.items():
        if not values.shape[1]:
            raise InputError(f"No account of the {name} can be analysed, so there is nothing to compare.")
    percentiles = np.stack([np.quantile(values, _QUANTILES, axis=1).T for values in groups.values()], axis=1)
    distance = [
        stats.ks_2samp(*pair, method="asymp").statistic for pair in zip(*groups.values(), strict=True)
    ]
    return xr.Dataset(
        {
            "percentiles": (("feature", "group", "quantile"), percentiles),
            "distance": ("feature", distance),
            "accounts": ("group", [values.shape[1] for values in groups.values()]),
        },
        coords={"feature": [*_OF_BALANCES, *_OF_FIT], "group": list(groups), "quantile": _QUANTILES},
        attrs={"chance": float(stats.kstwo.isf(0.01, groups["sample"].shape[1]))},
    )


def _features_of(data: xr.Dataset | xr.DataArray, screen: bool) -> np.ndarray:
    """The features (feature, series) of the accounts that can be fitted."""
    screened = apply_screening(data)
    # The paper's summaries here are of the balance, so it takes the residual's place.
    fit = lte(screened if screen else screened["balance"]).assign(residual=screened["balance"])
    values = features(fit)["features"].sel(feature=[*_OF_BALANCES, *_OF_FIT]).values
    return values[~np.isnan(values).any(axis=1)].T
