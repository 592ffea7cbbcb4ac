"""Put into words how the files were read."""

from collections import defaultdict

from robustdask.phrases import counted, listed, quoted
from robustdask.readers.cells import dates
from robustdask.readers.ingest_report import Report
from robustdask.readers.layouts.layout import ROLE_NAMES, Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.tables.table import Remarks

_KINDS_SHOWN, _PROOFS_SHOWN = 5, 8


def describe(plans: list[Plan], remarks: Remarks, attributes: list[str], report: Report) -> None:
    """Add the facts of each kind of file. Files that were read alike are described once."""
    kinds = defaultdict(list)
    for plan in plans:
        kinds[tuple(_facts(plan, attributes))].append(plan)
    for facts, alike in list(kinds.items())[:_KINDS_SHOWN]:
        more = f" and {counted(len(alike) - 1, 'more file')}" if alike[1:] else ""
        report.say("Source", alike[0].layout.table.name + more)
        report.facts += facts
        for number, proof in enumerate(_proofs(alike[0])[:_PROOFS_SHOWN]):
            report.say("" if number else "Evidence", proof)
    if len(kinds) > _KINDS_SHOWN:
        report.say("Source", f"and files of {counted(len(kinds) - _KINDS_SHOWN, 'more kind')}")
    if remarks.statements:
        checked = f"; in {remarks.reconciled:,}, the entries lead from the opening to the closing balance"
        report.say("Statements", f"{remarks.statements:,}{checked if remarks.reconciled else ''}")
    if remarks.redated:
        report.say(
            "", f"{counted(remarks.redated, 'value date')} outside a statement's days, moved into them"
        )


def _proofs(plan: Plan) -> list[str]:
    return [*plan.layout.proofs, *plan.margins.proofs]


def _facts(plan: Plan, attributes: list[str]) -> list[tuple[str, str]]:
    layout, table, options = plan.layout, plan.layout.table, plan.options
    mark = plan.spelling.chosen["decimal"]
    spelled = f"dates as {dates.FORM_NAMES.get(plan.date_form, plan.date_form)}"
    spelled += (f" in {options.timezone}" if options.timezone else "") + (
        f', decimal mark "{mark}"' if mark else ""
    )
    if table.roles is not None:
        return [("Format", table.format), *([("Spelling", spelled)] if layout.first_dates else [])]
    header = f", header on {table.line_word} {table.header_line}" if table.header_line else ""
    columns = [
        f"{name} {table.label(layout.roles[role])}"
        for role, name in ROLE_NAMES.items()
        if role in layout.roles
    ]
    if layout.across:
        columns.append(f"{counted(len(layout.across), 'column')} of balances")
    if "id" not in layout.roles and layout.shape is not Shape.ACCOUNTS_ACROSS and not plan.margins.sections:
        name = quoted(options.single_account) if options.single_account else "after the source"
        columns.append(f"no account column, so one account named {name}")
    facts = [
        ("Format", table.format + (header if table.has_names else ", no header")),
        ("Layout", layout.shape.value),
        ("Columns", ", ".join(columns)),
    ]
    unused = [table.names[column] or f"column {column + 1}" for column in layout.unused]
    if unused := [name for name in unused if name not in attributes]:
        facts.append(("Not used", listed(unused, 12)))
    return [*facts, ("Spelling", spelled)]
