"""``robustdask demo``."""

from pathlib import Path

import click

from robustdask.cli import shared_options, table_output


@click.command("demo", short_help="Run two weeks of mornings in a simulated bank.")
@click.argument(
    "directory", type=click.Path(file_okay=False, path_type=Path), default="demo", metavar="[DIR]"
)
@shared_options.overwrite
@shared_options.runs_on_dask
def command(directory: Path, overwrite: bool) -> None:
    """Fit a simulated bank, run two weeks of mornings, and say which planted incidents were caught and when.

    The last morning's report and the other files go to DIR (default: demo).
    """
    from robustdask.views.demo import demo

    run, text = demo(directory, overwrite=overwrite)
    table_output.record_run(run)
    click.echo(text)
