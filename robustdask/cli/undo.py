"""``robustdask undo``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result


@click.command("undo", short_help="Take back the last update.")
@click.argument("run")
@shared_options.job_options
def command(run: str) -> None:
    """Take the last update back out of a RUN and its store, and withdraw the alerts that it raised.

    Each further undo takes back one more update, up to 31, but none from before a refit or a saved threshold.
    Verdicts and notes are kept.

    With --json, the result has run, its last_day, and withdrawn_alerts (their number).

    \b
    Example:
      robustdask undo run.zarr
    """
    from robustdask.jobs.daily.undo import undo
    from robustdask.jobs.runs.run import open_run

    changes = undo(run)
    last_day = open_run(run).summary().last_day
    record_result(run=run, last_day=last_day, withdrawn_alerts=int((changes["action"] == "withdrawn").sum()))
    click.echo(f"Took back one update. The run now ends on {last_day}.\n")
    table_output.show_alerts(changes, changes=True, every_row=False)
