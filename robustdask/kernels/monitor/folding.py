"""Fold flagged days into incidents, one day after another, so that no later day changes an earlier choice."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.monitor.calibration import DEFAULT_RATE, score_of_rate

AFTERMATH_DAYS = 30  # days for which an incident still shows in an account's sums
# Flagged days that are at most this far apart belong to one incident, or to one unbroken run of moves.
SAME_WEEK, SAME_RUN = 7, 2
# At a generous rate there are many weak alerts. A later day that is severe, or scores ESCALATION more, must
# not be folded into one, where it would be hidden under the older date. Every alert at the default rate is
# severe.
SEVERE_SCORE, ESCALATION = score_of_rate(1.1 * DEFAULT_RATE), 0.5
# A day's move matters to an incident if it is at least this share of the incident's money.
_MATERIAL_SHARE = 0.0499
_NEARLY = 1 - 1e-6  # so that rounding cannot decide between equal amounts
HELD_BACK, ALREADY_REPORTED = -1, -2


class Flags(NamedTuple):
    """Flagged days, and alerts that were raised before. They are in order of day, the most urgent first."""

    account: np.ndarray  # numbered from 0
    day: np.ndarray
    last_day: np.ndarray  # of an alert; for a flagged day, the day itself
    reach: np.ndarray  # the first day that its reason speaks of
    score: np.ndarray
    size: np.ndarray  # the money concerned
    change: np.ndarray  # the size of the day's own move
    named: np.ndarray  # whether a rule names its pattern
    is_alert: np.ndarray


class Folded(NamedTuple):
    """For each flag, the one that began its incident, and for each of those, what the incident has become."""

    first: np.ndarray  # a position, or HELD_BACK or ALREADY_REPORTED
    last_day: np.ndarray
    score: np.ndarray
    explained_by: np.ndarray  # the position of the flag whose reason stands for the incident


@subroutine(exact=True)
def _continues(flags: Flags, flag: int, first: int, so_far: Folded) -> bool:
    """Whether a flagged day belongs to the incident that the flag ``first`` began."""
    gap, score = flags.day[flag] - so_far.last_day[first], so_far.score[first]
    size = flags.size[so_far.explained_by[first]]
    if score < SEVERE_SCORE and flags.score[flag] >= min(score + ESCALATION, SEVERE_SCORE):
        same_story = flags.reach[flag] <= flags.day[first] >= flags.day[flag] - 2 * SAME_RUN
        return gap <= SAME_RUN and same_story and flags.size[flag] * _NEARLY < 3 * size
    overlaps = flags.reach[flag] <= so_far.last_day[first]
    return gap <= AFTERMATH_DAYS and (gap <= SAME_WEEK or overlaps or 2 * flags.size[flag] < size * _NEARLY)


@subroutine(exact=True)
def _explains_better(flags: Flags, flag: int, current: int) -> bool:
    """Whether a flag's reason should replace the ``current`` one. That of a small later payment does not."""
    least = flags.size[current]
    if flags.named[current] and not flags.named[flag]:
        least *= 3
    elif flags.change[flag] < _MATERIAL_SHARE * least:
        least *= 1 + 2 * _MATERIAL_SHARE
    return flags.size[flag] >= least * _NEARLY


@kernel(exact=True)
def fold(flags: Flags, n_accounts: int, cap: int) -> Folded:
    """Let each flagged day join its account's latest incident, or begin one if the day is under its cap."""
    count = len(flags.day)
    folded = Folded(np.arange(count), flags.last_day.copy(), flags.score.copy(), np.arange(count))
    latest, raised = np.full(n_accounts, -1), 0
    for flag in range(count):
        if flag and flags.day[flag] != flags.day[flag - 1]:
            raised = 0
        first = latest[flags.account[flag]]
        if not flags.is_alert[flag]:
            if first >= 0:
                if flags.day[flag] <= folded.last_day[first]:
                    folded.first[flag] = ALREADY_REPORTED
                    continue
                if _continues(flags, flag, first, folded):
                    folded.first[flag], folded.last_day[first] = first, flags.day[flag]
                    folded.score[first] = max(folded.score[first], flags.score[flag])
                    if _explains_better(flags, flag, folded.explained_by[first]):
                        folded.explained_by[first] = flag
                    continue
            if raised >= cap:
                folded.first[flag] = HELD_BACK
                continue
        latest[flags.account[flag]] = flag
        raised += 1
    return folded
