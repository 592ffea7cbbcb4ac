"""The balances that a title, a footer or a row among the payments states."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from robustdask.phrases import counted, quoted
from robustdask.readers.cells import date_columns, dates, labels, numbers, vocabulary
from robustdask.readers.cells.labels import Stated
from robustdask.readers.ingest_report import Caution, Concern, Report
from robustdask.readers.kernels.ledger import CLOSING, OPENING
from robustdask.readers.layouts.chains import HALF_CENT
from robustdask.readers.layouts.margins.found import Margins, StatedBalance
from robustdask.readers.layouts.margins.survey import Spelled, Survey

# A statement is fetched some days after its last booking. Beyond that, bookings may lie in between.
_DAYS_TO_DOWNLOAD = 4


def find_balance_rows(
    survey: Survey, rows: np.ndarray, plan: Spelled, margins: Margins, report: Report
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
    mentions = {
        line for line, text in survey.labelled.items() if re.search(labels.BALANCE, text, re.IGNORECASE)
    }
    marked = {at for at, line in enumerate(lines) if line in mentions}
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


def stated_in(notes: list[tuple[int, list[str]]], plan: Spelled, margins: Margins) -> list[_Found]:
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
            if value is None and line:  # In a footer, the amounts' column may stand before the label's.
                value = _figure([(at, cells[at]) for at in plan.layout.money if at < column], line, plan)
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


def _figure(cells: list[tuple[int, str]], line: int, plan: Spelled) -> float | None:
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


def _days(text: str, plan: Spelled) -> list[int]:
    found = []
    for date in dates.all_inside(text):
        meanings = set(dates.meaning(date).days.values()) - {dates.meaning(date).days.get("ymd")}
        day = int(plan.days(pa.array([date])).day[0])
        found += [day] if day != date_columns.NO_DAY else [*meanings] if len(meanings) == 1 else []
    return found


def place_balances(
    found: list[_Found], days: np.ndarray, account: str, plan: Spelled, margins: Margins, report: Report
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
