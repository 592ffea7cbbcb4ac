"""The options and output of the commands that yield events or other tables."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from robustdask.cli.unattended import record
from robustdask.phrases import aligned, amount, counted

if TYPE_CHECKING:
    import pandas as pd

    from robustdask.jobs.runs.run import Run

_SHOWN = 10
# An event with a reason is printed without these, to keep its line short. Files have every column.
_SAID_BY_A_REASON = ["type", "change", "last_day", "held_back"]

events_file = click.option(
    "--events", metavar="FILE", help="Write the events to a .csv, .parquet or .xlsx file."
)
top = click.option("--top", type=int, metavar="N", help="Keep the N highest events: an alert budget.")
quantile = click.option(
    "--quantile", type=float, metavar="Q", help="Flag scores above this quantile, such as 0.9975."
)


def check_table_file(
    path: str | None, overwrite: bool, *, outputs: Sequence[str | None] = (), inputs: Sequence[object] = ()
) -> None:
    """Refuse, before the work starts, a .csv, .parquet or .xlsx file that could not be written.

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
        hidden = ["method", "sign", *_SAID_BY_A_REASON * ("reason" in events)]
        click.echo(_as_lines(events.head(_SHOWN).drop(columns=hidden, errors="ignore")))
    write_table(events, "event", path, overwrite)


def show_alerts(alerts: "pd.DataFrame", *, changes: bool = False, every_row: bool = True) -> None:
    """Print alerts or ``changes`` to them: all, or the first few."""
    noun = "change" if changes else "alert"
    shown = alerts if every_row else alerts.head(_SHOWN)
    click.echo(counted(len(alerts), noun) + (len(shown) < len(alerts)) * f", of which the first {len(shown)}")
    if len(shown):
        columns = [
            *["cursor", "action"] * changes,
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
        if "pattern" in texts and shown["pattern"].notna().all():
            columns[columns.index("type")] = texts.pop(0)
        click.echo(_as_lines(shown[columns + texts]))


def _as_lines(table: "pd.DataFrame") -> str:
    """A table for a terminal, in which no text can act on the terminal or start a line of its own."""
    names = sorted(table, key=lambda name: name in ("reason", "note"))  # Sentences would push the rest aside.
    figures = [number for number, name in enumerate(names) if table[name].dtype.kind in "fiu"]
    return aligned(zip(*([name, *_as_cells(name, table[name])] for name in names), strict=True), figures)


def _as_cells(name: str, column: "pd.Series") -> list[str]:
    from robustdask.jobs.runs.summary import type_label
    from robustdask.store import money

    forms: dict[str, Callable[[Any], str]] = {
        "series": lambda one: one or "(whole bank)",
        "type": type_label,
        "pattern": lambda one: one.replace("_", " "),
        **dict.fromkeys(money.COLUMNS, lambda one: amount(one, "")),
    }
    of_kind: dict[str, Callable[[Any], str]] = {"f": "{:z,.2f}".format, "M": "{:%Y-%m-%d}".format}
    form = forms.get(name) or of_kind.get(column.dtype.kind, str)
    cells = ["" if missing else form(one) for one, missing in zip(column, column.isna(), strict=True)]
    return [cell if cell.isprintable() else repr(cell) for cell in cells]
