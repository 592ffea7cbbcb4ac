"""The options and output of the commands that yield events or other tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from robustdask.cli.unattended import record
from robustdask.phrases import counted

if TYPE_CHECKING:
    import pandas as pd

    from robustdask.jobs.runs.run import Run

_SHOWN = 10
# An event with a reason is printed without these, to keep its line short. Files have every column.
_SAID_BY_A_REASON = ["type", "sign", "change", "last_day", "held_back"]

events_file = click.option("--events", metavar="FILE", help="Write the events to a .csv or .parquet file.")
top = click.option("--top", type=int, metavar="N", help="Keep the N highest events: an alert budget.")
quantile = click.option(
    "--quantile", type=float, metavar="Q", help="Flag scores above this quantile, such as 0.9975."
)


def check_table_file(
    path: str | None, overwrite: bool, *, outputs: Sequence[str | None] = (), inputs: Sequence[object] = ()
) -> None:
    """Refuse, before the work starts, a .csv or .parquet file that could not be written.

    It must be none of the command's ``inputs`` and other ``outputs``.
    """
    from robustdask.store.exports import check_apart, check_export

    if path is not None:
        for other in outputs:
            check_apart([path, other])
        check_apart([path], inputs)
        check_export(path, overwrite=overwrite)


def write_table(table: "pd.DataFrame", row: str, path: str | None, overwrite: bool) -> None:
    """Write a table if its flag was given, and say so. ``row`` names what a row is."""
    from robustdask.store.exports import export_table

    if path is not None:
        export_table(table, path, overwrite=overwrite)
        click.echo(f"\nWrote {counted(len(table), row)} to {path}")


def record_run(run: "Run") -> None:
    """Make a run's summary the result that --json prints."""
    record(run=str(run.path), **run.summary().to_dict())


def show_events(events: "pd.DataFrame", path: str | None = None, overwrite: bool = False) -> None:
    """Print the highest events, and write them all if --events was given."""
    if len(events):
        click.echo(f"\nHighest {min(len(events), _SHOWN)} of {counted(len(events), 'event')}")
        hidden = ["method", *_SAID_BY_A_REASON * ("reason" in events)]
        click.echo(_as_lines(events.head(_SHOWN).drop(columns=hidden, errors="ignore")))
    write_table(events, "event", path, overwrite)


def show_alerts(alerts: "pd.DataFrame", *, changes: bool = False, every_row: bool = True) -> None:
    """Print alerts or ``changes`` to them: all, or the first few."""
    noun = "change" if changes else "alert"
    shown = alerts if every_row else alerts.head(_SHOWN)
    click.echo(counted(len(alerts), noun) + (len(shown) < len(alerts)) * f", of which the first {len(shown)}")
    if len(shown):
        columns = ["cursor", "action"] * changes + [
            "alert",
            "series",
            "day",
            "type",
            "effect",
            "score",
            "status",
        ]
        texts = [
            name
            for name in ("pattern", "reason", "note")
            if name in shown and shown[name].fillna("").ne("").any()
        ]
        click.echo(_as_lines(shown[columns + texts]))


def _as_lines(table: "pd.DataFrame") -> str:
    """A table for a terminal, in which no text can act on the terminal or start a line of its own."""
    texts = {
        name: [one if str(one).isprintable() else ascii(one) for one in column]
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    texts["series"] = [one or "(whole bank)" for one in texts["series"]]
    if "reason" in texts:  # Sentences are read from the left.
        width = max(len(str(one)) for one in texts["reason"])
        texts["reason"] = [str(one).ljust(width) for one in texts["reason"]]
    return table.assign(**texts).to_string(index=False, float_format="{:,.2f}".format)
