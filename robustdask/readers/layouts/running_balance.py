"""Find a running balance: a column that moves by each row's amount. It is the strongest evidence of roles.

Every plausible choice of account, balance and amount is tried, whatever the columns are called. The rows are
put in order of their days. A *step* leads from one row of an account to the next, and it is a *link* if the
balance changes by the later row's amount. A choice under which most steps are links is a *chain*, and the
chain with most links wins. Signs are left to stage 4, which sees every row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from robustdask.phrases import counted
from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.layouts import accounts
from robustdask.readers.layouts.columns import only_candidate
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.sample import Sample

HALF_CENT = 0.005
# In a table with more columns of money than this, the unnamed ones are accounts side by side.
MOST_MONEY_COLUMNS = 12
# In a table with more columns of money than this, only one that is named as a fee is tried as a fee.
_MOST_COLUMNS_FOR_ANY_FEE = 5
_MOST_GROUPINGS = 8
# Smaller whole numbers match by chance, so they prove a reading only if there are several and all match.
_SMALLEST_DISTINCTIVE_AMOUNT = 100


@dataclass(frozen=True)
class _RowValues:
    """One way to get a number from each row, such as "credit minus debit", with the roles that it implies."""

    roles: dict[str, int]
    values: np.ndarray
    fee_factor: int = 0


@dataclass(frozen=True)
class _Chain:
    """A choice of balance, movement, account column and order of dates, and how well the rows bear it out."""

    balance: _RowValues
    movement: _RowValues
    account: int | None
    order: str
    n_links: int
    n_steps: int
    # The positions of each link's earlier and later row, with shape (2, n_links).
    linked_rows: np.ndarray


def find_running_balance(draft: LayoutDraft) -> None:
    """Assign the roles that a running balance proves, if there is one."""
    sample = draft.sample
    money_columns = draft.free_money_columns
    if len(money_columns) > MOST_MONEY_COLUMNS:
        money_columns = [
            column
            for column in money_columns
            if _has_amount_name(sample, column) or sample.name_rank(column, "value") == 0
        ]
    movements = list(_candidate_movements(draft, money_columns[:MOST_MONEY_COLUMNS]))
    balances = list(_candidate_balances(draft, money_columns))
    if not movements or not balances:
        return
    chains = [
        chain
        for account, order in product(_candidate_accounts(draft), sample.day_orders)
        for chain in _find_chains(sample, balances, movements, account, order)
    ]
    most_links = max((chain.n_links for chain in chains), default=0)
    if best := [chain for chain in chains if chain.n_links == most_links]:
        _adopt_best(draft, best)


def _has_amount_name(sample: Sample, column: int) -> bool:
    return sample.is_named_as(column, "amount", "debit", "credit")


def are_exclusive(sample: Sample, first: int, second: int) -> bool:
    """Whether each of two columns has figures, and only in rows where the other has none."""
    in_first, in_second = sample.amounts(first) != 0, sample.amounts(second) != 0
    return bool(in_first.any() and in_second.any() and not (in_first & in_second).any())


def _candidate_movements(draft: LayoutDraft, money_columns: list[int]) -> Iterator[_RowValues]:
    """Each way in which the rows may give their movements: one column or two, with or without a fee."""
    sample, roles = draft.sample, draft.roles
    choices: list[dict[str, int]]
    if draft.has_amounts:
        choices = [{role: roles[role] for role in ("amount", "debit", "credit") if role in roles}]
    else:
        # Row numbers move by a column of ones, so a column with no name must vary.
        amount_columns = [
            column
            for column in money_columns
            if _has_amount_name(sample, column) or len(set(np.abs(sample.amounts(column)))) > 1
        ]
        choices = [{"amount": column} for column in amount_columns]
        for pair in combinations(money_columns, 2):
            sides = [labels.money_direction(sample.name(column)) for column in pair]
            if sides[0] * sides[1] < 0 or are_exclusive(sample, *pair):
                choices.append(
                    dict(zip(("debit", "credit"), pair[:: 1 if sides[0] <= sides[1] else -1], strict=True))
                )
    fees = [
        column
        for column in money_columns
        if sample.hints_at(column, "fee") or len(money_columns) <= _MOST_COLUMNS_FOR_ANY_FEE
    ]
    for choice in choices:
        values, type_role = _signed_amounts(draft, choice)
        if "fee" not in roles:
            yield _RowValues(choice, values)
        for fee, factor in product([roles["fee"]] if "fee" in roles else fees, (-1, 1)):
            if fee not in choice.values():
                yield _RowValues(
                    choice | type_role | {"fee": fee}, values + factor * sample.amounts(fee), factor
                )


def _signed_amounts(draft: LayoutDraft, choice: dict[str, int]) -> tuple[np.ndarray, dict[str, int]]:
    """The amounts, signed by the column of debit and credit words if there is one, and that column's role.

    The signs matter only where a fee is added, since links are otherwise found by magnitude.
    """
    sample = draft.sample
    if "amount" not in choice:
        credits = np.abs(sample.amounts(choice["credit"])) if "credit" in choice else 0
        return credits - np.abs(sample.amounts(choice["debit"])), {}
    values = sample.amounts(choice["amount"])
    if (values < 0).any() or not sample.direction_columns:
        return values, {}
    column = draft.roles.get("type", sample.direction_columns[0])
    return np.where(sample.directions(column) < 0, -values, values), {"type": column}


def _candidate_balances(draft: LayoutDraft, money_columns: list[int]) -> Iterator[_RowValues]:
    """Each column that may be the balance, as written and with each column that may give its sign."""
    sample = draft.sample
    candidates = [column for column in money_columns if not vocabulary.is_opening(sample.name(column))]
    for column in [draft.roles["value"]] if "value" in draft.roles else candidates:
        values = sample.values(column)
        yield _RowValues({"value": column}, values)
        for sign_column in sample.direction_columns if not (values < 0).any() else ():
            if sign_column != draft.roles.get("type"):
                yield _RowValues(
                    {"value": column, "sign": sign_column},
                    np.where(sample.directions(sign_column) < 0, -values, values),
                )


def _candidate_accounts(draft: LayoutDraft) -> list[int | None]:
    """The columns to try as the account. None stands for each file being one account."""
    sample = draft.sample
    if "id" in draft.roles or sample.options.id is False:
        return [draft.roles.get("id")]
    named = [column for column in draft.columns_named("id") if sample.varies_within(column, None)]
    others = [column for column in accounts.repeating_columns(draft) if column not in named]
    is_one_day = len(set(sample.days)) == 1
    has_plain_account = any(
        sample.name_rank(column, "id") == 0 and sample.is_always_filled(column)
        for column in draft.columns_named("id")
    )
    # A day's rows come in any order, so a split by their type can link better than their true account.
    if has_plain_account or is_one_day:
        others = [column for column in others if accounts.is_likely_account(sample, column)]
    # In a file of one day, a round amount can by chance lead from one account's balance to another's.
    leading = [
        column
        for column in named
        if sample.name_rank(column, "id") == 0 and accounts.precedes_date(sample, column)
    ]
    if leading and is_one_day:
        return [*leading]
    return [None, *(*named, *others)[:_MOST_GROUPINGS]]


def _find_chains(
    sample: Sample, balances: list[_RowValues], movements: list[_RowValues], account: int | None, order: str
) -> Iterator[_Chain]:
    """The choices under which most steps are links. A day's rows may run forwards or backwards."""
    groups = sample.codes(account) * (sample.files.max() + 1) + sample.files
    magnitudes = np.abs([movement.values for movement in movements])
    for balance, direction in product(balances, (1, -1)):
        rows = np.flatnonzero(~np.isnan(balance.values))[::direction]
        rows = rows[np.lexsort((sample.day_orders[order][rows], groups[rows]))]
        same_account = np.diff(groups[rows]) == 0
        previous_rows, rows = rows[:-1][same_account], rows[1:][same_account]
        change = balance.values[rows] - balance.values[previous_rows]
        has_moved = np.abs(change) >= HALF_CENT
        is_link = (np.abs(magnitudes[:, rows] - np.abs(change)) < HALF_CENT) & has_moved
        n_steps = (has_moved | (magnitudes[:, rows] >= HALF_CENT)).sum(axis=1)
        for index in np.flatnonzero(2 * is_link.sum(axis=1) > n_steps):
            movement = movements[index]
            amounts = np.abs(change[is_link[index]]).round(2)
            is_small = (amounts < _SMALLEST_DISTINCTIVE_AMOUNT).all() and not (amounts % 1).any()
            is_chance = is_small and not 1 < len(amounts) == n_steps[index]
            used_columns = [*movement.roles.values(), account]
            if (
                not is_chance
                and balance.roles["value"] not in used_columns
                and account not in used_columns[:-1]
            ):
                pairs = np.stack([previous_rows, rows])[:, is_link[index]]
                yield _Chain(balance, movement, account, order, len(amounts), int(n_steps[index]), pairs)


