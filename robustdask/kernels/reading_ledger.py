"""From a ledger's rows to each day's closing balance. The rows are sorted by account and day."""

import numpy as np

from robustdask.kernels.jit import kernel

# A row's role. One WITH_OPENING is a transaction whose "balance" is that of the account before any.
TRANSACTION, OPENING, CLOSING, WITH_OPENING = range(4)
# What became of a row. A day's outcome is on its first row.
USED, PENDING, CLOSED, RELATIVE, CHECKED, UNRECONCILED, UNDECIDED = range(7)

_HALF_CENT = 0.005
_NEIGHBOURS = 128  # Keeps the searches linear on days with very many rows.
_MIX = np.uint64(0x9E3779B97F4A7C15)


@kernel(allocates=False, exact=True)
def _same(a: float, b: float) -> bool:
    return abs(a - b) < _HALF_CENT + 1e-14 * abs(a)


@kernel(allocates=False, exact=True)
def _add(a: float, b: float) -> float:
    """The sum as decimal arithmetic gives it, so that a million amounts in cents leave no drift."""
    for scale in (1e2, 1e4, 1e8):
        whole_a, whole_b = np.rint(a * scale), np.rint(b * scale)
        if whole_a / scale == a and whole_b / scale == b:
            return (whole_a + whole_b) / scale
    return a + b


@kernel(allocates=False)
def _run_end(keys: np.ndarray, start: int, stop: int) -> int:
    end = start + 1
    while end < stop and keys[end] == keys[start]:
        end += 1
    return end


@kernel(allocates=False, exact=True)
def vote(
    account: np.ndarray, day: np.ndarray, amount: np.ndarray, balance: np.ndarray, votes: np.ndarray
) -> None:
    """+1 where the running balance shows that a row's amount was added, -1 where subtracted, else 0.

    The balance before a row is listed on the same day or on the account's day before, in any order.
    """
    first = np.int64(0)
    while first < len(day):
        stop = _run_end(account, first, len(day))
        before, start = first, _run_end(day, first, stop)
        while start < stop:
            end = _run_end(day, start, stop)
            for i in range(start, end):
                added, subtracted = False, False
                for j in range(max(before, i - _NEIGHBOURS), min(end, i + _NEIGHBOURS)):
                    added |= _same(balance[j], balance[i] - amount[i])
                    subtracted |= _same(balance[j], balance[i] + amount[i])
                votes[i] = np.int8(added) - np.int8(subtracted)
            before, start = start, end
        first = stop


@kernel(allocates=False, exact=True)
def _nearest(listed: np.ndarray, start: int, end: int, target: float) -> float:
    best = np.nan
    for i in range(start, end):
        if np.isnan(best) or abs(listed[i] - target) < abs(best - target):
            best = listed[i]
    return best


@kernel(allocates=False, exact=True)
def _mark(value: float) -> np.uint64:
    state = np.uint64(np.int64(np.rint(value * 1e3))) * _MIX
    return (state ^ (state >> np.uint64(31))) * _MIX


@kernel(allocates=False, exact=True)
def _chain_end(amount: np.ndarray, listed: np.ndarray, start: int, end: int) -> float:
    """The balance at which a day's rows end when put in a chain, or NaN if they form none or a ring.

    In a chain, each balance but the last is the start of another row. So the sum of a hash over
    the balances, less that over the starts, is hash(last) - hash(last - the day's total).
    """
    marks, total, count = np.uint64(0), 0.0, 0
    for i in range(start, end):
        if not np.isnan(listed[i]):
            marks += _mark(listed[i]) - _mark(listed[i] - amount[i])
            total, count = _add(total, amount[i]), count + 1
    if count == 1 or not _same(total, 0.0):
        for i in range(start, end):
            if not np.isnan(listed[i]) and _mark(listed[i]) - _mark(listed[i] - total) == marks:
                return listed[i]
    return np.nan


@kernel(allocates=False, exact=True)
def _leads_on(
    day: np.ndarray, amount: np.ndarray, listed: np.ndarray, start: int, end: int, stop: int
) -> float:
    """The one balance of a day from which the next day reconciles, or NaN."""
    found = np.nan
    if end < stop:
        after, total = _run_end(day, end, stop), 0.0
        for i in range(end, after):
            total += amount[i]
        for i in range(start, min(end, start + _NEIGHBOURS)):
            if _same(_nearest(listed, end, after, listed[i] + total), listed[i] + total):
                if not np.isnan(found) and found != listed[i]:
                    return np.nan
                found = listed[i]
    return found


