"""Find each day's closing balance in a ledger's rows, which are sorted by account and day.

The rows of one day may come in any order, so the last one listed need not hold the close.
"""

from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels.jit import kernel, subroutine

# What a row is.
TRANSACTION = 0  # A movement of money, with or without the balance after it.
OPENING = 1  # A statement of the balance before its day.
CLOSING = 2  # A statement of the balance at the end of its day.
WITH_OPENING = 3  # A transaction whose balance column holds the account's opening balance.
BOOKED = 4  # A transaction that its banking standard says is not pending.
REPORTED = 5  # A closing balance whose transactions are not given. The kernels receive it as CLOSING.

# What became of a day. It is noted on its first row. The code relies on CLOSED < CHECKED < UNRECONCILED.
NO_CLOSE = 0  # The row is not its day's first, or the day has only pending rows.
CLOSED = 1  # The day has a close, with nothing to check it against.
RELATIVE = 2  # The close is a sum from zero, because the account lists no balance at all.
CHECKED = 3  # The close is listed, and the amounts lead to it.
UNRECONCILED = 4  # The close is listed, and the amounts do not lead to it.
UNDECIDED = 5  # The account's first day lists several balances, and nothing shows which is the close.

_HALF_CENT = 0.005
# A row is compared with at most this many on each side, so that a day with very many rows takes linear time.
_MAX_NEIGHBOURS = 128
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class LedgerRows(NamedTuple):
    """A ledger's columns.

    ``listed`` is the balance after a row and ``opening`` the one before its day, or NaN.
    """

    day: np.ndarray
    amount: np.ndarray
    listed: np.ndarray
    opening: np.ndarray
    role: np.ndarray


class DayResults(NamedTuple):
    """The results of ``close_days``, with an element for each row.

    A day's first row holds its ``close``, its ``outcome``, and the ``gap`` between the close and what the
    amounts lead to. ``pending`` marks each row that is not yet on the account.
    """

    close: np.ndarray
    gap: np.ndarray
    outcome: np.ndarray
    pending: np.ndarray


@subroutine(exact=True)
def _same_money(a: float, b: float) -> bool:
    """Whether two sums of money agree to the cent, allowing for the rounding of very large ones."""
    return abs(a - b) < _HALF_CENT + 1e-14 * abs(a)


@subroutine(exact=True)
def _add_decimal(a: float, b: float) -> float:
    """The sum as decimal arithmetic gives it, so that a million amounts in cents leave no drift."""
    for scale in (1e2, 1e4, 1e8):
        whole_a, whole_b = np.rint(a * scale), np.rint(b * scale)
        if whole_a / scale == a and whole_b / scale == b:
            return (whole_a + whole_b) / scale
    return a + b


@subroutine
def _run_end(keys: np.ndarray, start: int, stop: int) -> int:
    """The end of the run of equal keys that begins at ``start``, which is at most ``stop``."""
    end = start + 1
    while end < stop and keys[end] == keys[start]:
        end += 1
    return end


@kernel(allocates=False, exact=True)
def vote_on_signs(
    account: np.ndarray, day: np.ndarray, amount: np.ndarray, balance: np.ndarray, votes: np.ndarray
) -> None:
    """Set each row's vote: +1 if the running balance shows that its amount was added, -1 if subtracted, else
    0.

    The balance before a row is looked for, in any order, on the same day and on the account's previous day.
    """
    first: Any = np.int64(0)
    while first < len(day):
        stop = _run_end(account, first, len(day))
        previous_day, start = first, _run_end(day, first, stop)
        while start < stop:
            end = _run_end(day, start, stop)
            for i in range(start, end):
                added, subtracted = False, False
                for j in range(max(previous_day, i - _MAX_NEIGHBOURS), min(end, i + _MAX_NEIGHBOURS)):
                    added |= _same_money(balance[j], balance[i] - amount[i])
                    subtracted |= _same_money(balance[j], balance[i] + amount[i])
                votes[i] = np.int8(added) - np.int8(subtracted)
            previous_day, start = start, end
        first = stop


@subroutine(exact=True)
def _nearest_listed(listed: np.ndarray, start: int, end: int, target: float) -> float:
    """The listed balance in ``start:end`` that is nearest to ``target``, or NaN if none is listed."""
    best = np.nan
    for i in range(start, end):
        if np.isnan(best) or abs(listed[i] - target) < abs(best - target):
            best = listed[i]
    return best


