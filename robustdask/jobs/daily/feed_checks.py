"""Checking a file against the store's recent days, before anything is stored.

A faulty feed is wrong for many accounts at once, where fraud is in a few. So each check asks how many
accounts show a symptom, and most compare that with the worst of the recent days.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import dask
import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import FeedWarning
from robustdask.phrases import amount, counted, quoted
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming
from robustdask.store.merging import LEDGER_DECIMALS
from robustdask.store.schema import Origin
from robustdask.store.windows import CellArrays

Symptom = Callable[[np.ndarray], np.ndarray]

# Five of each weekday, and a month's end.
_RECENT_DAYS = 36
# Balances are compared on this many chunks of accounts, spread from the first to the last.
_SAMPLED_BLOCKS = 12
# Fewer accounts than this with one symptom are for the detector to report.
_FEWEST_ACCOUNTS = 3
# A symptom is the feed's if this share of the accounts has it, and this many times as many as on any
# recent day.
_SHARE, _TIMES_THE_RECENT = 0.1, 3
# An account is expected if it had a row on this share of the last so many days that had any rows.
_REGULAR_SHARE, _REGULAR_DAYS = 0.8, 10
# Where the evidence from one account is weaker, a symptom needs this share.
_MOST = 0.5
# An amount is out of scale if it is this many times larger or smaller than all its account's recent moves.
_AMOUNT_FACTOR = 10
# A wrong unit multiplies balances by 100 or more. The margin allows for the day's own move.
_UNIT_FACTOR = 50
# Real accounts move in bursts, so a small bank has still days by chance. A day cannot have been still if its
# weekday usually has the first of these many moves, or if no recent working day had fewer than the second.
_BUSY, _NEVER_STILL = 20, 5
# Gaps of under one unit of money are the bank's rounding.
_LEDGER_ROUNDING = 1.0


@dataclass(frozen=True)
class _Sample:
    """Some accounts: their recent days in the store, and then the file's days."""

    rows: np.ndarray
    balance: np.ndarray  # (account, recent day)
    had_row: np.ndarray
    given: np.ndarray  # (account, day of the file); NaN where no row came, or where it holds amounts
    amounts: np.ndarray  # the same for the accounts whose rows hold amounts
    has_row: np.ndarray
    awaited: np.ndarray  # for each day of the file, whether the store has had no rows for it yet
    gap: int  # days between the last recent day and the file's first

    @cached_property
    def previous(self) -> np.ndarray:
        """The balance before each of the file's days."""
        joined = np.column_stack([self.balance[:, -1], self.given[:, :-1]])
        return joined if joined.shape[1] == 1 else pd.DataFrame(joined.T).ffill().to_numpy().T

    @cached_property
    def moves(self) -> np.ndarray:
        """How many balances changed on each recent day but the first."""
        return (np.abs(np.diff(self.balance, axis=1)) > 0).sum(axis=0)

    def same_weekday(self, recent: np.ndarray, day: int) -> np.ndarray:
        """The last axis of ``recent``, latest first, on the weekday of one of the file's days."""
        return recent[..., ::-1][..., (6 - day - self.gap) % 7 :: 7]

    def expects_moves(self, day: int) -> bool:
        """Whether a day with no move at all would be out of character. One recent holiday is allowed for."""
        usual = [np.sort(self.same_weekday(self.moves, day + later)) for later in range(7)]
        if len(usual[0]) < 2 or not np.median(usual[0]):
            return False
        working_days = np.sort(np.concatenate([one for one in usual if one.size and np.median(one)]))
        return bool(usual[0][1] >= _BUSY or working_days[1] >= _NEVER_STILL)


def check_feed(store: BalanceStore, incoming: Incoming) -> list[FeedWarning]:
    """What looks wrong with a file. Each kind of fault is reported once."""
    found = [*_new_accounts(store, incoming)]
    if incoming.start > 0:
        sample = _sample(store, incoming)
        for check in (
            _absent_accounts,
            _short_ledger,
            _wrong_unit,
            _zeroed_balances,
            _turned_signs,
            _faulty_amounts,
            _repeated_balances,
            _ledger_gaps,
        ):
            found += list(check(store, incoming, sample))[:1]
    return found