@kernel(allocates=False, exact=True)
def _mark_pending(listed: np.ndarray, role: np.ndarray, start: int, end: int, outcome: np.ndarray) -> None:
    for i in range(start, end):
        if np.isnan(listed[i]) and role[i] == TRANSACTION:
            outcome[i] = PENDING


@kernel(allocates=False, exact=True)
def close_days(
    account: np.ndarray,
    day: np.ndarray,
    amount: np.ndarray,
    listed: np.ndarray,
    opening: np.ndarray,
    role: np.ndarray,
    close: np.ndarray,
    gap: np.ndarray,
    outcome: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Each day's close, its outcome, and its gap from the previous close plus the day's amounts.

    ``listed`` is the balance after a row and ``opening`` the balance before its day, NaN where there is
    none. The close is the listed balance that the amounts lead to. Days that list none add up their
    amounts, from the nearest known balance or else from zero. Rows without a balance are ``pending``
    if the account reconciles only without them, or if they follow the last of its regular balances.
    """
    first = np.int64(0)
    while first < len(day):
        stop = _run_end(account, first, len(day))
        level, anchor, anchored, start = 0.0, np.nan, first, first
        n_days, n_running = 0, 0
        while start < stop:
            end = _run_end(day, start, stop)
            total, listed_total, opens, stated, last = 0.0, 0.0, np.nan, np.nan, np.nan
            running, alike = False, True
            for i in range(start, end):
                total = _add(total, amount[i])
                opens = opening[i] if np.isnan(opens) else opens
                if not np.isnan(listed[i]):
                    alike &= np.isnan(last) or last == listed[i]
                    listed_total, last = _add(listed_total, amount[i]), listed[i]
                    running |= role[i] == TRANSACTION
                    stated = last if role[i] == CLOSING else stated
            known, shift, result = not np.isnan(anchor), 0.0, CLOSED
            if not np.isnan(opens):
                # A statement's opening balance may be dated on the last day of the one before.
                if not known:
                    shift, level = _add(opens, -level), opens
                elif not (_same(opens, level) or _same(opens, level + total)):
                    gap[start], level, result = opens - level, opens, UNRECONCILED
                anchor, anchored = level, start
            expected = _add(level, total)
            if np.isnan(last):
                level = expected
            else:
                found = _nearest(listed, start, end, expected)
                today, since = level + listed_total, anchor + listed_total
                if not np.isnan(anchor) and _same(found, expected):
                    result = max(result, CHECKED)
                elif running and not np.isnan(anchor) and _same(_nearest(listed, start, end, today), today):
                    found, result = _nearest(listed, start, end, today), max(result, CHECKED)
                    _mark_pending(listed, role, start, end, pending)
                elif running and _same(_nearest(listed, start, end, since), since):
                    found, result = _nearest(listed, start, end, since), max(result, CHECKED)
                    _mark_pending(listed, role, anchored, end, pending)
                    for i in range(anchored, start):
                        close[i] = anchor
                else:
                    better = last if alike else stated
                    better = _chain_end(amount, listed, start, end) if np.isnan(better) else better
                    better = _leads_on(day, amount, listed, start, end, stop) if np.isnan(better) else better
                    if not np.isnan(anchor):
                        found = found if np.isnan(better) else better
                        gap[start], result = found - expected, UNRECONCILED
                    else:
                        if not np.isnan(better):
                            found = better
                        elif not _same(found, expected):  # Not even an account opened with nothing.
                            found, result = last, UNDECIDED
                        shift = _add(found, -expected)
                level, anchor, anchored = found, found, end
            if not known and not np.isnan(anchor):
                for i in range(first, start):
                    close[i] = _add(close[i], shift)
            close[start], outcome[start] = level, result
            start, n_days, n_running = end, n_days + 1, n_running + running
        if 2 * n_running >= n_days:
            _mark_pending(listed, role, anchored, stop, pending)
        for i in range(first, stop):
            if outcome[i] != USED and np.isnan(anchor):
                outcome[i] = RELATIVE
            elif outcome[i] == CLOSED and i >= anchored and pending[i] == PENDING:
                outcome[i] = USED
        first = stop
