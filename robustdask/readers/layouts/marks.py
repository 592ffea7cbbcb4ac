"""The columns that mark a row: as a debit or a credit, as overdrawn, or as not booked."""

import numpy as np

from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.ingest_report import Caution, Concern
from robustdask.readers.layouts.columns import mostly
from robustdask.readers.layouts.draft import Draft

_MOST_STATUSES = 12
_ABBREVIATION = 2  # Letters, as in "Dr". "Debit" and "Credit" could as well be kinds of card.
_MOST_DIRECTIONS = 3


def find_type(draft: Draft) -> None:
    """The column that tells a ledger's debits from its credits."""
    sample, roles = draft.sample, draft.roles
    if "amount" not in roles:
        return
    telling = [column for column in draft.free if _tells_direction(draft, column)]
    draft.assign("type", next(iter(telling), None))
    is_unsigned = not (sample.amounts(roles["amount"]) < 0).any()
    if is_unsigned and "type" not in roles:
        # With a running balance the types are learnt, and without one the error then lists them.
        draft.assign("type", next(iter(draft.called("type") or _few_words(draft)), None))
    draft.assign("type", next(iter(draft.called("type")), None))


def _tells_direction(draft: Draft, column: int) -> bool:
    table = draft.sample.table
    if not mostly(table, column, vocabulary.direction):
        return False
    directions = set(map(vocabulary.direction, table.filled(column)))
    is_named = draft.sample.rank(column, "type") is not None
    is_unsigned = not (draft.sample.amounts(draft.roles["amount"]) < 0).any()
    all_debits = directions == {-1} and len(table.filled(column)[0]) > 1 and is_unsigned
    return directions >= {-1, 1} or is_named or all_debits


def _few_words(draft: Draft) -> list[int]:
    """The columns that split amounts without signs into two or three kinds, and so could be their signs."""
    sample = draft.sample

    def splits(column: int) -> bool:
        values = sample.distinct(column)
        if not 1 < len(values) <= min(_MOST_DIRECTIONS, sample.size - 1) or column in sample.figures:
            return False
        is_other = any(
            sample.rank(column, role) is not None for role in ("description", "status", "currency", "id")
        )
        is_other |= any(sample.hints(column, hint) for hint in ("party", "card", "attribute", "category"))
        is_other |= all(labels.is_booked(one) is not None or labels.is_currency(one) for one in values)
        return (
            not is_other and sample.varies(column, draft.roles.get("id")) and not any(map(_has_digit, values))
        )

    return sorted(filter(splits, draft.free_seen), key=lambda column: len(sample.distinct(column)))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def check_card(draft: Draft) -> None:
    """A card's statement may write purchases as positive, and the holder's own payments with a minus."""
    sample, roles = draft.sample, draft.roles
    if "amount" not in roles or "value" in roles or sample.options.amount is not None:
        return
    amounts = sample.amounts(roles["amount"])
    texts = (" ".join(row) for row, amount in zip(sample.table.sample, amounts, strict=True) if amount < 0)
    is_typed = "type" in roles and (sample.directions(roles["type"]) < 0).any()
    if (
        not is_typed
        and (amounts > 0).mean() > 1 / 2
        and any(labels.hints(text, "repayment") for text in texts)
    ):
        draft.cautions.append(
            Caution.of(
                Concern.SIGNS,
                f"{sample.table.name} looks like a card's statement with purchases as positive amounts, so "
                "a debt is read as a positive balance. To turn the signs, give --debit "
                f"{draft.label(roles['amount'])}.",
            )
        )


def find_sign(draft: Draft) -> None:
    """The column that marks which of the balances, written without signs, are overdrawn."""
    sample, roles = draft.sample, draft.roles
    if "value" not in roles or "sign" in roles or draft.is_proved:
        return
    if not draft.has_amounts and "type" in roles:
        roles["sign"] = roles.pop("type")
        return
    if (sample.amounts(roles["value"]) < 0).any():
        return
    if draft.has_amounts:
        after = roles["value"] + 1
        has_own = "debit" in roles or len(sample.direction_columns) > 1
        draft.assign(
            "sign", after if has_own and after in sample.direction_columns and after in draft.free else None
        )
        return
    for column in draft.free_seen:
        values, is_known = sample.distinct(column), column in sample.direction_columns
        is_short = all(len(one.strip(".")) <= _ABBREVIATION for one in values)
        varies = sample.varies(column, roles.get("id"))
        is_named = sample.rank(column, "type") == 0 and 0 < len(values) <= _MOST_DIRECTIONS
        is_named &= any(map(vocabulary.direction, values)) or (is_short and len(values) > 1)
        if sample.hints(column, "movement") or any(vocabulary.key(one) in ("in", "out") for one in values):
            continue  # It is about the day's payments.
        if is_named or (is_known and (varies or (is_short and _are_marks(values)))):
            roles["sign"] = column
            draft.proofs.append(f"the balances have no signs, and column {draft.label(column)} gives them")
            return
        if is_known and np.ptp(sample.directions(column)) == 2 and sample.options.value is None:
            raise draft.refusal(
                f"the balances have no signs, and column {draft.label(column)} may mark the overdrawn "
                "ones. If it does, name it with --type. If it does not, name the balances with --value"
            )


def _are_marks(values: set[str]) -> bool:
    """Whether abbreviations are those of signs. One letter alone, such as S or C, may be any code."""
    return len({*map(vocabulary.direction, values)}) > 1 or all(len(one) > 1 for one in values)


def find_status(draft: Draft) -> None:
    """The column that says which of a ledger's rows are booked, and the words that it may use for that."""
    sample, roles = draft.sample, draft.roles

    def holds_statuses(column: int) -> bool:
        verdicts = [labels.is_booked(one) for one in sample.distinct(column)]
        return (
            len(verdicts) <= _MOST_STATUSES and True in verdicts and 2 * verdicts.count(None) <= len(verdicts)
        )

    named = sorted(draft.called("status"), key=lambda column: not holds_statuses(column))
    draft.assign("status", next(iter(named or filter(holds_statuses, draft.free_seen)), None))
    if "status" not in roles:
        if sample.options.booked is not None:
            raise draft.refusal("--booked needs a column of statuses. Name it with --status")
        return
    column, values = roles["status"], sample.distinct(roles["status"])
    is_flag = vocabulary.key(sample.name(column)) in ("pending", "ispending")
    is_status = any(map(labels.is_booked, values)) or (
        "status" in vocabulary.key(sample.name(column)) and len(values) <= _MOST_STATUSES
    )
    # A running balance shows by itself which rows count, and a status of the account changes none.
    if draft.links is not None:
        # A row that the balance both leads to and goes on from is on the account, whatever its status says.
        statuses, inner = sample.cells(column), np.intersect1d(*draft.links)
        counted = {statuses[row] for row in inner if labels.is_booked(statuses[row]) is False}
        booked = {statuses[after] for before, after in draft.links.T if statuses[before] in counted} - counted
        draft.booked = frozenset(one.casefold() for one in counted) if booked else None
    if "value" in roles or is_flag or not is_status:
        return
    unknown = {one for one in values if labels.is_booked(one) is None}
    if (
        len(values) > 1
        and not sample.varies(column, roles.get("id"))
        and not any(map(labels.is_booked, values))
    ):
        return
    is_only_one = len(unknown) == 1 and not any(map(labels.is_booked, values))
    draft.booked = frozenset(one.casefold() for one in unknown if is_only_one)
