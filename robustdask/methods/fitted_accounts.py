"""A few hundred fitted accounts in memory: what detectors and event typing work on."""

from dataclasses import dataclass

import numpy as np

from robustdask.methods.trend import Trend

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Accounts:
    """Analysed accounts as contiguous arrays.

    ``state`` holds their rows of everything stored per account (``status``, ``coef``, ``deviation``, and what
    the detector prepared and fitted), and the whole of each other variable that it prepared.
    """

    balance: np.ndarray  # (series, day); NaN on unknown days
    residual: np.ndarray  # (series, day); the balance itself if the detector needs no trend
    state: Arrays
    trend: Trend
    first_day: np.datetime64  # the date of the first column
    offset: int = 0  # days of the run before the first column; an update holds only the last days
    fit_days: int | None = None  # how many of the run's days were fitted, if not all