@subroutine(exact=True)
def _hash_money(value: float) -> np.uint64:
    """A hash of a sum of money, rounded to thousandths."""
    state = np.uint64(np.int64(np.rint(value * 1e3))) * _HASH_MULTIPLIER
    return (state ^ (state >> np.uint64(31))) * _HASH_MULTIPLIER


@subroutine(exact=True)
def _chain_end(amount: np.ndarray, listed: np.ndarray, start: int, end: int) -> float:
    """The balance at which a day's rows end when each is put after the one whose balance it starts from.

    It is NaN if the rows form no such chain, or if they form a ring, which has no end. In a chain, each
    balance but the last is also the start of another row. So the sum of a hash over the balances, minus that
    over the starts, is ``hash(last) - hash(last - total)``. That finds the last without sorting.
    """
    hash_sum, total, count = np.uint64(0), 0.0, 0
    for i in range(start, end):
        if not np.isnan(listed[i]):
            hash_sum += _hash_money(listed[i]) - _hash_money(listed[i] - amount[i])
            total, count = _add_decimal(total, amount[i]), count + 1
    if count == 1 or not _same_money(total, 0.0):
        for i in range(start, end):
            if (
                not np.isnan(listed[i])
                and _hash_money(listed[i]) - _hash_money(listed[i] - total) == hash_sum
            ):
                return listed[i]
    return np.nan


@subroutine(exact=True)
def _close_from_next_day(
    day: np.ndarray, amount: np.ndarray, listed: np.ndarray, start: int, end: int, stop: int
) -> float:
    """The day's only listed balance from which the next day reconciles, or NaN if it has none or several."""
    close = np.nan
    if end < stop:
        next_end, total = _run_end(day, end, stop), 0.0
        for i in range(end, next_end):
            total += amount[i]
        for i in range(start, min(end, start + _MAX_NEIGHBOURS)):
            if _same_money(_nearest_listed(listed, end, next_end, listed[i] + total), listed[i] + total):
                if not np.isnan(close) and close != listed[i]:
                    return np.nan
                close = listed[i]
    return close


@subroutine(exact=True)
def _mark_pending(rows: LedgerRows, start: int, end: int, pending: np.ndarray) -> None:
    """Mark as pending the transactions in ``start:end`` that list no balance."""
    for i in range(start, end):
        pending[i] |= np.isnan(rows.listed[i]) and rows.role[i] == TRANSACTION


@subroutine(exact=True)
def _summarise_day(rows: LedgerRows, start: int, end: int) -> tuple[float, float, float, float, float, bool]:
    """Summarise one day's rows. A balance that the day does not have is NaN. The results are, in order:

    - the total of the amounts;
    - the total of the amounts in the rows that list a balance;
    - the opening balance;
    - the last listed balance;
    - the close, if a row states it or all the listed balances are equal;
    - whether any transaction lists a balance.
    """
    total = 0.0
    listed_total = 0.0
    opening = np.nan
    last_listed = np.nan
    stated_close = np.nan
    has_running_balance, all_equal = False, True
    for i in range(start, end):
        total = _add_decimal(total, rows.amount[i])
        opening = rows.opening[i] if np.isnan(opening) else opening
        if not np.isnan(rows.listed[i]):
            all_equal &= np.isnan(last_listed) or last_listed == rows.listed[i]
            listed_total = _add_decimal(listed_total, rows.amount[i])
            last_listed = rows.listed[i]
            has_running_balance |= rows.role[i] == TRANSACTION
            stated_close = last_listed if rows.role[i] == CLOSING else stated_close
    return (
        total,
        listed_total,
        opening,
        last_listed,
        last_listed if all_equal else stated_close,
        has_running_balance,
    )


@subroutine(exact=True)
def _is_listed(listed: np.ndarray, start: int, end: int, target: float) -> bool:
    """Whether a row in ``start:end`` lists the balance ``target``."""
    return _same_money(_nearest_listed(listed, start, end, target), target)


