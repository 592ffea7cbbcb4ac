"""A few hundred fitted accounts in memory: what detectors and event typing work on."""

from dataclasses import dataclass

import numpy as np

from robustdask.methods.trend import Trend

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Accounts:
    """A few hundred accounts as contiguous arrays.

    Attributes
    ----------
    balance
        Balances (series, day), with NaN on unknown days.
    residual
        The balance minus trend and cycles, or the balance itself if the detector needs no trend.
    state
        These accounts' rows of everything that is stored for each account: ``status``, the trend's ``coef``
        and ``deviation``, and what the detector prepared and fitted. Its other prepared arrays are here
        whole.
    trend
        The user's settings for the trend.
    first_day
        The date of the first column.
    offset
        How many of the run's days come before the first column. An update holds only the last days.
    fit_days
        How many of the run's days were fitted, or None during the fit itself.
    """

    balance: np.ndarray
    residual: np.ndarray
    state: Arrays
    trend: Trend
    first_day: np.datetime64
    offset: int = 0
    fit_days: int | None = None
