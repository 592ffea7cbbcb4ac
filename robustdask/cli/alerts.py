"""``robustdask alerts``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result
from robustdask.store.alerts import STATUSES


@click.command("alerts", short_help="List or export a run's alerts.")
@click.argument("run")
@click.option(
    "--since",
    metavar="DATE",
    help="List only the alerts raised on this day of the data or later, as YYYY-MM-DD.",
)
@click.option(
    "--until", metavar="DATE", help="List only the alerts raised on this day of the data or earlier."
)
@click.option(
    "--status",
    type=click.Choice(STATUSES),
    multiple=True,
    help="List only the alerts with this status; may be repeated.",
)
@click.option(
    "--after",
    type=int,
    metavar="CURSOR",
    help="List each change to the log after this cursor. Give 0 to start from the beginning.",
)
@click.option(
    "--events",
    metavar="FILE",
    help="Write the rows to a .csv, .parquet or .xlsx file, and print only the first few.",
)
@shared_options.overwrite_option
@shared_options.output_options
def command(
    run: str,
    since: str | None,
    until: str | None,
    status: tuple[str, ...],
    after: int | None,
    events: str | None,
    overwrite: bool,
) -> None:
    """List the alerts that the updates of a RUN have raised, as they stand now.

    The latest day comes first, and within a day the highest score. With --after there is a row for each
    change instead, in order, followed by the cursor to give next time.

    With --json, the result has run, rows (their number) and, with --after, the next cursor.

    \b
    Examples:
      robustdask alerts run.zarr --status open
      robustdask alerts run.zarr --after 0 --events changes.csv
    """
    from robustdask.jobs.daily.alerts import alerts

    table_output.check_table_file(events, overwrite)
    table = alerts(run, since=since, until=until, status=status or None, after=after)
    cursor = None if after is None else int(max(table["cursor"], default=after))
    record_result(run=run, rows=len(table), cursor=cursor)
    table_output.show_alerts(table, changes=after is not None, every_row=events is None)
    table_output.write_table(table, "alert" if after is None else "change", events, overwrite)
    if cursor is not None:
        click.echo(f"\nNext time, give --after {cursor}")
