"""Fold flagged days into incidents, one day after another, so that no later day changes an earlier choice."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.monitor.calibration import DEFAULT_RATE, score_of_rate

AFTERMATH = 30  # days for which an incident still shows in an account's sums
SAME_WEEK, SAME_RUN = 7, 2  # days
# At a generous rate weak alerts are many. One of them must not date, and so hide, a grave incident after it.
GRAVE, MUCH_RARER = score_of_rate(2 * DEFAULT_RATE), 0.5
_NEARLY = 1 - 1e-6  # so that rounding cannot decide between equal amounts
HELD_BACK, ALREADY_TOLD = -1, -2


class Flags(NamedTuple):
    """Flagged days, and alerts that were raised before. They are in order of day, the most urgent first."""

    account: np.ndarray  # numbered from 0
    day: np.ndarray
    last_day: np.ndarray  # of an alert; for a flagged day, the day itself
    reach: np.ndarray  # the first day that its reason speaks of
    score: np.ndarray
    size: np.ndarray  # the money concerned
    is_alert: np.ndarray


class Folded(NamedTuple):
    """For each flag, the one that began its incident, and for each of those, what the incident has become."""

    first: np.ndarray  # a position, or HELD_BACK or ALREADY_TOLD
    last_day: np.ndarray
    score: np.ndarray
    told_by: np.ndarray  # the position of the flag with the most money, whose reason stands for the incident


@subroutine(exact=True)
def _continues(flags: Flags, flag: int, last_day: int, score: float, size: float) -> bool:
    gap, overlaps = flags.day[flag] - last_day, flags.reach[flag] <= last_day
    if score < GRAVE and flags.score[flag] >= min(score + MUCH_RARER, GRAVE):
        return gap <= SAME_RUN and overlaps and flags.size[flag] * _NEARLY < 3 * size
    return gap <= AFTERMATH and (gap <= SAME_WEEK or overlaps or 2 * flags.size[flag] < size * _NEARLY)


@kernel(exact=True)
def fold(flags: Flags, n_accounts: int, cap: int) -> Folded:
    """A flagged day joins its account's latest incident, or begins one while the day is under its cap."""
    count = len(flags.day)
    folded = Folded(np.arange(count), flags.last_day.copy(), flags.score.copy(), np.arange(count))
    latest, raised = np.full(n_accounts, -1), 0
    for flag in range(count):
        if flag and flags.day[flag] != flags.day[flag - 1]:
            raised = 0
        first = latest[flags.account[flag]]
        if not flags.is_alert[flag]:
            if first >= 0:
                size = flags.size[folded.told_by[first]]
                if flags.day[flag] <= folded.last_day[first]:
                    folded.first[flag] = ALREADY_TOLD
                    continue
                if _continues(flags, flag, folded.last_day[first], folded.score[first], size):
                    folded.first[flag], folded.last_day[first] = first, flags.day[flag]
                    folded.score[first] = max(folded.score[first], flags.score[flag])
                    if flags.size[flag] >= size * _NEARLY:
                        folded.told_by[first] = flag
                    continue
            if raised >= cap:
                folded.first[flag] = HELD_BACK
                continue
        latest[flags.account[flag]] = flag
        raised += 1
    return folded
