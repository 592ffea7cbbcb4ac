"""Checks of a ledger: that it is whole, follows on from the store, and has likely amounts."""

from collections.abc import Iterator

import numpy as np

from robustdask.errors import FeedWarning
from robustdask.jobs.daily.feed_checks.recent_history import (
    BUSY_DAY_MOVES,
    EXCESS_OVER_RECENT,
    FEWEST_ACCOUNTS,
    RECENT_DAYS,
    SYMPTOM_SHARE,
    WEAK_SYMPTOM_SHARE,
    FeedSample,
    new_days,
)
from robustdask.phrases import amount, counted, quoted
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming
from robustdask.store.merging import LEDGER_DECIMALS

# An amount is out of scale if it is this many times larger or smaller than all its account's recent moves.
_AMOUNT_FACTOR = 10
# Gaps of under one unit of money are the bank's rounding.
_LEDGER_ROUNDING = 1.0


def short_ledger(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """Far fewer accounts move than on any such weekday."""
    if incoming.openings is None or sample.moves.size < RECENT_DAYS - 1:
        return
    for day, date in new_days(store, incoming, sample):
        # Pay days and rent days fall on any weekday, so only the quietest such day says what to expect.
        listed, quietest = (
            int(sample.has_row[:, day].sum()),
            int(sample.same_weekday(sample.moves, day).min()),
        )
        if quietest >= max(listed / SYMPTOM_SHARE, BUSY_DAY_MOVES):
            yield FeedWarning(
                "absent_accounts",
                f"On {date}, the ledger has rows for {counted(listed, 'account')}, where at least "
                f"{quietest:,} usually move. Was the file cut short?",
            )


def faulty_amounts(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """A ledger that states no balances is compared with each account's recent moves instead."""
    for day, date in new_days(store, incoming, sample):
        rows = np.flatnonzero(np.abs(sample.amounts[:, day]) > 0)
        amounts = sample.amounts[rows, day, None].round(LEDGER_DECIMALS)
        moves = np.nan_to_num(np.diff(sample.balance[rows], axis=1)).round(LEDGER_DECIMALS)
        has_moved = (moves != 0).any(axis=1)
        if has_moved.sum() < FEWEST_ACCOUNTS:
            continue
        amounts, moves = amounts[has_moved], moves[has_moved]
        size, sizes = np.abs(amounts), np.abs(moves)
        larger = (size >= _AMOUNT_FACTOR * sizes).all(axis=1).sum()
        smaller = ((sizes == 0) | (sizes >= _AMOUNT_FACTOR * size)).all(axis=1).sum()
        # Interest and fees are far smaller than other moves, so small amounts count only if they are all
        # there is.
        if larger >= max(
            FEWEST_ACCOUNTS, WEAK_SYMPTOM_SHARE * len(amounts)
        ) or BUSY_DAY_MOVES <= smaller == len(amounts):
            yield FeedWarning(
                "wrong_unit",
                f"On {date}, the amounts of {counted(int(max(larger, smaller)), 'account')} are far "
                f"{'larger' if larger > smaller else 'smaller'} than any of their recent moves. Is the unit "
                "or the decimal mark wrong?",
            )
        # Rent, pay and fees recur to the cent.
        recurring, opposite = (moves == amounts).any(axis=1), (moves == -amounts).any(axis=1)
        turned = int((opposite & ~recurring).sum())
        if turned >= max(FEWEST_ACCOUNTS, SYMPTOM_SHARE * len(amounts), EXCESS_OVER_RECENT * recurring.sum()):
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


def ledger_gaps(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """The ledger does not start where the store ends."""
    if incoming.openings is None:
        return
    # One gap is a lost row, so every account is checked, and not only the sample.
    day, implied = min(incoming.start, store.shape[1]), incoming.openings[: store.shape[0]]
    stored = implied if np.isnan(implied).all() else store.values(slice(day - 1, day)).compute()[:, 0]
    breaks = np.abs(implied - stored) >= _LEDGER_ROUNDING
    if breaks.any():
        row = breaks.argmax()
        yield FeedWarning(
            "ledger_gap",
            f"The ledger does not follow on from the store in {counted(int(breaks.sum()), 'account')}: "
            f"{quoted(store.ids[row])} starts from {amount(implied[row], '')}, and the store "
            f"has {amount(stored[row], '')}. Is an earlier file, or a part of one, missing?",
        )
    for skipped in range(-sample.gap, 0):
        if sample.expects_moves(skipped):
            yield FeedWarning(
                "ledger_gap",
                f"The ledger skips {store.first_day + incoming.start + skipped}, and that day of the week "
                "usually has transactions. Unless it was a holiday, a file is missing.",
            )
