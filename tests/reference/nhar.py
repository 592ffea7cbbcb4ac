"""RobNHAR's forecast errors in plain NumPy, one account at a time."""

import numpy as np
import pandas as pd

from tests.reference.procedure import lagged_means


def scale(residual):
    return np.nanmedian(np.abs(residual)) or np.nanmean(np.abs(residual))


def network(weights, stream):
    w1, b1, w2, b2 = (one[stream] for one in weights)
    return lambda v: np.maximum(0, v @ w1.T + b1) @ w2 + b2


def forecast_errors(residual, networks):
    """Errors (stream, day) of two functions of the scaled lagged means. Gaps carry the last value forward."""
    known, unit = ~np.isnan(residual), scale(residual)
    levels = pd.Series(residual).ffill().to_numpy()[known.argmax() :]
    errors = np.full((2, len(residual)), np.nan)
    for error, x, f in zip(errors, (levels, np.diff(levels)), networks, strict=True):
        error[30 - len(x) :] = x[30:] - unit * f(lagged_means(x) / unit)
    return np.where(known, errors, np.nan)
