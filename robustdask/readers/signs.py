"""Which of a ledger's amounts are debits.

Rows fall into classes by their type and by whether their amount is written with a minus. Each class
gets a factor: +1 to take its amounts as written, -1 to negate them, 0 to decide row by row.
"""

from dataclasses import dataclass

import numpy as np

from robustdask.errors import InputError
from robustdask.kernels import reading_ledger
from robustdask.readers import vocabulary
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Report
from robustdask.readers.strings import listed

# Two equal amounts in a row can fake a vote, so a class need not be unanimous.
_AGREEMENT = 0.9


@dataclass(frozen=True)
class Tally:
    """For each type and written sign: its rows, and those that the running balance added and subtracted."""

    rows: np.ndarray
    added: np.ndarray
    subtracted: np.ndarray

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.rows + other.rows, self.added + other.added, self.subtracted + other.subtracted)


def _classes(entries: np.ndarray) -> np.ndarray:
    return np.asarray(2 * entries["kind"] + (entries["amount"] < 0))


def _votes(entries: np.ndarray) -> np.ndarray:
    votes = np.zeros(len(entries), np.int8)
    balance = np.where(entries["role"] == reading_ledger.WITH_OPENING, np.nan, entries["value"])
    account, day, amount = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "amount"))
    reading_ledger.vote(account, day, amount, balance, votes)
    return votes


def tally(entries: np.ndarray, n_kinds: int) -> Tally:
    """Count the evidence in entries that are sorted by account and day."""
    moves = np.isin(entries["role"], (reading_ledger.TRANSACTION, reading_ledger.WITH_OPENING))
    moves &= np.abs(entries["amount"]) > 0
    classes, votes = _classes(entries), _votes(entries)
    chosen = (moves, moves & (votes > 0), moves & (votes < 0))
    return Tally(*(np.bincount(classes[rows], minlength=2 * n_kinds).reshape(-1, 2) for rows in chosen))


def factors(evidence: Tally, kinds: list[str], options: ReadOptions, report: Report, name: str) -> np.ndarray:
    """Each class's factor: from the options, else from the running balance, else from the type's name."""
    rows, votes = evidence.rows, evidence.added + evidence.subtracted
    if options.debit_types is not None:
        directions = _as_told(kinds, options, name)
    else:
        directions = np.array([vocabulary.direction(kind) for kind in kinds])
    # If debits are mostly written with a minus, the amounts are signed already and the others are refunds.
    debits = rows[directions < 0].sum(axis=0)
    unsigned = debits[0] > debits[1] if debits.any() else not rows[:, 1].any()
    found = np.ones_like(rows)
    found[(directions < 0) & unsigned] = -1
    if options.debit_types is None:
        learned = np.sign(evidence.added - evidence.subtracted)
        learned[np.maximum(evidence.added, evidence.subtracted) < _AGREEMENT * votes] = 0
        found = np.where(votes > 0, learned, found)
        unknown = [
            kind
            for kind, sign, used in zip(kinds, directions, rows.any(axis=1), strict=True)
            if used and not sign
        ]
        if unsigned and any(unknown) and not votes.any():
            raise InputError(
                f"{name}: the amounts have no signs, and nothing shows whether the types {listed(unknown)} are "
                'debits or credits. List all the debit types with --debit-types A,B (or "" if there are none).'
            )
    report.say("Amounts", _described(found, rows, kinds, learned=options.debit_types is None and votes.any()))
    if not votes.any() and not rows[:, 1].any() and (found > 0).all() and options.debit_types is None:
        report.warnings.append(
            "Every amount is a credit. If a column marks the debits, name it with --type. If these are "
            "balances and not transactions, give --layout long and --value."
        )
    return found.ravel()


def _as_told(kinds: list[str], options: ReadOptions, name: str) -> np.ndarray:
    debits = {label.strip().casefold() for label in options.debit_types or ()} - {""}
    directions = np.array([-1 if kind.casefold() in debits else 1 for kind in kinds])
    if debits and not any(kinds):
        raise InputError(f"{name}: --debit-types needs a column of types. Name it with --type.")
    # A short extract may lack some of the debit types, but a name close to one that it has is a slip.
    if debits and (directions > 0).all() and any(vocabulary.direction(kind) <= 0 for kind in kinds):
        raise InputError(
            f"{name}: none of --debit-types {listed(sorted(debits))} is among the types {listed(kinds)}."
        )
    return directions


def _described(found: np.ndarray, rows: np.ndarray, kinds: list[str], *, learned: bool) -> str:
    parts = []
    for factor, what in ((-1, "subtracted"), (0, "signed row by row")):
        chosen = [
            kind for kind, one in zip(kinds, ((found == factor) & (rows > 0)).any(axis=1), strict=True) if one
        ]
        if chosen:
            parts.append(f"{what} for {listed(chosen)}" if any(chosen) else what)
    return "; ".join(parts or ["added as written"]) + (", as the running balance shows" if learned else "")


def signed(entries: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The amounts, negative for debits."""
    factor = found[_classes(entries)]
    if not factor.all():
        factor = np.where(factor == 0, np.where(_votes(entries) < 0, -1, 1), factor)
    return np.asarray(entries["amount"] * factor)
