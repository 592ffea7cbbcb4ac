"""Read balances from files or tables into a store."""

from dataclasses import fields
from typing import Any

import xarray as xr

from robustdask import execution
from robustdask.errors import InputError
from robustdask.readers.limits import MAX_CELLS_IN_MEMORY
from robustdask.readers.options import ReadOptions
from robustdask.readers.reading import read
from robustdask.readers.report import DAYS_SHOWN, Report
from robustdask.store import folder
from robustdask.store.balances import write_balances


def ingest(
    source: Any,
    store: folder.PathLike | None = None,
    *,
    overwrite: bool = False,
    dry_run: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Read daily balances from wide or long tables, or from ledgers of transactions.

    The layout, the columns and the spellings are found from the data. Where it is ambiguous, the error
    names the option that settles it: ``--date-format`` there is ``date_format=`` here.

    Parameters
    ----------
    source
        A path, glob, folder or fsspec URL of CSV, TSV, Parquet or xlsx files; a pandas DataFrame or
        Series; a list of those; or an xarray Dataset or DataArray.
    store
        Where to write the balances. Without it they are returned in memory.
    overwrite
        Replace a store that exists.
    dry_run
        Read and check everything and write nothing. The result has the labels and the report only.
    layout : {"long", "wide", "ledger"}
        The shape of the table.
    id, date, value, amount, debit, credit, type, status : str
        Columns, by name or by number from 1: the account (False if there is none), the date, the
        balance, and a ledger's amount, debit, credit, transaction type and booking status.
    account : str
        The name of the one account that all the files belong to.
    debit_types : list of str
        The types whose amounts are subtracted.
    opening : path, mapping, Series or number
        Each account's balance before a ledger's first transaction.
    overlaps : {"drop", "keep"}
        What to do with a transaction that stands in two files.
    allow_unreconciled : bool
        Accept a ledger whose balances mostly disagree with its amounts.
    encoding, separator, sheet : str
        A text file's encoding and separator, and a workbook's sheet.
    header_line : int
        The header's line, or 0 if there is none.
    decimal : {".", ","}
        The decimal mark.
    date_format : str
        "dmy", "mdy", "ymd", "excel", "unix" or a ``strptime`` pattern.
    carry : {"end", "last-row", "never"}
        How far a balance is carried over days without a row.
    carry_blanks : bool
        Carry it over empty cells too.
    zero_padding : bool
        Whether zeros at an account's start and end mean that it is not open. True for wide tables.
    max_gap : int
        The most days between one listed date and the next, beyond which a year is taken as mistyped.
    skip_bad_rows : bool
        Count and leave out rows that cannot be read, instead of stopping at the first.

    Returns
    -------
    xarray.Dataset
        ``balance(series, day)``, lazy if it is in a store. ``attrs["report"]`` says what was understood.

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
    known = [field.name for field in fields(ReadOptions)]
    for name in sorted(options.keys() - set(known)):
        raise TypeError(f"ingest() got an unexpected keyword argument {name!r}. It takes {', '.join(known)}.")
    dataset, report = ingest_with(source, store, ReadOptions(**options), overwrite=overwrite, dry_run=dry_run)
    for line in (*(f"Warning: {warning}" for warning in report.warnings), *report.gaps(DAYS_SHOWN)):
        execution.notice(line)
    return dataset.assign_attrs(report=report.text(None if dry_run else DAYS_SHOWN))


def ingest_with(
    source: Any, store: folder.PathLike | None, options: ReadOptions, *, overwrite: bool, dry_run: bool
) -> tuple[xr.Dataset, Report]:
    """``ingest``, for callers that show the report themselves."""
    if store is None or dry_run:
        with read(source, options) as reading:
            return reading.dataset.drop_vars("balance") if dry_run else _loaded(
                reading.dataset, source
            ), reading.report
    path = folder.locate(store)
    folder.check_replaceable(path, "balances", overwrite=overwrite)  # Before the work, as well as after it.
    with folder.scratch_beside(path) as scratch, read(source, options, scratch=scratch) as reading:
        return write_balances(reading.dataset, path, overwrite=overwrite), reading.report


def _loaded(dataset: xr.Dataset, source: Any) -> xr.Dataset:
    if dataset["balance"].size > MAX_CELLS_IN_MEMORY:
        raise InputError(
            f"{dataset.sizes['series']:,} accounts over {dataset.sizes['day']:,} days are too many to hold "
            "in memory. Give ingest a store to write them to."
        )
    # The rows of a file are in this machine's temporary folder, which a cluster's workers may not see.
    return dataset.compute(scheduler=None if isinstance(source, xr.Dataset | xr.DataArray) else "threads")
