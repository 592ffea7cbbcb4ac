"""``robustdask demo``."""

from pathlib import Path

import click

from robustdask.cli import options, results


@click.command("demo", short_help="Run the main job on simulated accounts.")
@click.argument(
    "directory", type=click.Path(file_okay=False, path_type=Path), default="demo", metavar="[DIR]"
)
@options.overwrite
@options.runs_on_dask
def command(directory: Path, overwrite: bool) -> None:
    """Run the main job on simulated accounts, writing to DIR (default: demo)."""
    from robustdask.views.demo import demo

    run, text = demo(directory, overwrite=overwrite)
    results.record_run(run)
    click.echo(text)
