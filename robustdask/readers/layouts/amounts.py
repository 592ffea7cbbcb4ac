"""Which columns hold a ledger's amounts, where no running balance shows it.

The headers propose, and the figures must not contradict them: payments swing from row to row, debits and
credits exclude each other, and a column of fees may be missing from the amounts.
"""

from itertools import combinations, permutations

import numpy as np

from robustdask.errors import InputError
from robustdask.readers.cells import labels
from robustdask.readers.layouts.chains import HALF_CENT, MOST_FIGURES, are_exclusive
from robustdask.readers.layouts.columns import by_name
from robustdask.readers.layouts.currencies import currency_columns
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.levels import (
    kinds_column,
    persists,
    swings,
)
from robustdask.readers.layouts.sample import Sample

_FEWEST_ROWS, _FEWEST_PAYMENTS = 4, 3


def find_amounts(draft: Draft) -> None:
    """Give the roles of the amounts, if the rows are transactions."""
    if "debit" in draft.roles and any(map(draft.numeric, draft.called("credit"))):
        draft.guess("credit", draft.numeric)
    if draft.has_amounts or draft.is_proved:
        return
    if all(any(map(draft.numeric, draft.called(role))) for role in ("debit", "credit")):
        draft.guess("debit", draft.numeric)
        draft.guess("credit", draft.numeric)
        return
    _find_named_amount(draft)
    # On a statement, "Value" or "Valor" beside the balance is the amount.
    balances = draft.balances()
    ranks = [draft.sample.rank(column, "value") for column in balances]
    if draft.called("description") and ranks == [0, 1]:
        draft.assign("amount", balances[1])
    if not draft.has_amounts and 0 not in ranks and "value" not in draft.roles:
        _find_unnamed_amounts(draft)


def _find_named_amount(draft: Draft) -> None:
    sample = draft.sample
    named = [column for column in draft.called("amount") if draft.numeric(column)]
    named = [column for column in named if not sample.hints(column, "fee")] or named
    own = [column for column in named if not sample.hints(column, "foreign")] or named
    own = [column for column in own if sample.table.filled(column)] or own
    best = [column for column in own if sample.rank(column, "amount") == sample.rank(own[0], "amount")]
    if sample.table.is_sampled_whole and all(sample.cells(one) == sample.cells(best[0]) for one in best):
        best = best[:1]
    if _are_mixed(draft):  # Then the column whose header names one currency is the account's.
        best = [column for column in best if labels.currency_in(sample.name(column))] or best
    net = _net(draft, best) if best else None
    amount = by_name(sample.table, "amount", best) if net is None else net
    if amount is not None:
        draft.roles["amount"] = _billed(draft, amount)
        if labels.side(sample.name(draft.roles["amount"])) < 0 and not _find_sides(draft):
            _as_debits(draft, draft.roles.pop("amount"))
        elif labels.side(sample.name(amount)) > 0:
            _find_sides(draft)


def _net(draft: Draft, among: list[int]) -> int | None:
    """The column that is another one less the fee."""
    sample, figures = draft.sample, draft.free_figures
    for fee in (column for column in figures if sample.hints(column, "fee") and sample.amounts(column).any()):
        for gross, net in permutations([column for column in figures if column != fee], 2):
            cost = np.abs(sample.amounts(fee))
            change = sample.amounts(gross) - sample.amounts(net)
            is_sum = np.allclose(np.abs(change), cost, rtol=0, atol=HALF_CENT) and change.sum() > 0
            if is_sum and (not among or {gross, net} & set(among)) and (sample.amounts(net) < 0).any():
                draft.proofs.append(f"{draft.label(net)} is {draft.label(gross)} less {draft.label(fee)}")
                draft.is_net = True
                return net
    return None


def _are_mixed(draft: Draft) -> bool:
    return any(len(draft.sample.distinct(column)) > 1 for column in currency_columns(draft))


def _billed(draft: Draft, amount: int) -> int:
    """Where rows are priced in several currencies, the column that has them all in the account's own."""
    sample = draft.sample
    is_foreign = sample.hints(amount, "foreign")
    if not is_foreign and (not _are_mixed(draft) or labels.currency_in(sample.name(amount))):
        return amount
    sizes = np.abs(sample.amounts(amount))
    for column in draft.free_figures:
        other = np.abs(sample.amounts(column))
        if column == amount or sample.rank(column, "value") == 0 or sample.hints(column, "foreign"):
            continue
        is_twin = ((other > 0) | (sizes == 0)).all() and (np.abs(other - sizes) < HALF_CENT)[sizes > 0].any()
        if (is_twin or (is_foreign and other.all())) and labels.currency_in(sample.name(column)):
            draft.proofs.append(
                f"{draft.label(column)} has the amounts of {draft.label(amount)} in one currency"
            )
            return column
        if is_twin and is_foreign and not np.allclose(other, sizes):
            raise draft.refusal(
                f"{draft.label(amount)} may be in other currencies than the account, and "
                f"{draft.label(column)} in its own. Choose one with --amount"
            )
    return amount


