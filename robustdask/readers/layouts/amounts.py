"""Find the columns that hold a ledger's amounts, where no running balance has shown them.

The headers propose, and the figures must not contradict them: payments swing from row to row, debits and
credits exclude each other, and a column of fees may be missing from the amounts.
"""

from itertools import combinations, permutations

import numpy as np

from robustdask.errors import InputError
from robustdask.readers.cells import labels
from robustdask.readers.layouts.balance_or_amount import balance_kind_column, persists, swings
from robustdask.readers.layouts.columns import best_by_name
from robustdask.readers.layouts.currencies import currency_columns
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.running_balance import HALF_CENT, MOST_MONEY_COLUMNS, are_exclusive
from robustdask.readers.layouts.sample import Sample

_FEWEST_ROWS, _FEWEST_PAYMENTS = 4, 3


def find_amounts(draft: LayoutDraft) -> None:
    """Assign the role "amount", or "debit" and "credit", if the rows are transactions."""
    if "debit" in draft.roles and any(map(draft.may_be_numeric, draft.columns_named("credit"))):
        draft.assign_by_name("credit", draft.may_be_numeric)
    if draft.has_amounts or draft.has_running_balance:
        return
    if all(any(map(draft.may_be_numeric, draft.columns_named(role))) for role in ("debit", "credit")):
        draft.assign_by_name("debit", draft.may_be_numeric)
        draft.assign_by_name("credit", draft.may_be_numeric)
        return
    _find_named_amount(draft)
    # On a statement, "Value" or "Valor" beside the balance is the amount.
    balances = draft.balance_columns()
    ranks = [draft.sample.name_rank(column, "value") for column in balances]
    if draft.columns_named("description") and ranks == [0, 1]:
        draft.assign("amount", balances[1])
    if not draft.has_amounts and 0 not in ranks and "value" not in draft.roles:
        _find_unnamed_amounts(draft)


def _find_named_amount(draft: LayoutDraft) -> None:
    """Choose among the columns that are named as amounts, avoiding fees and foreign currencies."""
    sample = draft.sample
    named = [column for column in draft.columns_named("amount") if draft.may_be_numeric(column)]
    named = [column for column in named if not sample.hints_at(column, "fee")] or named
    domestic = [column for column in named if not sample.hints_at(column, "foreign")] or named
    domestic = [column for column in domestic if sample.table.filled_cells(column)] or domestic
    best = [
        column
        for column in domestic
        if sample.name_rank(column, "amount") == sample.name_rank(domestic[0], "amount")
    ]
    if sample.table.is_sampled_whole and all(
        sample.cells(column) == sample.cells(best[0]) for column in best
    ):
        best = best[:1]
    # A column whose header names one currency then has the amounts in the account's own.
    if _has_several_currencies(draft):
        best = [column for column in best if labels.names_currency(sample.name(column))] or best
    net = _find_net_amount(draft, best) if best else None
    amount = best_by_name(sample.table, "amount", best) if net is None else net
    if amount is not None:
        draft.roles["amount"] = _amount_in_account_currency(draft, amount)
        if labels.money_direction(sample.name(draft.roles["amount"])) < 0 and not _find_debit_and_credit(
            draft
        ):
            _assign_as_debits(draft, draft.roles.pop("amount"))
        elif labels.money_direction(sample.name(amount)) > 0:
            _find_debit_and_credit(draft)


def _find_net_amount(draft: LayoutDraft, candidates: list[int]) -> int | None:
    """The column that equals another one minus a column of fees.

    One of the two must be among any ``candidates``.
    """
    sample, money_columns = draft.sample, draft.free_money_columns
    for fee in (
        column for column in money_columns if sample.hints_at(column, "fee") and sample.amounts(column).any()
    ):
        for gross, net in permutations([column for column in money_columns if column != fee], 2):
            fees = np.abs(sample.amounts(fee))
            change = sample.amounts(gross) - sample.amounts(net)
            differ_by_fee = np.allclose(np.abs(change), fees, rtol=0, atol=HALF_CENT) and change.sum() > 0
            if (
                differ_by_fee
                and (not candidates or {gross, net} & set(candidates))
                and (sample.amounts(net) < 0).any()
            ):
                draft.evidence.append(f"{draft.label(net)} is {draft.label(gross)} less {draft.label(fee)}")
                draft.is_net = True
                return net
    return None


