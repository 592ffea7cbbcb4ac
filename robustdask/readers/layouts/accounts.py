"""Which column names the account, where no running balance shows it.

An account repeats, stands in every row, and does not go with one payee. A column that does all that and has
been given no role could change the result, so it is either taken or refused.
"""

import re
from itertools import pairwise

import numpy as np

from robustdask.readers.cells import dates, labels, vocabulary
from robustdask.readers.layouts.columns import by_name, mostly
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.sample import Sample

_FEWEST_ROWS = 3
_NEARLY_ALL = 0.75
# Split by their true accounts, balances move this much less from row to row than they do mixed.
_CALMER = 0.25
_IBAN = re.compile(r"[A-Z]{2}\d\d(?: ?[A-Z0-9]){11,}")
_CODE = re.compile(r"(?=.*\d)[^\W_][\w /-]{4,40}|\d+(?:\.\d+){2,}")


def find_account(draft: Draft) -> None:
    """Give the role of the account, or leave each file as one account."""
    sample = draft.sample
    if "id" in draft.roles or sample.options.id is False:
        return
    named = [one for one in draft.called("id") if sample.distinct(one) or sample.rank(one, "id") == 0]
    if draft.is_one_account:
        own = [one for one in named if sample.distinct(one) and not sample.varies(one, None)]
        own = [one for one in own if len(sample.table.filled(one)) == sample.size]
    else:
        own = _without_others(draft, named)
    if draft.has_amounts and own:  # Columns that split the rows alike give the same balances.
        best = [one for one in own if sample.rank(one, "id") == sample.rank(own[0], "id")]
        if all(not sample.varies(one, best[0]) and not sample.varies(best[0], one) for one in best):
            own = sorted(best, key=lambda one: -len(sample.table.filled(one)))[:1]
        elif len(leading := [one for one in best if is_leading(sample, one)]) == 1:
            own = leading
    draft.assign("id", by_name(sample.table, "id", own))
    if "id" not in draft.roles and not draft.is_one_account:
        _look_for_unnamed(draft)


def is_leading(sample: Sample, column: int) -> bool:
    """Whether a column is in every row and before the date. The other party's account comes after it."""
    return column < sample.date and len(sample.table.filled(column)) == sample.size


def _without_others(draft: Draft, named: list[int]) -> list[int]:
    """The candidates that are left when row numbers and the other parties' accounts are set aside."""
    doubts = {
        column: doubt for column in named if (doubt := _row_numbers(draft, column) or _party(draft, column))
    }
    own = [column for column in named if column not in doubts]
    for column, (reason, is_sure) in doubts.items():
        if not (own or is_sure):
            raise draft.refusal(
                f"{reason}, so it may not name the file's own accounts. If it does, give --id "
                f"{draft.label(column)}. If all the rows are of one account, give --no-id"
            )
        draft.proofs.append(f"{reason}, so it is not the account")
    return own


def _row_numbers(draft: Draft, column: int) -> tuple[str, bool] | None:
    sample = draft.sample
    if vocabulary.key(sample.name(column)) != "id" or len(sample.distinct(column)) < sample.size:
        return None
    reason = f"no two rows share a value in column {draft.label(column)}"
    others = [
        one for one in (*draft.called("id"), *repeating(draft)) if one != column and is_likely(sample, one)
    ]
    if any(sample.rank(one, "id") is not None or len(sample.distinct(one)) < sample.size for one in others):
        return reason, True
    if not sample.table.is_sampled_whole or len(set(sample.days)) < 2:
        return None  # The whole table is checked once it has been read.
    described = sample.narrative(one for one in draft.free_seen if one != column) is not None
    return reason, sample.size >= _FEWEST_ROWS and described


