"""``robustdask report``."""

import click

from robustdask.cli import options


@click.command("report", short_help="Write a run's report as one HTML page.")
@click.argument("run", metavar="RUN")
@click.argument("path", metavar="FILE.html")
@click.option("--top", default=12, show_default=True, metavar="N", help="Show the N highest events.")
@options.overwrite
@options.runs_on_dask
def command(run: str, path: str, top: int, overwrite: bool) -> None:
    """Write one self-contained page about a run, to send to a colleague.

    It shows what was analysed and left out, the thresholds, the events over time, the highest events with
    their charts, and the settings. The ids and balances of those events' accounts are in the page.
    """
    from robustdask.views.report import report

    written = report(run, path, top=top, overwrite=overwrite)
    options.record(report=str(written))
    click.echo(f"Wrote {written}")
