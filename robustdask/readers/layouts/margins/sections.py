"""The headings that split a table's rows among accounts."""

import re
from itertools import pairwise

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import counted, quoted
from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.margins.findings import Margins
from robustdask.readers.layouts.margins.survey import PartialPlan, Survey

_ACCOUNT_NUMBER = re.compile(
    r"(?<![\w.,/-])(?:[A-Z]{2}\d\d(?: ?[A-Z0-9]{2,4}){3,8}|[A-Z]{0,4}-?\d[\d-]{4,}\d)(?![\w/-]|[.,]\d)"
)


def _named_account(cells: list[str]) -> tuple[int, str] | None:
    """The rank of a line's label for an account, and that account. None if the line names none.

    A known label has rank 0 or 1, and a bare account number has rank 2.
    """
    filled = [cell for cell in cells if cell]
    match = re.match(r"([^\d:]+):(.*)|([^\d:]+?)\s+(\S*\d.*)", filled[0]) if filled else None
    label, after_label = (
        (match[1] or match[3], [(match[2] or match[4] or "").strip()]) if match else ("".join(filled[:1]), [])
    )
    values = [value for value in (*after_label, *filled[1:]) if value]
    if values and (rank := vocabulary.name_rank(label, "id")) in (0, 1):
        return rank, values[0]
    account_numbers = [
        value for value in _ACCOUNT_NUMBER.findall(" | ".join(filled)) if not dates.is_unmistakable(value)
    ]
    is_summary = any(labels.stated_balance(cell) or vocabulary.is_total(cell) for cell in filled)
    return (
        (2, account_numbers[0])
        if len(account_numbers) == 1 and not is_summary and not dates.is_compact(account_numbers[0])
        else None
    )


def find_sections(survey: Survey, plan: PartialPlan, margins: Margins) -> None:
    """Split the rows where the lines between them name another account."""
    table = plan.layout.table
    # The notes that stand directly above each dated row.
    notes_by_position: dict[int, list[tuple[int, list[str]]]] = {}
    for line, cells in survey.notes:
        if (position := int(np.searchsorted(survey.lines, line))) < len(survey.lines):
            notes_by_position.setdefault(position, []).append((line, cells))
    sections, headings = list[tuple[int, str]](), []
    for position, notes in notes_by_position.items():
        has_header = not position or any(cells == table.names[: table.width] for _, cells in notes)
        # Each candidate is a rank, a line and an account, so the smallest is the surest.
        candidates = [
            (named_account[0], line, named_account[1])
            for line, cells in notes
            if (named_account := _named_account(cells))
        ]
        # A bare number may be part of a description, so it counts only beside a header.
        candidates = [candidate for candidate in candidates if candidate[0] < 2 or has_header]
        if candidates and (not sections or sections[-1][1] != min(candidates)[2]):
            sections.append((min(line for _, line, _ in candidates), min(candidates)[2]))
        if candidates or has_header:
            headings.append((position, notes))
            margins.lines += [line for _, line, _ in candidates if line]
    if len({account for _, account in sections}) > 1 and sections[0][0] == 0:
        margins.sections = sections
        margins.evidence.append(f"headings name the accounts of {counted(len(sections), 'section')}")
    elif sections and sections[-1][0]:
        raise another_account_error(plan, sections[-1][0], sections[-1][1])
    elif not sections:
        _check_headings(headings, survey, plan)


def _check_headings(
    headings: list[tuple[int, list[tuple[int, list[str]]]]], survey: Survey, plan: PartialPlan
) -> None:
    """Refuse titled parts whose dates overlap.

    One account's pages follow each other, so these may be several.
    """
    names = plan.layout.table.names[: plan.layout.table.width]
    parts = np.split(survey.days, [position for position, _ in headings if position])
    for (before, after), (_, notes) in zip(
        pairwise(parts), [heading for heading in headings if heading[0]], strict=True
    ):
        titles = [(line, " ".join(cells).strip()) for line, cells in notes if cells != names]
        is_status = any(
            re.search(rf"{vocabulary.PENDING}|posted|booked", text, re.IGNORECASE) for _, text in titles
        )
        if titles and not is_status and after.min() < before.max() and before.min() < after.max():
            raise another_account_error(plan, *titles[-1])


def another_account_error(plan: PartialPlan, line: int, text: str) -> InputError:
    """The error for a heading, in a file taken as one account, that seems to name another."""
    return InputError(
        f"{plan.layout.table.place(line)}: {quoted(text)} may start another account. Put each account in its "
        "own file, or give --no-id if all the rows are of one."
    )
