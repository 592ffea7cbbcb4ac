"""Reduce entries to one closing balance for each account and day, and reconcile them."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import InputError
from robustdask.kernels import reading_ledger as kernels
from robustdask.readers import dates, records, signs
from robustdask.readers.collect import Collection
from robustdask.readers.options import ReadOptions
from robustdask.readers.parallel import in_order
from robustdask.readers.report import DAYS_SHOWN, Report, counted
from robustdask.readers.spill import BUCKET, grouped

T = TypeVar("T")

_ENTRIES_AT_ONCE = 2**18
_CELLS_PER_ENTRY = 4  # Up to here, one counting sort over account-days is quicker than two.
_GAPS_KEPT = 100_000
_FEWEST_TO_REFUSE = 3
# Gaps below one unit of money are the bank's rounding, and do not suggest that a column was misread.
_ROUNDING = 1.0


@dataclass
class _Closed:
    closes: np.ndarray
    relative: np.ndarray
    gaps: pd.DataFrame
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, int] = field(default_factory=dict)

    def note(self, what: str, origins: np.ndarray) -> None:
        if len(origins):
            self.counts[what] += len(origins)
            self.examples[what] = int(origins.min())


def _over_accounts(
    collection: Collection, work: Callable[[np.ndarray], T], label: str
) -> Generator[T, None, None]:
    """Apply ``work`` to the entries of some accounts at a time, sorted by account, day and time."""
    total, spill = collection.accounts.count, collection.entries
    size = max(total * _ENTRIES_AT_ONCE // spill.count // BUCKET, 1) * BUCKET

    def job(accounts: range) -> list[T]:
        parts = [records.words(part) for part, _ in spill.read(accounts)]
        if not parts:
            return []
        return [work(_sorted(np.concatenate(parts).view(records.ENTRY).ravel()))]

    jobs = [partial(job, range(start, start + size)) for start in range(0, total, size)]
    with execution.progress_bar(label, len(jobs)) as bar, closing(in_order(jobs)) as results:
        for result in results:
            bar.update()
            yield from result


def _sorted(entries: np.ndarray) -> np.ndarray:
    if entries["second"].any():
        entries = entries.take(np.argsort(entries["second"], kind="stable"))
    account, day = (column - column.min() for column in (entries["account"].copy(), entries["day"].copy()))
    n_days = int(day.max()) + 1
    if (int(account.max()) + 1) * n_days <= _CELLS_PER_ENTRY * min(len(entries), _ENTRIES_AT_ONCE):
        return grouped(entries, account * n_days + day)[0]
    entries = grouped(entries, day)[0]
    return grouped(entries, entries["account"] - entries["account"].min())[0]


def _as_closes(entries: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    closes = np.empty(len(rows), records.closes())
    for name in ("account", "day", "origin"):
        closes[name] = entries[name][rows]
    closes["value"][:, 0] = values[rows]
    return closes


def _day_numbers(entries: np.ndarray) -> np.ndarray:
    """For each entry, the number of its account-day, counted from 0."""
    return np.concatenate([[0], np.cumsum(np.diff(records.words(entries)[:, 0]) != 0)])


def close_snapshots(collection: Collection) -> None:
    """Of balances that have a time of day, keep each day's latest."""

    def latest(entries: np.ndarray) -> tuple[np.ndarray, int]:
        numbers = _day_numbers(entries)
        time = np.where(np.isnan(entries["value"]), -1.0, entries["second"])
        last = np.maximum.reduceat(time, np.flatnonzero(np.diff(numbers, prepend=-1)))
        rows = np.flatnonzero(time == last[numbers])  # Ties stay, so that a disagreement is found.
        return _as_closes(entries, rows, entries["value"]), len(entries) - len(rows)

    for closes, earlier in _over_accounts(collection, latest, "Closing days"):
        collection.add_closes(closes, records.ONE_DAY)
        collection.report.discount("followed by a later balance on the same day", earlier)


