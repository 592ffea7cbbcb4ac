"""Reduce a ledger's entries to one closing balance for each account and day, and reconcile them."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.cells import dates
from robustdask.readers.closes import overlaps, signs
from robustdask.readers.closes.entries import account_day_numbers, as_closes, map_account_ranges
from robustdask.readers.ingest_report import DAYS_SHOWN, Concern
from robustdask.readers.kernels import ledger as kernels
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.collection import Collection

# A function that gives the balances that some accounts had before a day.
Earlier = Callable[[pd.Index, np.datetime64], np.ndarray]

# How many of the days that do not reconcile are kept for the report.
_GAPS_KEPT = 100_000
# A ledger is refused only if at least this many days have a large gap.
_FEWEST_TO_REFUSE = 3
# Gaps below one unit of money are the bank's rounding, and do not suggest that a column was misread.
_ROUNDING = 1.0


@dataclass
class _ClosedAccounts:
    """The results for one range of accounts.

    ``relative`` has the accounts that list no balance, and ``gaps`` the days that do not reconcile.
    ``counts`` counts the rows or days of each kind, and ``first_locations`` says where the first of a kind
    is.
    """

    closes: np.ndarray
    relative: np.ndarray
    openings: tuple[np.ndarray, np.ndarray]  # Accounts, and the balance before each one's first day.
    gaps: pd.DataFrame
    counts: Counter[str] = field(default_factory=Counter)
    first_locations: dict[str, int] = field(default_factory=dict)

    def count_rows(self, kind: str, locations: np.ndarray) -> None:
        if len(locations):
            self.counts[kind] += len(locations)
            self.first_locations[kind] = int(locations.min())


def close_ledger(
    collection: Collection,
    layouts: list[Layout],
    options: ReadOptions,
    earlier: Earlier | None,
    write_booked: Callable[[np.ndarray], None] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Close every day of a ledger, and report how well it reconciles.

    Returns, for each account, whether its levels are only relative, and its balance before its first day.
    ``write_booked`` is given the signed, booked transactions of some accounts at a time, on any thread.
    """
    report, kinds = collection.report, collection.kinds.texts().to_pylist()
    has_running_balance = all("value" in layout.roles for layout in layouts)
    is_standard = all(layout.table.roles is not None for layout in layouts)
    if is_standard:  # A standard fixes the signs.
        factors = np.ones(2 * len(kinds), np.int64)
    else:
        name = collection.tables[0].name
        factors = signs.choose_factors(
            _tally_signs(collection), kinds, options, report, name, has_running_balance=has_running_balance
        )
    relative = np.zeros(collection.accounts.count, bool)
    openings = np.full(collection.accounts.count, np.nan)
    counts: Counter[str] = Counter()
    places: dict[str, str] = {}
    gaps, earlier_balances = [], np.full(collection.accounts.count, np.nan)
    if earlier is not None and has_running_balance:
        earlier_balances = earlier(collection.ids(), np.datetime64(collection.first_day(), "D"))
    work = partial(
        _close_accounts,
        factors=factors,
        earlier_balances=earlier_balances,
        options=options,
        write_booked=write_booked,
    )
    for closed in map_account_ranges(collection, work, "Reconciling"):
        collection.add_closes(closed.closes)
        relative[closed.relative] = True
        openings[closed.openings[0]] = closed.openings[1]
        counts.update(closed.counts)
        places = {
            kind: collection.place(location) for kind, location in closed.first_locations.items()
        } | places
        gaps.append(closed.gaps)
        if sum(map(len, gaps)) > 2 * _GAPS_KEPT:
            gaps = [_largest_gaps(gaps)]
    report.move_to_skipped("repeated in another file", counts["repeated"], places.get("repeated", ""))
    report.move_to_skipped(
        "pending (outside the running balance)", counts["pending"], places.get("pending", "")
    )
    report.move_to_skipped(
        "followed by a later balance on the same day", counts["superseded"], places.get("superseded", "")
    )
    if counts["doubtful"]:
        overlaps.check_doubtful(counts["doubtful"], counts["shared"], places["doubtful"], report)
    _report_gaps(
        collection, _largest_gaps(gaps), counts, may_refuse=not (options.allow_unreconciled or is_standard)
    )
    if counts["undecided"]:
        taken = "last listed" if earlier is None else "nearest to what the stored one leads to"
        report.warn(
            Concern.UNDECIDED_CLOSE,
            f"For {counted(counts['undecided'], 'account')}, the amounts do not show which balance closes "
            f"the first day, so the {taken} was taken (first: {places['undecided']}).",
        )
    return relative, np.where(relative, np.nan, openings)


