"""The options and output of the commands that yield events or other tables."""

from typing import TYPE_CHECKING

import click

from robustdask.cli.unattended import record
from robustdask.phrases import counted

if TYPE_CHECKING:
    import pandas as pd

    from robustdask.jobs.run import Run

_SHOWN = 10

events_file = click.option("--events", metavar="FILE", help="Write the events to a .csv or .parquet file.")
top = click.option("--top", type=int, metavar="N", help="Keep the N highest events: an alert budget.")
quantile = click.option(
    "--quantile", type=float, metavar="Q", help="Flag scores above this quantile, such as 0.9975."
)


def check_table_file(path: str | None, overwrite: bool) -> None:
    """Refuse a .csv or .parquet file that could not be written, before the work starts."""
    from robustdask.store.tables import check_export

    if path is not None:
        check_export(path, overwrite=overwrite)


def write_table(table: "pd.DataFrame", row: str, path: str | None, overwrite: bool) -> None:
    """Write a table if its flag was given, and say so. ``row`` names what a row is."""
    from robustdask.store.tables import export_table

    if path is not None:
        export_table(table, path, overwrite=overwrite)
        click.echo(f"\nWrote {counted(len(table), row)} to {path}")


def record_run(run: "Run") -> None:
    """Make a run's summary the result that --json prints."""
    record(run=str(run.path), **run.summary().to_dict())


def show_events(events: "pd.DataFrame", path: str | None, overwrite: bool) -> None:
    """Print the highest events, and write them all if --events was given."""
    if len(events):
        shown = events.head(_SHOWN).drop(columns="method")
        shown["series"] = [one if one.isprintable() else ascii(one) for one in shown["series"]]
        click.echo(f"\nHighest {len(shown)} of {counted(len(events), 'event')}")
        click.echo(shown.to_string(index=False, float_format="{:,.2f}".format))
    write_table(events, "event", path, overwrite)
