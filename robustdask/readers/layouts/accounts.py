"""Find the column that names the account, where no running balance has shown it.

An account repeats, stands in every row, and does not always go with one payee. Ignoring a column that does
all that could change the balances, so such a column is either taken as the account or reported as a doubt.
"""

import re
from itertools import pairwise

import numpy as np

from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.columns import best_by_name, most_cells_pass
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.sample import Sample

_FEWEST_ROWS = 3
_NEARLY_ALL = 0.75
# Split by their true accounts, balances move from row to row by less than this share of what they do mixed.
_STEADIER_RATIO = 0.25
_IBAN = re.compile(r"[A-Z]{2}\d\d(?: ?[A-Z0-9]){11,}")
_ACCOUNT_NUMBER = re.compile(r"(?=.*\d)[^\W_][\w /-]{4,40}|\d+(?:\.\d+){2,}")


def find_account(draft: LayoutDraft) -> None:
    """Assign the role "id". If no column gets it, each file is one account."""
    sample = draft.sample
    if "id" in draft.roles or sample.options.id is False:
        return
    named = [
        column
        for column in draft.columns_named("id")
        if sample.distinct_values(column) or sample.name_rank(column, "id") == 0
    ]
    if draft.is_one_account:
        candidates = [
            column
            for column in named
            if sample.is_always_filled(column) and not sample.varies_within(column, None)
        ]
    else:
        candidates = _drop_false_accounts(draft, named)
    # Columns that split the rows in the same way give the same balances, so any of them will do.
    if draft.has_amounts and candidates:
        best = [
            column
            for column in candidates
            if sample.name_rank(column, "id") == sample.name_rank(candidates[0], "id")
        ]
        if all(
            not sample.varies_within(column, best[0]) and not sample.varies_within(best[0], column)
            for column in best
        ):
            candidates = sorted(best, key=lambda column: -len(sample.table.filled_cells(column)))[:1]
        elif len(leading := [column for column in best if precedes_date(sample, column)]) == 1:
            candidates = leading
    draft.assign("id", best_by_name(sample.table, "id", candidates))
    if "id" not in draft.roles and not draft.is_one_account:
        _find_account_by_content(draft)


def precedes_date(sample: Sample, column: int) -> bool:
    """Whether a column is in every row and before the date. The other party's account comes after it."""
    return column < sample.date and sample.is_always_filled(column)


def _drop_false_accounts(draft: LayoutDraft, candidates: list[int]) -> list[int]:
    """The candidates that are left when row numbers and other parties' accounts are set aside.

    If none is left and one was set aside on a mere suspicion, the user must decide.
    """
    doubts = {
        column: doubt
        for column in candidates
        if (doubt := _why_row_numbers(draft, column) or _why_other_party(draft, column))
    }
    remaining = [column for column in candidates if column not in doubts]
    for column, (reason, is_sure) in doubts.items():
        if not (remaining or is_sure):
            raise draft.refusal(
                f"{reason}, so it may not name the file's own accounts. If it does, give --id "
                f"{draft.label(column)}. If all the rows are of one account, give --no-id"
            )
        draft.evidence.append(f"{reason}, so it is not the account")
    return remaining


def _why_row_numbers(draft: LayoutDraft, column: int) -> tuple[str, bool] | None:
    """Why a column called "id" may only number the rows, and whether that is sure. None if it does not."""
    sample = draft.sample
    if (
        vocabulary.header_key(sample.name(column)) != "id"
        or len(sample.distinct_values(column)) < sample.size
    ):
        return None
    reason = f"no two rows share a value in column {draft.label(column)}"
    others = [
        other
        for other in (*draft.columns_named("id"), *repeating_columns(draft))
        if other != column and is_likely_account(sample, other)
    ]
    if any(
        sample.is_named_as(other, "id") or len(sample.distinct_values(other)) < sample.size
        for other in others
    ):
        return reason, True
    if not sample.table.is_sampled_whole or len(set(sample.days)) < 2:
        return None  # The whole table is checked once it has been read.
    has_description = (
        sample.description_column(other for other in draft.free_examined if other != column) is not None
    )
    return reason, sample.size >= _FEWEST_ROWS and has_description


