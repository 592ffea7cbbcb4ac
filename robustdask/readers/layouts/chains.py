"""The strongest evidence that a table can give: a balance that moves by each row's amount.

Every plausible choice of account, balance and amount is tried, whatever the columns are called. Rows are
put in order of their days, and a choice scores a link for each row whose balance differs from the one
before by that row's amount. Signs are left to a later stage, which sees every row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from robustdask.phrases import counted
from robustdask.readers.cells import labels, vocabulary
from robustdask.readers.layouts import accounts
from robustdask.readers.layouts.columns import one_of
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.sample import Sample

HALF_CENT = 0.005
MOST_FIGURES = 12  # With more, the unnamed ones are accounts side by side.
_FIGURES_FOR_ANY_FEE = 5  # With more, only a column named as a fee is tried as one.
_MOST_GROUPINGS = 8
# Smaller whole numbers match by chance, so they prove a reading only if there are several and all match.
_DISTINCTIVE = 100


@dataclass(frozen=True)
class _Figure:
    """One way to get a number from each row, and the roles that it gives to columns."""

    roles: dict[str, int]
    values: np.ndarray
    fee_factor: int = 0


@dataclass(frozen=True)
class _Chain:
    balance: _Figure
    movement: _Figure
    account: int | None
    order: str
    links: int
    steps: int
    rows: np.ndarray  # Each link's row, under the row before it.


def prove(draft: Draft) -> None:
    """Give the roles that a running balance proves, if one does."""
    sample = draft.sample
    figures = draft.free_figures
    if len(figures) > MOST_FIGURES:
        figures = [
            column for column in figures if _is_named(sample, column) or sample.rank(column, "value") == 0
        ]
    movements, balances = list(_movements(draft, figures[:MOST_FIGURES])), list(_balances(draft, figures))
    if not movements or not balances:
        return
    chains = [
        chain
        for account, order in product(_groupings(draft), sample.day_orders)
        for chain in _chains(sample, balances, movements, account, order)
    ]
    most = max((chain.links for chain in chains), default=0)
    if best := [chain for chain in chains if chain.links == most]:
        _adopt(draft, best)


def _is_named(sample: Sample, column: int) -> bool:
    return any(sample.rank(column, role) is not None for role in ("amount", "debit", "credit"))


def are_exclusive(sample: Sample, first: int, second: int) -> bool:
    """Whether each of two columns has figures, and only in rows where the other has none."""
    one, other = sample.amounts(first) != 0, sample.amounts(second) != 0
    return bool(one.any() and other.any() and not (one & other).any())


def _movements(draft: Draft, figures: list[int]) -> Iterator[_Figure]:
    sample, roles = draft.sample, draft.roles
    choices: list[dict[str, int]]
    if draft.has_amounts:
        choices = [{role: roles[role] for role in ("amount", "debit", "credit") if role in roles}]
    else:
        # Row numbers move by a column of ones, so a column with no name must vary.
        varied = [
            one for one in figures if _is_named(sample, one) or len(set(np.abs(sample.amounts(one)))) > 1
        ]
        choices = [{"amount": column} for column in varied]
        for pair in combinations(figures, 2):
            sides = [labels.side(sample.name(column)) for column in pair]
            if sides[0] * sides[1] < 0 or are_exclusive(sample, *pair):
                choices.append(
                    dict(zip(("debit", "credit"), pair[:: 1 if sides[0] <= sides[1] else -1], strict=True))
                )
    fees = [one for one in figures if sample.hints(one, "fee") or len(figures) <= _FIGURES_FOR_ANY_FEE]
    for choice in choices:
        values, typed = _signed(draft, choice)
        if "fee" not in roles:
            yield _Figure(choice, values)
        for fee, factor in product([roles["fee"]] if "fee" in roles else fees, (-1, 1)):
            if fee not in choice.values():
                yield _Figure(choice | typed | {"fee": fee}, values + factor * sample.amounts(fee), factor)


def _signed(draft: Draft, choice: dict[str, int]) -> tuple[np.ndarray, dict[str, int]]:
    """The amounts with the signs that words give them, which matter where a fee is added; and that column."""
    sample = draft.sample
    if "amount" not in choice:
        credits = np.abs(sample.amounts(choice["credit"])) if "credit" in choice else 0
        return credits - np.abs(sample.amounts(choice["debit"])), {}
    values = sample.amounts(choice["amount"])
    if (values < 0).any() or not sample.direction_columns:
        return values, {}
    column = draft.roles.get("type", sample.direction_columns[0])
    return np.where(sample.directions(column) < 0, -values, values), {"type": column}


def _balances(draft: Draft, figures: list[int]) -> Iterator[_Figure]:
    sample = draft.sample
    named = [one for one in figures if not vocabulary.is_opening(sample.name(one))]
    for column in [draft.roles["value"]] if "value" in draft.roles else named:
        values = sample.values(column)
        yield _Figure({"value": column}, values)
        for sign in sample.direction_columns if not (values < 0).any() else ():
            if sign != draft.roles.get("type"):
                yield _Figure(
                    {"value": column, "sign": sign}, np.where(sample.directions(sign) < 0, -values, values)
                )


def _groupings(draft: Draft) -> list[int | None]:
    if "id" in draft.roles or draft.sample.options.id is False:
        return [draft.roles.get("id")]
    named = [column for column in draft.called("id") if draft.sample.varies(column, None)]
    others = [column for column in accounts.repeating(draft) if column not in named]
    # A day's rows come in any order, so a split by their type can link better than their true account.
    sample = draft.sample
    is_named = any(
        sample.rank(one, "id") == 0 and len(sample.table.filled(one)) == sample.size
        for one in draft.called("id")
    )
    if is_named or len(set(sample.days)) == 1:
        others = [column for column in others if accounts.is_likely(sample, column)]
    # In one day's feed, a round amount can by chance lead from one account's balance to another's.
    plain = [
        one for one in named if draft.sample.rank(one, "id") == 0 and accounts.is_leading(draft.sample, one)
    ]
    if plain and len(set(draft.sample.days)) == 1:
        return [*plain]
    return [None, *(*named, *others)[:_MOST_GROUPINGS]]


def _chains(
    sample: Sample, balances: list[_Figure], movements: list[_Figure], account: int | None, order: str
) -> Iterator[_Chain]:
    """The choices under which most steps are links. A day's rows may run forwards or backwards."""
    groups = sample.codes(account) * (sample.files.max() + 1) + sample.files
    sizes = np.abs([movement.values for movement in movements])
    for balance, way in product(balances, (1, -1)):
        rows = np.flatnonzero(~np.isnan(balance.values))[::way]
        rows = rows[np.lexsort((sample.day_orders[order][rows], groups[rows]))]
        follows = np.diff(groups[rows]) == 0
        before, rows = rows[:-1][follows], rows[1:][follows]
        change = balance.values[rows] - balance.values[before]
        moved = np.abs(change) >= HALF_CENT
        linked = (np.abs(sizes[:, rows] - np.abs(change)) < HALF_CENT) & moved
        steps = (moved | (sizes[:, rows] >= HALF_CENT)).sum(axis=1)
        for index in np.flatnonzero(2 * linked.sum(axis=1) > steps):
            movement, amounts = movements[index], np.abs(change[linked[index]]).round(2)
            is_small = (amounts < _DISTINCTIVE).all() and not (amounts % 1).any()
            is_chance = is_small and not 1 < len(amounts) == steps[index]
            used = [*movement.roles.values(), account]
            if not is_chance and balance.roles["value"] not in used and account not in used[:-1]:
                pairs = np.stack([before, rows])[:, linked[index]]
                yield _Chain(balance, movement, account, order, len(amounts), int(steps[index]), pairs)


