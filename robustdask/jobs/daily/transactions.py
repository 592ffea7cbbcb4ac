"""The transactions behind an account's balances, for the analyst who looks into an alert."""

import datetime as dt

import pandas as pd

from robustdask.errors import InputError
from robustdask.jobs.runs.run import Run, RunLike, source_of, stored_path
from robustdask.jobs.sources import Day, parse_day
from robustdask.phrases import quoted
from robustdask.store import folder, places
from robustdask.store import transactions as kept
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import BalancesHeader
from robustdask.store.runs import RunStore


def transactions(
    store: RunLike, account: str, *, start: Day | None = None, until: Day | None = None
) -> pd.DataFrame:
    """Fetch one account's transactions from a store that was ingested with ``keep_transactions``.

    Parameters
    ----------
    store
        The path of the balance store, or a stored run on it.
    account
        The account's id.
    start, until
        The first and the last day, both included. By default all.

    Returns
    -------
    pandas.DataFrame
        A row for each booked transaction, in order of day: ``series``, ``day``, the signed ``amount``, the
        ``balance`` after it or NaN, the ``file`` and ``line`` that it came from, and then the ledger's other
        columns as text.

    Raises
    ------
    InputError
        If the store keeps no transactions or lacks the account, or ``start`` is after ``until``.
    StoreError
        If the store is missing or damaged.

    Examples
    --------
    >>> import pandas as pd
    >>> import robustdask as rd
    >>> ledger = pd.DataFrame({"account": "A17", "date": ["2024-02-28", "2024-03-01"], "amount": [90, -7.5]})
    >>> _ = rd.ingest(ledger.assign(memo=["Wages", "Lunch"]), "bank.zarr", opening=0, keep_transactions=True)
    >>> rd.transactions("bank.zarr", "A17", start="2024-03-01")[["amount", "memo"]].values.tolist()
    [[-7.5, 'Lunch']]
    """
    first, last = (
        default if (day := parse_day(argument)) is None else day.date()
        for argument, default in ((start, dt.date.min), (until, dt.date.max))
    )
    if first > last:
        raise InputError(f"The first day, {first}, is after the last, {last}.")
    if isinstance(store, Run) or not places.is_path(store) or folder.kind_at(folder.locate(store)) == "run":
        path = source_of(Run(RunStore.open(stored_path(store, "asked for transactions"))))
    else:
        path = folder.locate(store)
    header = folder.read_header(path, BalancesHeader)
    if header.transactions is None:
        raise InputError(
            f"{path} keeps no transactions. Ingest the ledger with --keep-transactions "
            "(keep_transactions=True)."
        )
    rows, is_known = kept.fetch(places.current_folder(path), header.transactions, str(account), first, last)
    if not is_known and str(account) not in BalanceStore.open(path).ids:
        raise InputError(f"{path} has no account {quoted(account)}.")
    return rows
