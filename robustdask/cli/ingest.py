"""``robustdask ingest``, and the reading flags that other commands share."""

from collections.abc import Callable
from functools import wraps
from os.path import exists, lexists
from typing import Any

import click

from robustdask.cli.shared_options import job_options, overwrite_option
from robustdask.cli.unattended import record_result
from robustdask.readers.options import CHOICES, ReadOptions


def _column_option(name: str, help_text: str) -> Any:
    return click.option(f"--{name}", metavar="COL", help=help_text)


def _choice_option(name: str, help_text: str) -> Any:
    return click.option(f"--{name}", type=click.Choice(CHOICES[name]), help=help_text)


_READER_OPTIONS = (
    _choice_option(
        "layout",
        "The table's shape: long (account, date and balance in each row), wide (a column for each day "
        "or account) or ledger (a transaction in each row).",
    ),
    _column_option(
        "id", "Column of account ids. Like every COL, it is given by its header or by its number from 1."
    ),
    click.option(
        "--no-id",
        is_flag=True,
        help="No column names the account: each file is one account, named after the file.",
    ),
    click.option("--single-account", metavar="NAME", help="All the files are one account, with this name."),
    _column_option("date", "Column of dates."),
    _column_option(
        "value", "Column of balances. In a wide file, give the words that its dated headers share."
    ),
    _column_option("amount", "A ledger's column of signed amounts."),
    _column_option("debit", "A ledger's column of debits, or of amounts in which spending is positive."),
    _column_option("credit", "A ledger's column of credits. It goes with --debit."),
    _column_option("fee", "A ledger's column of charges that its amounts do not include."),
    _column_option("type", "Column whose values tell debits from credits."),
    _column_option("status", "A ledger's column that tells booked rows from pending ones."),
    click.option(
        "--debit-types",
        metavar="A,B",
        help="The values in the --type column that mark a debit, whose amount is subtracted.",
    ),
    click.option(
        "--booked",
        metavar="A,B",
        help="The values in the --status column that mark a booked row. Other rows are left out.",
    ),
    click.option(
        "--opening",
        metavar="FILE|NUMBER",
        help="Balances before a ledger's first transactions: a file of accounts and balances, or a number "
        "for a single account.",
    ),
    click.option(
        "--attributes",
        metavar="FILE",
        help="A table of account ids and their attributes, such as segment or branch, to keep with the "
        "balances.",
    ),
    _choice_option(
        "overlaps",
        "Whether to drop a transaction that another file also has, or keep it as a second payment.",
    ),
    click.option(
        "--allow-unreconciled",
        is_flag=True,
        help="Accept a ledger whose amounts do not add up to its running balance on most days.",
    ),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1250."),
    click.option("--separator", metavar="CHAR", help='Character between fields, or "tab".'),
    click.option("--sheet", metavar="NAME", help="The sheet to read from a workbook."),
    click.option("--table", metavar="NAME", help="The table or view to read from a database."),
    click.option(
        "--query", metavar="SQL", help="The SQL that selects a database's rows, in place of --table."
    ),
    click.option(
        "--header-line",
        type=int,
        metavar="N",
        help="The number of the header's line, or 0 if there is no header.",
    ),
    _choice_option("decimal", "The decimal mark."),
    click.option(
        "--date-format",
        metavar="FORMAT",
        help="How dates are written: dmy, mdy, ymd, excel, unix, or a pattern such as %d/%m/%Y.",
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="Assign each timestamp to its day in this zone, such as Europe/Rome. A timestamp that states no "
        "zone is taken as UTC.",
    ),
    _choice_option(
        "carry",
        "How far a balance is carried over days without a row: to the end of the data, to the account's "
        "last row, or never.",
    ),
    click.option(
        "--carry-blanks",
        is_flag=True,
        help="Carry the last balance over empty cells too, which otherwise mean an unknown balance.",
    ),
    click.option(
        "--zero-padding/--no-zero-padding",
        default=None,
        help="Whether zeros at the start and end of an account mean that it was not open.  [default: only in "
        "wide files, and not in update]",
    ),
    click.option(
        "--max-gap",
        type=int,
        metavar="DAYS",
        help="Refuse a longer gap between dates as a typing error.  [default: 5 years; in update, 20 days]",
    ),
    click.option(
        "--skip-bad-rows",
        is_flag=True,
        help="Count and leave out rows that cannot be read, instead of stopping.",
    ),
)


def reader_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to a command, which gets them as one ReadOptions named ``read_options``."""

    @wraps(function)
    def wrapper(no_id: bool, **arguments: Any) -> None:
        if no_id and arguments["id"] is not None:
            raise click.UsageError("Give --id or --no-id, not both.")
        options = ReadOptions.among(arguments | {"id": False} if no_id else arguments)
        function(read_options=options, **{k: v for k, v in arguments.items() if k not in vars(options)})

    for add_flag in reversed(_READER_OPTIONS):
        wrapper = add_flag(wrapper)
    return wrapper


@click.command("ingest", short_help="Read balances, ledgers or bank statements into a store.")
@click.argument("paths", nargs=-1, required=True, metavar="FILE... STORE")
@click.option(
    "--dry-run", is_flag=True, help="Read and check everything, and write nothing. STORE is optional."
)
@click.option(
    "--keep-transactions",
    is_flag=True,
    help="Keep a ledger's rows in the store, so that alerts can show the transactions behind them.",
)
@overwrite_option
@reader_options
@job_options
def command(
    paths: tuple[str, ...],
    dry_run: bool,
    keep_transactions: bool,
    overwrite: bool,
    read_options: ReadOptions,
) -> None:
    """Read balances, ledgers or bank statements into a STORE of daily balances, such as bank.zarr.

    FILE is a file, a folder, a glob, a URL or a database's URL. A table (CSV, Parquet, Delta Lake, Excel,
    JSON and others) may be wide (a column for each day or account), long (account, date, balance) or a
    ledger of transactions. Statements may be camt.053, camt.052, MT940, BAI2, OFX or QIF.

    The layout, columns and spellings are found from the data and printed. If they are ambiguous, the error
    names the flag that settles it.

    With --json, the result has store (its path), rows (the number used) and warnings.

    \b
    Examples:
      robustdask ingest balances.csv bank.zarr
      robustdask ingest 'extracts/*.csv.gz' bank.zarr --date-format dmy
      robustdask ingest ledger.xlsx --dry-run
      robustdask ingest postgresql://analyst@warehouse/bank bank.zarr --table balances
    """
    from robustdask.readers.ingest import ingest_with
    from robustdask.readers.ingest_report import LABEL_WIDTH

    files, store = _split_files_and_store(paths, dry_run)
    _, report = ingest_with(
        files,
        store,
        read_options,
        overwrite=overwrite,
        dry_run=dry_run,
        keep_transactions=keep_transactions,
    )
    record_result(store=None if dry_run else store, rows=report.rows_used, warnings=report.warnings)
    click.echo(report.text(None) if dry_run else f"{report}\n{'Store':<{LABEL_WIDTH}}{store}")


def _split_files_and_store(paths: tuple[str, ...], dry_run: bool) -> tuple[list[str], str | None]:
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
