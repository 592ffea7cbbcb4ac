"""Accounts that are a random walk of transactions: each move is judged against their other large ones."""

import numpy as np

from robustdask.kernels.adaptive.constants import (
    BALANCE_SHARE,
    DORMANT_SHARE,
    FLOW_SHARE,
    HEAVY_CROWD,
    HEAVY_TAIL,
    LEAST_ACTIVE_SHARE,
    LEAST_RANK,
    LEEWAY,
    LIGHT_CROWD,
    LIGHT_TAIL,
    MOST_INFLATION,
    PAYMENT_TOLERANCE,
    RARE_WAKING,
    REVERSAL_RANKS,
    SPARSE_RANK,
    SPARSE_SHARE,
    TIE,
    TWIN_SHARE,
    USUAL_SHARE,
    WAKING_PRIOR,
)
from robustdask.kernels.adaptive.order_statistics import keep_largest
from robustdask.kernels.adaptive.payments import count_known
from robustdask.kernels.adaptive.records import CREDIT, DEBIT, MONTH_SLOTS, REVERSAL, DayScores, Moves
from robustdask.kernels.jit import kernel, subroutine


@subroutine(inline=True)
def _gap_factor(gap: int) -> float:
    """How much wider the range is after missing days. A long weekend holds no more business than a day."""
    return np.sqrt(gap / LEEWAY) if gap > LEEWAY else 1.0


@subroutine(inline=True)
def _lasting_part(moves: Moves, day_scores: DayScores, t: int) -> float:
    """The part of a day's surprise that neither came back nor is a payment's ordinary variation."""
    tolerance = PAYMENT_TOLERANCE * abs(day_scores.expected[t])
    return (abs(day_scores.effect[t]) - moves.returned[t] - tolerance) / _gap_factor(moves.gap[t])


@subroutine(inline=True)
def _tail_index(crowd: float) -> float:
    """The tail's power, from how many moves exceed half the usual size for each that exceeds it."""
    lightness = min(max((crowd - HEAVY_CROWD) / (LIGHT_CROWD - HEAVY_CROWD), 0.0), 1.0)
    return HEAVY_TAIL + lightness * (LIGHT_TAIL - HEAVY_TAIL)


@subroutine(inline=True)
def _learn_tails(
    moves: Moves, day_scores: DayScores, credits: np.ndarray, debits: np.ndarray, tail: np.ndarray
) -> None:
    """A tail is light if many moves crowd under the last of the largest ``credits`` or ``debits``."""
    up = down = 0
    for t in range(len(moves.change)):
        if abs(day_scores.effect[t]) > 0:
            twice = 2 * (1 + TIE) * _lasting_part(moves, day_scores, t)
            up += day_scores.effect[t] > 0 and twice >= credits[-1] > 0
            down += day_scores.effect[t] < 0 and twice >= debits[-1] > 0
    tail[CREDIT], tail[DEBIT] = _tail_index(up / len(credits)), _tail_index(down / len(debits))
    tail[REVERSAL] = min(tail[CREDIT], tail[DEBIT])


@subroutine(inline=True)
def _activity(moves: Moves) -> tuple[int, float, float]:
    """The days with a known change, the moves' shortfall from ``SPARSE_SHARE``, and the mean |balance|."""
    (days, count), known, level = count_known(moves.change), 0, 0.0
    for t in range(len(moves.change)):
        known += moves.balance[t] == moves.balance[t]
        level += abs(moves.balance[t]) if moves.balance[t] == moves.balance[t] else 0.0
    days = max(days, 1)
    return days, max(1 - count / (SPARSE_SHARE * days), 0.0), level / known


