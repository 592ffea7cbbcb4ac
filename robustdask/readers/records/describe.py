"""Put into words how the files were read."""

from collections import defaultdict

from robustdask.phrases import counted, listed, quoted
from robustdask.readers.cells import dates
from robustdask.readers.ingest_report import Report
from robustdask.readers.layouts.layout import ROLE_NAMES, Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.tables.table import ParserNotes

_KINDS_SHOWN, _PROOFS_SHOWN = 5, 8


def describe_plans(
    plans: list[Plan], notes: ParserNotes, attributes: list[str], report: Report, *, keeps_details: bool
) -> None:
    """Say in the report how the files were read. Files that were read alike are described once."""
    plans_by_facts = defaultdict(list)
    for plan in plans:
        plans_by_facts[tuple(_facts(plan, attributes, keeps_details))].append(plan)
    for facts, similar_plans in list(plans_by_facts.items())[:_KINDS_SHOWN]:
        more = f" and {counted(len(similar_plans) - 1, 'more file')}" if similar_plans[1:] else ""
        report.add_fact("Source", similar_plans[0].layout.table.name + more)
        report.facts += facts
        for number, reason in enumerate(_evidence_of(similar_plans[0])[:_PROOFS_SHOWN]):
            report.add_fact("" if number else "Evidence", reason)
    if len(plans_by_facts) > _KINDS_SHOWN:
        report.add_fact("Source", f"and files of {counted(len(plans_by_facts) - _KINDS_SHOWN, 'more kind')}")
    if notes.statements:
        checked = f"; in {notes.reconciled:,}, the entries lead from the opening to the closing balance"
        report.add_fact("Statements", f"{notes.statements:,}{checked if notes.reconciled else ''}")
    if notes.redated:
        report.add_fact(
            "", f"{counted(notes.redated, 'value date')} outside a statement's days, moved into them"
        )


def _evidence_of(plan: Plan) -> list[str]:
    return [*plan.layout.evidence, *plan.margins.evidence]


def _facts(plan: Plan, attributes: list[str], keeps_details: bool) -> list[tuple[str, str]]:
    layout, table, options = plan.layout, plan.layout.table, plan.options
    mark = plan.spelling.chosen["decimal"]
    spelling = f"dates as {dates.FORM_NAMES.get(plan.date_form, plan.date_form)}"
    spelling += (f" in {options.timezone}" if options.timezone else "") + (
        f', decimal mark "{mark}"' if mark else ""
    )
    if table.roles is not None:
        return [("Format", table.format), *([("Spelling", spelling)] if layout.first_dates else [])]
    header = f", header on {table.line_word} {table.header_line}" if table.header_line else ""
    columns = [
        f"{name} {table.label(layout.roles[role])}"
        for role, name in ROLE_NAMES.items()
        if role in layout.roles
    ]
    if layout.wide_columns:
        columns.append(f"{counted(len(layout.wide_columns), 'column')} of balances")
    if "id" not in layout.roles and layout.shape is not Shape.ACCOUNTS_ACROSS and not plan.margins.sections:
        name = quoted(options.single_account) if options.single_account else "after the source"
        columns.append(f"no account column, so one account named {name}")
    facts = [
        ("Format", table.format + (header if table.has_names else ", no header")),
        ("Layout", layout.shape.value),
        ("Columns", ", ".join(columns)),
    ]
    unused = [table.names[column] or f"column {column + 1}" for column in layout.unused_columns]
    if unused := [name for name in unused if name not in attributes]:
        facts.append(("Text kept" if keeps_details else "Not used", listed(unused, 12)))
    return [*facts, ("Spelling", spelling)]
