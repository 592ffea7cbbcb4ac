"""The columns that may say something about each account, such as its segment or branch."""

import re

from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.sample import Sample

_NEVER = ("description", "status", "date", "value", "amount", "debit", "credit", "type")


def is_attribute_name(name: str) -> bool:
    """Whether a header plainly names a fact about an account, which may then change over time."""
    return vocabulary.rank(name, "currency") == 0 or labels.hints(name, "attribute")


def attribute_columns(draft: Draft) -> list[int]:
    """The spare columns that may be attributes. Reading drops those that then change within an account."""
    sample, account = draft.sample, draft.roles.get("id")
    accounts = sample.count(sample.codes(account))
    # In a ledger, a column with no telling name must be seen to stay while the transactions change.
    is_shown = not draft.has_amounts or 1 < accounts <= sample.size // 2

    def fits(column: int) -> bool:
        if is_attribute_name(sample.name(column)) and not draft.has_amounts:
            return may_be_attribute(sample, column)
        if sample.varies(column, account) or not may_be_attribute(sample, column):
            return False
        return is_attribute_name(sample.name(column)) or (is_shown and len(sample.distinct(column)) > 1)

    return [column for column in draft.free_seen if fits(column)]


def may_be_attribute(sample: Sample, column: int) -> bool:
    """Whether a column has a name, and holds words or codes and not money, dates or row numbers."""
    name, values = sample.name(column), sample.distinct(column)
    if not (sample.table.has_names and name and values) or sample.hints(column, "party"):
        return False
    if any(
        re.fullmatch(r"[-+]?\d[\d,. ]*(?:[.,]\d{1,2}|e-\d+)", one)
        or dates.is_evident(one)
        or dates.is_compact(one)
        for one in values
    ):
        return False
    is_other = any(sample.rank(column, role) is not None for role in _NEVER)
    is_numbering = len(values) == sample.size and all(one.lstrip("-").isdecimal() for one in values)
    return is_attribute_name(name) or not (is_other or is_numbering or vocabulary.is_total(name))