def _preference(draft: Draft, chain: _Chain) -> tuple[object, ...]:
    """Among choices with as many links: the simplest, and then the one that the headers suggest."""
    sample, roles, value = draft.sample, chain.movement.roles, chain.balance.roles["value"]
    first, account = next(iter(roles.values())), chain.account
    is_likely = account is None or accounts.is_likely(sample, account)
    rank = None if account is None else sample.rank(account, "id")
    return (
        "fee" in roles,
        not is_likely,
        chain.steps,
        (account is not None, rank is None, rank),
        sample.hints(first, "foreign"),
        not _is_named(sample, first),
        "amount" in roles and labels.side(sample.name(first)) != 0,  # It is then one of a pair.
        ("sign" in chain.balance.roles) != _sign_belongs(sample, chain),
        sample.hints(value, "available"),
        sample.rank(value, "value") != 0,
        not sample.hints(value, "closing"),
    )


def _sign_belongs(sample: Sample, chain: _Chain) -> bool:
    """Whether the column after the balance gives its sign, and is not needed for the amount's."""
    after = chain.balance.roles["value"] + 1
    has_own = "debit" in chain.movement.roles or len(sample.direction_columns) > 1
    return after in sample.direction_columns and has_own and chain.balance.roles.get("sign", after) == after


def _adopt(draft: Draft, best: list[_Chain]) -> None:
    sample = draft.sample
    chain = min(best, key=lambda one: _preference(draft, one))
    equals = [one for one in best if _preference(draft, one) == _preference(draft, chain)]
    rivals = {one.balance.roles["value"] for one in equals if not _agree(one.balance, chain.balance)}
    one_of(sample.table, sorted({chain.balance.roles["value"], *rivals}), "value")
    roles = dict(chain.movement.roles)
    if (
        "debit" in roles
        and not draft.has_amounts
        and not any(labels.side(sample.name(roles[r])) for r in roles)
    ):
        falls = np.diff(chain.balance.values[chain.rows], axis=0)[0] < 0
        if 2 * np.sum(falls == (sample.amounts(roles["debit"])[chain.rows[1]] != 0)) < chain.links:
            roles["debit"], roles["credit"] = roles["credit"], roles["debit"]
    first = next(iter(roles.values()))
    unnamed = not (draft.has_amounts or _is_named(sample, first) or sample.options.layout == "ledger")
    draft.roles |= chain.balance.roles
    draft.assign("id", chain.account)
    account = draft.roles.get("id", next(iter(draft.called("id")), None))
    # Daily balances with a column of their changes are still daily balances.
    if not (unnamed and sample.is_daily(account) and sample.narrative(draft.free_seen) is None):
        draft.roles |= roles
        draft.fee_factor = chain.movement.fee_factor
    draft.links, draft.is_one_account = chain.rows, "id" not in draft.roles
    if (
        len(sample.day_orders) > 1
        and chain.links == chain.steps
        and {one.order for one in best} == {chain.order}
    ):
        draft.date_order = chain.order
    amounts = " and ".join(draft.label(column) for role, column in roles.items() if role != "type")
    within = "" if chain.account is None else f", for each value of {draft.label(chain.account)},"
    draft.proofs.append(
        f"{draft.label(chain.balance.roles['value'])} moves by {amounts}{within} in {chain.links:,} of "
        f"{counted(chain.steps, 'step')} tried"
    )


def _agree(one: _Figure, other: _Figure) -> bool:
    return bool(np.allclose(np.abs(one.values), np.abs(other.values), rtol=0, atol=HALF_CENT, equal_nan=True))
