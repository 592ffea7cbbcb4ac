"""Checking a file against the store's recent days, before anything is stored.

A faulty feed is wrong for many accounts at once, where fraud is in a few. So each check asks how many
accounts show a symptom, and most compare that with the worst of the recent days.
"""

from robustdask.errors import FeedWarning
from robustdask.jobs.daily.feed_checks import accounts, balances, ledgers
from robustdask.jobs.daily.feed_checks.recent_history import take_sample
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming

_AGAINST_RECENT_DAYS = (
    accounts.absent_accounts,
    ledgers.short_ledger,
    balances.wrong_unit,
    balances.zeroed_balances,
    balances.turned_signs,
    ledgers.faulty_amounts,
    balances.repeated_balances,
    ledgers.ledger_gaps,
)


def check_feed(store: BalanceStore, incoming: Incoming) -> list[FeedWarning]:
    """What looks wrong with a file. Each check reports only its first finding."""
    warnings = [*accounts.new_accounts(store, incoming)]
    if incoming.start > 0:
        sample = take_sample(store, incoming)
        for check in _AGAINST_RECENT_DAYS:
            warnings += list(check(store, incoming, sample))[:1]
    return warnings