def _why_other_party(draft: LayoutDraft, column: int) -> tuple[str, bool] | None:
    """Why a ledger's column may hold the other party's account, and whether that is sure.

    None if it does not.
    """
    sample, label = draft.sample, draft.label(column)
    if not draft.has_amounts or column < sample.date < sample.table.width or column in sample.table.constants:
        return None
    others = [other for other in draft.free_examined if other != column]
    parties = [other for other in others if sample.hints_at(other, "party") and sample.holds_words(other)]
    n_filled = len(sample.table.filled_cells(column))
    n_distinct = len(sample.distinct_values(column))
    has_weak_name = sample.name_rank(column, "id") != 0 and sample.description_column(others) is not None
    if n_filled < sample.size and (parties or has_weak_name):
        return f"column {label} is empty for some payments", True
    title_cells = [cell for row in sample.table.titles for cell in row]
    title_names_account = any(
        vocabulary.name_rank(cell.partition(":")[0], "id") in (0, 1) or _IBAN.match(cell)
        for cell in title_cells
    )
    if (
        parties
        and title_names_account
        and not any(account in " ".join(title_cells) for account in sample.distinct_values(column))
    ):
        return f"the title names an account that is not in column {label}", True
    if not sample.varies_within(column, None):
        return None
    has_banks = any(sample.hints_at(other, "bank") and sample.varies_within(other, None) for other in others)
    neighbours = [other for other in others if abs(other - column) <= 2 and sample.holds_words(other)]
    for party in parties or neighbours:
        # Accounts that rarely repeat go with one payee each whoever holds them, so more is needed.
        is_evidence = (
            parties or has_banks or sample.is_named_as(party, "description") or 2 * n_distinct > n_filled
        )
        if is_evidence and _FEWEST_ROWS <= n_distinct < n_filled and not sample.varies_within(party, column):
            return f"each value in column {label} goes with one in {draft.label(party)}", bool(parties)
    rarely_repeats = n_distinct >= _NEARLY_ALL * n_filled and len(set(sample.days)) >= _FEWEST_ROWS
    if (
        rarely_repeats
        and sample.table.is_sampled_whole
        and (parties or sample.description_column(others) is not None)
    ):
        return f"the values in column {label} hardly repeat", bool(parties) and has_banks
    beside_party = any(abs(other - column) == 1 for other in parties)
    if beside_party and has_banks:
        return f"column {label} stands between the other party's name and bank", False
    return None


def repeating_columns(draft: LayoutDraft) -> list[int]:
    """The free columns whose values repeat as accounts do, likeliest first."""
    sample = draft.sample

    def repeats(column: int) -> bool:
        n_filled = len(sample.table.filled_cells(column))
        n_distinct = len(sample.distinct_values(column))
        return n_filled == sample.size and 1 < n_distinct < n_filled and may_name_accounts(sample, column)

    return sorted(
        filter(repeats, draft.free_examined), key=lambda column: not is_likely_account(sample, column)
    )


def may_name_accounts(sample: Sample, column: int) -> bool:
    """Whether a column is not plainly something else."""
    if sample.is_named_as(column, "description", "type", "status", "date", "currency"):
        return False
    if sample.hints_at(column, "party") or column in sample.direction_columns:
        return False
    return not most_cells_pass(
        sample.table,
        column,
        lambda cell: re.match(r"\d\d?:\d\d", cell) or dates.is_unmistakable(cell) or labels.is_currency(cell),
    )


def is_likely_account(sample: Sample, column: int) -> bool:
    """Whether a column is named like an account, or its values look like account numbers."""
    return (
        sample.is_named_as(column, "id")
        or _has_account_hint(sample, column)
        or _holds_account_numbers(sample, column)
    )


def _has_account_hint(sample: Sample, column: int) -> bool:
    return sample.hints_at(column, "account") and not sample.hints_at(column, "party", "statement")


def _holds_account_numbers(sample: Sample, column: int) -> bool:
    values = sample.distinct_values(column)
    if sample.hints_at(column, "card", "bank", "attribute"):
        return False
    if sample.is_named_as(column, "value", "amount", "debit", "credit"):
        return False
    is_money = any(re.fullmatch(r"\d+e-\d+", value) or dates.is_compact(value) for value in values)
    digit_counts = [len(re.findall(r"\d", value)) for value in values]
    return (
        not is_money
        and all(map(_ACCOUNT_NUMBER.fullmatch, values))
        and 0 < max(digit_counts, default=0) <= 2 * min(digit_counts)
    )


