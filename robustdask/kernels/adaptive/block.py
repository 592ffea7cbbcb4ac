"""The adaptive detector on a block: learn each account's model, score its days, explain its events."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.adaptive import noise, payments
from robustdask.kernels.adaptive.cycles import CYCLE_TERMS, add_cycles
from robustdask.kernels.adaptive.dynamics import learn_noise, may_be_noise
from robustdask.kernels.adaptive.model import (
    FOLLOWING_DAYS,
    SHIFT,
    SPIKE,
    TRANSACTIONS,
    UNCLASSIFIED,
    Calendar,
    Models,
    Verdicts,
    empty_verdicts,
)
from robustdask.kernels.adaptive.moves import learn_scales, mark_wakings, score_moves
from robustdask.kernels.adaptive.shapes import find_shapes
from robustdask.kernels.jit import kernel, subroutine


class Report(NamedTuple):
    """What judging a block yields: every day's score, and the whole verdict on some chosen days."""

    scores: np.ndarray  # (series, 2, day): the same in both streams
    bounds: np.ndarray  # (series + 1,): where each account's chosen days start
    days: np.ndarray
    events: Verdicts


def fit(balance: np.ndarray, calendar: Calendar, models: Models) -> np.ndarray:
    """Fill in ``models`` for ``balance`` (series, day), and return the scores that ``judge`` then gives."""
    models.fitted_until[:] = calendar.first_day + balance.shape[1] - 1
    models.dynamics[:] = TRANSACTIONS
    restless = may_be_noise(*payments.learn_payments(balance, calendar, models))
    if restless.any():
        learn_noise(balance, calendar, models, np.flatnonzero(restless))
    return judge(balance, calendar, models, fitting=True).scores


def judge(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    chosen: np.ndarray | None = None,
    *,
    fitting: bool = False,
) -> Report:
    """Score ``balance`` (series, day), and explain the ``chosen`` cells (increasing flat positions)."""
    n_series, n_days = balance.shape
    rows, days = np.divmod(np.empty(0, np.int64) if chosen is None else chosen, n_days)
    bounds = np.searchsorted(rows, np.arange(n_series + 1))
    report = Report(np.empty((n_series, 2, n_days)), bounds, days, empty_verdicts(len(days)))
    scratch, walks = empty_verdicts(n_days), models.dynamics == TRANSACTIONS
    # Each kernel is compiled only once an account needs it.
    if walks.any():
        _judge_transactions(balance, calendar, models, np.flatnonzero(walks), fitting, scratch, report)
    if not walks.all():
        _judge_noise(balance, calendar, models, np.flatnonzero(~walks), scratch, report)
    return report


@subroutine
def _report(balance: np.ndarray, verdicts: Verdicts, dynamics: int, row: int, report: Report) -> None:
    """Copy out one account's verdicts. Among transactions, a spike has its type as soon as it is undone."""
    for stream in range(2):
        for t in range(len(balance)):
            report.scores[row, stream, t] = verdicts.score[t]
    last_known, events = len(balance) - 1, report.events
    while last_known > 0 and balance[last_known] != balance[last_known]:
        last_known -= 1
    for k in range(report.bounds[row], report.bounds[row + 1]):
        t = report.days[k]
        settled = t + FOLLOWING_DAYS <= last_known or (dynamics == TRANSACTIONS and verdicts.type[t] == SPIKE)
        events.type[k] = verdicts.type[t] if settled else UNCLASSIFIED
        events.score[k], events.effect[k] = verdicts.score[t], verdicts.effect[t]
        events.expected[k], events.usual_effect[k] = verdicts.expected[t], verdicts.usual_effect[t]
        events.usual_low[k], events.usual_high[k] = verdicts.usual_low[t], verdicts.usual_high[t]


@kernel
def _judge_transactions(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    rows: np.ndarray,
    fitting: bool,
    verdicts: Verdicts,
    report: Report,
) -> None:
    wakes = np.empty(balance.shape[1], np.bool_)
    for row in rows:
        moves = payments.daily_moves(balance[row])
        monthly, fortnightly = models.monthly[row], models.fortnightly[row]
        scale, tail = models.move_scale[row], models.move_tail[row]
        payments.expected_moves(moves.change, calendar, monthly, fortnightly, verdicts.expected)
        find_shapes(moves, verdicts)
        if fitting:
            payment = 0.0
            for amounts in (monthly, fortnightly):
                for amount in amounts:
                    payment = max(payment, abs(amount))
            learn_scales(moves, verdicts, payment, scale, tail)
        waking_share = mark_wakings(moves, scale, wakes)
        if fitting:
            models.waking_share[row] = waking_share
        score_moves(moves, wakes, scale, tail, models.waking_share[row], verdicts)
        _report(moves.balance, verdicts, models.dynamics[row], row, report)


@kernel
def _judge_noise(
    balance: np.ndarray,
    calendar: Calendar,
    models: Models,
    rows: np.ndarray,
    verdicts: Verdicts,
    report: Report,
) -> None:
    n = balance.shape[1]
    cycle, level, widening = np.empty(n), np.empty(n), np.empty(n)
    for row in rows:
        monthly, weekly, scale = models.monthly[row], models.fortnightly[row], models.noise_scale[row]
        dynamics, freedom = int(models.dynamics[row]), float(models.noise_days[row] - CYCLE_TERMS)
        # The cycles' errors lessen the noise of the days that they were fitted on, and add to later days'.
        # That counts each term twice, but shrinking leaves about half of them.
        unseen = np.sqrt(1 + CYCLE_TERMS / freedom)
        last_fitted = models.fitted_until[row] - calendar.first_day
        cycle[:] = 0.0
        add_cycles(cycle, 1.0, dynamics, calendar, monthly, weekly)
        for t in range(n):
            level[t], widening[t] = balance[row, t] - cycle[t], unseen if t > last_fitted else 1.0
        noise.search(level, scale, widening, verdicts)
        last = -1
        for t in range(n):
            if balance[row, t] != balance[row, t]:
                verdicts.score[t] = np.nan
                continue
            # A shift is a mean of many days, which is near normal whatever the noise's tail.
            tail = freedom if verdicts.type[t] == SHIFT else min(freedom, models.noise_tail[row])
            verdicts.score[t] = noise.surprise(verdicts.score[t], tail)
            expected = verdicts.expected[t] * (t - last) + cycle[t] - cycle[last] if last >= 0 else np.nan
            usual = noise.USUAL_Z * np.sqrt(2.0) * scale[0] * widening[t]
            verdicts.expected[t], last = expected, t
            verdicts.usual_low[t], verdicts.usual_high[t] = expected - usual, expected + usual
        _report(balance[row], verdicts, models.dynamics[row], row, report)
