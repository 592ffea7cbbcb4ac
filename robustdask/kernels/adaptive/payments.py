"""Recurring payments: learn them from an account's daily changes, and say on which day each one came."""

import numpy as np

from robustdask.kernels.adaptive.constants import (
    LEEWAY,
    MOVED_SHARE,
    PAID_SHARE,
    PAYMENT_ODDS,
    REACH,
    ROUNDING,
    SHORT_HISTORY,
    TIE,
)
from robustdask.kernels.adaptive.order_statistics import low_median
from robustdask.kernels.adaptive.records import MONTH_END, MONTH_SLOTS, Calendar, Models, Moves
from robustdask.kernels.jit import kernel, subroutine

_SATURDAY, _SHORTEST_MONTH = 5, 28


@kernel
def daily_moves(balance: np.ndarray) -> Moves:
    """Each known day's change since the last known day."""
    n, last = len(balance), -REACH - 1
    change, gap = np.empty(n), np.empty(n, np.int64)
    for t in range(n):
        change[t], gap[t] = np.nan, t - last
        if balance[t] == balance[t]:
            if t - last <= REACH:
                move = balance[t] - balance[last]
                change[t] = move if abs(move) > ROUNDING * abs(balance[t]) else 0.0
            last = t
    return Moves(balance, change, gap, np.empty(n))


@subroutine
def count_known(values: np.ndarray) -> tuple[int, int]:
    """How many values are known, and how many of those are not zero."""
    known, nonzero = 0, 0
    for t in range(len(values)):
        known += values[t] == values[t]
        nonzero += abs(values[t]) > 0
    return known, nonzero


