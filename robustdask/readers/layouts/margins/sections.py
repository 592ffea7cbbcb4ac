"""The headings that split a table's rows among accounts."""

import re
from itertools import pairwise

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import counted, quoted
from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.margins.found import Margins
from robustdask.readers.layouts.margins.survey import Spelled, Survey

_ACCOUNT_NUMBER = re.compile(
    r"(?<![\w.,/-])(?:[A-Z]{2}\d\d(?: ?[A-Z0-9]{2,4}){3,8}|[A-Z]{0,4}-?\d[\d-]{4,}\d)(?![\w/-]|[.,]\d)"
)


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


def find_sections(survey: Survey, plan: Spelled, margins: Margins) -> None:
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
    headings: list[tuple[int, list[tuple[int, list[str]]]]], survey: Survey, plan: Spelled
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


def _another_account(plan: Spelled, line: int, text: str) -> InputError:
    return InputError(
        f"{plan.layout.table.place(line)}: {quoted(text)} may start another account. Put each account in its "
        "own file, or give --no-id if all the rows are of one."
    )
