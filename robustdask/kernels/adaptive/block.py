"""The adaptive detector on a block: learn each account's model, score its days, explain its events."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.adaptive import noise, payments
from robustdask.kernels.adaptive.constants import FOLLOWING_DAYS, USUAL_Z
from robustdask.kernels.adaptive.cycles import CYCLE_TERMS, add_cycles
from robustdask.kernels.adaptive.dynamics import learn_noise, may_be_noise
from robustdask.kernels.adaptive.moves import learn_scales, mark_wakings, score_moves
from robustdask.kernels.adaptive.records import (
    SHIFT,
    SPIKE,
    TRANSACTIONS,
    UNCLASSIFIED,
    Calendar,
    DayScores,
    Models,
    empty_day_scores,
)
from robustdask.kernels.adaptive.shapes import find_shapes
from robustdask.kernels.jit import kernel, subroutine


class BlockScores(NamedTuple):
    """Every day's score in a block, and the numbers behind the scores of some chosen days."""

    scores: np.ndarray  # (series, 2, day): the same in both streams
    bounds: np.ndarray  # (series + 1,): where each account's chosen days start
    days: np.ndarray
    events: DayScores


def fit(balance: np.ndarray, calendar: Calendar, models: Models) -> np.ndarray:
    """Fill in ``models`` for ``balance`` (series, day), and return what ``score_block`` then scores."""
    models.fitted_until[:] = calendar.first_day + balance.shape[1] - 1
    models.dynamics[:] = TRANSACTIONS
    candidates = may_be_noise(*payments.learn_payments(balance, calendar, models))
    if candidates.any():
        learn_noise(balance, calendar, models, np.flatnonzero(candidates))
    return score_block(balance, calendar, models, fitting=True).scores


def score_block(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    chosen: np.ndarray | None = None,
    *,
    fitting: bool = False,
) -> BlockScores:
    """Score ``balance`` (series, day), and explain the ``chosen`` cells (increasing flat positions)."""
    n_series, n_days = balance.shape
    rows, days = np.divmod(np.empty(0, np.int64) if chosen is None else chosen, n_days)
    bounds = np.searchsorted(rows, np.arange(n_series + 1))
    result = BlockScores(np.empty((n_series, 2, n_days)), bounds, days, empty_day_scores(len(days)))
    scratch, has_transactions = empty_day_scores(n_days), models.dynamics == TRANSACTIONS
    # Each kernel is compiled only once an account needs it.
    if has_transactions.any():
        _score_transactions(
            balance, calendar, models, np.flatnonzero(has_transactions), fitting, scratch, result
        )
    if not has_transactions.all():
        _score_noise(balance, calendar, models, np.flatnonzero(~has_transactions), scratch, result)
    return result


@subroutine
def _copy_out(
    balance: np.ndarray, day_scores: DayScores, dynamics: int, row: int, result: BlockScores
) -> None:
    """Copy one account's scores into ``result``, with the details of its chosen days.

    An event has no type until enough days follow it. Among transactions, though, a spike has its type as soon
    as it is undone.
    """
    for stream in range(2):
        for t in range(len(balance)):
            result.scores[row, stream, t] = day_scores.score[t]
    last_known, events = len(balance) - 1, result.events
    while last_known > 0 and balance[last_known] != balance[last_known]:
        last_known -= 1
    for k in range(result.bounds[row], result.bounds[row + 1]):
        t = result.days[k]
        settled = t + FOLLOWING_DAYS <= last_known or (
            dynamics == TRANSACTIONS and day_scores.type[t] == SPIKE
        )
        events.type[k] = day_scores.type[t] if settled else UNCLASSIFIED
        events.score[k], events.effect[k] = day_scores.score[t], day_scores.effect[t]
        events.expected[k], events.usual_effect[k] = day_scores.expected[t], day_scores.usual_effect[t]
        events.usual_low[k], events.usual_high[k] = day_scores.usual_low[t], day_scores.usual_high[t]


@kernel
def _score_transactions(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    rows: np.ndarray,
    fitting: bool,
    day_scores: DayScores,
    result: BlockScores,
) -> None:
    """Score the accounts in ``rows``. While ``fitting``, learn each one's scales first."""
    wakes = np.empty(balance.shape[1], np.bool_)
    for row in rows:
        moves = payments.daily_moves(balance[row])
        monthly, fortnightly = models.monthly[row], models.fortnightly[row]
        scale, tail = models.move_scale[row], models.move_tail[row]
        payments.expected_moves(moves.change, calendar, monthly, fortnightly, day_scores.expected)
        find_shapes(moves, day_scores)
        if fitting:
            payment = 0.0
            for amounts in (monthly, fortnightly):
                for amount in amounts:
                    payment = max(payment, abs(amount))
            learn_scales(moves, day_scores, payment, scale, tail)
        waking_share = mark_wakings(moves, scale, wakes)
        if fitting:
            models.waking_share[row] = waking_share
        score_moves(moves, wakes, scale, tail, models.waking_share[row], day_scores)
        _copy_out(moves.balance, day_scores, models.dynamics[row], row, result)


@kernel
def _score_noise(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    rows: np.ndarray,
    day_scores: DayScores,
    result: BlockScores,
) -> None:
    """Score the accounts in ``rows``, which are noise about a trend."""
    n = balance.shape[1]
    cycle, level, widening = np.empty(n), np.empty(n), np.empty(n)
    for row in rows:
        monthly, weekly, scale = models.monthly[row], models.fortnightly[row], models.noise_scale[row]
        dynamics, freedom = int(models.dynamics[row]), float(models.noise_days[row] - CYCLE_TERMS)
        # The cycles' errors lessen the noise of the days that they were fitted on, and add to later days'.
        # That counts each term twice, but shrinking leaves about half of them.
        out_of_sample = np.sqrt(1 + CYCLE_TERMS / freedom)
        last_fitted = models.fitted_until[row] - calendar.first_day
        cycle[:] = 0.0
        add_cycles(cycle, 1.0, dynamics, calendar, monthly, weekly)
        for t in range(n):
            level[t], widening[t] = balance[row, t] - cycle[t], out_of_sample if t > last_fitted else 1.0
        noise.find_events(level, scale, widening, day_scores)
        last = -1
        for t in range(n):
            if balance[row, t] != balance[row, t]:
                day_scores.score[t] = np.nan
                continue
            # A shift is a mean of many days, which is near normal whatever the noise's tail.
            tail = freedom if day_scores.type[t] == SHIFT else min(freedom, models.noise_tail[row])
            day_scores.score[t] = noise.score_of_squared_z(day_scores.score[t], tail)
            expected = day_scores.expected[t] * (t - last) + cycle[t] - cycle[last] if last >= 0 else np.nan
            usual = USUAL_Z * np.sqrt(2.0) * scale[0] * widening[t]
            day_scores.expected[t], last = expected, t
            day_scores.usual_low[t], day_scores.usual_high[t] = expected - usual, expected + usual
        _copy_out(balance[row], day_scores, models.dynamics[row], row, result)
