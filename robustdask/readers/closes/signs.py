"""Which of a ledger's amounts are debits.

Rows fall into classes by their type and by whether their amount is written with a minus. Each class
gets a factor: +1 to take its amounts as written, -1 to negate them, 0 to decide row by row.
"""

from dataclasses import dataclass

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import vocabulary
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.kernels import ledger
from robustdask.readers.options import ReadOptions

# Two equal amounts in a row can fake a vote, so a class need not be unanimous.
_AGREEMENT = 0.9
_ENOUGH_VOTES = 1000
# A ledger without signs may still have this share of rows with a minus, which reverse others.
_REVERSALS = 0.02


@dataclass(frozen=True)
class Tally:
    """For each type and written sign: its rows, and those that the running balance added and subtracted."""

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

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.rows + other.rows, self.added + other.added, self.subtracted + other.subtracted)


def _classes(entries: np.ndarray) -> np.ndarray:
    return np.asarray(2 * entries["kind"] + (entries["amount"] < 0))


def _votes(entries: np.ndarray) -> np.ndarray:
    votes = np.zeros(len(entries), np.int8)
    balance = np.where(entries["role"] == ledger.WITH_OPENING, np.nan, entries["value"])
    account, day, amount = (np.ascontiguousarray(entries[name]) for name in ("account", "day", "amount"))
    ledger.vote(account, day, amount, balance, votes)
    return votes


def tally(entries: np.ndarray, n_kinds: int) -> Tally:
    """Count the evidence in entries that are sorted by account and day."""
    moves = np.isin(entries["role"], (ledger.TRANSACTION, ledger.WITH_OPENING, ledger.BOOKED))
    moves &= np.abs(entries["amount"]) > 0
    classes, votes = _classes(entries), _votes(entries)
    chosen = (moves, moves & (votes > 0), moves & (votes < 0))
    return Tally(*(np.bincount(classes[rows], minlength=2 * n_kinds).reshape(-1, 2) for rows in chosen))


def factors(
    evidence: Tally, kinds: list[str], options: ReadOptions, report: Report, name: str, *, running: bool
) -> np.ndarray:
    """Each class's factor: from the options, else from the running balance, else from the type's name."""
    rows, told = evidence.rows, options.debit_types is not None
    directions = _as_told(kinds, options, name) if told else np.array([*map(vocabulary.direction, kinds)])
    # If debits are mostly written with a minus, the amounts are signed already and the others are refunds.
    debits = rows[directions < 0].sum(axis=0)
    unsigned = debits[0] > debits[1] if debits.any() else rows[:, 1].sum() < _REVERSALS * rows.sum()
    found = np.ones_like(rows)
    found[(directions < 0) & unsigned] = -1
    credits = rows[directions > 0].sum(axis=0)
    if (
        not told and debits[0] > debits[1] and credits[1] > credits[0]
    ):  # Every sign is the bank's and not the holder's.
        found[:] = -1
        directions = np.where(directions == 0, 1, directions)
    learned = not told and bool(evidence.votes.any())
    unknown = [kinds[kind] for kind in np.flatnonzero(rows.any(axis=1) & (directions == 0))]
    if learned:
        found = _learned(evidence, found)
    elif unsigned and unknown and any(kinds):
        raise InputError(
            f"{name}: the amounts have no signs, and nothing shows whether the types {listed(unknown)} are "
            'debits or credits. List all the debit types with --debit-types A,B (or "" if there are none). '
            "If another column marks the debits, name it with --type."
        )
    elif not (told or running or debits.any() or rows[:, 1].any()):
        report.warn(
            Concern.SIGNS,
            "Every amount is a credit. If a column marks the debits, name it with --type. If these are "
            "balances and not transactions, give --layout long and --value.",
        )
    report.say("Amounts", _described(found, rows, kinds, learned=learned))
    return found.ravel()


def _learned(evidence: Tally, default: np.ndarray) -> np.ndarray:
    """The factors that the votes give. A class without votes follows the other class of its type."""
    votes, found = evidence.votes, np.sign(evidence.added - evidence.subtracted)
    found[np.maximum(evidence.added, evidence.subtracted) < _AGREEMENT * votes] = 0
    return np.where(votes > 0, found, np.where(votes[:, ::-1] > 0, found[:, ::-1], default))


def _as_told(kinds: list[str], options: ReadOptions, name: str) -> np.ndarray:
    debits = {label.strip().casefold() for label in options.debit_types or ()} - {""}
    directions = np.array([-1 if kind.casefold() in debits else 1 for kind in kinds])
    if debits and not any(kinds):
        raise InputError(f"{name}: --debit-types needs a column of types. Name it with --type.")
    # An extract may have no debit at all, but then its types are not unknown words.
    if debits and (directions > 0).all() and any(vocabulary.direction(kind) <= 0 for kind in kinds):
        raise InputError(
            f"{name}: none of --debit-types {listed(sorted(debits))} is among the types {listed(kinds)}. "
            'If there are no debits, give --debit-types "".'
        )
    return directions


def _described(found: np.ndarray, rows: np.ndarray, kinds: list[str], *, learned: bool) -> str:
    parts = []
    for factor, what in ((-1, "subtracted"), (0, "signed row by row")):
        chosen = [kinds[kind] for kind in np.flatnonzero(((found == factor) & (rows > 0)).any(axis=1))]
        if chosen:
            parts.append(f"{what} for {listed(chosen)}" if any(chosen) else what)
    return "; ".join(parts or ["added as written"]) + (", as the running balance shows" if learned else "")


def signed(entries: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The amounts, negative for debits."""
    factor = found[_classes(entries)]
    if not factor.all():
        factor = np.where(factor == 0, np.where(_votes(entries) < 0, -1, 1), factor)
    return np.asarray(entries["amount"] * factor)
