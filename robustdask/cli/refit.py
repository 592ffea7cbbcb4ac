"""``robustdask refit``."""

import click

from robustdask.cli import shared_options, table_output


@click.command("refit", short_help="Fit a run again with its own settings.")
@click.argument("run")
@click.option(
    "--from",
    "--start",
    "start",
    metavar="DATE",
    help="First day to fit, as YYYY-MM-DD.  [default: that of the old fit]",
)
@shared_options.job_options
def command(run: str, start: str | None) -> None:
    """Fit a RUN again with its own settings, up to its store's last day.

    The old fit stays in use until the new one is complete. Alerts, verdicts and snoozes are kept. With
    --json, the result is that of "robustdask detect".

    \b
    Example:
      robustdask refit run.zarr
    """
    from robustdask.jobs.fitting.refit import refit

    refitted = refit(run, start=start)
    table_output.record_run(refitted)
    click.echo(refitted)
