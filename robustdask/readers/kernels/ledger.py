"""From a ledger's rows to each day's closing balance. The rows are sorted by account and day."""

from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels.jit import kernel, subroutine

# A row's role. One WITH_OPENING is a transaction whose "balance" is that of the account before any.
# A BOOKED one is a transaction that a standard says is not pending. A REPORTED one is a closing balance whose
# transactions are not given; the kernels see it as CLOSING.
TRANSACTION, OPENING, CLOSING, WITH_OPENING, BOOKED, REPORTED = range(6)
# What became of a day, noted on its first row.
NO_CLOSE, CLOSED, RELATIVE, CHECKED, UNRECONCILED, UNDECIDED = range(6)

_HALF_CENT = 0.005
_NEIGHBOURS = 128  # Keeps the searches linear on days with very many rows.
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Rows(NamedTuple):
    """``listed`` is the balance after a row and ``opening`` the one before its day, or NaN."""

    day: np.ndarray
    amount: np.ndarray
    listed: np.ndarray
    opening: np.ndarray
    role: np.ndarray


class Outcomes(NamedTuple):
    """On a day's first row: its close, its gap from what the amounts lead to, and its outcome."""

    close: np.ndarray
    gap: np.ndarray
    outcome: np.ndarray
    pending: np.ndarray


@subroutine(exact=True)
def _same(a: float, b: float) -> bool:
    return abs(a - b) < _HALF_CENT + 1e-14 * abs(a)


@subroutine(exact=True)
def _add(a: float, b: float) -> float:
    """The sum as decimal arithmetic gives it, so that a million amounts in cents leave no drift."""
    for scale in (1e2, 1e4, 1e8):
        whole_a, whole_b = np.rint(a * scale), np.rint(b * scale)
        if whole_a / scale == a and whole_b / scale == b:
            return (whole_a + whole_b) / scale
    return a + b


@subroutine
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
    first: Any = np.int64(0)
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


@subroutine(exact=True)
def _nearest(listed: np.ndarray, start: int, end: int, target: float) -> float:
    best = np.nan
    for i in range(start, end):
        if np.isnan(best) or abs(listed[i] - target) < abs(best - target):
            best = listed[i]
    return best


@subroutine(exact=True)
def _mark(value: float) -> np.uint64:
    state = np.uint64(np.int64(np.rint(value * 1e3))) * _MIX
    return (state ^ (state >> np.uint64(31))) * _MIX


@subroutine(exact=True)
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


@subroutine(exact=True)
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


@subroutine(exact=True)
def _mark_pending(rows: Rows, start: int, end: int, pending: np.ndarray) -> None:
    for i in range(start, end):
        pending[i] |= np.isnan(rows.listed[i]) and rows.role[i] == TRANSACTION


@subroutine(exact=True)
def _summary(rows: Rows, start: int, end: int) -> tuple[float, float, float, float, float, bool]:
    """A day's total, that of its rows with a balance, its opening balance, its last listed balance, its
    close if that is stated or all its balances are alike, and whether a transaction lists a balance."""
    total, listed_total, opens, last, stated = 0.0, 0.0, np.nan, np.nan, np.nan
    running, alike = False, True
    for i in range(start, end):
        total = _add(total, rows.amount[i])
        opens = rows.opening[i] if np.isnan(opens) else opens
        if not np.isnan(rows.listed[i]):
            alike &= np.isnan(last) or last == rows.listed[i]
            listed_total, last = _add(listed_total, rows.amount[i]), rows.listed[i]
            running |= rows.role[i] == TRANSACTION
            stated = last if rows.role[i] == CLOSING else stated
    return total, listed_total, opens, last, last if alike else stated, running


@subroutine(exact=True)
def _reached(listed: np.ndarray, start: int, end: int, target: float) -> bool:
    return _same(_nearest(listed, start, end, target), target)


@subroutine(exact=True)
def _close_account(rows: Rows, out: Outcomes, first: int, stop: int, earlier: float) -> None:
    # ``anchor`` is the last balance known for sure, and the rows from ``anchored`` on come after it.
    level, anchor, anchored, start = 0.0, np.nan, first, first
    listed, n_days, n_running = rows.listed, 0, 0
    while start < stop:
        end = _run_end(rows.day, start, stop)
        total, listed_total, opens, last, sure, running = _summary(rows, start, end)
        was_known, shift, result = not np.isnan(anchor), 0.0, CLOSED
        if not np.isnan(opens):
            if not was_known:
                shift, level = _add(opens, -level), opens
            # A statement's opening balance may be dated on the last day of the one before.
            elif not (_same(opens, level) or _same(opens, level + total)):
                out.gap[start], level, result = opens - level, opens, UNRECONCILED
            anchor, anchored = level, start
        expected, known = _add(level, total), not np.isnan(anchor)
        if np.isnan(last):
            close = expected
        elif known and _reached(listed, start, end, expected):
            close, result = _nearest(listed, start, end, expected), max(result, CHECKED)
        elif known and running and _reached(listed, start, end, level + listed_total):
            close, result = _nearest(listed, start, end, level + listed_total), max(result, CHECKED)
            _mark_pending(rows, start, end, out.pending)
        elif known and running and _reached(listed, start, end, anchor + listed_total):
            close, result = _nearest(listed, start, end, anchor + listed_total), max(result, CHECKED)
            _mark_pending(rows, anchored, end, out.pending)
            for i in range(anchored, start):
                out.close[i] = anchor
        elif not known and _reached(listed, start, end, earlier + expected):
            close = _nearest(listed, start, end, earlier + expected)
            shift = _add(close, -expected)
        else:
            close = _chain_end(rows.amount, listed, start, end) if np.isnan(sure) else sure
            close = _leads_on(rows.day, rows.amount, listed, start, end, stop) if np.isnan(close) else close
            if np.isnan(close) and (known or _reached(listed, start, end, expected)):
                # With no balance known, reaching the sum means that the account opened with nothing.
                close = _nearest(listed, start, end, expected)
            elif np.isnan(close):
                close = last if np.isnan(earlier) else _nearest(listed, start, end, earlier + expected)
                result = UNDECIDED
            if known:
                out.gap[start], result = close - expected, UNRECONCILED
            else:
                shift = _add(close, -expected)
        if not np.isnan(last):
            anchor, anchored = close, end
        if not was_known and not np.isnan(anchor):
            for i in range(first, start):
                out.close[i] = _add(out.close[i], shift)
        level, out.close[start], out.outcome[start] = close, close, result
        start, n_days, n_running = end, n_days + 1, n_running + running
    if 2 * n_running >= n_days:
        _mark_pending(rows, anchored, stop, out.pending)
    for i in range(first, stop):
        if out.outcome[i] != NO_CLOSE and np.isnan(anchor):
            out.outcome[i] = RELATIVE
        elif out.outcome[i] == CLOSED and i >= anchored and out.pending[i]:
            out.outcome[i] = NO_CLOSE


@kernel(allocates=False, exact=True)
def close_days(account: np.ndarray, rows: Rows, out: Outcomes, earlier: np.ndarray) -> None:
    """Each day's close: the listed balance that the previous close and the day's amounts lead to.

    Days that list no balance add up their amounts, from the nearest known balance or else from zero. Rows
    without a balance are pending if the account reconciles only without them, or if they follow the last
    balance of an account that lists one on most days. ``out`` comes in as zeros.

    ``earlier`` has each account's balance from another source, or NaN. It only picks among the listed ones.
    """
    first: Any = np.int64(0)
    while first < len(account):
        stop = _run_end(account, first, len(account))
        _close_account(rows, out, first, stop, earlier[account[first]])
        first = stop