def _tally_signs(collection: Collection) -> signs.SignTally:
    """Count how the running balance treats each type of amount, until there is enough evidence."""
    total = signs.SignTally(*np.zeros((3, collection.kinds.count, 2), np.int64))
    work = partial(signs.tally_votes, n_kinds=collection.kinds.count)
    with closing(map_account_ranges(collection, work, "Finding debits", may_stop_early=True)) as tallies:
        for tally in tallies:
            total += tally
            if total.is_enough:
                break
    return total


def _close_accounts(
    entries: np.ndarray,
    factors: np.ndarray,
    earlier_balances: np.ndarray,
    options: ReadOptions,
    write_booked: Callable[[np.ndarray], None] | None,
) -> _ClosedAccounts:
    """Close the days of some accounts, whose entries are sorted by account and day."""
    has_reports = bool((entries["role"] == kernels.REPORTED).any())
    superseded = entries["location"][:0]
    if has_reports:
        is_superseded = _superseded_reports(entries)
        superseded = entries["location"][is_superseded]
        entries = entries[~is_superseded]
    entries, dropped, doubtful, n_shared = overlaps.drop_repeats(entries, options.overlaps)
    account, day, role = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "role"))
    reported = np.flatnonzero(role == kernels.REPORTED) if has_reports else np.empty(0, np.int64)
    role[reported] = kernels.CLOSING
    rows = kernels.LedgerRows(
        day, *_split_figures(entries, role, signs.signed_amounts(entries, factors)), role
    )
    close, gap, outcome, pending = (np.zeros(len(entries), dtype) for dtype in (float, float, np.int8, bool))
    kernels.close_days(account, rows, kernels.DayResults(close, gap, outcome, pending), earlier_balances)
    accounts, openings = _implied_openings(account, rows, close, outcome, pending)
    # A reported balance has no transactions, so there is nothing to check, and no opening unless one is
    # stated.
    if has_reports:
        reported_days = np.searchsorted(numbers := account_day_numbers(entries), numbers[reported])
        gap[reported_days], outcome[reported_days] = 0, kernels.CLOSED
        account_starts = np.flatnonzero(np.diff(account, prepend=-1))
        openings = np.where(np.isin(account_starts, reported_days), rows.opening[account_starts], openings)
    if write_booked is not None:
        is_transaction = (role != kernels.OPENING) & (role != kernels.CLOSING) & ~np.isnan(entries["amount"])
        booked = entries.copy()
        booked["amount"], booked["value"] = rows.amount, rows.listed
        write_booked(booked[is_transaction & ~pending])

    is_unreconciled, location = outcome == kernels.UNRECONCILED, entries["location"]
    gaps = {
        "series": account[is_unreconciled],
        "day": day[is_unreconciled],
        "close": close[is_unreconciled],
        "gap": gap[is_unreconciled],
        "place": location[is_unreconciled],
    }
    closes = as_closes(entries, np.flatnonzero(outcome), close)
    relative = np.unique(account[outcome == kernels.RELATIVE])
    closed = _ClosedAccounts(closes, relative, (accounts, openings), pd.DataFrame(gaps))
    closed.counts.update(
        shared=n_shared,
        checked=int((outcome == kernels.CHECKED).sum() + is_unreconciled.sum()),
        unreconciled=int(is_unreconciled.sum()),
        large=int((np.abs(gap) >= _ROUNDING).sum()),
    )
    closed.count_rows("superseded", superseded)
    closed.count_rows("repeated", dropped)
    closed.count_rows("doubtful", doubtful)
    closed.count_rows("pending", location[pending])
    closed.count_rows("undecided", location[outcome == kernels.UNDECIDED])
    return closed


