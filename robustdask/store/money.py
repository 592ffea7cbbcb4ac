"""Sums of money without the noise of binary fractions.

60,900.00 is 61,000.10 less 100.10, but in floats that difference ends in ...00000001. A store does not
know its currency, so nothing here assumes cents or a size.
"""

import numpy as np
import pandas as pd

# These are the columns of money that a method may estimate. The rest of COLUMNS are balances or their
# differences.
ESTIMATES = ("effect", "expected", "usual_low", "usual_high", "usual_effect")
COLUMNS = (*ESTIMATES, "change", "amount", "balance", "money_gone")

_DECIMALS = range(2, 9)  # from cents to the smallest coin of a cryptocurrency
# A difference is noise if it is under both these shares: of the last decimal place kept, and of the value.
_NOISE_PER_DECIMAL = 1e-3
_NOISE_PER_VALUE = 1e-8
# Beyond this, a float64 cannot hold cents, so there is nothing to round.
_MAX_WITH_CENTS = 2**53 / 100
# No currency with an ISO 4217 code has more decimals.
_MAX_CURRENCY_DECIMALS = 4
_ESTIMATE_DIGITS = 7


def remove_noise(values: np.ndarray) -> np.ndarray:
    """Each value as the short decimal from which it differs only by noise. The rest stay as they are."""
    values = np.array(values, dtype=float)
    pending = np.flatnonzero(np.abs(values) < _MAX_WITH_CENTS)
    for decimals in _DECIMALS:
        unrounded = values[pending]
        rounded = np.round(unrounded, decimals)
        # In a very large sum, the gap between neighbouring floats exceeds the share of a decimal.
        noise = np.maximum(_NOISE_PER_DECIMAL * 10.0**-decimals, 2 * np.spacing(np.abs(unrounded)))
        is_noise = np.abs(rounded - unrounded) <= np.minimum(noise, _NOISE_PER_VALUE * np.abs(unrounded))
        values[pending[is_noise]] = rounded[is_noise]
        pending = pending[~is_noise]
    return values


def remove_noise_from_table(table: pd.DataFrame) -> pd.DataFrame:
    """Apply ``remove_noise`` to each of a table's columns of money."""
    return table.assign(**{name: remove_noise(table[name].to_numpy()) for name in COLUMNS if name in table})


def round_estimates(estimates: np.ndarray) -> np.ndarray:
    """Round estimates for people: to cents, or to seven digits if that is finer.

    A sum with at most four decimals may be an exact amount in some currency, and is not rounded.
    """
    values = remove_noise(estimates)
    inexact = np.flatnonzero(np.abs(values) < _MAX_WITH_CENTS)
    inexact = inexact[values[inexact] != np.round(values[inexact], _MAX_CURRENCY_DECIMALS)]
    decimals = np.maximum(_ESTIMATE_DIGITS - 1 - np.floor(np.log10(np.abs(values[inexact]))), 2).astype(int)
    values[inexact] = list(map(round, values[inexact].tolist(), decimals.tolist()))
    return values
