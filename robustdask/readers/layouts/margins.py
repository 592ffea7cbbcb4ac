"""What a statement says around its rows: the account that each section is of, and its balances.

These lines can be anywhere in the file, so a table of one account is gone through once before it is read.
"""

import re
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import counted, quoted
from robustdask.readers.cells import date_columns, dates, labels, numbers, strings, vocabulary
from robustdask.readers.cells.labels import Stated
from robustdask.readers.kernels.ledger import CLOSING, OPENING
from robustdask.readers.layouts.chains import HALF_CENT
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Caution, Concern, Report
from robustdask.readers.tables.table import Batch

_MOST_NOTES = 100_000
_ACCOUNT_NUMBER = re.compile(
    r"(?<![\w.,/-])(?:[A-Z]{2}\d\d(?: ?[A-Z0-9]{2,4}){3,8}|[A-Z]{0,4}-?\d[\d-]{4,}\d)(?![\w/-]|[.,]\d)"
)
# A statement is fetched some days after its last booking. Beyond that, bookings may lie in between.
_DAYS_TO_DOWNLOAD = 4


class StatedBalance(NamedTuple):
    """A balance from a title or a footer, placed on a day. Its ``role`` is that of a ledger's row."""

    line: int
    account: str
    day: int
    value: float
    role: int


@dataclass
class Margins:
    """``sections`` has the line at which each account's rows start, if there are several accounts."""

    sections: list[tuple[int, str]] = field(default_factory=list)
    balances: list[StatedBalance] = field(default_factory=list)
    roles: dict[int, int] = field(default_factory=dict)  # For the lines whose amount is a balance.
    lines: list[int] = field(default_factory=list)  # Those that were read here, and are no rows.
    proofs: list[str] = field(default_factory=list)


class _Plan(Protocol):
    @property
    def layout(self) -> Layout: ...
    @property
    def options(self) -> ReadOptions: ...
    def days(self, cells: pa.Array) -> date_columns.Days: ...
    def numbers(self, cells: pa.Array) -> np.ndarray: ...


@dataclass
class _Survey:
    """A table's notes, and the line, day and amount of each dated row."""

    notes: list[tuple[int, list[str]]]
    lines: np.ndarray
    days: np.ndarray
    amounts: np.ndarray
    labelled: dict[int, str]  # The dated rows that mention a balance or a total, by line.
    account: str


def find_margins(plan: _Plan, report: Report) -> Margins:
    """Read the titles, headings and footers of a table that needs them."""
    layout, table, margins = plan.layout, plan.layout.table, Margins()
    needs_levels = layout.shape is Shape.LEDGER and not {"value", "opening"} & layout.roles.keys()
    needs_levels &= plan.options.opening is None
    has_sections = (
        "id" not in layout.roles and plan.options.id is None and layout.shape in (Shape.LONG, Shape.LEDGER)
    )
    if table.roles or not (needs_levels or layout.unsettled or (has_sections and table.titles)):
        return margins
    survey = _survey(plan, needs_levels)
    if survey is None or not len(survey.lines):
        return margins
    if has_sections:
        _find_sections(survey, plan, margins)
    if needs_levels:
        starts = margins.sections or [(0, survey.account)]
        for (start, account), (stop, _) in pairwise([*starts, (np.inf, "")]):
            rows = np.flatnonzero((survey.lines >= start) & (survey.lines < stop))
            notes = [note for note in survey.notes if start <= note[0] < stop]
            if len(rows):
                _find_balance_rows(survey, rows, plan, margins, report)
                _place(_stated(notes, plan, margins), survey.days[rows], account, plan, margins, report)
    return margins