def _party(draft: Draft, column: int) -> tuple[str, bool] | None:
    """Why a ledger's column may hold the other party's account, and whether that is sure."""
    sample, label = draft.sample, draft.label(column)
    if not draft.has_amounts or column < sample.date < sample.table.width or column in sample.table.constants:
        return None
    others = [one for one in draft.free_seen if one != column]
    parties = [one for one in others if sample.hints(one, "party") and sample.is_words(one)]
    filled, distinct = len(sample.table.filled(column)), len(sample.distinct(column))
    is_weak = sample.rank(column, "id") != 0 and sample.narrative(others) is not None
    if filled < sample.size and (parties or is_weak):
        return f"column {label} is empty for some payments", True
    title = [cell for row in sample.table.titles for cell in row]
    is_titled = any(
        vocabulary.rank(cell.partition(":")[0], "id") in (0, 1) or _IBAN.match(cell) for cell in title
    )
    if parties and is_titled and not any(one in " ".join(title) for one in sample.distinct(column)):
        return f"the title names an account that is not in column {label}", True
    if not sample.varies(column, None):
        return None
    has_banks = any(sample.hints(one, "bank") and sample.varies(one, None) for one in others)
    near = [one for one in others if abs(one - column) <= 2 and sample.is_words(one)]
    for party in parties or near:
        # Accounts that do not repeat go with one payee each too, whoever holds them.
        is_telling = (
            parties or has_banks or sample.rank(party, "description") is not None or 2 * distinct > filled
        )
        if is_telling and _FEWEST_ROWS <= distinct < filled and not sample.varies(party, column):
            return f"each value in column {label} goes with one in {draft.label(party)}", bool(parties)
    rarely_repeats = distinct >= _NEARLY_ALL * filled and len(set(sample.days)) >= _FEWEST_ROWS
    if rarely_repeats and sample.table.is_sampled_whole and (parties or sample.narrative(others) is not None):
        return f"the values in column {label} hardly repeat", bool(parties) and has_banks
    beside_party = any(abs(one - column) == 1 for one in parties)
    if beside_party and has_banks:
        return f"column {label} stands between the other party's name and bank", False
    return None


def repeating(draft: Draft) -> list[int]:
    """The free columns whose values repeat as accounts do, likeliest first."""
    sample = draft.sample

    def repeats(column: int) -> bool:
        filled, distinct = len(sample.table.filled(column)), len(sample.distinct(column))
        return filled == sample.size and 1 < distinct < filled and may_name_accounts(sample, column)

    return sorted(filter(repeats, draft.free_seen), key=lambda column: not is_likely(sample, column))


def may_name_accounts(sample: Sample, column: int) -> bool:
    """Whether a column is not plainly something else."""
    if any(
        sample.rank(column, role) is not None
        for role in ("description", "type", "status", "date", "currency")
    ):
        return False
    if sample.hints(column, "party") or column in sample.direction_columns:
        return False
    return not mostly(
        sample.table,
        column,
        lambda cell: re.match(r"\d\d?:\d\d", cell) or dates.is_evident(cell) or labels.is_currency(cell),
    )


def is_likely(sample: Sample, column: int) -> bool:
    """Whether a column is named like an account, or its values look like account numbers."""
    return sample.rank(column, "id") is not None or _is_named(sample, column) or _has_codes(sample, column)


def _is_named(sample: Sample, column: int) -> bool:
    return sample.hints(column, "account") and not any(
        sample.hints(column, one) for one in ("party", "statement")
    )


def _has_codes(sample: Sample, column: int) -> bool:
    values = sample.distinct(column)
    if any(sample.hints(column, hint) for hint in ("card", "bank", "attribute")):
        return False
    if any(sample.rank(column, role) is not None for role in ("value", "amount", "debit", "credit")):
        return False
    is_money = any(re.fullmatch(r"\d+e-\d+", one) or dates.is_compact(one) for one in values)
    digits = [len(re.findall(r"\d", one)) for one in values]
    return (
        not is_money and all(map(_CODE.fullmatch, values)) and 0 < max(digits, default=0) <= 2 * min(digits)
    )


