"""The options and output of the commands that yield events or other tables."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from robustdask.cli.unattended import record_result
from robustdask.phrases import align_columns, amount, counted

if TYPE_CHECKING:
    import pandas as pd

    from robustdask.jobs.runs.run import Run

_MAX_ROWS_PRINTED = 10
# An event with a reason is printed without these, to keep its line short. Files have every column.
_COLUMNS_IN_REASON = ["type", "change", "last_day", "held_back"]

events_option = click.option(
    "--events", metavar="FILE", help="Write the events to a .csv, .parquet or .xlsx file."
)
top_option = click.option(
    "--top",
    type=int,
    metavar="N",
    help="Set the threshold so as to keep the N highest events.  [default: the method's own threshold]",
)
quantile_option = click.option(
    "--quantile",
    type=float,
    metavar="Q",
    help="Set the threshold at this quantile of all scores, such as 0.9975, in place of --top.",
)


def check_table_file(
    path: str | None, overwrite: bool, *, outputs: Sequence[str | None] = (), inputs: Sequence[object] = ()
) -> None:
    """Refuse, before the work starts, a .csv, .parquet or .xlsx file that could not be written.

    ``path`` must also differ from the command's ``inputs`` and from its other ``outputs``.
    """
    from robustdask.store.exports import check_apart, check_export

    if path is not None:
        for other in outputs:
            check_apart([path, other])
        check_apart([path], inputs)
        check_export(path, overwrite=overwrite)


def write_table(table: "pd.DataFrame", row_noun: str, path: str | None, overwrite: bool) -> None:
    """Write a table if its flag gave a ``path``, and report how many rows of ``row_noun`` it has."""
    from robustdask.store.exports import export_table

    if path is not None:
        export_table(table, path, overwrite=overwrite)
        click.echo(f"\nWrote {counted(len(table), row_noun)} to {path}")


def record_run(run: "Run") -> None:
    """Make a run's summary the result that --json prints."""
    record_result(run=str(run.path), **run.summary().to_dict())


def show_events(events: "pd.DataFrame", path: str | None = None, overwrite: bool = False) -> None:
    """Print the highest events, and write them all if --events was given."""
    if len(events):
        click.echo(f"\nHighest {min(len(events), _MAX_ROWS_PRINTED)} of {counted(len(events), 'event')}")
        hidden = ["method", "sign", *(_COLUMNS_IN_REASON if "reason" in events else ())]
        click.echo(_format_table(events.head(_MAX_ROWS_PRINTED).drop(columns=hidden, errors="ignore")))
    write_table(events, "event", path, overwrite)


def show_alerts(alerts: "pd.DataFrame", *, changes: bool = False, every_row: bool = True) -> None:
    """Print a table of alerts, or of ``changes`` to them. Without ``every_row``, print the first few."""
    noun = "change" if changes else "alert"
    rows = alerts if every_row else alerts.head(_MAX_ROWS_PRINTED)
    remark = f", of which the first {len(rows)}" if len(rows) < len(alerts) else ""
    click.echo(counted(len(alerts), noun) + remark)
    if len(rows):
        columns = ["cursor", "action"] if changes else []
        columns += ["alert", "series", "day", "type", "effect", "score", "status"]
        text_columns = [
            name
            for name in ("pattern", "reason", "note")
            if name in rows and rows[name].fillna("").ne("").any()
        ]
        if "pattern" in text_columns and rows["pattern"].notna().all():
            columns[columns.index("type")] = text_columns.pop(0)
        click.echo(_format_table(rows[columns + text_columns]))


def _format_table(table: "pd.DataFrame") -> str:
    """A table for a terminal, in which no text can act on the terminal or start a line of its own."""
    # Columns of sentences go last, where their length cannot push the others aside.
    names = sorted(table, key=lambda name: name in ("reason", "note"))
    numeric_columns = [number for number, name in enumerate(names) if table[name].dtype.kind in "fiu"]
    return align_columns(
        zip(*([name, *_format_column(name, table[name])] for name in names), strict=True), numeric_columns
    )


def _format_column(name: str, column: "pd.Series") -> list[str]:
    from robustdask.jobs.runs.summary import type_label
    from robustdask.store import money

    format_by_name: dict[str, Callable[[Any], str]] = {
        "series": lambda value: value or "(whole bank)",
        "type": type_label,
        "pattern": lambda value: value.replace("_", " "),
        **dict.fromkeys(money.COLUMNS, lambda value: amount(value, "")),
    }
    format_by_kind: dict[str, Callable[[Any], str]] = {"f": "{:z,.2f}".format, "M": "{:%Y-%m-%d}".format}
    format_value = format_by_name.get(name) or format_by_kind.get(column.dtype.kind, str)
    cells = [
        "" if missing else format_value(value) for value, missing in zip(column, column.isna(), strict=True)
    ]
    return [cell if cell.isprintable() else repr(cell) for cell in cells]
