"""Put into words how the files were read."""

from collections import defaultdict
from pathlib import PurePath

from robustdask.readers import dates
from robustdask.readers.layout import ROLE_NAMES
from robustdask.readers.report import Report, counted
from robustdask.readers.rows import RowReader
from robustdask.readers.strings import listed, quoted

_SHAPES = {
    "long": "long: a balance in each row",
    "ledger": "ledger: a transaction in each row",
    "rows": "wide: accounts in rows, days in columns",
    "columns": "wide: days in rows, accounts in columns",
}
_KINDS_SHOWN = 5


def describe(readers: list[RowReader], passed_over: list[str], report: Report) -> None:
    """Add the facts of each kind of file. Files that were read alike are described once."""
    kinds = defaultdict(list)
    for reader in readers:
        kinds[tuple(_facts(reader))].append(reader.table.name)
    for facts, names in list(kinds.items())[:_KINDS_SHOWN]:
        report.say("Source", names[0] + (f" and {counted(len(names) - 1, 'more file')}" if names[1:] else ""))
        report.facts += facts
    if len(kinds) > _KINDS_SHOWN:
        report.say("Source", f"and files of {counted(len(kinds) - _KINDS_SHOWN, 'more kind')}")
    if passed_over:
        report.warnings.append(
            f"Not data files, by their suffix: {listed([PurePath(name).name for name in passed_over])}."
        )


def _facts(reader: RowReader) -> list[tuple[str, str]]:
    layout, table = reader.layout, reader.table
    header = f", header on {table.line_word} {table.header_line}" if table.header_line else ""
    columns = [
        f"{name} {table.label(layout.roles[role])}"
        for role, name in ROLE_NAMES.items()
        if role in layout.roles
    ]
    if layout.across:
        columns.append(f"{counted(len(layout.across), 'column')} of balances")
    if "id" not in layout.roles and layout.shape != "columns":
        name = quoted(reader.options.single_account) if reader.options.single_account else "after the source"
        columns.append(f"no account column, so one account named {name}")
    facts = [
        ("Format", table.format + header),
        ("Layout", _SHAPES[layout.shape]),
        ("Columns", ", ".join(columns)),
    ]
    if unused := [table.names[column] or f"column {column + 1}" for column in layout.unused]:
        facts.append(("Not used", listed(unused, 12)))
    mark = reader.spelling.chosen["decimal"]
    spelled = f"dates as {dates.FORM_NAMES.get(reader.date_form, reader.date_form)}"
    return [*facts, ("Spelling", spelled + (f', decimal mark "{mark}"' if mark else ""))]