def _periods_overlap(sample: Sample, column: int) -> bool:
    """Whether the periods in which a column's values occur overlap. Those of months or statements do not."""
    codes = sample.codes(column)
    spans = sorted(
        (sample.days[codes == code].min(), sample.days[codes == code].max()) for code in set(codes)
    )
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _steadies_balances(sample: Sample, column: int, balance_column: int) -> bool:
    """Whether the balances move far less from row to row once they are split by a column's values."""

    def mean_step(groups: np.ndarray) -> float:
        rows = np.lexsort((sample.days, groups))
        steps = np.diff(sample.values(balance_column)[rows])[np.diff(groups[rows]) == 0]
        return float(np.abs(steps[~np.isnan(steps)]).mean()) if np.isfinite(steps).sum() > 1 else np.nan

    return mean_step(sample.codes(column)) < _STEADIER_RATIO * mean_step(sample.codes(None))


def _find_account_by_content(draft: LayoutDraft) -> None:
    """Look for the account among the columns whose headers are not known names for it."""
    sample = draft.sample
    if not draft.has_amounts and not sample.has_one_row_a_day(None) and not _times_tell_rows_apart(sample):
        _find_account_among_same_day(draft)
        return
    # In a file of a single day, no account need repeat.
    unique_columns = [
        column
        for column in draft.free_examined
        if len(sample.distinct_values(column)) == sample.size > 1
        and _has_account_hint(sample, column)
        and _holds_account_numbers(sample, column)
    ]
    for column in (*repeating_columns(draft), *unique_columns):
        if sample.is_named_as(column, "id"):  # ``find_account`` has set it aside already.
            continue
        values, overlaps = sample.distinct_values(column), _periods_overlap(sample, column)
        names_account_kinds = overlaps and all(labels.hints_at(value, "kind of account") for value in values)
        has_hint = _has_account_hint(sample, column) or names_account_kinds
        has_numbers = _holds_account_numbers(sample, column)
        steadies = (
            not draft.has_amounts and overlaps and _steadies_balances(sample, column, draft.roles["value"])
        )
        is_concurrent = overlaps or len(set(sample.days)) == 1
        reason = f"the values in column {draft.label(column)} look like accounts"
        is_own_account = has_hint and has_numbers and is_concurrent and not _why_other_party(draft, column)
        if is_own_account or (steadies and (has_hint or has_numbers)):
            draft.roles["id"] = column
            draft.evidence.append(reason + (", each with balances of its own" if steadies else ""))
            return
        if has_hint or steadies or (has_numbers and overlaps and 2 * len(values) <= sample.size):
            raise draft.refusal(
                f"{reason}. If they are accounts, give --id {draft.label(column)}. If all the rows are of "
                "one account, give --no-id"
            )


def _times_tell_rows_apart(sample: Sample) -> bool:
    """Whether the time of day is what tells a day's rows apart."""
    return sample.count_combinations(sample.files, sample.codes(sample.date)) == sample.size


def _find_account_among_same_day(draft: LayoutDraft) -> None:
    """Find the account where a day has several balances, so that some column must say whose they are."""
    sample = draft.sample
    candidates = [
        column
        for column in draft.free_examined
        if len(sample.distinct_values(column)) > 1 and may_name_accounts(sample, column)
    ]
    # A first column without a name has pandas's row numbers, unless it is the only candidate.
    candidates = [column for column in candidates if sample.name(column) or column or len(candidates) == 1]
    if len(candidates) > 1:
        candidates = [
            column
            for column in candidates
            if is_likely_account(sample, column) and sample.has_one_row_a_day(column)
        ]
        candidates = [column for column in candidates if _has_account_hint(sample, column)] or candidates
    if len(candidates) == 1:
        draft.roles["id"] = candidates[0]
        draft.evidence.append(f"only column {draft.label(candidates[0])} tells a day's balances apart")


def possible_id_columns(draft: LayoutDraft) -> list[int]:
    """The columns that hint at an account but have one value in the sample. Later rows may have others."""
    sample = draft.sample
    if "id" in draft.roles or sample.options.id is False or sample.table.is_sampled_whole:
        return []
    named = [
        column
        for column in draft.free_examined
        if _has_account_hint(sample, column) and may_name_accounts(sample, column)
    ]
    return [
        column
        for column in named
        if sample.is_always_filled(column) and not sample.varies_within(column, None)
    ]


def is_account_number(sample: Sample, column: int) -> bool:
    """Whether a column of digits is named like an account, and repeats like one."""
    return (
        _has_account_hint(sample, column)
        and _holds_account_numbers(sample, column)
        and len(sample.distinct_values(column)) < sample.size
    )
