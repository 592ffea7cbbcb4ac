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

    The layout, the columns and the spelling of dates and numbers are found from the data, unless an option
    gives them. Where the data is ambiguous, the error names the command-line flag that settles it:
    `--date-format` there is `date_format=` here, and `--no-id` is `id=False`.

    Parameters
    ----------
    source
        A path, glob, folder or fsspec URL of tables (CSV, Parquet, Delta Lake, Excel, JSON and others) or
        of bank statements (camt, MT940, BAI2, OFX, QIF); a database URL; a pandas, polars, Dask or Arrow
        table; a list of those; or one xarray object, or the Zarr or netCDF that xarray wrote.
    store
        The folder or S3 URL to write the balances to. Without it they are returned in memory.
    overwrite
        Replace the store if it exists.
    dry_run
        Read and check everything, but write nothing. The result has only the accounts, the days and the
        report.
    keep_transactions
        Keep a ledger's rows in the store, and those of later updates, for `robustdask.transactions`.
    layout : {"long", "wide", "ledger"}, optional
        The shape of the table: a balance in each row, a column for each day or account, or a transaction
        in each row.
    id : str, int or False, optional
        The column that names the account. Every column is given by its header, or by its number from 1.
        False says that there is no such column: each file is then one account, named after the file.
    single_account
        Take all the files as one account, with this name.
    date : str or int, optional
        The column of dates.
    value : str or int, optional
        The column of balances. For a wide table, the words that stand beside the date in the headers of
        the balances' columns.
    amount : str or int, optional
        A ledger's column of amounts.
    debit : str or int, optional
        A ledger's column of money going out, in place of `amount`. Without `credit` it is the only column
        of amounts, and money going out is positive in it.
    credit : str or int, optional
        A ledger's column of money coming in. It needs `debit`.
    fee : str or int, optional
        A ledger's column of charges that its amounts do not include.
    type : str or int, optional
        The column that tells debits from credits.
    status : str or int, optional
        The column that tells booked rows from pending ones.
    debit_types
        The values in the `type` column whose amounts are subtracted.
    booked
        The values in the `status` column whose rows count. Rows with any other status are left out.
    opening : path, DataFrame, mapping, Series or number, optional
        Each account's balance before a ledger's first transaction.
    attributes : path or DataFrame, optional
        A table with a row for each account, whose other columns describe it, such as its segment.
    overlaps : {"drop", "keep"}, optional
        Whether a transaction that stands in two files counts once ("drop") or twice ("keep").
    allow_unreconciled
        Accept a ledger whose balances disagree with its amounts on most days.
    encoding
        A text file's encoding, such as "cp1252".
    separator
        The character between a text file's fields, or "tab".
    sheet
        The name of the sheet to read from a workbook.
    table
        The table or view to read from a database, or the key that holds the rows in a JSON document.
    query
        The SQL that selects the rows from a database, in place of `table`.
    header_line
        The header's line, counted from 1, or 0 if there is no header.
    decimal : {".", ","}, optional
        The decimal mark.
    date_format
        "dmy", "mdy", "ymd", "excel", "unix" or a `strptime` pattern.
    timezone
        The zone, such as "Europe/Rome", in which each timestamp's day is taken. Timestamps that state no
        zone are then taken as UTC. By default a timestamp belongs to the day that is written in it.
    carry : {"end", "last-row", "never"}, optional
        How far a balance is carried over days without a row: to the data's last day, to the account's
        last row, or not at all. The default is "last-row" for wide tables and for extracts that list each
        account daily, and "end" for all others.
    carry_blanks
        Carry a balance over empty cells too. By default such days are unknown.
    zero_padding
        Whether zeros at the start and end of an account's history mean that it is not open. By default
        they do in wide tables only.
    max_gap
        The most days allowed from one listed date to the next. A date further off is refused as mistyped.
        The default is 5 years.
    skip_bad_rows
        Count and leave out rows that cannot be read, instead of stopping at the first.
    workers
        The number of threads. The default is one for each core.
    scheduler
        The address of a Dask scheduler, in place of `workers`. The source is still read on this machine.
        As in ``robustdask.detect``.

    Returns
    -------
    xarray.Dataset
        The variable `balance(series, day)`, which is lazy if it is in a store. `attrs["report"]` says what
        was understood. That is text for people: its wording may change, and it is not stored.

    Raises
    ------
    InputError
        If the source is missing, damaged or ambiguous, if an option is invalid, or if there is no `store`
        and the balances are too many to hold in memory.
    OutputExistsError
        If `store` exists and `overwrite` is false, or if it holds something other than balances.
    BusyError
        If another command is writing to `store`.
    ClusterError
        If `scheduler` cannot be reached.
    OSError
        If the disk or the object storage fails.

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
        for line in (*(f"Warning: {warning}" for warning in report.warnings), *report.gap_lines(DAYS_SHOWN)):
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
    """Do the work of ``ingest``, and return the report as an object, for callers that show it themselves."""
    if keep_transactions and store is None and not dry_run:
        raise InputError("Transactions are kept in a store. Give ingest one to write to.")
    if store is None or dry_run:
        with read(source, options) as reading:
            dataset = reading.dataset.drop_vars("balance") if dry_run else _load_into_memory(reading.dataset)
            return dataset, reading.report
    path = folder.locate(store)
    # Writing checks this again. Checking now spares the user a long read that would end in a refusal.
    folder.check_replaceable(path, "balances", overwrite=overwrite)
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
            reading.report.add_fact("Kept", counted(bundle.rows, "transaction"))
        stored = store_panel(reading.dataset["balance"], path, reading.origin, bundle, overwrite=overwrite)
        return stored, reading.report


def _load_into_memory(dataset: xr.Dataset) -> xr.Dataset:
    if dataset["balance"].size > MAX_CELLS_IN_MEMORY:
        raise InputError(
            f"{dataset.sizes['series']:,} accounts over {dataset.sizes['day']:,} days are too many to hold "
            "in memory. Give ingest a store to write them to."
        )
    if not reads_scratch(dataset["balance"]):
        return dataset.compute()
    # The spilled rows are in this machine's temporary folder, which a cluster's workers may not see, so local
    # threads compute them. The scheduler is given as a function, because the name "threads" would make Dask
    # import ``distributed``.
    return dataset.compute(scheduler=dask.threaded.get)