def _survey(plan: _Plan, needs_levels: bool) -> _Survey | None:
    """Go through the table. None if a column shows that it has several accounts."""
    layout, table = plan.layout, plan.layout.table
    notes, parts, labelled = [(0, row) for row in table.titles], [], dict[int, str]()
    watched = {
        column: set[str]() for column in (*layout.unsettled, layout.roles.get("id")) if column is not None
    }
    if layout.several_accounts:
        return None
    with closing(table.batches(range(len(table.names)))) as pieces:
        for batch in (piece() for piece in pieces):
            days = plan.days(batch.columns[layout.roles["date"]]).day
            dated = days != date_columns.NO_DAY
            for column, values in watched.items():
                values |= set(
                    strings.trimmed(strings.as_text(batch.columns[column])).filter(dated).unique().to_pylist()
                )
                if len(values) > 1 and column in layout.unsettled:
                    raise InputError(
                        f"{table.name}: column {table.label(column)} has several values. If they are "
                        f"accounts, give --id {table.label(column)}. If all the rows are of one account, "
                        "give --no-id."
                    )
                if len(values) > 1:
                    return None
            for row in np.flatnonzero(~dated & ~batch.empty_rows())[: _MOST_NOTES - len(notes)]:
                notes.append(
                    (int(batch.lines[row]), [batch.cell(one, row).strip() for one in range(table.width)])
                )
            amounts = _amounts(batch, plan) if needs_levels else np.zeros(len(days))
            parts.append((batch.lines[dated], days[dated], amounts[dated]))
            for column in layout.labels if needs_levels else ():
                for row in strings.holding(
                    batch.columns[column], f"{labels.BALANCE}|^(?:{vocabulary.TOTAL})$"
                ):
                    labelled.setdefault(int(batch.lines[row]), batch.cell(column, row))
    if not parts:
        return None
    own = watched.get(layout.roles.get("id", -1), ())
    account = next(iter(own), plan.options.single_account or table.stem)
    lines, days, amounts = map(np.concatenate, zip(*parts, strict=True))
    return _Survey(notes, lines, days, amounts, labelled, account)


def _amounts(batch: Batch, plan: _Plan) -> np.ndarray:
    """The amounts, with the signs that their column or their type gives them."""
    roles = plan.layout.roles
    found = {
        role: np.nan_to_num(plan.numbers(batch.columns[roles[role]]), posinf=0, neginf=0)
        for role in ("amount", "debit", "credit")
        if role in roles
    }
    if "amount" not in found:
        return np.asarray(np.abs(found.get("credit", 0)) - np.abs(found["debit"]))
    if "type" not in roles:
        return found["amount"]
    is_debit = strings.mapped(batch.columns[roles["type"]], vocabulary.direction) < 0
    return np.where(is_debit, -np.abs(found["amount"]), found["amount"])


def _named_account(cells: list[str]) -> tuple[int, str] | None:
    """The account that a line names, after how sure its label is: 0 is surest."""
    filled = [cell for cell in cells if cell]
    found = re.match(r"([^\d:]+):(.*)|([^\d:]+?)\s+(\S*\d.*)", filled[0]) if filled else None
    label, rest = (
        (found[1] or found[3], [(found[2] or found[4] or "").strip()]) if found else ("".join(filled[:1]), [])
    )
    values = [one for one in (*rest, *filled[1:]) if one]
    if values and (rank := vocabulary.rank(label, "id")) in (0, 1):
        return rank, values[0]
    numbered = [one for one in _ACCOUNT_NUMBER.findall(" | ".join(filled)) if not dates.is_evident(one)]
    is_other = any(labels.stated_balance(cell) or vocabulary.is_total(cell) for cell in filled)
    return (
        (2, numbered[0])
        if len(numbered) == 1 and not is_other and not dates.is_compact(numbered[0])
        else None
    )


def _find_sections(survey: _Survey, plan: _Plan, margins: Margins) -> None:
    """Split the rows where the lines between them name another account."""
    table = plan.layout.table
    blocks: dict[int, list[tuple[int, list[str]]]] = {}
    for line, cells in survey.notes:
        if (position := int(np.searchsorted(survey.lines, line))) < len(survey.lines):
            blocks.setdefault(position, []).append((line, cells))
    sections, headings = list[tuple[int, str]](), []
    for position, block in blocks.items():
        is_headed = not position or any(cells == table.names[: table.width] for _, cells in block)
        named = [(found[0], line, found[1]) for line, cells in block if (found := _named_account(cells))]
        named = [
            one for one in named if one[0] < 2 or is_headed
        ]  # A bare number may be part of a description.
        if named and (not sections or sections[-1][1] != min(named)[2]):
            sections.append((min(line for _, line, _ in named), min(named)[2]))
        if named or is_headed:
            headings.append((position, block))
            margins.lines += [line for _, line, _ in named if line]
    if len({account for _, account in sections}) > 1 and sections[0][0] == 0:
        margins.sections = sections
        margins.proofs.append(f"headings name the accounts of {counted(len(sections), 'section')}")
    elif sections and sections[-1][0]:
        raise _another_account(plan, sections[-1][0], sections[-1][1])
    elif not sections:
        _check_headings(headings, survey, plan)