def _preference(draft: LayoutDraft, chain: _Chain) -> tuple[object, ...]:
    """A key that sorts chains with equally many links: first the simplest, then those that the headers
    suggest.
    """
    sample = draft.sample
    roles = chain.movement.roles
    value = chain.balance.roles["value"]
    first, account = next(iter(roles.values())), chain.account
    is_likely = account is None or accounts.is_likely_account(sample, account)
    rank = None if account is None else sample.name_rank(account, "id")
    return (
        "fee" in roles,
        not is_likely,
        chain.n_steps,
        (account is not None, rank is None, rank),
        sample.hints_at(first, "foreign"),
        not _has_amount_name(sample, first),
        "amount" in roles and labels.money_direction(sample.name(first)) != 0,  # It is then one of a pair.
        ("sign" in chain.balance.roles) != _next_column_signs_balance(sample, chain),
        sample.hints_at(value, "available"),
        sample.name_rank(value, "value") != 0,
        not sample.hints_at(value, "closing"),
    )


def _next_column_signs_balance(sample: Sample, chain: _Chain) -> bool:
    """Whether the column after the balance gives its sign, and is not needed for the amount's."""
    after = chain.balance.roles["value"] + 1
    has_own = "debit" in chain.movement.roles or len(sample.direction_columns) > 1
    return after in sample.direction_columns and has_own and chain.balance.roles.get("sign", after) == after


