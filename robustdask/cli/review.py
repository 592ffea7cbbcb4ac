"""``robustdask review``."""

import click

from robustdask.cli import shared_options, table_output


@click.command("review", short_help="Record a verdict on alerts.")
@click.argument("run")
@click.argument("alerts", nargs=-1, required=True, metavar="ALERT...")
@click.option(
    "--verdict",
    type=click.Choice(["confirmed", "dismissed", "open"]),
    help="The verdict; open takes one back.",
)
@click.option("--note", metavar="TEXT", help="A note, with or without a verdict.")
@shared_options.reviewer
@shared_options.runs_here
def command(run: str, alerts: tuple[str, ...], verdict: str | None, note: str | None, by: str | None) -> None:
    """Record a verdict or a note on alerts, with who gave it and when.

    \b
    Example:
      robustdask review run.zarr AL-20240301-17 --verdict dismissed --note "House sale"
    """
    from robustdask.jobs.daily.alerts import review

    if verdict is None and note is None:
        raise click.UsageError("Give --verdict, --note or both.")
    table = review(run, alerts, verdict=verdict, note=note, by=by)
    shared_options.record(run=run, alerts=len(table))
    table_output.show_alerts(table)
