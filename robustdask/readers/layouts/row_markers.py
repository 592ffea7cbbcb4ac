"""The columns that mark a row: as a debit or a credit, as overdrawn, or as not booked."""

import numpy as np

from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.ingest_report import Concern, ReadWarning
from robustdask.readers.layouts.columns import most_cells_pass
from robustdask.readers.layouts.draft import LayoutDraft

_MOST_STATUSES = 12
# A sign is abbreviated as in "Dr". The whole words "Debit" and "Credit" could as well be kinds of card.
_ABBREVIATION_LETTERS = 2
_MOST_DIRECTIONS = 3


def find_type(draft: LayoutDraft) -> None:
    """Assign the role "type", which tells a ledger's debits from its credits."""
    sample, roles = draft.sample, draft.roles
    if "amount" not in roles:
        return
    direction_columns = [column for column in draft.free_columns if _tells_direction(draft, column)]
    draft.assign("type", next(iter(direction_columns), None))
    is_unsigned = not (sample.amounts(roles["amount"]) < 0).any()
    if is_unsigned and "type" not in roles:
        # A running balance will show which types are debits. Without one, the error lists the types.
        draft.assign("type", next(iter(draft.columns_named("type") or _possible_type_columns(draft)), None))
    draft.assign("type", next(iter(draft.columns_named("type")), None))


def _tells_direction(draft: LayoutDraft, column: int) -> bool:
    """Whether a column's words say debit or credit, and are not just an accident of the sample."""
    table = draft.sample.table
    if not most_cells_pass(table, column, vocabulary.type_direction):
        return False
    directions = set(map(vocabulary.type_direction, table.filled_cells(column)))
    is_named = draft.sample.is_named_as(column, "type")
    is_unsigned = not (draft.sample.amounts(draft.roles["amount"]) < 0).any()
    all_debits = directions == {-1} and len(table.filled_cells(column)[0]) > 1 and is_unsigned
    return directions >= {-1, 1} or is_named or all_debits


def _possible_type_columns(draft: LayoutDraft) -> list[int]:
    """The columns that split amounts without signs into two or three kinds, and so could be their signs."""
    sample = draft.sample

    def splits(column: int) -> bool:
        values = sample.distinct_values(column)
        if not 1 < len(values) <= min(_MOST_DIRECTIONS, sample.size - 1) or column in sample.money_columns:
            return False
        has_other_meaning = sample.is_named_as(column, "description", "status", "currency", "id")
        has_other_meaning |= sample.hints_at(column, "party", "card", "attribute", "category")
        has_other_meaning |= all(
            labels.is_booked(value) is not None or labels.is_currency(value) for value in values
        )
        return (
            not has_other_meaning
            and sample.varies_within(column, draft.roles.get("id"))
            and not any(map(_has_digit, values))
        )

    return sorted(filter(splits, draft.free_examined), key=lambda column: len(sample.distinct_values(column)))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def warn_of_card_signs(draft: LayoutDraft) -> None:
    """Warn of a card's statement that writes purchases as positive, and repayments with a minus."""
    sample, roles = draft.sample, draft.roles
    if "amount" not in roles or "value" in roles or sample.options.amount is not None:
        return
    amounts = sample.amounts(roles["amount"])
    texts = (" ".join(row) for row, amount in zip(sample.table.sample, amounts, strict=True) if amount < 0)
    has_debit_types = "type" in roles and (sample.directions(roles["type"]) < 0).any()
    if (
        not has_debit_types
        and (amounts > 0).mean() > 1 / 2
        and any(labels.hints_at(text, "repayment") for text in texts)
    ):
        draft.warnings.append(
            ReadWarning.of(
                Concern.SIGNS,
                f"{sample.table.name} looks like a card's statement with purchases as positive amounts, so "
                "a debt is read as a positive balance. To turn the signs, give --debit "
                f"{draft.label(roles['amount'])}.",
            )
        )