def _adopt_best(draft: LayoutDraft, best: list[_Chain]) -> None:
    """Write the best chain's roles into the draft, with the evidence for the report."""
    sample = draft.sample
    chain = min(best, key=lambda other: _preference(draft, other))
    tied = [other for other in best if _preference(draft, other) == _preference(draft, chain)]
    rival_balances = {
        other.balance.roles["value"]
        for other in tied
        if not _have_same_magnitudes(other.balance, chain.balance)
    }
    # Two different balances that fit equally well are an error.
    only_candidate(sample.table, sorted({chain.balance.roles["value"], *rival_balances}), "value")
    roles = dict(chain.movement.roles)
    if (
        "debit" in roles
        and not draft.has_amounts
        and not any(labels.money_direction(sample.name(roles[role])) for role in roles)
    ):
        # No header says which column has the debits. It is the one that is filled where the balance falls.
        balance_falls = np.diff(chain.balance.values[chain.linked_rows], axis=0)[0] < 0
        if (
            2 * np.sum(balance_falls == (sample.amounts(roles["debit"])[chain.linked_rows[1]] != 0))
            < chain.n_links
        ):
            roles["debit"], roles["credit"] = roles["credit"], roles["debit"]
    amount_column = next(iter(roles.values()))
    is_unnamed = not (
        draft.has_amounts or _has_amount_name(sample, amount_column) or sample.options.layout == "ledger"
    )
    draft.roles |= chain.balance.roles
    draft.assign("id", chain.account)
    account = draft.roles.get("id", next(iter(draft.columns_named("id")), None))
    # Daily balances with a column of their changes are still daily balances.
    if not (
        is_unnamed
        and sample.has_one_row_a_day(account)
        and sample.description_column(draft.free_examined) is None
    ):
        draft.roles |= roles
        draft.fee_factor = chain.movement.fee_factor
    draft.links, draft.is_one_account = chain.linked_rows, "id" not in draft.roles
    if (
        len(sample.day_orders) > 1
        and chain.n_links == chain.n_steps
        and {other.order for other in best} == {chain.order}
    ):
        draft.date_order = chain.order
    amounts = " and ".join(draft.label(column) for role, column in roles.items() if role != "type")
    within = "" if chain.account is None else f", for each value of {draft.label(chain.account)},"
    draft.evidence.append(
        f"{draft.label(chain.balance.roles['value'])} moves by {amounts}{within} in {chain.n_links:,} of "
        f"{counted(chain.n_steps, 'step')} tried"
    )


def _have_same_magnitudes(first: _RowValues, second: _RowValues) -> bool:
    return bool(
        np.allclose(np.abs(first.values), np.abs(second.values), rtol=0, atol=HALF_CENT, equal_nan=True)
    )
