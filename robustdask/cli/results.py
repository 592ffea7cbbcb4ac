"""The options and output of the commands that yield events."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10

events_file = click.option("--events", metavar="FILE", help="Write the events to a .csv or .parquet file.")
top = click.option("--top", type=int, metavar="N", help="Keep the N highest events: an alert budget.")
quantile = click.option(
    "--quantile", type=float, metavar="Q", help="Flag scores above this quantile, such as 0.9975."
)


def check_events_file(path: str | None, overwrite: bool) -> None:
    """Refuse an unusable --events before the work starts."""
    from robustdask.store.tables import check_export

    if path is not None:
        check_export(path, overwrite=overwrite)


def show_events(events: "pd.DataFrame", path: str | None, overwrite: bool) -> None:
    """Print the highest events, and write them all if --events was given."""
    from robustdask.store.tables import export_table

    if len(events):
        shown = events.head(_SHOWN).drop(columns="method")
        shown["series"] = [one if one.isprintable() else ascii(one) for one in shown["series"]]
        click.echo(f"\nHighest {len(shown)} of {len(events):,} events")
        click.echo(shown.to_string(index=False, float_format="{:,.2f}".format))
    if path is not None:
        export_table(events, path, overwrite=overwrite)
        click.echo(f"\nWrote {len(events):,} events to {path}")