def close_ledger(collection: Collection, options: ReadOptions, *, running: bool) -> np.ndarray:
    """Close every day of a ledger, and return which accounts' levels are only relative.

    ``running`` says that it has a column of balances.
    """
    report, kinds = collection.report, collection.kinds.texts().to_pylist()
    factors = signs.factors(
        _evidence(collection), kinds, options, report, collection.tables[0].name, running=running
    )
    relative = np.zeros(collection.accounts.count, bool)
    counts: Counter[str] = Counter()
    places: dict[str, str] = {}
    gaps = []
    for closed in _over_accounts(
        collection, partial(_close, factors=factors, options=options), "Reconciling"
    ):
        collection.add_closes(closed.closes, records.ONE_DAY)
        relative[closed.relative] = True
        counts.update(closed.counts)
        places = {what: collection.place(origin) for what, origin in closed.examples.items()} | places
        gaps.append(closed.gaps)
        if sum(map(len, gaps)) > 2 * _GAPS_KEPT:
            gaps = [_largest(gaps)]
    report.discount("repeated in another file", counts["repeated"], places.get("repeated", ""))
    report.discount("pending (outside the running balance)", counts["pending"], places.get("pending", ""))
    _check_overlap(counts, places, report)
    _report_gaps(collection, _largest(gaps), counts, options)
    if counts["undecided"]:
        report.warnings.append(
            f"For {counted(counts['undecided'], 'account')}, the amounts do not show which balance closes "
            f"the first day, so the last listed was taken (first: {places['undecided']})."
        )
    if relative.any():
        report.warnings.append(
            f"The levels of {counted(int(relative.sum()), 'account')} are relative: no balance is given, so "
            "each starts from 0. Changes are right. For true levels, give --opening."
        )
    return relative


def _evidence(collection: Collection) -> signs.Tally:
    total = signs.Tally(*np.zeros((3, collection.kinds.count, 2), np.int64))
    work = partial(signs.tally, n_kinds=collection.kinds.count)
    with closing(_over_accounts(collection, work, "Finding debits")) as tallies:
        for tally in tallies:
            total += tally
            if total.is_enough:
                break
    return total


def _close(entries: np.ndarray, factors: np.ndarray, options: ReadOptions) -> _Closed:
    repeats, shared = _repeats(entries)
    sure = ~np.isnan(entries["value"]) & (entries["role"] != kernels.WITH_OPENING)
    drop = repeats & (options.overlaps != "keep") & (sure | (options.overlaps == "drop"))
    dropped, doubtful = (
        entries["origin"][drop],
        entries["origin"][repeats & ~drop & (options.overlaps is None)],
    )
    entries = entries[~drop] if len(dropped) else entries
    account, day, role = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "role"))
    rows = kernels.Rows(day, *_figures(entries, signs.signed(entries, factors)), role)
    close, gap, outcome, pending = (np.zeros(len(entries), kind) for kind in (float, float, np.int8, bool))
    kernels.close_days(account, rows, kernels.Outcomes(close, gap, outcome, pending))

    bad, origin = outcome == kernels.UNRECONCILED, entries["origin"]
    gaps = {
        "series": account[bad],
        "day": day[bad],
        "close": close[bad],
        "gap": gap[bad],
        "place": origin[bad],
    }
    closes = _as_closes(entries, np.flatnonzero(outcome), close)
    closed = _Closed(closes, np.unique(account[outcome == kernels.RELATIVE]), pd.DataFrame(gaps))
    closed.counts.update(
        shared=shared,
        checked=int((outcome == kernels.CHECKED).sum() + bad.sum()),
        unreconciled=int(bad.sum()),
        large=int((np.abs(gap) >= _ROUNDING).sum()),
    )
    closed.note("repeated", dropped)
    closed.note("doubtful", doubtful)
    closed.note("pending", origin[pending])
    closed.note("undecided", origin[outcome == kernels.UNDECIDED])
    return closed


