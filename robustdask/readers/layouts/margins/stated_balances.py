"""The balances that a title, a footer or a row among the payments states."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from robustdask.phrases import counted, quoted
from robustdask.readers.cells import date_columns, dates, labels, numbers, vocabulary
from robustdask.readers.cells.labels import BalanceKind
from robustdask.readers.ingest_report import Concern, ReadWarning, Report
from robustdask.readers.kernels.ledger import CLOSING, OPENING
from robustdask.readers.layouts.margins.findings import Margins, StatedBalance
from robustdask.readers.layouts.margins.survey import PartialPlan, Survey
from robustdask.readers.layouts.running_balance import HALF_CENT
from robustdask.readers.statements.statement import DAYS_TO_DOWNLOAD


def find_balance_rows(
    survey: Survey, rows: np.ndarray, plan: PartialPlan, margins: Margins, report: Report
) -> None:
    """Find the rows whose "amount" is really a balance, and note them in ``margins``.

    Two rows are balances if the first, plus all the amounts between them, gives the second.
    """
    rows = rows if survey.days[rows[0]] <= survey.days[rows[-1]] else rows[::-1]
    lines, amounts = survey.lines[rows].tolist(), survey.amounts[rows]
    sums, last = np.cumsum(amounts), len(rows) - 1
    if last > 1 and vocabulary.is_total(survey.labelled.get(lines[last], "")):
        # A last row called "Total" that is not the sum of the others is a payment to a company of that name.
        if abs(sums[last - 1] - amounts[last]) < HALF_CENT:
            margins.lines.append(lines[last])
        return
    mentioning_lines = {
        line
        for line, text in survey.labelled.items()
        if re.search(labels.BALANCE_PATTERN, text, re.IGNORECASE)
    }
    mentioned = {position for position, line in enumerate(lines) if line in mentioning_lines}
    balance_pairs = [
        (start, end)
        for start, end in pairwise(sorted(mentioned | {0, last}))
        if end > start + 1 and abs(sums[end - 1] - sums[start] + amounts[start] - amounts[end]) < HALF_CENT
        # Without a word about a balance, more is needed, since a few round figures could add up by chance.
        if mentioned & {start, end} or (end > start + 2 and round(amounts[end], 2) % 1)
    ]
    roles = {
        lines[start]: CLOSING if start else OPENING
        for start, end in balance_pairs
        if start in mentioned or end not in mentioned
    }
    roles |= {lines[end]: CLOSING for _, end in balance_pairs}
    if balance_pairs:
        margins.evidence.append(
            f"{counted(len(roles), 'row')} hold balances, which the amounts between them lead to"
        )
    # A first or last row may mention a balance without proof. Its label decides, with a warning.
    for position, role in ((last, CLOSING), (0, OPENING)):
        label = survey.labelled.get(lines[position])
        kind = None if label is None else labels.stated_balance(label)
        if position in mentioned and lines[position] not in roles and kind in (None, BalanceKind.DATED):
            roles |= {lines[position]: role} if kind else {}
            treatment = "a balance and not a payment" if kind else "a payment, though it may state a balance"
            place = plan.layout.table.place(lines[position])
            report.warn_once(
                ReadWarning.of(Concern.STATED_BALANCE, f"{place}: {quoted(label)} was taken as {treatment}.")
            )
    margins.roles |= {
        line: role
        for line, role in roles.items()
        if labels.stated_balance(survey.labelled.get(line, ""))
        not in (BalanceKind.OPENING, BalanceKind.CLOSING)
    }


class _Mention(NamedTuple):
    """A balance that a line states, before it is placed on a day. ``day`` is the date beside it, if any."""

    line: int
    kind: BalanceKind
    day: int | None
    value: float


def find_stated_balances(
    notes: list[tuple[int, list[str]]], plan: PartialPlan, margins: Margins
) -> list[_Mention]:
    """The balances that some lines state.

    A figure follows its label in the cell or the line, or stands below.
    """
    mentions = []
    for (line, cells), (_, below) in pairwise([*notes, (0, [])]):
        for column, cell in enumerate(cells):
            label, figure = _split_label(cell)
            kind = labels.stated_balance(label)
            if kind in (None, BalanceKind.OTHER) or cells == plan.layout.table.names[: len(cells)]:
                continue
            # The cells that may hold this label's figure end at the next label.
            beside = [(column, figure), *takewhile(_is_no_label, enumerate(cells[column + 1 :], column + 1))]
            is_header = not any(re.search(r"\d", text) for text in cells)
            under = [(column, text) for text in below[column : column + 1]]
            value = _first_figure(under if is_header else beside, line, plan)
            if value is None and line:  # In a footer, the amounts' column may stand before the label's.
                before = [(other, cells[other]) for other in plan.layout.money_columns if other < column]
                value = _first_figure(before, line, plan)
            if value is not None and kind is not None:
                days = [
                    day
                    for text in (label, *(text for _, text in beside), *cells[:column])
                    for day in _days_in(text, plan)
                ]
                mentions.append(_Mention(line, kind, days[0] if days else None, value))
                margins.lines += [line] if line else []
    return mentions


def _is_no_label(cell: tuple[int, str]) -> bool:
    return labels.stated_balance(_split_label(cell[1])[0]) is None


def _split_label(cell: str) -> tuple[str, str]:
    """A cell's label, and the figure after it."""
    label, colon, rest = cell.rpartition(":")
    may_be_time = label[-1:].isdigit() or (len(rest) == 2 and rest.isdigit())
    if colon and numbers.looks_numeric(rest.strip()) and not may_be_time:
        return label, rest.strip()
    words = cell.split(" ")
    for position in range(1, len(words)):
        figure = " ".join(words[position:])
        if (
            re.search(r"[.,]\d\d\b", figure)
            and not dates.find_all_inside(figure)
            and numbers.looks_numeric(figure)
        ):
            return " ".join(words[:position]), figure
    return cell, ""