@kernel
def learn_scales(
    moves: Moves, day_scores: DayScores, payment: float, scale: np.ndarray, tail: np.ndarray
) -> None:
    """The usual ``scale`` and ``tail`` index of credits, debits and reversals.

    The account's flow is the larger of its largest recurring ``payment`` and its usual moves.
    """
    days, sparsity, level = _activity(moves)
    rank = max(int(USUAL_SHARE * days + 0.5), LEAST_RANK)
    credits, debits, either = np.zeros(rank), np.zeros(rank), np.zeros(SPARSE_RANK)
    reversals = np.zeros(int(REVERSAL_RANKS * rank + 0.5))
    for t in range(len(moves.change)):
        if abs(day_scores.effect[t]) > 0:
            lasting = _lasting_part(moves, day_scores, t)
            keep_largest(credits if day_scores.effect[t] > 0 else debits, lasting)
            keep_largest(either, lasting)
            keep_largest(reversals, moves.returned[t])
    _learn_tails(moves, day_scores, credits, debits, tail)

    # In a short window the rank is passed more often than once in a hundred days, so the tail carries it on.
    growth = (rank / (USUAL_SHARE * days)) ** (1 / tail[REVERSAL])
    least = max(reversals[-1], sparsity * either[-1])
    flow = max(payment, credits[-1], debits[-1], least, sparsity * BALANCE_SHARE * level)
    flow = flow if flow > 0 else BALANCE_SHARE * level
    for kind, largest in enumerate((credits, debits)):
        usual = growth * (max(largest[-1], least) + FLOW_SHARE[kind] * flow)
        scale[kind] = min(max(usual, TWIN_SHARE * largest[1]), MOST_INFLATION * usual)
    scale[REVERSAL] = growth * (reversals[-1] + FLOW_SHARE[REVERSAL] * flow)


@subroutine
def mark_wakings(moves: Moves, scale: np.ndarray, wakes: np.ndarray) -> float:
    """Mark the wakings, which are the moves that follow a month without one.

    Returns their share of all moves. One waking is not counted, so that it cannot excuse itself.
    """
    least, last, count, wakings = LEAST_ACTIVE_SHARE * max(scale[CREDIT], scale[DEBIT]), 0, 0, 0
    for t in range(len(wakes)):
        # Days that are not known were not seen to be still.
        last = t if moves.gap[t] > LEEWAY else last
        moved = abs(moves.change[t]) > least
        wakes[t] = moved and t - last > MONTH_SLOTS
        count, wakings = count + moved, wakings + wakes[t]
        last = t if moved else last
    return (max(wakings - 1, 0) + WAKING_PRIOR) / (count + 1)


@subroutine
def _steepness(tail: float) -> float:
    """Lomax's tail (1 + steepness size) ** -tail passes size 1, up or down, on 2 * USUAL_SHARE of days."""
    return (2 * USUAL_SHARE) ** (-1 / tail) - 1


@subroutine
def score_moves(
    moves: Moves,
    wakes: np.ndarray,
    scale: np.ndarray,
    tail: np.ndarray,
    waking_share: float,
    day_scores: DayScores,
) -> None:
    """Score the shapes from ``find_shapes``: -log10 of the chance of such a move on a day."""
    steepness = _steepness(tail[CREDIT]), _steepness(tail[DEBIT]), _steepness(tail[REVERSAL])
    for t in range(len(wakes)):
        effect, expected = day_scores.effect[t], day_scores.expected[t]
        day_scores.score[t] = 0.0 if effect == effect else np.nan
        if not abs(effect) > 0:
            continue
        tolerance, stretch = PAYMENT_TOLERANCE * abs(expected), _gap_factor(moves.gap[t])
        up, down = stretch * scale[CREDIT] + tolerance, stretch * scale[DEBIT] + tolerance
        usual, kind = (up, CREDIT) if effect > 0 else (down, DEBIT)
        if wakes[t] and effect < 0 and waking_share < RARE_WAKING:
            held = abs(moves.balance[t] - moves.change[t])
            usual = min(usual, max(DORMANT_SHARE * held, DORMANT_SHARE * usual))
        if moves.returned[t] > 0:
            as_reversal = scale[REVERSAL] * abs(effect) / moves.returned[t]
            usual, kind = (as_reversal, REVERSAL) if as_reversal < usual else (usual, kind)
        score = tail[kind] * np.log10(1 + abs(effect) / usual * steepness[kind])
        # Waking is further evidence, but never more than the size gives: small moves stay unremarkable.
        day_scores.score[t] = score + min(-np.log10(waking_share), score) if wakes[t] else score
        day_scores.usual_effect[t] = usual
        day_scores.usual_low[t], day_scores.usual_high[t] = expected - down, expected + up
