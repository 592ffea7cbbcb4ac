"""``robustdask alerts``."""

import click

from robustdask.cli import shared_options, table_output


@click.command("alerts", short_help="List or export a run's alerts.")
@click.argument("run")
@click.option("--since", metavar="DATE", help="Alerts raised on this day or later, as YYYY-MM-DD.")
@click.option("--until", metavar="DATE", help="Alerts raised on this day or earlier.")
@click.option(
    "--status",
    type=click.Choice(["open", "confirmed", "dismissed", "snoozed", "withdrawn"]),
    multiple=True,
    help="Alerts with this status; may be repeated.",
)
@click.option("--after", type=int, metavar="CURSOR", help="List each change after this one; 0 is the start.")
@click.option("--events", metavar="FILE", help="Write the alerts to a .csv, .parquet or .xlsx file.")
@shared_options.overwrite
@shared_options.runs_here
def command(
    run: str,
    since: str | None,
    until: str | None,
    status: tuple[str, ...],
    after: int | None,
    events: str | None,
    overwrite: bool,
) -> None:
    """List the alerts that updates have raised, as they stand now.

    With --after there is a row for each change instead, in order, and the cursor to give next time.

    \b
    Examples:
      robustdask alerts run.zarr --status open
      robustdask alerts run.zarr --after 0 --events changes.csv
    """
    from robustdask.jobs.daily.alerts import alerts

    table_output.check_table_file(events, overwrite)
    table = alerts(run, since=since, until=until, status=status or None, after=after)
    cursor = None if after is None else int(max(table["cursor"], default=after))
    shared_options.record(run=run, rows=len(table), cursor=cursor)
    table_output.show_alerts(table, changes=after is not None, every_row=events is None)
    table_output.write_table(table, "alert" if after is None else "change", events, overwrite)
    if cursor is not None:
        click.echo(f"\nNext time, give --after {cursor}")