def _sample(store: BalanceStore, incoming: Incoming) -> _Sample:
    source, stop = CellArrays.of(store), min(incoming.start, store.shape[1])
    blocks, first = source.blocks(store.shape[0]), max(stop - _RECENT_DAYS, 0)
    if incoming.openings is None:  # Each account of a ledger is checked, since one gap there is a lost row.
        blocks = [
            blocks[one]
            for one in np.unique(np.linspace(0, len(blocks) - 1, _SAMPLED_BLOCKS).round().astype(int))
        ]
    read = dask.delayed(partial(_read_recent, source, slice(first, min(incoming.stop, store.shape[1]))))
    parts = execution.compute([read(rows) for rows in blocks], "Checking the feed")
    rows = np.concatenate([np.arange(block.start, block.stop) for block in blocks])
    values = incoming.values[rows]
    balance, had_row = (np.concatenate(part) for part in zip(*parts, strict=True))
    given = np.where(incoming.summed[rows, None], np.nan, values)
    amounts = np.where(incoming.summed[rows, None], values, np.nan)
    awaited = np.arange(incoming.start, incoming.stop) >= store.header.ingested_days
    awaited[: had_row.shape[1] - (stop - first)] &= ~had_row[:, stop - first :].any(axis=0)
    recent = slice(stop - first)
    return _Sample(
        rows,
        balance[:, recent],
        had_row[:, recent],
        given,
        amounts,
        ~np.isnan(values),
        awaited,
        incoming.start - stop,
    )


def _read_recent(source: CellArrays, days: slice, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    cells = source.read(rows, days)
    return cells.balance, (cells.origin == Origin.OBSERVED) | (cells.origin == Origin.SUMMED)


def _new_days(
    store: BalanceStore, incoming: Incoming, sample: _Sample
) -> Iterator[tuple[int, np.datetime64]]:
    """The position and date of each of the file's days that has rows and is new, or comes late."""
    for number in incoming.days_with_rows:
        if sample.awaited[number - incoming.start]:
            yield int(number) - incoming.start, store.first_day + number


def _new_accounts(store: BalanceStore, incoming: Incoming) -> Iterator[FeedWarning]:
    new, n_known = incoming.new_ids, store.shape[0]
    if not len(new):
        return
    absent = store.ids[np.isnan(incoming.values[:n_known]).all(axis=1)]
    spellings = _without_padding_or_case(absent)
    alike = np.flatnonzero(_without_padding_or_case(new).isin(spellings))
    if len(alike):
        known = absent[spellings == _without_padding_or_case(new[alike[:1]])[0]][0]
        yield FeedWarning(
            "lookalike_ids",
            f"The ids of {counted(len(alike), 'new account')} differ only in padding or case from those of "
            f"stored accounts that the file lacks, as {quoted(new[alike[0]])} does from {quoted(known)}. "
            "They would be stored as other accounts.",
        )
    elif len(new) >= 2 * _FEWEST_ACCOUNTS and len(new) > _SHARE * n_known * np.sqrt(incoming.values.shape[1]):
        yield FeedWarning(
            "new_accounts",
            f"The file has {counted(len(new), 'new account')}, such as {quoted(new[0])}, where the store has "
            f"{n_known:,}. Is it this bank's file, with the right column of ids?",
        )


def _without_padding_or_case(ids: pd.Index) -> pd.Index:
    bare = ids.str.lower().str.replace(r"\s+|\.0+$", "", regex=True)
    return bare.str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)


