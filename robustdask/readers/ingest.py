"""Read balances from files or tables into a store."""

from collections.abc import Sequence
from typing import Any

import dask.threaded
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.ingest_report import DAYS_SHOWN, Report
from robustdask.readers.limits import MAX_CELLS_IN_MEMORY
from robustdask.readers.options import Column, ReadOptions
from robustdask.readers.pipeline import read
from robustdask.store import folder, staging
from robustdask.store.balances import store_panel
from robustdask.store.panel import reads_scratch


def ingest(
    source: Any,
    store: folder.PathLike | None = None,
    *,
    overwrite: bool = False,
    dry_run: bool = False,
    keep_transactions: bool = False,
    layout: str | None = None,
    id: Column | bool | None = None,
    single_account: str | None = None,
    date: Column | None = None,
    value: Column | None = None,
    amount: Column | None = None,
    debit: Column | None = None,
    credit: Column | None = None,
    fee: Column | None = None,
    type: Column | None = None,
    status: Column | None = None,
    debit_types: Sequence[str] | None = None,
    booked: Sequence[str] | None = None,
    opening: Any = None,
    attributes: Any = None,
    overlaps: str | None = None,
    allow_unreconciled: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    table: str | None = None,
    query: str | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    carry: str | None = None,
    carry_blanks: bool = False,
    zero_padding: bool | None = None,
    max_gap: int | None = None,
    skip_bad_rows: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Read daily balances from wide or long tables, ledgers of transactions, or bank statements.

    The layout, the columns and the spellings are found from the data, unless an option gives them. Where
    the data is ambiguous, the error names the flag that settles it: ``--date-format`` there is
    ``date_format=`` here, and ``--no-id`` is ``id=False``.

    Parameters
    ----------
    source
        A path, glob, folder or fsspec URL of tables (CSV, Parquet, Delta Lake, Excel, JSON and others) or
        of statements (camt, MT940, BAI2, OFX, QIF); a database URL; a pandas, polars, Dask or Arrow table;
        a list of those; or one xarray object, or the Zarr or netCDF that xarray wrote.
    store
        Where to write the balances. Without it they are returned in memory.
    overwrite
        Replace a store that exists.
    dry_run
        Read and check everything and write nothing. The result has the labels and the report only.
    keep_transactions
        Keep a ledger's rows in the store, with those of later updates, for ``robustdask.transactions``.
    layout : {"long", "wide", "ledger"}
        The shape of the table.
    id : str, int or False
        The column of accounts. Like every column, it is given by its header or by its number from 1.
        False if there is none: each file is then one account, named after the file.
    single_account : str
        Take all the files as one account, with this name.
    date : str or int
        The column of dates.
    value : str or int
        The column of balances. In a wide table, the words that its dated headers share.
    amount, debit, credit : str or int
        A ledger's column of amounts, or its two columns of debits and credits. ``debit`` alone names a
        column in which money going out is positive.
    fee : str or int
        A ledger's column of charges that its amounts do not include.
    type, status : str or int
        The column that tells debits from credits, and the one that marks pending rows.
    debit_types : list of str
        The types whose amounts are subtracted.
    booked : list of str
        The statuses of the rows that count. Rows with any other status are left out.
    opening : path, DataFrame, mapping, Series or number
        Each account's balance before a ledger's first transaction.
    attributes : path or DataFrame
        A table with a row for each account, whose other columns say what it is, such as its segment.
    overlaps : {"drop", "keep"}
        What to do with a transaction that stands in two files.
    allow_unreconciled : bool
        Accept a ledger whose balances mostly disagree with its amounts.
    encoding, separator : str
        A text file's encoding, and the character between its fields.
    sheet : str
        The name of a workbook's sheet.
    table, query : str
        A database's table or view, or else the SQL that selects the rows.
    header_line : int
        The header's line, counted from 1, or 0 if there is none.
    decimal : {".", ","}
        The decimal mark.
    date_format : str
        "dmy", "mdy", "ymd", "excel", "unix" or a ``strptime`` pattern.
    timezone : str
        The zone, such as "Europe/Rome", whose days timestamps belong to. Those that state no zone are then
        taken as UTC. By default a timestamp belongs to the day written in it.
    carry : {"end", "last-row", "never"}
        How far a balance is carried over days without a row: to the data's last day, to the account's
        last row, or not at all. By default, "last-row" for wide tables and daily extracts, else "end".
    carry_blanks : bool
        Carry it over empty cells too.
    zero_padding : bool
        Whether zeros at an account's start and end mean that it is not open. By default, in wide tables.
    max_gap : int
        The most days from one listed date to the next, beyond which one is taken as mistyped. By default,
        5 years.
    skip_bad_rows : bool
        Count and leave out rows that cannot be read, instead of stopping at the first.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    xarray.Dataset
        ``balance(series, day)``, lazy if it is in a store. ``attrs["report"]`` says what was understood.
        It is text for people: its wording may change, and it is not stored.

    Examples
    --------
    >>> import pandas as pd
    >>> import robustdask as rd
    >>> days, balances = ["29.02.2024", "02.03.2024"], ["1.250,50", "980"]
    >>> rows = pd.DataFrame({"Konto": "007", "Datum": days, "Saldo": balances})
    >>> ds = rd.ingest(rows, "bank.zarr")
    >>> ds["balance"].sel(series="007").values
    array([1250.5, 1250.5,  980. ])
    >>> print(ds.attrs["report"].splitlines()[3])
    Columns    account "Konto", date "Datum", balance "Saldo"
    """
    options = ReadOptions.among(locals())
    with execution.using(workers=workers, scheduler=scheduler):
        dataset, report = ingest_with(
            source, store, options, overwrite=overwrite, dry_run=dry_run, keep_transactions=keep_transactions
        )
        for line in (*(f"Warning: {warning}" for warning in report.warnings), *report.gaps(DAYS_SHOWN)):
            execution.notice(line)
    return dataset.assign_attrs(report=report.text(None if dry_run else DAYS_SHOWN))


def ingest_with(
    source: Any,
    store: folder.PathLike | None,
    options: ReadOptions,
    *,
    overwrite: bool,
    dry_run: bool,
    keep_transactions: bool,
) -> tuple[xr.Dataset, Report]:
    """``ingest``, for callers that show the report themselves."""
    if keep_transactions and store is None and not dry_run:
        raise InputError("Transactions are kept in a store. Give ingest one to write to.")
    if store is None or dry_run:
        with read(source, options) as reading:
            dataset = reading.dataset.drop_vars("balance") if dry_run else _loaded(reading.dataset)
            return dataset, reading.report
    path = folder.locate(store)
    folder.check_replaceable(path, "balances", overwrite=overwrite)  # Before the work, as well as after it.
    with (
        staging.scratch_beside(path) as scratch,
        read(source, options, scratch=scratch, keep_transactions=keep_transactions) as reading,
    ):
        bundle = reading.transactions
        if keep_transactions and bundle is None:
            raise InputError(
                "--keep-transactions needs a ledger or statements, and the source has only balances."
            )
        if bundle is not None:
            reading.report.say("Kept", counted(bundle.rows, "transaction"))
        stored = store_panel(reading.dataset["balance"], path, reading.origin, bundle, overwrite=overwrite)
        return stored, reading.report


def _loaded(dataset: xr.Dataset) -> xr.Dataset:
    if dataset["balance"].size > MAX_CELLS_IN_MEMORY:
        raise InputError(
            f"{dataset.sizes['series']:,} accounts over {dataset.sizes['day']:,} days are too many to hold "
            "in memory. Give ingest a store to write them to."
        )
    if not reads_scratch(dataset["balance"]):
        return dataset.compute()
    # The rows of a file are in this machine's temporary folder, which a cluster's workers may not see.
    # Asked for "threads" by name, Dask would first import distributed.
    return dataset.compute(scheduler=dask.threaded.get)
