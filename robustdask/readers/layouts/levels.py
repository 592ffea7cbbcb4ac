"""Tell balances from payments: a balance persists from day to day, and a column may say which kind it is."""

import numpy as np

from robustdask.phrases import listed
from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.cells.labels import Stated
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.sample import Sample

_FEWEST_STEPS, _MOST_KINDS = 4, 12
_KIND_CODES = frozenset(("opbd", "prcd", "clbd", "opav", "clav", "eod"))  # ISO 20022's, and "end of day".
# A balance stays within this share of the day before's on most days, and a payment does not.
_NEAR, _MOST_DAYS = 0.3, 0.8
_SMALLEST_BALANCE = 100


def _steps(sample: Sample, column: int, account: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Each value that follows another of its account, and that other."""
    groups, values = sample.codes(account), sample.values(column)
    rows = np.lexsort((sample.days, groups))
    rows = rows[~np.isnan(values[rows])]
    follows = np.diff(groups[rows]) == 0
    return values[rows[1:]][follows], values[rows[:-1]][follows]


def _near_share(sample: Sample, column: int, account: int | None) -> float:
    after, before = _steps(sample, column, account)
    return float(np.mean(np.abs(after - before) <= _NEAR * np.abs(before))) if len(after) else np.nan


def persists(sample: Sample, column: int, account: int | None) -> bool:
    """Whether a column mostly stays near its value in the account's row before."""
    return _near_share(sample, column, account) >= _MOST_DAYS


def swings(sample: Sample, column: int, account: int | None) -> bool:
    """Whether a column seldom does so, and changes its sign."""
    after, before = _steps(sample, column, account)
    return _near_share(sample, column, account) <= _NEAR and bool((after * before < 0).any())


def kinds_column(draft: Draft) -> int | None:
    """A column in which every row says which balance it gives, such as "Closing ledger"."""
    sample = draft.sample

    def is_kind(text: str) -> bool:
        words = vocabulary.words(text)
        # "Closing ledger" leaves out the word "balance". One such word alone could be any status.
        is_short = len(words) > 1 and labels.stated_balance(f"{text} balance") not in (None, Stated.DATED)
        return is_short or labels.stated_balance(text) is not None or bool(_KIND_CODES.intersection(words))

    for column in draft.free_seen:
        values = sample.distinct(column)
        if 0 < len(values) <= _MOST_KINDS and len(sample.table.filled(column)) == sample.size:
            has_times = any(labels.hints(one, "closing") or labels.hints(one, "available") for one in values)
            is_named = sample.rank(column, "value") == 0 and sample.is_words(column) and has_times
            if (is_named or all(map(is_kind, values))) and column not in sample.direction_columns:
                return column
    return None


def check_not_balances(draft: Draft) -> None:
    """A column called "Amount" may hold balances, which must not be added up."""
    sample, roles, options = draft.sample, draft.roles, draft.sample.options
    told = options.amount or options.layout == "ledger" or options.opening is not None or options.debit_types
    if told or "value" in roles or "amount" not in roles:
        return
    column, account, kinds = roles["amount"], roles.get("id"), kinds_column(draft)
    if kinds is not None and _closing(sample, kinds):
        roles["value"] = roles.pop("amount")
        draft.proofs.append(f"column {draft.label(kinds)} says that {draft.label(column)} holds balances")
        return
    after, before = _steps(sample, column, account)
    if len(after) < _FEWEST_STEPS or (after == before).all() or np.median(np.abs(after)) < _SMALLEST_BALANCE:
        return
    described = sample.narrative(draft.free_seen) is not None
    if sample.is_daily(account) and persists(sample, column, account) and not described:
        raise draft.refusal(
            f"{draft.label(column)} has one figure a day for each account, near that of the day before, as "
            "balances are. If they are balances, give --value and --layout long. If they are to be added up, "
            "give --amount"
        )


def _closing(sample: Sample, kinds: int) -> list[str]:
    booked = [one for one in sorted(sample.distinct(kinds)) if not labels.hints(one, "available")]
    booked = [one for one in booked if not labels.hints(one, "opening")]
    return [one for one in booked if labels.hints(one, "closing")] or booked


def find_kind_of_balance(draft: Draft) -> None:
    """Where the rows give several kinds of balance, keep the closing booked one."""
    kinds = None if "status" in draft.roles else kinds_column(draft)
    if (
        kinds is None
        or len(draft.sample.distinct(kinds)) < 2
        or not draft.sample.varies(kinds, draft.roles.get("id"))
    ):
        return
    closing = _closing(draft.sample, kinds)
    if len(closing) != 1 and draft.sample.options.booked is None:
        raise draft.refusal(
            f"column {draft.label(kinds)} has several kinds of balance: "
            f"{listed(sorted(draft.sample.distinct(kinds)))}. Choose one with --booked"
        )
    draft.roles["status"], draft.booked = kinds, frozenset(one.casefold() for one in closing)
    draft.proofs.append(
        f"of the kinds of balance in column {draft.label(kinds)}, only the closing one counts"
    )
