"""``robustdask demo``."""

from pathlib import Path

import click

from robustdask.cli import shared_options, table_output


@click.command("demo", short_help="Run two weeks of mornings in a simulated bank.")
@click.argument(
    "directory", type=click.Path(file_okay=False, path_type=Path), default="demo", metavar="[DIR]"
)
@shared_options.overwrite_option
@shared_options.job_options
def command(directory: Path, overwrite: bool) -> None:
    """Try robustdask on a simulated bank of 5,000 accounts with planted incidents.

    It fits the method monitor on the bank's ledger and updates the run for 14 mornings. It then prints which
    incidents were caught and when, which were missed, and the false alarms.

    Its alerts never go to the database in ROBUSTDASK_ALERTS_URL. --overwrite starts a new run; one that has
    been worked on is moved aside, with its balances. With --json, the result is that of "robustdask detect".

    \b
    It writes these into DIR, which is "demo" by default:
      report.html    the last morning's page
      case.html      the case file of the highest alert
      alerts.xlsx    all alerts
      incidents.csv  the planted incidents, and what became of them
      events.csv     the events of all days
      events.png     the accounts with the highest alerts
      bank.zarr      the store, to try the other commands on
      run.zarr       the run, likewise
    """
    from robustdask.views.demo import demo

    run, text = demo(directory, overwrite=overwrite)
    table_output.record_run(run)
    click.echo(text)
