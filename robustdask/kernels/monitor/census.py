"""Count each day's moves by kind, and find the days on which many accounts move alike.

A move is counted twice: by its amount, as a fee would show, and by what it does to the balance, as a
faulty feed would. Counts of separate blocks add up.
"""

import math
from typing import Any

import numpy as np

from robustdask.kernels.jit import kernel, subroutine

# Amounts are held in whole steps of the bank's median move. Sums of them are exact, and a change of
# currency unit leaves them as they are.
STEPS_PER_UNIT = 65536.0
# A balance that follows more unknown days than this counts as the opening balance of a new account.
LONGEST_GAP = 31

# A kind of move is a bin of its amount, or of its effect: the share of the balance that it moves, or one of
# four special cases. Debits come before credits, and each doubling of size has two bins.
_N_AMOUNT_BINS, _N_SHARE_BINS = 56, 24
_LEAST_SHARE = 2.0**-8
TO_ZERO, FROM_ZERO, SIGN_TURNED, OPENED = range(_N_SHARE_BINS, _N_SHARE_BINS + 4)
_N_EFFECTS = _N_SHARE_BINS + 4
FIRST_EFFECT = 2 * _N_AMOUNT_BINS
N_KINDS = FIRST_EFFECT + 2 * _N_EFFECTS
_SIZE_RANGES = [slice(start, start + _N_AMOUNT_BINS) for start in (0, _N_AMOUNT_BINS)]
_SIZE_RANGES += [slice(start, start + _N_SHARE_BINS) for start in (FIRST_EFFECT, FIRST_EFFECT + _N_EFFECTS)]

# Nine weeks hold every monthly payment twice, and five hold it once.
COMPARED_DAYS, _FEWEST_DAYS = 63, 35
# A Monday can take three days' payments, so a kind must be more common than that to stand out.
_EXCESS_FACTOR = 4.0
# A common day needs this many accounts, and this multiple of the square root of the number that are open.
_FEWEST_ACCOUNTS, _ACCOUNTS_PER_ROOT = 12, 1.5


@subroutine(inline=True, exact=True)
def in_steps(balance: float, unit: float) -> float:
    """A balance in whole steps. Beyond 2**50 they would not be exact."""
    steps = np.rint(balance / unit * STEPS_PER_UNIT)
    return steps if abs(steps) < 2.0**50 else math.copysign(2.0**50, steps)


@subroutine(inline=True, exact=True)
def _size_bin(size: float, count: int) -> int:
    """Two bins for each doubling from 1, read from the exponent and the first bit of a float."""
    bits: Any = np.float64(size).view(np.int64)
    return min(max((bits >> 51) - 2 * 1023, 0), count - 1)


@subroutine(exact=True)
def kinds_of(before: float, after: float, opens: bool) -> tuple[int, int]:
    """The kind of a move by its amount, and by its effect. Balances are in steps."""
    move, credit = abs(after - before), int(after > before)
    if opens:
        effect = OPENED
    elif after == 0:
        effect = TO_ZERO
    elif before == 0:
        effect = FROM_ZERO
    elif before * after < 0:
        effect = SIGN_TURNED
    else:
        effect = _size_bin(move / min(abs(before), abs(after)) / _LEAST_SHARE, _N_SHARE_BINS)
    return credit * _N_AMOUNT_BINS + _size_bin(
        move, _N_AMOUNT_BINS
    ), FIRST_EFFECT + credit * _N_EFFECTS + effect


@kernel(exact=True)
def count_moves(balance: np.ndarray, unit: np.ndarray, since: int) -> np.ndarray:
    """Count the moves in ``balance`` (account, day), from day ``since``, as (day, N_KINDS + 1).

    The last column counts the open accounts.
    """
    counts = np.zeros((balance.shape[1] - since, N_KINDS + 1), np.int32)
    for row in range(len(balance)):
        last, last_day = np.nan, -1
        for day in range(max(since - LONGEST_GAP - 1, 0), balance.shape[1]):
            value = balance[row, day]
            if not np.isfinite(value):
                continue
            if day >= since:
                counts[day - since, N_KINDS] += 1
                opens = last_day < 0 or day - last_day > LONGEST_GAP + 1
                if day > 0 and (opens or value != last):
                    before, after = 0.0 if opens else in_steps(last, unit[row]), in_steps(value, unit[row])
                    if before != after:
                        amount, effect = kinds_of(before, after, opens)
                        counts[day - since, amount] += 1
                        counts[day - since, effect] += 1
            last, last_day = value, day
    return counts


def common_kinds(counts: np.ndarray, since: int = 0) -> np.ndarray:
    """For each day of ``count_moves`` from ``since``, the kinds of move that the whole bank shares.

    A kind is in excess if it is far more common than on the second busiest of the days before, so that one
    earlier fault does not hide another. A day stands out if such kinds hold enough accounts. Of amount and
    effect, only the one that describes those moves more tightly is kept. Other moves are judged as usual.
    """
    n_open = counts[:, N_KINDS]
    shares = counts[:, :N_KINDS] / np.maximum(n_open, 1)[:, None]
    # Amounts drift, so a kind is also compared with the sizes on either side of it.
    for sizes in _SIZE_RANGES:
        wider = np.pad(shares[:, sizes], ((0, 0), (1, 1)))
        shares[:, sizes] = np.maximum(shares[:, sizes], np.maximum(wider[:, :-2], wider[:, 2:]))
    common = np.zeros((len(counts) - since, N_KINDS), np.uint8)
    fewest = np.maximum(_FEWEST_ACCOUNTS, _ACCOUNTS_PER_ROOT * np.sqrt(n_open))
    for day in range(max(since, _FEWEST_DAYS), len(counts)):
        if counts[day, :FIRST_EFFECT].sum() < fewest[day]:
            continue
        earlier = np.sort(shares[max(day - COMPARED_DAYS, 0) : day], axis=0)
        usual = n_open[day] * earlier[-2 if day > COMPARED_DAYS else -1]
        excess = np.where(
            counts[day, :N_KINDS] > _EXCESS_FACTOR * usual + 1, counts[day, :N_KINDS] - usual, 0
        )
        ways = (slice(FIRST_EFFECT), slice(FIRST_EFFECT, None))
        if crowded := [chosen for chosen in ways if excess[chosen].sum() >= fewest[day]]:
            chosen = crowded[int(np.argmax([excess[kinds].max() for kinds in crowded]))]
            common[day - since, chosen] = excess[chosen] > 0
    return common


def amount_range(kind: int) -> tuple[float, float]:
    """The least and greatest size of a kind of amount, in units."""
    low, high = (_bin_edge(kind % _N_AMOUNT_BINS + step) / STEPS_PER_UNIT for step in (0, 1))
    return low, high


def share_range(kind: int) -> tuple[float, float]:
    """The least and greatest size of a kind of effect, as a multiple of the smaller of the two balances."""
    low, high = (_bin_edge(effect_of(kind) + step) * _LEAST_SHARE for step in (0, 1))
    return low, high


def effect_of(kind: int) -> int:
    """A kind of effect without its direction, such as TO_ZERO."""
    return (kind - FIRST_EFFECT) % _N_EFFECTS


def is_credit(kind: np.ndarray) -> np.ndarray:
    """Whether each kind is one of rising balances."""
    return np.where(kind < FIRST_EFFECT, kind >= _N_AMOUNT_BINS, kind >= FIRST_EFFECT + _N_EFFECTS)


def _bin_edge(size_bin: int) -> float:
    return 2.0 ** (size_bin // 2) * (1 + size_bin % 2 / 2)
