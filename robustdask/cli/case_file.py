"""``robustdask case-file``."""

import click

from robustdask.cli import shared_options


@click.command("case-file", short_help="Write one alert with its evidence as an HTML page.")
@click.argument("run")
@click.argument("alert")
@click.argument("path", metavar="FILE.html")
@click.option(
    "--day", metavar="DATE", help="For an event that is no alert: its day, with its account as ALERT."
)
@shared_options.overwrite
@shared_options.runs_here
def command(run: str, alert: str, path: str, day: str | None, overwrite: bool) -> None:
    """Write one alert for a colleague or an auditor: its evidence, its history and the settings that
    raised it.

    \b
    Examples:
      robustdask case-file run.zarr AL-20240301-17 case.html
      robustdask case-file run.zarr A17 case.html --day 2023-11-20
    """
    from robustdask.views.case_file import case_file

    written = case_file(run, alert, path, day=day, overwrite=overwrite)
    shared_options.record(case_file=str(written))
    click.echo(f"Wrote {written}")
