"""Find the columns that may hold *attributes*: facts about each account, such as its segment or branch."""

import re

from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.sample import Sample

_NON_ATTRIBUTE_ROLES = ("description", "status", "date", "value", "amount", "debit", "credit", "type")


def is_attribute_name(name: str) -> bool:
    """Whether a header plainly names a fact about an account, which may then change over time."""
    return vocabulary.name_rank(name, "currency") == 0 or labels.hints_at(name, "attribute")


def attribute_columns(draft: LayoutDraft) -> list[int]:
    """The columns without a role that may be attributes.

    Stage 3 drops those that change within an account.
    """
    sample, account = draft.sample, draft.roles.get("id")
    n_accounts = sample.count_combinations(sample.codes(account))
    # In a ledger, a column with no known name must be seen to stay constant over several transactions.
    has_evidence = not draft.has_amounts or 1 < n_accounts <= sample.size // 2

    def fits(column: int) -> bool:
        if is_attribute_name(sample.name(column)) and not draft.has_amounts:
            return may_be_attribute(sample, column)
        if sample.varies_within(column, account) or not may_be_attribute(sample, column):
            return False
        return is_attribute_name(sample.name(column)) or (
            has_evidence and len(sample.distinct_values(column)) > 1
        )

    return [column for column in draft.free_examined if fits(column)]


def may_be_attribute(sample: Sample, column: int) -> bool:
    """Whether a column has a name, and holds words or codes and not money, dates or row numbers."""
    name, values = sample.name(column), sample.distinct_values(column)
    if not (sample.table.has_names and name and values) or sample.hints_at(column, "party"):
        return False
    if any(
        re.fullmatch(r"[-+]?\d[\d,. ]*(?:[.,]\d{1,2}|e-\d+)", value)
        or dates.is_unmistakable(value)
        or dates.is_compact(value)
        for value in values
    ):
        return False
    has_other_role = sample.is_named_as(column, *_NON_ATTRIBUTE_ROLES)
    is_row_number = len(values) == sample.size and all(value.lstrip("-").isdecimal() for value in values)
    return is_attribute_name(name) or not (has_other_role or is_row_number or vocabulary.is_total(name))
