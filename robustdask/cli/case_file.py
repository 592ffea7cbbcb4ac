"""``robustdask case-file``."""

import click

from robustdask.cli import shared_options
from robustdask.cli.unattended import record_result


@click.command("case-file", short_help="Write one alert with its evidence as an HTML page.")
@click.argument("run")
@click.argument("alert")
@click.argument("path", metavar="FILE.html")
@click.option(
    "--day",
    metavar="DATE",
    help="For an event that is not an alert: its day, as YYYY-MM-DD. Give its account in place of ALERT.",
)
@shared_options.overwrite_option
@shared_options.output_options
def command(run: str, alert: str, path: str, day: str | None, overwrite: bool) -> None:
    """Write one alert of a RUN as a self-contained page, for a colleague or an auditor.

    ALERT is an id that "robustdask alerts" lists. The page has the alert's reason, charts and transactions,
    every change and verdict, and the settings that raised it. It shows no other account's data.

    With --json, the result has case_file (the path).

    \b
    Examples:
      robustdask case-file run.zarr AL-20240301-17 case.html
      robustdask case-file run.zarr A17 case.html --day 2023-11-20
    """
    from robustdask.views.case_file import case_file

    written = case_file(run, alert, path, day=day, overwrite=overwrite)
    record_result(case_file=str(written))
    click.echo(f"Wrote {written}")