def _overlap(sample: Sample, column: int) -> bool:
    """Whether the values' spans of days overlap, unlike those of months or statement numbers."""
    codes = sample.codes(column)
    spans = sorted(
        (sample.days[codes == code].min(), sample.days[codes == code].max()) for code in set(codes)
    )
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _calms(sample: Sample, column: int, value: int) -> bool:
    def movement(groups: np.ndarray) -> float:
        rows = np.lexsort((sample.days, groups))
        steps = np.diff(sample.values(value)[rows])[np.diff(groups[rows]) == 0]
        return float(np.abs(steps[~np.isnan(steps)]).mean()) if np.isfinite(steps).sum() > 1 else np.nan

    return movement(sample.codes(column)) < _CALMER * movement(sample.codes(None))


def _look_for_unnamed(draft: Draft) -> None:
    sample = draft.sample
    if not draft.has_amounts and not sample.is_daily(None) and not _has_times(sample):
        _tell_apart(draft)
        return
    # In one day's feed, no account need repeat.
    once = [
        one
        for one in draft.free_seen
        if len(sample.distinct(one)) == sample.size > 1 and _is_named(sample, one)
    ]
    for column in (*repeating(draft), *(one for one in once if _has_codes(sample, one))):
        if sample.rank(column, "id") is not None:  # It has been weighed, and set aside.
            continue
        named, codes = _is_named(sample, column), _has_codes(sample, column)
        calms = (
            not draft.has_amounts
            and _overlap(sample, column)
            and _calms(sample, column, draft.roles["value"])
        )
        reason = f"the values in column {draft.label(column)} look like accounts"
        named |= all(labels.hints(one, "kind of account") for one in sample.distinct(column)) and _overlap(
            sample, column
        )
        is_parallel = _overlap(sample, column) or len(set(sample.days)) == 1
        if (named and codes and is_parallel and not _party(draft, column)) or (calms and (named or codes)):
            draft.roles["id"] = column
            draft.proofs.append(reason + (", each with balances of its own" if calms else ""))
            return
        few = 2 * len(sample.distinct(column)) <= sample.size
        if named or calms or (codes and few and _overlap(sample, column)):
            raise draft.refusal(
                f"{reason}. If they are accounts, give --id {draft.label(column)}. If all the rows are of "
                "one account, give --no-id"
            )


def _has_times(sample: Sample) -> bool:
    """Whether the time of day is what tells a day's rows apart."""
    return sample.count(sample.files, sample.codes(sample.date)) == sample.size


def _tell_apart(draft: Draft) -> None:
    """A day has several balances, so some column must say whose they are."""
    sample = draft.sample
    rest = [
        one for one in draft.free_seen if len(sample.distinct(one)) > 1 and may_name_accounts(sample, one)
    ]
    rest = [
        one for one in rest if sample.name(one) or one or len(rest) == 1
    ]  # pandas's row numbers have no name.
    if len(rest) > 1:
        rest = [one for one in rest if is_likely(sample, one) and sample.is_daily(one)]
        rest = [one for one in rest if _is_named(sample, one)] or rest
    if len(rest) == 1:
        draft.roles["id"] = rest[0]
        draft.proofs.append(f"only column {draft.label(rest[0])} tells a day's balances apart")


def unsettled(draft: Draft) -> list[int]:
    """The columns named like an account that have one value so far, in a table that has more rows."""
    sample = draft.sample
    if "id" in draft.roles or sample.options.id is False or sample.table.is_sampled_whole:
        return []
    named = [one for one in draft.free_seen if _is_named(sample, one) and may_name_accounts(sample, one)]
    return [
        one for one in named if len(sample.table.filled(one)) == sample.size and not sample.varies(one, None)
    ]


def is_account_number(sample: Sample, column: int) -> bool:
    """Whether a column of digits is named like an account, and repeats like one."""
    return (
        _is_named(sample, column)
        and _has_codes(sample, column)
        and len(sample.distinct(column)) < sample.size
    )
