"""Tell balances from amounts. A balance persists from day to day, and a column may say which kind it is."""

import numpy as np

from robustdask.phrases import listed
from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.cells.labels import BalanceKind
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.sample import Sample

_FEWEST_STEPS, _MOST_KINDS = 4, 12
_KIND_CODES = frozenset(("opbd", "prcd", "clbd", "opav", "clav", "eod"))  # ISO 20022's, and "end of day".
# On at least 80% of days a balance stays within 30% of the day before's, and a payment does not.
_NEAR_SHARE, _PERSISTENT_SHARE = 0.3, 0.8
_SMALLEST_BALANCE = 100


def _consecutive_values(sample: Sample, column: int, account: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Each value that follows another of the same account, and that previous value."""
    groups, values = sample.codes(account), sample.values(column)
    rows = np.lexsort((sample.days, groups))
    rows = rows[~np.isnan(values[rows])]
    same_account = np.diff(groups[rows]) == 0
    return values[rows[1:]][same_account], values[rows[:-1]][same_account]


def _share_near_previous(sample: Sample, column: int, account: int | None) -> float:
    """The share of a column's values that lie near the account's previous one."""
    after, before = _consecutive_values(sample, column, account)
    return float(np.mean(np.abs(after - before) <= _NEAR_SHARE * np.abs(before))) if len(after) else np.nan


def persists(sample: Sample, column: int, account: int | None) -> bool:
    """Whether a column mostly stays near its value in the account's row before."""
    return _share_near_previous(sample, column, account) >= _PERSISTENT_SHARE


def swings(sample: Sample, column: int, account: int | None) -> bool:
    """Whether a column seldom stays near its previous value, and changes its sign, as payments do."""
    after, before = _consecutive_values(sample, column, account)
    return _share_near_previous(sample, column, account) <= _NEAR_SHARE and bool((after * before < 0).any())


def balance_kind_column(draft: LayoutDraft) -> int | None:
    """A column in which every row says which balance it gives, such as "Closing ledger"."""
    sample = draft.sample

    def is_kind(text: str) -> bool:
        words = vocabulary.words(text)
        # "Closing ledger" leaves out the word "balance". One such word alone could be any status.
        is_short = len(words) > 1 and labels.stated_balance(f"{text} balance") not in (
            None,
            BalanceKind.DATED,
        )
        return is_short or labels.stated_balance(text) is not None or bool(_KIND_CODES.intersection(words))

    for column in draft.free_examined:
        values = sample.distinct_values(column)
        if 0 < len(values) <= _MOST_KINDS and sample.is_always_filled(column):
            names_kinds = any(
                labels.hints_at(value, "closing") or labels.hints_at(value, "available") for value in values
            )
            is_named = sample.name_rank(column, "value") == 0 and sample.holds_words(column) and names_kinds
            if (is_named or all(map(is_kind, values))) and column not in sample.direction_columns:
                return column
    return None


def check_not_balances(draft: LayoutDraft) -> None:
    """Check that a column called "Amount" does not hold balances, which must not be added up.

    If another column says that it does, it gets the role "value". If it only looks so, the user must decide.
    """
    sample, roles, options = draft.sample, draft.roles, draft.sample.options
    is_declared_ledger = (
        options.amount or options.layout == "ledger" or options.opening is not None or options.debit_types
    )
    if is_declared_ledger or "value" in roles or "amount" not in roles:
        return
    column = roles["amount"]
    account = roles.get("id")
    kind_column = balance_kind_column(draft)
    if kind_column is not None and _closing_kinds(sample, kind_column):
        roles["value"] = roles.pop("amount")
        draft.evidence.append(
            f"column {draft.label(kind_column)} says that {draft.label(column)} holds balances"
        )
        return
    after, before = _consecutive_values(sample, column, account)
    if len(after) < _FEWEST_STEPS or (after == before).all() or np.median(np.abs(after)) < _SMALLEST_BALANCE:
        return
    has_description = sample.description_column(draft.free_examined) is not None
    if sample.has_one_row_a_day(account) and persists(sample, column, account) and not has_description:
        raise draft.refusal(
            f"{draft.label(column)} has one figure a day for each account, near that of the day before, as "
            "balances are. If they are balances, give --value and --layout long. If they are to be added up, "
            "give --amount"
        )


def _closing_kinds(sample: Sample, kind_column: int) -> list[str]:
    """The kinds of balance in a column that could be the closing booked one."""
    booked = [
        kind for kind in sorted(sample.distinct_values(kind_column)) if not labels.hints_at(kind, "available")
    ]
    booked = [kind for kind in booked if not labels.hints_at(kind, "opening")]
    return [kind for kind in booked if labels.hints_at(kind, "closing")] or booked


def find_kind_of_balance(draft: LayoutDraft) -> None:
    """Where the rows give several kinds of balance, keep the closing booked one."""
    kind_column = None if "status" in draft.roles else balance_kind_column(draft)
    if (
        kind_column is None
        or len(draft.sample.distinct_values(kind_column)) < 2
        or not draft.sample.varies_within(kind_column, draft.roles.get("id"))
    ):
        return
    closing = _closing_kinds(draft.sample, kind_column)
    if len(closing) != 1 and draft.sample.options.booked is None:
        raise draft.refusal(
            f"column {draft.label(kind_column)} has several kinds of balance: "
            f"{listed(sorted(draft.sample.distinct_values(kind_column)))}. Choose one with --booked"
        )
    draft.roles["status"] = kind_column
    draft.booked_statuses = frozenset(kind.casefold() for kind in closing)
    draft.evidence.append(
        f"of the kinds of balance in column {draft.label(kind_column)}, only the closing one counts"
    )
