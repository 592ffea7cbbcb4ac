"""``robustdask snooze``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.phrases import counted


@click.command("snooze", short_help="Quiet accounts until a date.")
@click.argument("run")
@click.argument("accounts", nargs=-1, required=True, metavar="ACCOUNT...")
@click.option("--until", required=True, metavar="DATE", help="The last quiet day of the data, as YYYY-MM-DD.")
@click.option("--note", default="", metavar="TEXT", help="Why.")
@shared_options.reviewer
@shared_options.runs_here
def command(run: str, accounts: tuple[str, ...], until: str, note: str, by: str | None) -> None:
    """Keep accounts' alerts out of the open queue until a date.

    Their alerts are still logged, as snoozed, and open once an update has gone past that day. A date that the
    run has passed ends a snooze.

    \b
    Example:
      robustdask snooze run.zarr A17 --until 2024-09-01
    """
    from robustdask.jobs.daily.alerts import snooze

    table = snooze(run, accounts, until=until, note=note, by=by)
    shared_options.record(
        run=run, accounts=len(set(accounts)), alerts=int((table["status"] == "snoozed").sum())
    )
    click.echo(f"Snoozed {counted(len(set(accounts)), 'account')} until {until}\n")
    table_output.show_alerts(table)