def find_sign(draft: LayoutDraft) -> None:
    """Assign the role "sign", which marks overdrawn balances that are written without a minus."""
    sample, roles = draft.sample, draft.roles
    if "value" not in roles or "sign" in roles or draft.has_running_balance:
        return
    if not draft.has_amounts and "type" in roles:
        roles["sign"] = roles.pop("type")
        return
    if (sample.amounts(roles["value"]) < 0).any():
        return
    if draft.has_amounts:
        next_column = roles["value"] + 1
        amounts_have_own_signs = "debit" in roles or len(sample.direction_columns) > 1
        if (
            amounts_have_own_signs
            and next_column in sample.direction_columns
            and next_column in draft.free_columns
        ):
            roles["sign"] = next_column
        return
    for column in draft.free_examined:
        values = sample.distinct_values(column)
        has_direction_words = column in sample.direction_columns
        is_short = all(len(value.strip(".")) <= _ABBREVIATION_LETTERS for value in values)
        varies = sample.varies_within(column, roles.get("id"))
        is_named = sample.name_rank(column, "type") == 0 and 0 < len(values) <= _MOST_DIRECTIONS
        is_named &= any(map(vocabulary.type_direction, values)) or (is_short and len(values) > 1)
        if sample.hints_at(column, "movement") or any(
            vocabulary.header_key(value) in ("in", "out") for value in values
        ):
            continue  # This column is about the day's payments.
        if is_named or (has_direction_words and (varies or (is_short and _are_sign_abbreviations(values)))):
            roles["sign"] = column
            draft.evidence.append(f"the balances have no signs, and column {draft.label(column)} gives them")
            return
        if has_direction_words and np.ptp(sample.directions(column)) == 2 and sample.options.value is None:
            raise draft.refusal(
                f"the balances have no signs, and column {draft.label(column)} may mark the overdrawn "
                "ones. If it does, name it with --type. If it does not, name the balances with --value"
            )


def _are_sign_abbreviations(values: set[str]) -> bool:
    """Whether abbreviations are those of signs. One letter alone, such as S or C, may be any code."""
    return len({*map(vocabulary.type_direction, values)}) > 1 or all(len(value) > 1 for value in values)


def find_status(draft: LayoutDraft) -> None:
    """Assign the role "status", which says which rows are booked, and find its words for that."""
    sample, roles = draft.sample, draft.roles

    def holds_statuses(column: int) -> bool:
        are_booked = [labels.is_booked(status) for status in sample.distinct_values(column)]
        return (
            len(are_booked) <= _MOST_STATUSES
            and True in are_booked
            and 2 * are_booked.count(None) <= len(are_booked)
        )

    named = sorted(draft.columns_named("status"), key=lambda column: not holds_statuses(column))
    draft.assign("status", next(iter(named or filter(holds_statuses, draft.free_examined)), None))
    if "status" not in roles:
        if sample.options.booked is not None:
            raise draft.refusal("--booked needs a column of statuses. Name it with --status")
        return
    column, values = roles["status"], sample.distinct_values(roles["status"])
    is_flag = vocabulary.is_pending_flag(sample.name(column))
    is_status = any(map(labels.is_booked, values)) or (
        "status" in vocabulary.header_key(sample.name(column)) and len(values) <= _MOST_STATUSES
    )
    if draft.links is not None:
        draft.booked_statuses = _statuses_in_running_balance(sample.cells(column), draft.links)
    # A running balance shows by itself which rows count.
    if "value" in roles or is_flag or not is_status:
        return
    unknown = {status for status in values if labels.is_booked(status) is None}
    # A status that never changes within an account describes the account, and not its rows.
    if (
        len(values) > 1
        and not sample.varies_within(column, roles.get("id"))
        and not any(map(labels.is_booked, values))
    ):
        return
    is_single_unknown = len(unknown) == 1 and not any(map(labels.is_booked, values))
    draft.booked_statuses = frozenset(status.casefold() for status in unknown if is_single_unknown)


def _statuses_in_running_balance(statuses: list[str], links: np.ndarray) -> frozenset[str] | None:
    """The statuses that say "not booked", although booked rows' balances build on their rows.

    A row that the running balance both leads to and goes on from is on the account, whatever its status says.
    """
    inner_rows = np.intersect1d(*links)
    counted = {statuses[row] for row in inner_rows if labels.is_booked(statuses[row]) is False}
    following = {statuses[after] for before, after in links.T if statuses[before] in counted}
    return frozenset(status.casefold() for status in counted) if following - counted else None
