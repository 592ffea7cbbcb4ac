"""Tell spikes, decaying changes and shifts apart in an account that is a random walk of transactions."""

import numpy as np

from robustdask.kernels.adaptive.constants import (
    DECAY_ALLOWANCE,
    DECAY_RATES,
    FEWEST_DECAYING_DAYS,
    FOLLOWING_DAYS,
    LEAST_FIT,
    LEEWAY,
    REACH,
    TIE,
)
from robustdask.kernels.adaptive.payments import unexpected_part
from robustdask.kernels.adaptive.records import DECAY, SHIFT, SPIKE, DayScores, Moves
from robustdask.kernels.jit import subroutine


@subroutine(inline=True)
def _next_known(surprise: np.ndarray, t: int) -> int:
    """The next day with a change, across a weekend or a holiday; -1 if there is none."""
    for later in range(t + 1, min(t + LEEWAY + 1, len(surprise))):
        if surprise[later] == surprise[later]:
            return later
    return -1


@subroutine(inline=True)
def _cancelled_amount(first: float, second: float) -> float:
    """The amount by which two successive moves cancel, less the amount by which they do not."""
    if (first > 0) == (second > 0):
        return 0.0
    return min(abs(first), abs(second)) - abs(first + second)


@subroutine(inline=True)
def _best_decay(surprise: np.ndarray, t: int) -> tuple[float, float]:
    """The rate that best explains the following days, and the share of its prediction that they bear out.

    Absolute errors make this a likelihood ratio for Laplace moves, in which another transaction on one of
    those days weighs no more than that day's share of the decay.
    """
    size, stop = surprise[t], min(t + FOLLOWING_DAYS + 1, len(surprise))
    against = 0
    for later in range(t + 1, stop):
        against += surprise[later] * np.sign(size) < 0
    best_rate, best_gain, best_fit = 0.0, 0.0, 0.0
    if against >= FEWEST_DECAYING_DAYS:
        for rate in DECAY_RATES:
            left, last_seen, gain = size, size, 0.0
            for later in range(t + 1, stop):
                left *= rate
                if surprise[later] == surprise[later]:
                    gain += abs(surprise[later]) - abs(surprise[later] + last_seen - left)
                    last_seen = left
            if gain > best_gain + TIE * abs(size):
                best_rate, best_gain, best_fit = rate, gain, gain / abs(size - last_seen)
    return best_rate, best_fit


@subroutine(inline=True)
def _absorb_decay(surprise: np.ndarray, t: int, rate: float) -> None:
    """Clear the moves back towards the old level, up to twice the decay's: its rate is only roughly known."""
    left = last_seen = abs(surprise[t])
    sign = np.sign(surprise[t])
    for later in range(t + 1, min(t + REACH, len(surprise))):
        left *= rate
        if surprise[later] == surprise[later]:
            surprise[later] += sign * min(
                max(-sign * surprise[later], 0.0), DECAY_ALLOWANCE * (last_seen - left)
            )
            last_seen = left


@subroutine
def find_shapes(moves: Moves, day_scores: DayScores) -> None:
    """Split the moves that ``day_scores.expected`` leaves into spikes, decaying changes and shifts.

    Writes each day's type and effect, 0 on the days on which an earlier event unwinds, and the amount that
    was ``returned`` in the shape of a spike or a decay. No scale is needed, so scales can be learned from it.
    """
    change, returned, surprise, types = moves.change, moves.returned, day_scores.effect, day_scores.type
    for t in range(len(change)):
        surprise[t], types[t], returned[t] = unexpected_part(change[t], day_scores.expected[t]), SHIFT, 0.0
    for t in range(len(change)):
        size = abs(surprise[t])
        second = _next_known(surprise, t) if size > 0 else -1
        if second < 0 or (surprise[second] == 0 and surprise[min(second + 1, len(change) - 1)] == 0):
            continue
        undone = _cancelled_amount(surprise[t], surprise[second])
        rate, fit = _best_decay(surprise, t)
        if fit > LEAST_FIT and fit * size > undone:
            types[t], returned[t] = DECAY, fit * size
            _absorb_decay(surprise, t, rate)
        elif undone > LEAST_FIT * size:
            third = _next_known(surprise, second)
            if third < 0 or _cancelled_amount(surprise[second], surprise[third]) <= undone * (1 + TIE):
                types[t], returned[t], surprise[second] = SPIKE, undone, 0.0
