"""``robustdask snooze``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result
from robustdask.phrases import counted


@click.command("snooze", short_help="Quiet accounts until a date.")
@click.argument("run")
@click.argument("accounts", nargs=-1, required=True, metavar="ACCOUNT...")
@click.option(
    "--until",
    required=True,
    metavar="DATE",
    help="The last day of the data on which the accounts are snoozed, as YYYY-MM-DD.",
)
@click.option("--note", default="", metavar="TEXT", help="The reason, to record in the log.")
@shared_options.reviewer_option
@shared_options.output_options
def command(run: str, accounts: tuple[str, ...], until: str, note: str, by: str | None) -> None:
    """Keep the alerts of some accounts of a RUN out of the open queue until a date.

    Their alerts are still logged, as snoozed, and open once an update has gone past that day. To end a snooze
    early, give a date that the run has passed.

    With --json, the result has run, and the numbers of accounts and alerts snoozed.

    \b
    Example:
      robustdask snooze run.zarr A17 --until 2024-09-01
    """
    from robustdask.jobs.daily.alerts import snooze

    table = snooze(run, accounts, until=until, note=note, by=by)
    record_result(run=run, accounts=len(set(accounts)), alerts=int((table["status"] == "snoozed").sum()))
    click.echo(f"Snoozed {counted(len(set(accounts)), 'account')} until {until}\n")
    table_output.show_alerts(table)