@kernel
def steady_medians(values: np.ndarray, slots: np.ndarray, medians: np.ndarray) -> None:
    """Write the median of each slot's values where most have one sign and few the other, and else 0.

    A slot is a position in a cycle, such as a day of the month. NaN is skipped.
    """
    # A slot comes round at most once in len - 3 days: February is three days short of 31.
    samples = np.empty((len(medians), len(values) // (len(medians) - 3) + 2))
    counts = np.zeros(len(medians), np.uint32)
    for t in range(len(values)):
        slot = slots[t + LEEWAY]
        samples[slot, counts[slot]] = values[t]
        counts[slot] += values[t] == values[t]
    for slot in range(len(medians)):
        sample, up, down = samples[slot, : counts[slot]], 0, 0
        for i in range(len(sample)):
            up += sample[i] > 0
            down += sample[i] < 0
        most = max(up, down)
        steady = most >= 2 and 2 * most > len(sample) and most >= PAYMENT_ODDS * min(up, down)
        medians[slot] = low_median(sample) if steady else 0.0


@subroutine(inline=True)
def unexpected_part(move: float, expected: float) -> float:
    """``move - expected``, and exactly 0 for amounts that differ by rounding alone."""
    return 0.0 if abs(move - expected) <= TIE * abs(expected) else move - expected


@subroutine(inline=True)
def _brought_forward(monthly: np.ndarray, calendar: Calendar, at: int) -> float:
    """On a short month's last day, the payments of that date and of those that the month lacks."""
    total = 0.0
    if calendar.month_slot[at] == MONTH_END:
        for slot in range(np.int64(calendar.day_of_month[at]), MONTH_END):
            total += monthly[slot]
    return total


@subroutine(inline=True)
def _active_changes(moves: Moves, values: np.ndarray) -> None:
    """The changes that can show a payment: none across many missing days, and none in a dormant spell."""
    n, still_from = len(values), 0
    for t in range(n):
        values[t] = moves.change[t] if moves.gap[t] <= LEEWAY else np.nan
    for t in range(n + 1):
        if t == n or abs(moves.change[t]) > 0:
            if t - still_from > MONTH_SLOTS + 2 * LEEWAY:
                for day in range(still_from, t):
                    values[day] = np.nan
            still_from = t + 1


@kernel
def _learn_month(values: np.ndarray, calendar: Calendar, monthly: np.ndarray) -> None:
    """Learn the monthly payments. The month's end is last, as it takes the dates that a month lacks."""
    steady_medians(values, calendar.month_slot, monthly)
    late = False
    for slot in range(_SHORTEST_MONTH - 1, MONTH_END):
        late |= monthly[slot] != 0
    if late:
        for t in range(len(values)):
            values[t] = unexpected_part(values[t], _brought_forward(monthly, calendar, t + LEEWAY))
        steady_medians(values, calendar.month_slot, monthly)


@kernel
def learn_payments(balance: np.ndarray, calendar: Calendar, models: Models) -> tuple[np.ndarray, np.ndarray]:
    """The amounts that recur on each day of the fortnight and, beyond those, on each day of the month.

    Returns each account's number of days with a known change, and with one that is not zero.
    """
    n_series, n = balance.shape
    known, moved = np.empty(n_series), np.empty(n_series)
    values, on_weekdays, with_weekends = np.empty(n), np.empty(n), np.empty(MONTH_SLOTS)
    for row in range(n_series):
        moves, monthly, fortnightly = daily_moves(balance[row]), models.monthly[row], models.fortnightly[row]
        known[row], moved[row] = count_known(moves.change)
        _active_changes(moves, values)
        steady_medians(values, calendar.day_of_fortnight, fortnightly)
        active = 0
        for t in range(n):
            # A weekend is no evidence against a monthly payment, which may have moved.
            values[t] = unexpected_part(values[t], fortnightly[calendar.day_of_fortnight[t + LEEWAY]])
            on_weekdays[t] = values[t] if calendar.weekday[t + LEEWAY] < _SATURDAY else np.nan
            active += values[t] == values[t]
        _learn_month(on_weekdays, calendar, monthly)
        if active < SHORT_HISTORY:
            _learn_month(values, calendar, with_weekends)
            for slot in range(MONTH_SLOTS):
                monthly[slot] = monthly[slot] if monthly[slot] != 0 else with_weekends[slot]
    return known, moved


@subroutine(inline=True)
def _day_paid(amount: float, due: int, weekend: bool, change: np.ndarray, expected: np.ndarray) -> int:
    """The day on which a payment shows in the balance, or -1 if it was not made."""
    n, booked = len(change), due
    while 0 <= booked < min(n, due + REACH) and change[booked] != change[booked]:
        booked += 1
    seen = 0 <= booked < n and change[booked] == change[booked]
    if seen and (change[booked] - expected[booked]) / amount > PAID_SHARE:
        return booked
    # Something else may have hidden it on a day when the balance did move.
    hidden = seen and abs(change[booked]) > PAID_SHARE * abs(amount)
    if hidden and booked == due and not weekend:
        return booked
    best, least = booked if hidden else -1, np.inf
    for t in range(max(due - LEEWAY, 0), min(due + LEEWAY + 1, n)):
        share = (change[t] - expected[t]) / amount
        if change[t] != 0 and share > MOVED_SHARE and abs(share - 1) < least - TIE:
            best, least = t, abs(share - 1)
    return best


@subroutine
def expected_moves(
    change: np.ndarray, calendar: Calendar, monthly: np.ndarray, fortnightly: np.ndarray, expected: np.ndarray
) -> None:
    """The sum of the recurring payments that came on each day. One that never came is not expected."""
    for t in range(len(change)):
        expected[t] = 0.0
    # Credits go first, so that rent can be found under the pay that it shares a Friday with.
    for sign in (1.0, -1.0):
        for at in range(len(calendar.weekday)):
            by_month = monthly[calendar.month_slot[at]] + _brought_forward(monthly, calendar, at)
            amount = by_month + fortnightly[calendar.day_of_fortnight[at]]
            if amount * sign > 0:
                day = _day_paid(amount, at - LEEWAY, calendar.weekday[at] >= _SATURDAY, change, expected)
                if day >= 0:
                    expected[day] += amount