def _first_figure(cells: list[tuple[int, str]], line: int, plan: PartialPlan) -> float | None:
    """The first number among some (column, text) cells, which is negative if it is marked as a debit."""
    for position, (column, text) in enumerate(cells):
        if text and not dates.is_unmistakable(text) and numbers.looks_numeric(text):
            value = _parse_figure(text, plan)
            directions = [
                vocabulary.type_direction(cell) for _, cell in cells[position + 1 :] if cell not in ("", "-")
            ]
            is_debit = -1 in directions or (
                line > 0 and column == plan.layout.roles.get("debit") and "credit" in plan.layout.roles
            )
            if not np.isfinite(value):
                return None
            return -abs(value) if is_debit else value
    return None


def _parse_figure(text: str, plan: PartialPlan) -> float:
    """One number. A title may use another decimal mark than the rows do, so its own evidence comes first."""
    cells = pa.array([text])
    counts = numbers.decimal_mark_evidence(cells)[0]
    mark = max(counts, key=counts.__getitem__)
    return float((numbers.parse(cells, lambda: mark) if counts[mark] else plan.parse_numbers(cells))[0])


def _days_in(text: str, plan: PartialPlan) -> list[int]:
    """The days of the dates in a text.

    One in another form than the rows' counts only if it is unambiguous.
    """
    days = []
    for date in dates.find_all_inside(text):
        possible_days = set(dates.interpret(date).days.values()) - {dates.interpret(date).days.get("ymd")}
        day = int(plan.parse_days(pa.array([date])).day[0])
        if day != date_columns.NO_DAY:
            days.append(day)
        elif len(possible_days) == 1:
            days += possible_days
    return days


def place_balances(
    mentions: list[_Mention],
    days: np.ndarray,
    account: str,
    plan: PartialPlan,
    margins: Margins,
    report: Report,
) -> None:
    """Put opening balances before the first row, and the others on their own day or else on the last."""
    first_day, last_day, table = int(days.min()), int(days.max()), plan.layout.table
    dated = sorted(
        (mention for mention in mentions if mention.kind is BalanceKind.DATED and mention.day is not None),
        key=lambda mention: mention.day or 0,
    )
    if len(dated) > 1 and (dated[0].day or 0) <= first_day:
        mentions = [
            mention._replace(kind=BalanceKind.OPENING) if mention is dated[0] else mention
            for mention in mentions
        ]
    # Beside a closing balance, a bare "Balance" is that of the day of the download.
    if any(mention.kind is BalanceKind.CLOSING for mention in mentions):
        mentions = [mention for mention in mentions if mention.kind is not BalanceKind.DATED]
    by_role_and_day: dict[tuple[int, int], list[_Mention]] = {}
    for mention in mentions:
        if mention.kind is BalanceKind.OPENING:
            role, day = OPENING, first_day
        else:
            role, day = CLOSING, last_day if mention.day is None else mention.day
        by_role_and_day.setdefault((role, day), []).append(mention)
    for (role, day), same_day in by_role_and_day.items():
        place, value = table.place(same_day[0].line), same_day[0].value
        if len({mention.value for mention in same_day}) > 1:
            problem = (
                f"{place}: several balances are stated for {dates.iso_text(day)}, so none of them was used."
            )
            report.warn_once(ReadWarning.of(Concern.STATED_BALANCE, problem))
            continue
        margins.balances.append(StatedBalance(same_day[0].line, account, day, value, role))
        when = f"{'before' if role == OPENING else 'on'} {dates.iso_text(day)}"
        margins.evidence.append(f"the balance {when} is stated as {value:,.2f}")
        is_late = day > last_day + DAYS_TO_DOWNLOAD or (
            same_day[0].kind is BalanceKind.DATED and same_day[0].day is None
        )
        if is_late and len(by_role_and_day) == 1:
            problem = (
                f"{place}: the stated balance of {value:,.2f} was taken to follow the last row, of "
                f"{dates.iso_text(last_day)}. The levels are right only if nothing was booked in between."
            )
            report.warn_once(ReadWarning.of(Concern.STATED_BALANCE, problem))
