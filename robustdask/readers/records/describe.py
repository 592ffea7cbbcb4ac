"""Put into words how the files were read."""

from collections import defaultdict

from robustdask.phrases import counted, listed, quoted
from robustdask.readers.cells import dates
from robustdask.readers.layouts.layout import ROLE_NAMES, Shape
from robustdask.readers.records.reader import RecordReader
from robustdask.readers.report import Report

_KINDS_SHOWN = 5


def describe(readers: list[RecordReader], report: Report) -> None:
    """Add the facts of each kind of file. Files that were read alike are described once."""
    kinds = defaultdict(list)
    for reader in readers:
        kinds[tuple(_facts(reader))].append(reader.table.name)
    for facts, names in list(kinds.items())[:_KINDS_SHOWN]:
        report.say("Source", names[0] + (f" and {counted(len(names) - 1, 'more file')}" if names[1:] else ""))
        report.facts += facts
    if len(kinds) > _KINDS_SHOWN:
        report.say("Source", f"and files of {counted(len(kinds) - _KINDS_SHOWN, 'more kind')}")


def _facts(reader: RecordReader) -> list[tuple[str, str]]:
    layout, table = reader.layout, reader.table
    header = f", header on {table.line_word} {table.header_line}" if table.header_line else ""
    columns = [
        f"{name} {table.label(layout.roles[role])}"
        for role, name in ROLE_NAMES.items()
        if role in layout.roles
    ]
    if layout.across:
        columns.append(f"{counted(len(layout.across), 'column')} of balances")
    if "id" not in layout.roles and layout.shape is not Shape.ACCOUNTS_ACROSS:
        name = quoted(reader.options.single_account) if reader.options.single_account else "after the source"
        columns.append(f"no account column, so one account named {name}")
    facts = [
        ("Format", table.format + header),
        ("Layout", layout.shape.value),
        ("Columns", ", ".join(columns)),
    ]
    if unused := [table.names[column] or f"column {column + 1}" for column in layout.unused]:
        facts.append(("Not used", listed(unused, 12)))
    mark = reader.spelling.chosen["decimal"]
    spelled = f"dates as {dates.FORM_NAMES.get(reader.date_form, reader.date_form)}"
    return [*facts, ("Spelling", spelled + (f', decimal mark "{mark}"' if mark else ""))]