def _check_headings(
    headings: list[tuple[int, list[tuple[int, list[str]]]]], survey: _Survey, plan: _Plan
) -> None:
    """One account's pages follow each other in time, so titled tables that overlap may be of others."""
    names = plan.layout.table.names[: plan.layout.table.width]
    parts = np.split(survey.days, [position for position, _ in headings if position])
    for (before, after), (_, block) in zip(pairwise(parts), [one for one in headings if one[0]], strict=True):
        titles = [(line, " ".join(cells).strip()) for line, cells in block if cells != names]
        is_status = any(
            re.search(rf"{vocabulary.PENDING}|posted|booked", text, re.IGNORECASE) for _, text in titles
        )
        if titles and not is_status and after.min() < before.max() and before.min() < after.max():
            raise _another_account(plan, *titles[-1])


def _another_account(plan: _Plan, line: int, text: str) -> InputError:
    return InputError(
        f"{plan.layout.table.place(line)}: {quoted(text)} may start another account. Put each account in its "
        "own file, or give --no-id if all the rows are of one."
    )


def _find_balance_rows(
    survey: _Survey, rows: np.ndarray, plan: _Plan, margins: Margins, report: Report
) -> None:
    """Find the rows whose amount is a balance: the one before, plus all the amounts in between."""
    rows = rows if survey.days[rows[0]] <= survey.days[rows[-1]] else rows[::-1]
    lines, amounts = survey.lines[rows].tolist(), survey.amounts[rows]
    sums, last = np.cumsum(amounts), len(rows) - 1
    if last > 1 and vocabulary.is_total(survey.labelled.get(lines[last], "")):
        if (
            abs(sums[last - 1] - amounts[last]) < HALF_CENT
        ):  # Otherwise it is a payment to a company of that name.
            margins.lines.append(lines[last])
        return
    marked = {
        at
        for at, line in enumerate(lines)
        if re.search(labels.BALANCE, survey.labelled.get(line, ""), re.IGNORECASE)
    }
    proved = [
        (a, b)
        for a, b in pairwise(sorted(marked | {0, last}))
        if b > a + 1 and abs(sums[b - 1] - sums[a] + amounts[a] - amounts[b]) < HALF_CENT
        # With no word to go by, a few round figures could add up by chance.
        if marked & {a, b} or (b > a + 2 and round(amounts[b], 2) % 1)
    ]
    roles = {lines[a]: CLOSING if a else OPENING for a, b in proved if a in marked or b not in marked}
    roles |= {lines[b]: CLOSING for _, b in proved}
    if proved:
        margins.proofs.append(
            f"{counted(len(roles), 'row')} hold balances, which the amounts between them lead to"
        )
    for at, role in ((last, CLOSING), (0, OPENING)):
        label = survey.labelled.get(lines[at])
        kind = None if label is None else labels.stated_balance(label)
        if at in marked and lines[at] not in roles and kind in (None, Stated.DATED):
            roles |= {lines[at]: role} if kind else {}
            taken = "a balance and not a payment" if kind else "a payment, though it may state a balance"
            place = plan.layout.table.place(lines[at])
            report.warn_once(
                Caution.of(Concern.STATED_BALANCE, f"{place}: {quoted(label)} was taken as {taken}.")
            )
    margins.roles |= {
        line: role
        for line, role in roles.items()
        if labels.stated_balance(survey.labelled.get(line, "")) not in (Stated.OPENING, Stated.CLOSING)
    }


class _Found(NamedTuple):
    line: int
    kind: Stated
    day: int | None
    value: float


def _stated(notes: list[tuple[int, list[str]]], plan: _Plan, margins: Margins) -> list[_Found]:
    """The balances in some lines. A figure follows its label in the cell, in the line, or stands under it."""
    found = []
    for (line, cells), (_, below) in pairwise([*notes, (0, [])]):
        for column, cell in enumerate(cells):
            label, figure = _split(cell)
            kind = labels.stated_balance(label)
            if kind in (None, Stated.OTHER) or cells == plan.layout.table.names[: len(cells)]:
                continue
            after = list(enumerate([figure, *cells[column + 1 :]], column))
            stop = next((at for at, one in after[1:] if labels.stated_balance(_split(one)[0])), len(cells))
            beside = [(at, one) for at, one in after if at < stop]
            is_header = not any(re.search(r"\d", one) for one in cells)
            value = _figure(
                [(column, one) for one in below[column : column + 1]] if is_header else beside, line, plan
            )
            if value is not None and kind is not None:
                days = [
                    day
                    for text in (label, *(one for _, one in beside), *cells[:column])
                    for day in _days(text, plan)
                ]
                found.append(_Found(line, kind, days[0] if days else None, value))
                margins.lines += [line] if line else []
    return found