def _superseded_reports(entries: np.ndarray) -> np.ndarray:
    """Which reported balances a later report of the same day replaces."""
    rows = np.flatnonzero(entries["role"] == kernels.REPORTED)
    is_superseded = np.zeros(len(entries), bool)
    is_superseded[rows[:-1]] = np.diff(account_day_numbers(entries)[rows]) == 0
    return is_superseded


def _implied_openings(
    account: np.ndarray, rows: kernels.LedgerRows, close: np.ndarray, outcome: np.ndarray, pending: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each account, and its first close minus that day's booked amounts."""
    account_starts = np.flatnonzero(np.diff(account, prepend=-1))
    if not len(account_starts):
        return account_starts, np.empty(0)
    n_rows = np.diff(account_starts, append=len(account))
    on_first_day = rows.day == np.repeat(rows.day[account_starts], n_rows)
    totals = np.add.reduceat(np.where(on_first_day & ~pending, rows.amount, 0), account_starts)
    has_close = outcome[account_starts] != kernels.NO_CLOSE
    return account[account_starts], np.where(has_close, close[account_starts] - totals, np.nan)


def _split_figures(
    entries: np.ndarray, role: np.ndarray, amount: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each entry's movement, the balance after it, and the balance before its day."""
    value = entries["value"]
    if (role == kernels.TRANSACTION).all():  # The usual case needs none of the passes below.
        return np.where(np.isnan(amount), 0.0, amount), value.copy(), np.full(len(value), np.nan)
    is_stated = (role == kernels.OPENING) | (role == kernels.CLOSING)
    value = np.where(is_stated & np.isnan(value), amount, value)
    opening = np.where(role == kernels.OPENING, value, np.nan)
    rows_with_opening = np.flatnonzero((role == kernels.WITH_OPENING) & ~np.isnan(value))
    first_rows = rows_with_opening[np.diff(entries["account"][rows_with_opening], prepend=-1) != 0]
    opening[first_rows] = value[first_rows]
    listed = np.where((role == kernels.TRANSACTION) | (role == kernels.CLOSING), value, np.nan)
    return np.where(is_stated | np.isnan(amount), 0.0, amount), listed, opening


def _largest_gaps(gaps: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(gaps, ignore_index=True)
    return frame.sort_values("gap", key=lambda gap: -gap.abs().round(6), kind="stable")[:_GAPS_KEPT]


def _report_gaps(
    collection: Collection, gaps: pd.DataFrame, counts: Counter[str], *, may_refuse: bool
) -> None:
    """Report the days that do not reconcile. If most have a large gap, a column was probably misread."""
    report = collection.report
    report.unreconciled = gaps.reset_index(drop=True).assign(
        series=collection.accounts.texts().take(gaps["series"].to_numpy()).to_pylist(),
        day=pd.to_datetime([dates.iso_text(day) for day in gaps["day"]]),
        gap=gaps["gap"].to_numpy().round(8),
        place=[collection.place(location) for location in gaps["place"]],
    )
    n_checked = counts["checked"]
    n_failed = counts["unreconciled"]
    n_large = counts["large"]
    if n_checked:
        report.add_fact("Reconciled", f"{n_checked - n_failed:,} of {counted(n_checked, 'day')}")
    if not n_failed:
        return
    summary = f"The balances do not reconcile with the amounts on {n_failed:,} of {counted(n_checked, 'day')}"
    if n_large >= _FEWEST_TO_REFUSE and 2 * n_large > n_checked and may_refuse:
        lines = "\n  ".join(report.gap_lines(DAYS_SHOWN))
        raise InputError(
            f"{summary}:\n  {lines}\nRows may be missing, or a column may be misread (see --id, --amount, "
            "--type). To take the listed balances as they are, give --allow-unreconciled."
        )
    rounding = f" ({n_failed - n_large:,} of them by less than {_ROUNDING:g})" if n_failed > n_large else ""
    report.warn(Concern.UNRECONCILED, f"{summary}{rounding}. The listed balances were kept.")