def _has_several_currencies(draft: LayoutDraft) -> bool:
    return any(len(draft.sample.distinct_values(column)) > 1 for column in currency_columns(draft))


def _amount_in_account_currency(draft: LayoutDraft, amount: int) -> int:
    """Where rows are priced in several currencies, the column that has them all in the account's own.

    Otherwise it is ``amount`` itself.
    """
    sample = draft.sample
    is_foreign = sample.hints_at(amount, "foreign")
    if not is_foreign and (not _has_several_currencies(draft) or labels.names_currency(sample.name(amount))):
        return amount
    magnitudes = np.abs(sample.amounts(amount))
    for column in draft.free_money_columns:
        other_magnitudes = np.abs(sample.amounts(column))
        if column == amount or sample.name_rank(column, "value") == 0 or sample.hints_at(column, "foreign"):
            continue
        partly_agrees = ((other_magnitudes > 0) | (magnitudes == 0)).all() and (
            np.abs(other_magnitudes - magnitudes) < HALF_CENT
        )[magnitudes > 0].any()
        if (partly_agrees or (is_foreign and other_magnitudes.all())) and labels.names_currency(
            sample.name(column)
        ):
            draft.evidence.append(
                f"{draft.label(column)} has the amounts of {draft.label(amount)} in one currency"
            )
            return column
        if partly_agrees and is_foreign and not np.allclose(other_magnitudes, magnitudes):
            raise draft.refusal(
                f"{draft.label(amount)} may be in other currencies than the account, and "
                f"{draft.label(column)} in its own. Choose one with --amount"
            )
    return amount


def _assign_as_debits(draft: LayoutDraft, column: int) -> None:
    draft.roles["debit"] = column
    draft.evidence.append(f"{draft.label(column)} is the only column of amounts, and is of money going out")


def _find_debit_and_credit(draft: LayoutDraft) -> bool:
    """Look for two columns of which each row fills one, as debits and credits do.

    Return whether they were found.
    """
    sample, amount = draft.sample, draft.roles.get("amount")
    money_columns = [
        column for column in sample.money_columns if column == amount or column in draft.free_money_columns
    ][:MOST_MONEY_COLUMNS]
    has_description = sample.description_column(draft.free_examined) is not None
    for pair in combinations(money_columns, 2):
        sides = [labels.money_direction(sample.name(column)) for column in pair]
        filled_per_row = sum(sample.amounts(column) != 0 for column in pair)
        if (
            amount not in (None, *pair)
            or not are_exclusive(sample, *pair)
            or 2 * np.sum(filled_per_row) <= sample.size
        ):
            continue
        # Two accounts side by side also exclude each other if one closes as the other opens, but they do not
        # alternate.
        n_alternations = np.count_nonzero(np.diff(sample.amounts(pair[0]) != 0))
        if (
            sides[0] * sides[1] >= 0
            and not has_description
            and (n_alternations < 2 or len(money_columns) > 2)
        ):
            continue
        signs = [int(np.sign(sample.amounts(column).sum())) for column in pair]
        headers_decide = sides[0] * sides[1] < 0 or (
            any(sides) and sides[0] != sides[1] and sample.size >= _FEWEST_ROWS
        )
        if not headers_decide and signs[0] * signs[1] >= 0:
            raise draft.refusal(
                f"each row fills one of the columns {draft.label(pair[0])} and {draft.label(pair[1])}, as "
                "debits and credits do. Say which is which with --debit and --credit, or give --layout "
                "wide if each is an account"
            )
        first, second = sides if headers_decide else signs
        draft.roles.pop("amount", None)
        draft.roles["debit"], draft.roles["credit"] = pair if first < second else pair[::-1]
        draft.evidence.append(f"each row fills one of {draft.label(pair[0])} and {draft.label(pair[1])}")
        return True
    return False


