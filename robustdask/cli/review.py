"""``robustdask review``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result


@click.command("review", short_help="Record a verdict on alerts.")
@click.argument("run")
@click.argument("alerts", nargs=-1, required=True, metavar="ALERT...")
@click.option(
    "--verdict",
    type=click.Choice(["confirmed", "dismissed", "open"]),
    help="Confirm the alerts as incidents, dismiss them as harmless, or open them again.",
)
@click.option("--note", metavar="TEXT", help="A note to record, with or without a verdict.")
@shared_options.reviewer_option
@shared_options.output_options
def command(run: str, alerts: tuple[str, ...], verdict: str | None, note: str | None, by: str | None) -> None:
    """Record a verdict, a note or both on alerts of a RUN, with who gave it and when.

    ALERT is an id that "robustdask alerts" lists. Earlier reviews stay in the log. With --json, the result
    has run and alerts (the number reviewed).

    \b
    Example:
      robustdask review run.zarr AL-20240301-17 --verdict dismissed --note "House sale"
    """
    from robustdask.jobs.daily.alerts import review

    if verdict is None and note is None:
        raise click.UsageError("Give --verdict, --note or both.")
    table = review(run, alerts, verdict=verdict, note=note, by=by)
    record_result(run=run, alerts=len(table))
    table_output.show_alerts(table)
