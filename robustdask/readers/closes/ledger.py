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
from robustdask.readers.closes.entries import as_closes, day_numbers, over_accounts
from robustdask.readers.ingest_report import DAYS_SHOWN, Concern
from robustdask.readers.kernels import ledger as kernels
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.collection import Collection

# Gives the balances that some accounts had before a day.
Earlier = Callable[[pd.Index, np.datetime64], np.ndarray]

_GAPS_KEPT = 100_000
_FEWEST_TO_REFUSE = 3
# Gaps below one unit of money are the bank's rounding, and do not suggest that a column was misread.
_ROUNDING = 1.0


@dataclass
class _Closed:
    """What became of some accounts. ``examples`` has the origin of the first row of each kind counted."""

    closes: np.ndarray
    relative: np.ndarray
    openings: tuple[np.ndarray, np.ndarray]  # accounts, and the balance of each before its first day
    gaps: pd.DataFrame
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, int] = field(default_factory=dict)

    def note(self, what: str, origins: np.ndarray) -> None:
        if len(origins):
            self.counts[what] += len(origins)
            self.examples[what] = int(origins.min())


def close_ledger(
    collection: Collection,
    layouts: list[Layout],
    options: ReadOptions,
    earlier: Earlier | None,
    keep: Callable[[np.ndarray], None] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Close every day of a ledger. Returns which accounts' levels are only relative, and their openings.

    ``keep`` is given the booked transactions of some accounts at a time, with their signs, on any thread.
    """
    report, kinds = collection.report, collection.kinds.texts().to_pylist()
    running = all("value" in layout.roles for layout in layouts)
    is_standard = all(layout.table.roles is not None for layout in layouts)
    if is_standard:  # A standard fixes the signs.
        factors = np.ones(2 * len(kinds), np.int64)
    else:
        name = collection.tables[0].name
        factors = signs.factors(_evidence(collection), kinds, options, report, name, running=running)
    relative = np.zeros(collection.accounts.count, bool)
    openings = np.full(collection.accounts.count, np.nan)
    counts: Counter[str] = Counter()
    places: dict[str, str] = {}
    gaps, before = [], np.full(collection.accounts.count, np.nan)
    if earlier is not None and running:
        before = earlier(collection.ids(), np.datetime64(collection.first_day(), "D"))
    work = partial(_close, factors=factors, before=before, options=options, keep=keep)
    for closed in over_accounts(collection, work, "Reconciling"):
        collection.add_closes(closed.closes)
        relative[closed.relative] = True
        openings[closed.openings[0]] = closed.openings[1]
        counts.update(closed.counts)
        places = {what: collection.place(origin) for what, origin in closed.examples.items()} | places
        gaps.append(closed.gaps)
        if sum(map(len, gaps)) > 2 * _GAPS_KEPT:
            gaps = [_largest(gaps)]
    report.discount("repeated in another file", counts["repeated"], places.get("repeated", ""))
    report.discount("pending (outside the running balance)", counts["pending"], places.get("pending", ""))
    report.discount(
        "followed by a later balance on the same day", counts["superseded"], places.get("superseded", "")
    )
    if counts["doubtful"]:
        overlaps.check_doubtful(counts["doubtful"], counts["shared"], places["doubtful"], report)
    _report_gaps(
        collection, _largest(gaps), counts, may_refuse=not (options.allow_unreconciled or is_standard)
    )
    if counts["undecided"]:
        taken = "last listed" if earlier is None else "nearest to what the stored one leads to"
        report.warn(
            Concern.UNDECIDED_CLOSE,
            f"For {counted(counts['undecided'], 'account')}, the amounts do not show which balance closes "
            f"the first day, so the {taken} was taken (first: {places['undecided']}).",
        )
    return relative, np.where(relative, np.nan, openings)


def _evidence(collection: Collection) -> signs.Tally:
    total = signs.Tally(*np.zeros((3, collection.kinds.count, 2), np.int64))
    work = partial(signs.tally, n_kinds=collection.kinds.count)
    with closing(over_accounts(collection, work, "Finding debits")) as tallies:
        for tally in tallies:
            total += tally
            if total.is_enough:
                break
    return total


def _close(
    entries: np.ndarray,
    factors: np.ndarray,
    before: np.ndarray,
    options: ReadOptions,
    keep: Callable[[np.ndarray], None] | None,
) -> _Closed:
    has_reports = bool((entries["role"] == kernels.REPORTED).any())
    superseded = entries["origin"][:0]
    if has_reports:
        stale = _superseded(entries)
        superseded, entries = entries["origin"][stale], entries[~stale]
    repeats, shared = overlaps.find_repeats(entries)
    sure = ~np.isnan(entries["value"]) & (entries["role"] != kernels.WITH_OPENING)
    drop = repeats & (options.overlaps != "keep") & (sure | (options.overlaps == "drop"))
    dropped = entries["origin"][drop]
    doubtful = entries["origin"][repeats & ~drop & (options.overlaps is None)]
    entries = entries[~drop] if len(dropped) else entries
    account, day, role = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "role"))
    reported = np.flatnonzero(role == kernels.REPORTED) if has_reports else np.empty(0, np.int64)
    role[reported] = kernels.CLOSING
    rows = kernels.Rows(day, *_figures(entries, role, signs.signed(entries, factors)), role)
    close, gap, outcome, pending = (np.zeros(len(entries), kind) for kind in (float, float, np.int8, bool))
    kernels.close_days(account, rows, kernels.Outcomes(close, gap, outcome, pending), before)
    accounts, openings = _openings(account, rows, close, outcome, pending)
    if has_reports:  # With no transactions there is nothing to check, and no opening unless one is stated.
        firsts = np.searchsorted(numbers := day_numbers(entries), numbers[reported])
        gap[firsts], outcome[firsts] = 0, kernels.CLOSED
        starts = np.flatnonzero(np.diff(account, prepend=-1))
        openings = np.where(np.isin(starts, firsts), rows.opening[starts], openings)
    if keep is not None:
        booked = entries.copy()
        booked["amount"], booked["value"] = rows.amount, rows.listed
        keep(
            booked[
                ~pending
                & (role != kernels.OPENING)
                & (role != kernels.CLOSING)
                & ~np.isnan(entries["amount"])
            ]
        )

    bad, origin = outcome == kernels.UNRECONCILED, entries["origin"]
    gaps = {
        "series": account[bad],
        "day": day[bad],
        "close": close[bad],
        "gap": gap[bad],
        "place": origin[bad],
    }
    closes = as_closes(entries, np.flatnonzero(outcome), close)
    relative = np.unique(account[outcome == kernels.RELATIVE])
    closed = _Closed(closes, relative, (accounts, openings), pd.DataFrame(gaps))
    closed.counts.update(
        shared=shared,
        checked=int((outcome == kernels.CHECKED).sum() + bad.sum()),
        unreconciled=int(bad.sum()),
        large=int((np.abs(gap) >= _ROUNDING).sum()),
    )
    closed.note("superseded", superseded)
    closed.note("repeated", dropped)
    closed.note("doubtful", doubtful)
    closed.note("pending", origin[pending])
    closed.note("undecided", origin[outcome == kernels.UNDECIDED])
    return closed


def _superseded(entries: np.ndarray) -> np.ndarray:
    """Which reported balances a later report of the same day replaces."""
    rows, stale = np.flatnonzero(entries["role"] == kernels.REPORTED), np.zeros(len(entries), bool)
    stale[rows[:-1]] = np.diff(day_numbers(entries)[rows]) == 0
    return stale


def _openings(
    account: np.ndarray, rows: kernels.Rows, close: np.ndarray, outcome: np.ndarray, pending: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each account, and its first close less that day's booked amounts."""
    firsts = np.flatnonzero(np.diff(account, prepend=-1))
    if not len(firsts):
        return firsts, np.empty(0)
    on_first_day = rows.day == np.repeat(rows.day[firsts], np.diff(firsts, append=len(account)))
    totals = np.add.reduceat(np.where(on_first_day & ~pending, rows.amount, 0), firsts)
    return account[firsts], np.where(outcome[firsts] == kernels.NO_CLOSE, np.nan, close[firsts] - totals)


def _figures(
    entries: np.ndarray, role: np.ndarray, amount: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each entry's movement, the balance after it, and the balance before its day."""
    value = entries["value"]
    stated = (role == kernels.OPENING) | (role == kernels.CLOSING)
    value = np.where(stated & np.isnan(value), amount, value)
    opening = np.where(role == kernels.OPENING, value, np.nan)
    given = np.flatnonzero((role == kernels.WITH_OPENING) & ~np.isnan(value))
    firsts = given[np.diff(entries["account"][given], prepend=-1) != 0]
    opening[firsts] = value[firsts]
    listed = np.where((role == kernels.TRANSACTION) | (role == kernels.CLOSING), value, np.nan)
    return np.where(stated | np.isnan(amount), 0.0, amount), listed, opening


def _largest(gaps: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(gaps, ignore_index=True)
    return frame.sort_values("gap", key=lambda gap: -gap.abs().round(6), kind="stable")[:_GAPS_KEPT]


def _report_gaps(
    collection: Collection, gaps: pd.DataFrame, counts: Counter[str], *, may_refuse: bool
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
    if large >= _FEWEST_TO_REFUSE and 2 * large > checked and may_refuse:
        lines = "\n  ".join(report.gaps(DAYS_SHOWN))
        raise InputError(
            f"{summary}:\n  {lines}\nRows may be missing, or a column may be misread (see --id, --amount, "
            "--type). To take the listed balances as they are, give --allow-unreconciled."
        )
    rounding = f" ({failed - large:,} of them by less than {_ROUNDING:g})" if failed > large else ""
    report.warn(Concern.UNRECONCILED, f"{summary}{rounding}. The listed balances were kept.")