def _split(cell: str) -> tuple[str, str]:
    """A cell's label, and the figure after it."""
    label, colon, rest = cell.rpartition(":")
    if (
        colon
        and numbers.looks_numeric(rest.strip())
        and not label[-1:].isdigit() | (rest[:2].isdigit() and len(rest) == 2)
    ):
        return label, rest.strip()
    words = cell.split(" ")
    for at in range(1, len(words)):
        figure = " ".join(words[at:])
        if (
            re.search(r"[.,]\d\d\b", figure)
            and not dates.all_inside(figure)
            and numbers.looks_numeric(figure)
        ):
            return " ".join(words[:at]), figure
    return cell, ""


def _figure(cells: list[tuple[int, str]], line: int, plan: _Plan) -> float | None:
    for position, (column, text) in enumerate(cells):
        if text and not dates.is_evident(text) and numbers.looks_numeric(text):
            array = pa.array([text])
            counts = numbers.evidence(array)[0]  # A title may be spelled otherwise than the rows.
            mark = max(counts, key=counts.__getitem__)
            value = float((numbers.parse(array, lambda: mark) if counts[mark] else plan.numbers(array))[0])  # noqa: B023
            marks = [vocabulary.direction(one) for _, one in cells[position + 1 :] if one not in ("", "-")]
            is_debit = -1 in marks or (
                line > 0 and column == plan.layout.roles.get("debit") and "credit" in plan.layout.roles
            )
            return None if not np.isfinite(value) else -abs(value) if is_debit else value
    return None


def _days(text: str, plan: _Plan) -> list[int]:
    found = []
    for date in dates.all_inside(text):
        meanings = set(dates.meaning(date).days.values()) - {dates.meaning(date).days.get("ymd")}
        day = int(plan.days(pa.array([date])).day[0])
        found += [day] if day != date_columns.NO_DAY else [*meanings] if len(meanings) == 1 else []
    return found


def _place(
    found: list[_Found], days: np.ndarray, account: str, plan: _Plan, margins: Margins, report: Report
) -> None:
    """Put opening balances before the first row, and the others on their own day or else on the last."""
    first, last, table = int(days.min()), int(days.max()), plan.layout.table
    dated = sorted(
        (one for one in found if one.kind is Stated.DATED and one.day is not None),
        key=lambda one: one.day or 0,
    )
    if len(dated) > 1 and (dated[0].day or 0) <= first:
        found = [one._replace(kind=Stated.OPENING) if one is dated[0] else one for one in found]
    if any(one.kind is Stated.CLOSING for one in found):  # A bare "Balance" is then that of today.
        found = [one for one in found if one.kind is not Stated.DATED]
    placed: dict[tuple[int, int], list[_Found]] = {}
    for one in found:
        day = first if one.kind is Stated.OPENING else last if one.day is None else one.day
        placed.setdefault((OPENING if one.kind is Stated.OPENING else CLOSING, day), []).append(one)
    for (role, day), some in placed.items():
        place, value = table.place(some[0].line), some[0].value
        if len({one.value for one in some}) > 1:
            problem = f"{place}: several balances are stated for {dates.iso(day)}, so none of them was used."
            report.warn_once(Caution.of(Concern.STATED_BALANCE, problem))
            continue
        margins.balances.append(StatedBalance(some[0].line, account, day, value, role))
        when = f"{'before' if role == OPENING else 'on'} {dates.iso(day)}"
        margins.proofs.append(f"the balance {when} is stated as {value:,.2f}")
        is_late = day > last + _DAYS_TO_DOWNLOAD or (some[0].kind is Stated.DATED and some[0].day is None)
        if is_late and len(placed) == 1:
            problem = (
                f"{place}: the stated balance of {value:,.2f} was taken to follow the last row, of "
                f"{dates.iso(last)}. The levels are right only if nothing was booked in between."
            )
            report.warn_once(Caution.of(Concern.STATED_BALANCE, problem))
