"""Decide which of a ledger's amounts are debits.

Rows fall into *classes* by their type and by whether their amount is written with a minus. Each class gets a
*factor*: +1 to take its amounts as written, -1 to negate them, or 0 to decide row by row. A row *votes* for
adding or subtracting if the running balance shows which was done with it.
"""

from dataclasses import dataclass

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import vocabulary
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.kernels import ledger
from robustdask.readers.options import ReadOptions, casefolded

# Two equal amounts in a row can fake a vote, so a class need not be unanimous.
_AGREEMENT = 0.9
_ENOUGH_VOTES = 1000
# A ledger without signs may still have this share of rows with a minus, which reverse others.
_REVERSALS = 0.02


@dataclass(frozen=True)
class SignTally:
    """Counts of shape (type, written sign): all rows, and those that the balance added or subtracted."""

    rows: np.ndarray
    added: np.ndarray
    subtracted: np.ndarray

    @property
    def votes(self) -> np.ndarray:
        """The rows whose sign the running balance shows."""
        return np.asarray(self.added + self.subtracted)

    @property
    def is_enough(self) -> bool:
        """Whether every type has so many votes that the rest of the ledger need not be counted."""
        return bool((self.votes.sum(axis=1) >= _ENOUGH_VOTES).all())

    def __add__(self, other: "SignTally") -> "SignTally":
        return SignTally(self.rows + other.rows, self.added + other.added, self.subtracted + other.subtracted)


def _classes(entries: np.ndarray) -> np.ndarray:
    return np.asarray(2 * entries["kind"] + (entries["amount"] < 0))


def _votes(entries: np.ndarray) -> np.ndarray:
    votes = np.zeros(len(entries), np.int8)
    balance = np.where(entries["role"] == ledger.WITH_OPENING, np.nan, entries["value"])
    account, day, amount = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "amount"))
    ledger.vote_on_signs(account, day, amount, balance, votes)
    return votes


def tally_votes(entries: np.ndarray, n_kinds: int) -> SignTally:
    """Count the votes in entries that are sorted by account and day."""
    is_movement = np.isin(entries["role"], (ledger.TRANSACTION, ledger.WITH_OPENING, ledger.BOOKED))
    is_movement &= np.abs(entries["amount"]) > 0
    classes, votes = _classes(entries), _votes(entries)
    selections = (is_movement, is_movement & (votes > 0), is_movement & (votes < 0))
    return SignTally(
        *(np.bincount(classes[rows], minlength=2 * n_kinds).reshape(-1, 2) for rows in selections)
    )


def choose_factors(
    evidence: SignTally,
    kinds: list[str],
    options: ReadOptions,
    report: Report,
    name: str,
    *,
    has_running_balance: bool,
) -> np.ndarray:
    """Each class's factor: from the options, else from the running balance, else from the type's name."""
    row_counts, has_user_types = evidence.rows, options.debit_types is not None
    directions = (
        _directions_from_options(kinds, options, name)
        if has_user_types
        else np.array([*map(vocabulary.type_direction, kinds)])
    )
    # If debits are mostly written with a minus, the amounts are signed already and the others are refunds.
    debits = row_counts[directions < 0].sum(axis=0)
    is_unsigned = (
        debits[0] > debits[1] if debits.any() else row_counts[:, 1].sum() < _REVERSALS * row_counts.sum()
    )
    class_factors = np.ones_like(row_counts)
    class_factors[(directions < 0) & is_unsigned] = -1
    credits = row_counts[directions > 0].sum(axis=0)
    # Debits are positive and credits negative, so every sign is the bank's and not the holder's.
    if not has_user_types and debits[0] > debits[1] and credits[1] > credits[0]:
        class_factors[:] = -1
        directions = np.where(directions == 0, 1, directions)
    is_learned = not has_user_types and bool(evidence.votes.any())
    unknown = [kinds[kind] for kind in np.flatnonzero(row_counts.any(axis=1) & (directions == 0))]
    if is_learned:
        class_factors = _factors_from_votes(evidence, class_factors)
    elif is_unsigned and unknown and any(kinds):
        raise InputError(
            f"{name}: the amounts have no signs, and nothing shows whether the types {listed(unknown)} are "
            'debits or credits. List all the debit types with --debit-types A,B (or "" if there are none). '
            "If another column marks the debits, name it with --type."
        )
    elif not (has_user_types or has_running_balance or debits.any() or row_counts[:, 1].any()):
        report.warn(
            Concern.SIGNS,
            "Every amount is a credit. If a column marks the debits, name it with --type. If these are "
            "balances and not transactions, give --layout long and --value.",
        )
    report.add_fact("Amounts", _describe_factors(class_factors, row_counts, kinds, is_learned=is_learned))
    return class_factors.ravel()


def _factors_from_votes(evidence: SignTally, default: np.ndarray) -> np.ndarray:
    """The factors that the votes give. A class without votes follows the other class of its type."""
    votes, voted = evidence.votes, np.sign(evidence.added - evidence.subtracted)
    voted[np.maximum(evidence.added, evidence.subtracted) < _AGREEMENT * votes] = 0
    return np.where(votes > 0, voted, np.where(votes[:, ::-1] > 0, voted[:, ::-1], default))


def _directions_from_options(kinds: list[str], options: ReadOptions, name: str) -> np.ndarray:
    debits = casefolded(options.debit_types or ()) - {""}
    directions = np.array([-1 if kind.casefold() in debits else 1 for kind in kinds])
    if debits and not any(kinds):
        raise InputError(f"{name}: --debit-types needs a column of types. Name it with --type.")
    # An extract may have no debit at all, but then its types are not unknown words.
    if debits and (directions > 0).all() and any(vocabulary.type_direction(kind) <= 0 for kind in kinds):
        raise InputError(
            f"{name}: none of --debit-types {listed(sorted(debits))} is among the types {listed(kinds)}. "
            'If there are no debits, give --debit-types "".'
        )
    return directions


def _describe_factors(
    class_factors: np.ndarray, row_counts: np.ndarray, kinds: list[str], *, is_learned: bool
) -> str:
    parts = []
    for factor, treatment in ((-1, "subtracted"), (0, "signed row by row")):
        chosen_kinds = [
            kinds[kind] for kind in np.flatnonzero(((class_factors == factor) & (row_counts > 0)).any(axis=1))
        ]
        if chosen_kinds:
            parts.append(f"{treatment} for {listed(chosen_kinds)}" if any(chosen_kinds) else treatment)
    return "; ".join(parts or ["added as written"]) + (", as the running balance shows" if is_learned else "")


def signed_amounts(entries: np.ndarray, class_factors: np.ndarray) -> np.ndarray:
    """The amounts, negative for debits."""
    factor = class_factors[_classes(entries)]
    if not factor.all():
        factor = np.where(factor == 0, np.where(_votes(entries) < 0, -1, 1), factor)
    return np.asarray(entries["amount"] * factor)
