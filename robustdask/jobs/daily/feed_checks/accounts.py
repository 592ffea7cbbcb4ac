"""Checks of which accounts a file lists."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustdask.errors import FeedWarning
from robustdask.jobs.daily.feed_checks.recent_history import (
    FEWEST_ACCOUNTS,
    SYMPTOM_SHARE,
    WEAK_SYMPTOM_SHARE,
    FeedSample,
    new_days,
)
from robustdask.phrases import counted, quoted
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming

# An account is expected if it had a row on this share of the last so many days that had any rows.
_REGULAR_SHARE, _REGULAR_DAYS = 0.8, 10


def new_accounts(store: BalanceStore, incoming: Incoming) -> Iterator[FeedWarning]:
    """Many new ids, or new ids that are stored ones spelled another way."""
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
            f"In {counted(len(alike), 'new account')}, the ids differ only in padding or case from those of "
            f"stored accounts that the file lacks, as {quoted(new[alike[0]])} does from {quoted(known)}. "
            "They would be stored as other accounts.",
        )
    elif len(new) >= 2 * FEWEST_ACCOUNTS and len(new) > SYMPTOM_SHARE * n_known * np.sqrt(
        incoming.values.shape[1]
    ):
        yield FeedWarning(
            "new_accounts",
            f"The file has {counted(len(new), 'new account')}, such as {quoted(new[0])}, where the store has "
            f"{n_known:,}. Is it this bank's file, with the right column of ids?",
        )


def _without_padding_or_case(ids: pd.Index) -> pd.Index:
    bare = ids.str.lower().str.replace(r"\s+|\.0+$", "", regex=True)
    return bare.str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)


def absent_accounts(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """Many accounts that usually have a row lack one."""
    delivered = sample.had_row[:, sample.had_row.any(axis=0)][:, -_REGULAR_DAYS:]
    if incoming.openings is not None or not delivered.size:  # A ledger lists only the accounts that moved.
        return
    is_regular = (delivered.mean(axis=1) >= _REGULAR_SHARE) & ~np.isnan(sample.balance[:, -1])
    for day, date in new_days(store, incoming, sample):
        # A weekend's file may list fewer accounts.
        week_ago = sample.same_weekday(sample.had_row, day)[:, :1]
        expected = is_regular & week_ago[:, 0] if week_ago.any() else is_regular
        share, unchanged = SYMPTOM_SHARE, (sample.stated[:, day] == sample.previous[:, day]).sum()
        # After a history of ledgers nobody is regular. A file that lists unchanged balances should list all.
        if not is_regular.any() and unchanged >= max(
            FEWEST_ACCOUNTS, WEAK_SYMPTOM_SHARE * sample.has_row[:, day].sum()
        ):
            share, expected = WEAK_SYMPTOM_SHARE, ~np.isnan(sample.balance[:, -1])
        absent = expected & ~sample.has_row[:, day]
        if absent.sum() >= max(FEWEST_ACCOUNTS, share * expected.sum()):
            yield FeedWarning(
                "absent_accounts",
                f"On {date}, {absent.sum() / expected.sum():.0%} of the accounts that usually have a row are "
                f"absent, such as {quoted(store.ids[sample.rows[absent.argmax()]])}. Was the file cut short?",
            )