def _find_unnamed_amounts(draft: LayoutDraft) -> None:
    """Decide whether a column of money without a known name holds amounts, by how its figures behave."""
    sample = draft.sample
    if (net := _find_net_amount(draft, [])) is not None:
        draft.roles["amount"] = net
        return
    if _find_debit_and_credit(draft) or (
        sample.options.layout is None and balance_kind_column(draft) is not None
    ):
        return
    account = next(iter(draft.columns_named("id")), None)
    text_columns = [column for column in draft.free_examined if not sample.is_named_as(column, "id")]
    money_columns = [column for column in draft.free_money_columns if sample.name(column)]
    money_columns = [
        other for other in money_columns if sample.amounts(other).astype(bool).mean() > 1 / 2
    ] or money_columns
    hinted = [
        other
        for other in money_columns
        if sample.is_named_as(other, "value") or labels.money_direction(sample.name(other))
    ]
    candidates = hinted or money_columns
    description = sample.description_column(text_columns)
    if not candidates or (
        len(candidates) > 1 and sample.has_one_row_a_day(account) and _is_remark(sample, description)
    ):
        return
    column, is_only = candidates[0], len(candidates) == 1
    is_swinging = is_only and sample.size >= _FEWEST_PAYMENTS and swings(sample, column, account)
    is_named_description = description is not None and sample.is_named_as(description, "description")
    # Words that change from row to row may be the categories of payments, unless they name accounts.
    if description is None:
        word_columns = [
            other
            for other in text_columns
            if sample.holds_words(other) and sample.varies_within(other, account)
        ]
        if (
            is_swinging
            and word_columns
            and (
                account is not None
                or sample.has_one_row_a_day(None)
                or not any(map(sample.has_one_row_a_day, word_columns))
            )
        ):
            raise _amounts_or_balances_error(draft, word_columns[0], column)
    elif not (is_named_description or sample.varies_within(description, account)):
        return
    elif is_only and labels.money_direction(sample.name(column)) < 0:
        _assign_as_debits(draft, column)
    elif is_swinging and (is_named_description or sample.size >= _FEWEST_ROWS):
        draft.roles["amount"] = column
        draft.evidence.append(
            f"{draft.label(column)} swings between both signs from row to row, as payments do"
        )
    elif is_named_description or not all(persists(sample, other, account) for other in candidates):
        raise _amounts_or_balances_error(draft, description, column)


def _is_remark(sample: Sample, column: int | None) -> bool:
    return column is not None and sample.hints_at(column, "remark")


def _amounts_or_balances_error(draft: LayoutDraft, text_column: int, money_column: int) -> InputError:
    return draft.refusal(
        f"column {draft.label(text_column)} suggests transactions, and {draft.label(money_column)} "
        "could hold amounts or balances. Give --amount, or --debit and --credit, or --value"
    )


def find_fee(draft: LayoutDraft) -> None:
    """Assign the role "fee", where no running balance has shown whether the amounts include the fees."""
    sample, options = draft.sample, draft.sample.options
    if "fee" in draft.roles:
        draft.fee_factor = draft.fee_factor or (1 if sample.amounts(draft.roles["fee"]).sum() < 0 else -1)
    elif not (options.amount or options.debit or draft.is_net or "value" in draft.roles):
        fees = [
            column
            for column in draft.free_examined
            if sample.hints_at(column, "fee") and draft.may_be_numeric(column)
        ]
        # ``fee_factor`` stays 0, so the first fee that is not zero stops the reading and asks the user.
        draft.assign(
            "fee", next(iter(sorted(fees, key=lambda column: not sample.amounts(column).any())), None)
        )
