"""``robustdask ingest``, and the reading flags that other commands share."""

from collections.abc import Callable
from functools import wraps
from os.path import exists, lexists
from typing import Any

import click

from robustdask.cli.shared_options import overwrite, record, runs_on_dask
from robustdask.readers.options import CHOICES, ReadOptions


def _column(name: str, meaning: str) -> Any:
    return click.option(f"--{name}", metavar="COL", help=meaning)


def _choice(name: str, meaning: str) -> Any:
    return click.option(f"--{name}", type=click.Choice(CHOICES[name]), help=meaning)


_FLAGS = (
    _choice("layout", "The table's shape."),
    _column("id", "Column of accounts, by name or by number from 1."),
    click.option("--no-id", is_flag=True, help="Each file is one account, named after the file."),
    click.option("--single-account", metavar="NAME", help="All the files are one account, with this name."),
    _column("date", "Column of dates."),
    _column("value", "Column of balances; in a wide file, the words that its dated headers share."),
    _column("amount", "A ledger's column of amounts."),
    _column("debit", "A ledger's column of debits, or of amounts in which spending is positive."),
    _column("credit", "A ledger's column of credits."),
    _column("fee", "A ledger's column of charges that its amounts do not include."),
    _column("type", "Column that tells debits from credits."),
    _column("status", "Column that marks pending rows."),
    click.option("--debit-types", metavar="A,B", help="The types whose amounts are subtracted."),
    click.option("--booked", metavar="A,B", help="The statuses of the rows that count."),
    click.option("--opening", metavar="FILE|NUMBER", help="Balances before a ledger's first transactions."),
    click.option(
        "--attributes", metavar="FILE", help="A table of accounts and their segment, branch and so on."
    ),
    _choice("overlaps", "What to do with a transaction that stands in two files."),
    click.option(
        "--allow-unreconciled", is_flag=True, help="Accept a ledger that mostly does not reconcile."
    ),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1250."),
    click.option("--separator", metavar="CHAR", help='Character between fields, or "tab".'),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet."),
    click.option("--table", metavar="NAME", help="A database's table or view."),
    click.option("--query", metavar="SQL", help="The SQL that selects a database's rows."),
    click.option("--header-line", type=int, metavar="N", help="The header's line, or 0 if there is none."),
    _choice("decimal", "The decimal mark."),
    click.option(
        "--date-format", metavar="FORMAT", help="dmy, mdy, ymd, excel, unix, or a pattern like %d/%m/%Y."
    ),
    click.option("--timezone", metavar="ZONE", help="The zone whose days UTC timestamps belong to."),
    _choice("carry", "How far a balance is carried over days without a row."),
    click.option("--carry-blanks", is_flag=True, help="Carry it over empty cells too."),
    click.option(
        "--zero-padding/--no-zero-padding",
        default=None,
        help="Take zeros at an account's start and end as not open.  [default: in wide files]",
    ),
    click.option(
        "--max-gap",
        type=int,
        metavar="DAYS",
        help="A longer gap between dates is taken for a typing error.  [default: 5 years; in update, 20]",
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count and leave out rows that cannot be read."),
)


def reader_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to a command, which gets them as one ReadOptions named ``read_options``."""

    @wraps(function)
    def wrapper(no_id: bool, **arguments: Any) -> None:
        if no_id and arguments["id"] is not None:
            raise click.UsageError("Give --id or --no-id, not both.")
        options = ReadOptions.among(arguments | {"id": False} if no_id else arguments)
        function(read_options=options, **{k: v for k, v in arguments.items() if k not in vars(options)})

    for add_flag in reversed(_FLAGS):
        wrapper = add_flag(wrapper)
    return wrapper


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="FILE... STORE")
@click.option(
    "--dry-run", is_flag=True, help="Read and check everything, and write nothing. STORE is optional."
)
@click.option("--keep-transactions", is_flag=True, help="Keep a ledger's rows in the store, as Parquet.")
@overwrite
@reader_options
@runs_on_dask
def command(
    paths: tuple[str, ...], dry_run: bool, keep_transactions: bool, overwrite: bool, read_options: ReadOptions
) -> None:
    """Read balances, ledgers or bank statements into a store.

    FILE is a file, a folder, a glob, a URL or a database's URL. A table (CSV, Parquet, Delta Lake, Excel,
    JSON and others) may be wide (a column for each day or account), long (account, date, balance) or a
    ledger of transactions. Statements may be camt.053, camt.052, MT940, BAI2, OFX or QIF.

    The layout, columns and spellings are found from the data and printed. If they are ambiguous, the error
    names the flag that settles it.

    \b
    Examples:
      robustdask ingest balances.csv bank.zarr
      robustdask ingest 'extracts/*.csv.gz' bank.zarr --date-format dmy
      robustdask ingest ledger.xlsx --dry-run
      robustdask ingest postgresql://analyst@warehouse/bank bank.zarr --table balances
    """
    from robustdask.readers.ingest import ingest_with
    from robustdask.readers.ingest_report import LABEL_WIDTH

    files, store = _split(paths, dry_run)
    _, report = ingest_with(
        files, store, read_options, overwrite=overwrite, dry_run=dry_run, keep_transactions=keep_transactions
    )
    record(store=None if dry_run else store, rows=report.rows_used, warnings=report.warnings)
    click.echo(report.text(None) if dry_run else f"{report}\n{'Store':<{LABEL_WIDTH}}{store}")


def _split(paths: tuple[str, ...], dry_run: bool) -> tuple[list[str], str | None]:
    """Tell the files from the store, which a dry run need not name."""
    from robustdask.readers.tables.files import is_data

    *files, last = paths
    if dry_run:
        is_store = last.rstrip("/").endswith(".zarr") or exists(f"{last}/zarr.json")  # noqa: PTH110
        is_source = is_data(last) or "://" in last or "*" in last or lexists(last)
        return files if files and (is_store or not is_source) else [*paths], None
    if not files or is_data(last):
        raise click.UsageError(
            "Give the store to write after the files, such as bank.zarr, or give --dry-run."
        )
    return files, last
