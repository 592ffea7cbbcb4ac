"""Sums of money without the noise of binary fractions.

60,900.00 is 61,000.10 less 100.10, but in floats that difference ends in ...00000001. A store does not
know its currency, so nothing here assumes cents or a size.
"""

import numpy as np
import pandas as pd

# The columns that a method may estimate. The others are differences of balances.
ESTIMATES = ("effect", "expected", "usual_low", "usual_high", "usual_effect")
COLUMNS = (*ESTIMATES, "change", "amount", "balance", "money_gone")

_DECIMALS = range(2, 9)  # from cents to the smallest coin of a cryptocurrency
# Noise is under this share of the last decimal kept, and under this share of the value.
_OF_A_DECIMAL, _OF_THE_VALUE = 1e-3, 1e-8
# No currency with an ISO 4217 code has more decimals.
_MINOR_UNIT = 4
_ESTIMATE_DIGITS = 7


def tidy(values: np.ndarray) -> np.ndarray:
    """Each value as the short decimal from which it differs only by noise. The rest stay as they are."""
    values = np.array(values, dtype=float)
    pending = np.flatnonzero(np.abs(values) < 2**53 / 100)
    for decimals in _DECIMALS:
        exact = values[pending]
        short = np.round(exact, decimals)
        noise = np.minimum(_OF_A_DECIMAL * 10.0**-decimals, _OF_THE_VALUE * np.abs(exact))
        is_noise = np.abs(short - exact) <= np.maximum(noise, 2 * np.spacing(np.abs(exact)))
        values[pending[is_noise]] = short[is_noise]
        pending = pending[~is_noise]
    return values


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose money is ``tidy``."""
    return table.assign(**{name: tidy(table[name].to_numpy()) for name in COLUMNS if name in table})


def shortened(estimates: np.ndarray) -> np.ndarray:
    """Estimates for people: to cents, or to seven digits if that is finer.

    A sum of up to four decimals stays whole.
    """
    values = tidy(estimates)
    inexact = np.flatnonzero(np.abs(values) < 2**53 / 100)
    inexact = inexact[values[inexact] != np.round(values[inexact], _MINOR_UNIT)]
    decimals = np.maximum(_ESTIMATE_DIGITS - 1 - np.floor(np.log10(np.abs(values[inexact]))), 2).astype(int)
    values[inexact] = list(map(round, values[inexact].tolist(), decimals.tolist()))
    return values