def _figures(entries: np.ndarray, amount: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each entry's movement, the balance after it, and the balance before its day."""
    role, value = entries["role"], entries["value"]
    stated = (role == kernels.OPENING) | (role == kernels.CLOSING)
    value = np.where(stated & np.isnan(value), amount, value)
    opening = np.where(role == kernels.OPENING, value, np.nan)
    given = np.flatnonzero((role == kernels.WITH_OPENING) & ~np.isnan(value))
    firsts = given[np.diff(entries["account"][given], prepend=-1) != 0]
    opening[firsts] = value[firsts]
    listed = np.where((role == kernels.TRANSACTION) | (role == kernels.CLOSING), value, np.nan)
    return np.where(stated | np.isnan(amount), 0.0, amount), listed, opening


def _repeats(entries: np.ndarray) -> tuple[np.ndarray, int]:
    """Which entries an earlier file also has, and how many are on a day that an earlier file has."""
    table, repeats = records.table_of(entries["origin"]), np.zeros(len(entries), bool)
    if table.min() == table.max():
        return repeats, 0
    numbers = _day_numbers(entries)
    later = table > np.minimum.reduceat(table, np.flatnonzero(np.diff(numbers, prepend=-1)))[numbers]
    rows = np.flatnonzero(np.isin(numbers, numbers[later]))
    frame = pd.DataFrame({name: entries[name][rows] for name in ("amount", "value", "second", "kind")})
    frame["day"] = numbers[rows]
    # Two equal payments in one file are two payments, so the second matches only another file's second.
    frame["nth"] = frame.groupby([*frame.columns, table[rows]], dropna=False).cumcount()
    repeats[rows] = frame.duplicated()
    return repeats, int(later.sum())


def _check_overlap(counts: Counter[str], places: dict[str, str], report: Report) -> None:
    """Without a running balance, a row in two files may be one payment or two."""
    if not counts["doubtful"]:
        return
    found = (
        f"{counted(counts['doubtful'], 'row')} with the same account, day and amount as a row in another "
        f"file (first: {places['doubtful']})"
    )
    if 2 * counts["doubtful"] >= counts["shared"]:
        raise InputError(
            f"The files seem to overlap: they have {found}. Give --overlaps drop to count them once, or "
            "--overlaps keep if they are separate transactions."
        )
    report.warnings.append(f"Kept {found}. If the files overlap, give --overlaps drop.")


def _largest(gaps: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(gaps, ignore_index=True)
    return frame.sort_values("gap", key=lambda gap: -gap.abs().round(6), kind="stable")[:_GAPS_KEPT]


def _report_gaps(
    collection: Collection, gaps: pd.DataFrame, counts: Counter[str], options: ReadOptions
) -> None:
    report = collection.report
    report.unreconciled = gaps.reset_index(drop=True).assign(
        series=collection.accounts.texts().take(gaps["series"].to_numpy()).to_pylist(),
        day=pd.to_datetime([dates.iso(day) for day in gaps["day"]]),
        gap=gaps["gap"].to_numpy().round(8),
        place=[collection.place(origin) for origin in gaps["place"]],
    )
    checked, failed, large = counts["checked"], counts["unreconciled"], counts["large"]
    if checked:
        report.say("Reconciled", f"{checked - failed:,} of {counted(checked, 'day')}")
    if not failed:
        return
    summary = f"The balances do not reconcile with the amounts on {failed:,} of {counted(checked, 'day')}"
    if large >= _FEWEST_TO_REFUSE and 2 * large > checked and not options.allow_unreconciled:
        lines = "\n  ".join(report.gaps(DAYS_SHOWN))
        raise InputError(
            f"{summary}:\n  {lines}\nRows may be missing, or a column may be misread (see --id, --amount, "
            "--type). To take the listed balances as they are, give --allow-unreconciled."
        )
    rounding = f" ({failed - large:,} of them by less than {_ROUNDING:g})" if failed > large else ""
    report.warnings.append(f"{summary}{rounding}. The listed balances were kept.")