def _absent_accounts(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    delivered = sample.had_row[:, sample.had_row.any(axis=0)][:, -_REGULAR_DAYS:]
    if incoming.openings is not None or not delivered.size:  # A ledger lists only the accounts that moved.
        return
    is_regular = (delivered.mean(axis=1) >= _REGULAR_SHARE) & ~np.isnan(sample.balance[:, -1])
    for day, date in _new_days(store, incoming, sample):
        week_ago = sample.same_weekday(sample.had_row, day)[
            :, :1
        ]  # A weekend's file may list fewer accounts.
        expected = is_regular & week_ago[:, 0] if week_ago.any() else is_regular
        share, unchanged = _SHARE, (sample.given[:, day] == sample.previous[:, day]).sum()
        # After a history of ledgers nobody is regular. A file that lists unchanged balances should list all.
        if not is_regular.any() and unchanged >= max(_FEWEST_ACCOUNTS, _MOST * sample.has_row[:, day].sum()):
            share, expected = _MOST, ~np.isnan(sample.balance[:, -1])
        absent = expected & ~sample.has_row[:, day]
        if absent.sum() >= max(_FEWEST_ACCOUNTS, share * expected.sum()):
            yield FeedWarning(
                "absent_accounts",
                f"On {date}, {absent.sum() / expected.sum():.0%} of the accounts that usually have a row are "
                f"absent, such as {quoted(store.ids[sample.rows[absent.argmax()]])}. Was the file cut short?",
            )


def _short_ledger(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    if incoming.openings is None or sample.moves.size < _RECENT_DAYS - 1:
        return
    for day, date in _new_days(store, incoming, sample):
        # Pay days and rent days fall on any weekday, so only the quietest such day says what to expect.
        listed, quietest = (
            int(sample.has_row[:, day].sum()),
            int(sample.same_weekday(sample.moves, day).min()),
        )
        if quietest >= max(listed / _SHARE, _BUSY):
            yield FeedWarning(
                "absent_accounts",
                f"On {date}, the ledger has rows for {counted(listed, 'account')}, where at least "
                f"{quietest:,} usually move. Was the file cut short?",
            )


def _wrong_unit(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    for symptom, words in ((_grew, "a hundred times or more"), (_shrank, "a hundredth or less of")):
        for share, example in _widespread(store, incoming, sample, symptom):
            yield FeedWarning(
                "wrong_unit",
                f"{share:.0%} of the balances are about {words} the day before's: {example}. Is the unit or "
                "the decimal mark wrong?",
            )


def _turned_signs(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    for share, example in _widespread(store, incoming, sample, _turned):
        yield FeedWarning(
            "turned_signs",
            f"{share:.0%} of the balances have changed sign: {example}. Are the file's signs turned?",
        )


def _zeroed_balances(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    had_money = (np.abs(sample.previous) > 0) & ~np.isnan(sample.given)
    zeroed = (had_money & (sample.given == 0)).sum(axis=0)
    for day in np.flatnonzero(zeroed >= np.maximum(_FEWEST_ACCOUNTS, _MOST * had_money.sum(axis=0))):
        yield FeedWarning(
            "zeroed_balances",
            f"{zeroed[day] / had_money[:, day].sum():.0%} of the balances drop to exactly 0 on "
            f"{store.first_day + incoming.start + day}. Was the file written before its figures were ready?",
        )


def _faulty_amounts(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    """A ledger that states no balances is compared with each account's recent moves instead."""
    for day, date in _new_days(store, incoming, sample):
        rows = np.flatnonzero(np.abs(sample.amounts[:, day]) > 0)
        amounts = sample.amounts[rows, day, None].round(LEDGER_DECIMALS)
        moves = np.nan_to_num(np.diff(sample.balance[rows], axis=1)).round(LEDGER_DECIMALS)
        has_moved = (moves != 0).any(axis=1)
        if has_moved.sum() < _FEWEST_ACCOUNTS:
            continue
        amounts, moves = amounts[has_moved], moves[has_moved]
        size, sizes = np.abs(amounts), np.abs(moves)
        larger = (size >= _AMOUNT_FACTOR * sizes).all(axis=1).sum()
        smaller = ((sizes == 0) | (sizes >= _AMOUNT_FACTOR * size)).all(axis=1).sum()
        # Interest and fees are far smaller than other moves, so small amounts count only if they are all
        # there is.
        if larger >= max(_FEWEST_ACCOUNTS, _MOST * len(amounts)) or _BUSY <= smaller == len(amounts):
            yield FeedWarning(
                "wrong_unit",
                f"On {date}, the amounts of {counted(int(max(larger, smaller)), 'account')} are far "
                f"{'larger' if larger > smaller else 'smaller'} than any of their recent moves. Is the unit "
                "or the decimal mark wrong?",
            )
        # Rent, pay and fees recur to the cent.
        recurring, opposite = (moves == amounts).any(axis=1), (moves == -amounts).any(axis=1)
        turned = int((opposite & ~recurring).sum())
        if turned >= max(_FEWEST_ACCOUNTS, _SHARE * len(amounts), _TIMES_THE_RECENT * recurring.sum()):
            yield FeedWarning(
                "turned_signs",
                f"On {date}, {counted(turned, 'account')} have the exact opposite of a recent payment. Are "
                "debits and credits swapped?",
            )
        # Payments that are the same every day, or for everyone, are no sign of a repeat.
        same_as = (moves == amounts).all(axis=0)
        if same_as[np.flatnonzero(sample.moves)[-1]] and same_as.sum() == 1 and len(set(amounts.ravel())) > 1:
            yield FeedWarning(
                "repeated_balances",
                f"On {date}, every account has the same amounts as in the last file. Is this an earlier "
                "file with a new date?",
            )


def _grew(ratio: np.ndarray) -> np.ndarray:
    return np.abs(ratio) >= _UNIT_FACTOR


def _shrank(ratio: np.ndarray) -> np.ndarray:
    return np.abs(ratio) <= 1 / _UNIT_FACTOR


def _turned(ratio: np.ndarray) -> np.ndarray:
    return ratio < 0


def _ratios(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """NaN where either balance is zero or unknown."""
    return np.divide(after, before, out=np.full(after.shape, np.nan), where=(before != 0) & (after != 0))


def _widespread(
    store: BalanceStore, incoming: Incoming, sample: _Sample, symptom: Symptom
) -> Iterator[tuple[float, str]]:
    """For each day on which many balances' ratio to the day before has a symptom: their share, and
    an example.
    """
    ratios = _ratios(sample.given, sample.previous)
    has_symptom = symptom(ratios)
    counts, compared = has_symptom.sum(axis=0), (~np.isnan(ratios)).sum(axis=0)
    for day in np.flatnonzero(counts >= np.maximum(_FEWEST_ACCOUNTS, _SHARE * compared)):
        # A faulty day that was let in must not excuse the next, so the very worst recent day is left out.
        recent = np.sort(symptom(_ratios(sample.balance[:, 1:], sample.balance[:, :-1])).sum(axis=0))[
            -2:-1
        ].sum()
        if counts[day] > _TIMES_THE_RECENT * recent or counts[day] == compared[day] > recent:
            row = has_symptom[:, day].argmax()
            yield (
                counts[day] / compared[day],
                f"account {quoted(store.ids[sample.rows[row]])} goes from "
                f"{amount(sample.previous[row, day], '')} to {amount(sample.given[row, day], '')} on "
                f"{store.first_day + incoming.start + day}",
            )


def _repeated_balances(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    for day, date in _new_days(store, incoming, sample):
        compared = ~np.isnan(sample.given[:, day] - sample.previous[:, day])
        unchanged = (sample.given[compared, day] == sample.previous[compared, day]).all()
        if compared.sum() >= _FEWEST_ACCOUNTS and unchanged and sample.expects_moves(day):
            yield FeedWarning(
                "repeated_balances",
                f"No balance changes on {date}, where many do on that day of the week. Unless it was a "
                "holiday, this is an earlier file with a new date.",
            )


def _ledger_gaps(store: BalanceStore, incoming: Incoming, sample: _Sample) -> Iterator[FeedWarning]:
    if incoming.openings is None:
        return
    # The ledger's first balance for an account is checked against the day before the whole file.
    stored, implied = sample.balance[:, -1], incoming.openings[sample.rows]
    breaks = np.abs(implied - stored) >= _LEDGER_ROUNDING
    if breaks.any():
        row = breaks.argmax()
        yield FeedWarning(
            "ledger_gap",
            f"The ledger does not follow on from the store in {counted(int(breaks.sum()), 'account')}: "
            f"{quoted(store.ids[sample.rows[row]])} starts from {amount(implied[row], '')}, and the store "
            f"has {amount(stored[row], '')}. Is an earlier file, or a part of one, missing?",
        )
    for skipped in range(-sample.gap, 0):
        if sample.expects_moves(skipped):
            yield FeedWarning(
                "ledger_gap",
                f"The ledger skips {store.first_day + incoming.start + skipped}, and that day of the week "
                "usually has transactions. Unless it was a holiday, a file is missing.",
            )