def _as_debits(draft: Draft, column: int) -> None:
    draft.roles["debit"] = column
    draft.proofs.append(f"{draft.label(column)} is the only column of amounts, and is of money going out")


def _find_sides(draft: Draft) -> bool:
    """Look for two columns of which each row fills one. Return whether the roles were given."""
    sample, amount = draft.sample, draft.roles.get("amount")
    figures = [one for one in sample.figures if one == amount or one in draft.free_figures][:MOST_FIGURES]
    described = sample.narrative(draft.free_seen) is not None
    for pair in combinations(figures, 2):
        sides = [labels.side(sample.name(column)) for column in pair]
        filled = sum(sample.amounts(column) != 0 for column in pair)
        if (
            amount not in (None, *pair)
            or not are_exclusive(sample, *pair)
            or 2 * np.sum(filled) <= sample.size
        ):
            continue
        # One account may close as another opens, but then they do not take turns.
        turns = np.count_nonzero(np.diff(sample.amounts(pair[0]) != 0))
        if sides[0] * sides[1] >= 0 and not described and (turns < 2 or len(figures) > 2):
            continue
        signs = [int(np.sign(sample.amounts(column).sum())) for column in pair]
        is_told = sides[0] * sides[1] < 0 or (
            any(sides) and sides[0] != sides[1] and sample.size >= _FEWEST_ROWS
        )
        if not is_told and signs[0] * signs[1] >= 0:
            raise draft.refusal(
                f"each row fills one of the columns {draft.label(pair[0])} and {draft.label(pair[1])}, as "
                "debits and credits do. Say which is which with --debit and --credit, or give --layout "
                "wide if each is an account"
            )
        first, second = sides if is_told else signs
        draft.roles.pop("amount", None)
        draft.roles["debit"], draft.roles["credit"] = pair if first < second else pair[::-1]
        draft.proofs.append(f"each row fills one of {draft.label(pair[0])} and {draft.label(pair[1])}")
        return True
    return False


def _find_unnamed_amounts(draft: Draft) -> None:
    sample = draft.sample
    if (net := _net(draft, [])) is not None:
        draft.roles["amount"] = net
        return
    if _find_sides(draft) or (sample.options.layout is None and kinds_column(draft) is not None):
        return
    account = next(iter(draft.called("id")), None)
    texts = [column for column in draft.free_seen if sample.rank(column, "id") is None]
    figures = [column for column in draft.free_figures if sample.name(column)]
    figures = [one for one in figures if sample.amounts(one).astype(bool).mean() > 1 / 2] or figures
    vague = [one for one in figures if sample.rank(one, "value") is not None or labels.side(sample.name(one))]
    candidates, narrative = vague or figures, sample.narrative(texts)
    if not candidates or (len(candidates) > 1 and sample.is_daily(account) and _is_remark(sample, narrative)):
        return
    column, is_only = candidates[0], len(candidates) == 1
    is_swinging = is_only and sample.size >= _FEWEST_PAYMENTS and swings(sample, column, account)
    is_named = narrative is not None and sample.rank(narrative, "description") is not None
    if narrative is None:  # A word that changes from row to row may be a category, unless it names accounts.
        words = [one for one in texts if sample.is_words(one) and sample.varies(one, account)]
        if (
            is_swinging
            and words
            and (account is not None or sample.is_daily(None) or not any(map(sample.is_daily, words)))
        ):
            raise _amounts_or_balances(draft, words[0], column)
    elif not (is_named or sample.varies(narrative, account)):
        return
    elif is_only and labels.side(sample.name(column)) < 0:
        _as_debits(draft, column)
    elif is_swinging and (is_named or sample.size >= _FEWEST_ROWS):
        draft.roles["amount"] = column
        draft.proofs.append(
            f"{draft.label(column)} swings between both signs from row to row, as payments do"
        )
    elif is_named or not all(persists(sample, one, account) for one in candidates):
        raise _amounts_or_balances(draft, narrative, column)


def _is_remark(sample: Sample, column: int | None) -> bool:
    return column is not None and sample.hints(column, "remark")


def _amounts_or_balances(draft: Draft, text: int, column: int) -> InputError:
    return draft.refusal(
        f"column {draft.label(text)} suggests transactions, and {draft.label(column)} could hold amounts or "
        "balances. Give --amount, or --debit and --credit, or --value"
    )


def find_fee(draft: Draft) -> None:
    """With no balance to show it, a fee may or may not be in the amount."""
    sample, options = draft.sample, draft.sample.options
    if "fee" in draft.roles:
        draft.fee_factor = draft.fee_factor or (1 if sample.amounts(draft.roles["fee"]).sum() < 0 else -1)
    elif not (options.amount or options.debit or draft.is_net or "value" in draft.roles):
        fees = [one for one in draft.free_seen if sample.hints(one, "fee") and draft.numeric(one)]
        # With a factor of 0, the first fee that is not zero stops the reading.
        draft.assign("fee", next(iter(sorted(fees, key=lambda one: not sample.amounts(one).any())), None))