@subroutine(exact=True)
def _close_account(rows: LedgerRows, out: DayResults, first: int, stop: int, earlier: float) -> None:
    """Close each day of the account whose rows are ``first:stop``."""
    # ``level`` is the previous close. ``anchor`` is the last balance that a row listed or stated, and the
    # rows from ``anchor_end`` on come after it. Until there is an anchor, levels are sums from zero. The
    # first anchor gives the ``shift`` that turns those sums into true balances.
    level, anchor, anchor_end, start = 0.0, np.nan, first, first
    listed, n_days, n_running_days = rows.listed, 0, 0
    while start < stop:
        end = _run_end(rows.day, start, stop)
        total, listed_total, opening, last_listed, stated_close, has_running = _summarise_day(
            rows, start, end
        )
        was_known, shift, outcome = not np.isnan(anchor), 0.0, CLOSED
        if not np.isnan(opening):
            if not was_known:
                shift, level = _add_decimal(opening, -level), opening
            # A statement's opening balance may be dated on the last day of the one before.
            elif not (_same_money(opening, level) or _same_money(opening, level + total)):
                out.gap[start] = opening - level
                level = opening
                outcome = UNRECONCILED
            anchor, anchor_end = level, start
        expected, is_known = _add_decimal(level, total), not np.isnan(anchor)
        if np.isnan(last_listed):
            close = expected
        elif is_known and _is_listed(listed, start, end, expected):
            # The usual case: the amounts lead to a listed balance.
            close = _nearest_listed(listed, start, end, expected)
            outcome = max(outcome, CHECKED)
        elif is_known and has_running and _is_listed(listed, start, end, level + listed_total):
            # The day reconciles without its rows that list no balance, so those are pending.
            close = _nearest_listed(listed, start, end, level + listed_total)
            outcome = max(outcome, CHECKED)
            _mark_pending(rows, start, end, out.pending)
        elif is_known and has_running and _is_listed(listed, start, end, anchor + listed_total):
            # It reconciles only if all such rows since the anchor are pending.
            close = _nearest_listed(listed, start, end, anchor + listed_total)
            outcome = max(outcome, CHECKED)
            _mark_pending(rows, anchor_end, end, out.pending)
            for i in range(anchor_end, start):
                out.close[i] = anchor
        elif not is_known and _is_listed(listed, start, end, earlier + expected):
            # No balance is known yet, but the earlier one from another source leads to a listed balance.
            close = _nearest_listed(listed, start, end, earlier + expected)
            shift = _add_decimal(close, -expected)
        else:
            # The previous close does not help, so the day's own rows or the next day must show the close.
            close = _chain_end(rows.amount, listed, start, end) if np.isnan(stated_close) else stated_close
            close = (
                _close_from_next_day(rows.day, rows.amount, listed, start, end, stop)
                if np.isnan(close)
                else close
            )
            if np.isnan(close) and (is_known or _is_listed(listed, start, end, expected)):
                # If no balance is known and the plain sum is listed, the account opened at zero.
                close = _nearest_listed(listed, start, end, expected)
            elif np.isnan(close):
                close = (
                    last_listed
                    if np.isnan(earlier)
                    else _nearest_listed(listed, start, end, earlier + expected)
                )
                outcome = UNDECIDED
            if is_known:
                out.gap[start], outcome = close - expected, UNRECONCILED
            else:
                shift = _add_decimal(close, -expected)
        if not np.isnan(last_listed):
            anchor, anchor_end = close, end
        if not was_known and not np.isnan(anchor):
            for i in range(first, start):
                out.close[i] = _add_decimal(out.close[i], shift)
        level, out.close[start], out.outcome[start] = close, close, outcome
        start = end
        n_days = n_days + 1
        n_running_days = n_running_days + has_running
    # In an account that lists a balance on most days, the rows after its last balance are pending.
    if 2 * n_running_days >= n_days:
        _mark_pending(rows, anchor_end, stop, out.pending)
    for i in range(first, stop):
        if out.outcome[i] != NO_CLOSE and np.isnan(anchor):
            out.outcome[i] = RELATIVE
        elif out.outcome[i] == CLOSED and i >= anchor_end and out.pending[i]:
            out.outcome[i] = NO_CLOSE


@kernel(allocates=False, exact=True)
def close_days(account: np.ndarray, rows: LedgerRows, out: DayResults, earlier: np.ndarray) -> None:
    """Find each day's close: the listed balance that the previous close and the day's amounts lead to.

    A day that lists no balance adds up its amounts, from the nearest known balance or else from zero. A row
    without a balance is pending if the account reconciles only without it, or if it follows the last balance
    of an account that lists one on most days. The caller fills ``out`` with zeros.

    ``earlier`` has each account's balance before the ledger, from another source, or NaN. It only helps to
    choose among the listed balances.
    """
    first: Any = np.int64(0)
    while first < len(account):
        stop = _run_end(account, first, len(account))
        _close_account(rows, out, first, stop, earlier[account[first]])
        first = stop
