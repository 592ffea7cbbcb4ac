"""Plant whole incidents, such as an emptying or money passing through, and keep the truth as cases."""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.kernels import incidents
from robustdask.kernels.incidents import INCIDENT_DAYS, NEW_DAYS, PATTERNS, TypicalSizes
from robustdask.store.schema import Variable, declare
from robustdask.store.zarr_tables import make_table

N_DRAWS = incidents.N_DRAWS + 2  # one more for the pattern, and one for the day

CASES = declare(
    Variable("series", ("case",), "str", "account id"),
    Variable("first_day", ("case",), "datetime64[s]", "day of the incident's first move"),
    Variable("last_day", ("case",), "datetime64[s]", "day of its last move"),
    Variable("pattern", ("case",), "str", "what happened"),
)


@dataclass(frozen=True)
class IncidentPlanting:
    """Which incidents to plant."""

    share: float  # of the accounts
    patterns: tuple[str, ...] = PATTERNS
    untouched_days: int = 1  # at the start of the panel

    def check(self, n_days: int) -> None:
        """Raise InputError unless such incidents fit into ``n_days``."""
        if not (isinstance(self.share, Real) and 0 <= self.share <= 1):
            raise InputError(f"The incidents are a share of the accounts from 0 to 1, not {self.share!r}.")
        if not self.patterns or any(pattern not in PATTERNS for pattern in self.patterns):
            raise InputError(f"The patterns must be among {', '.join(PATTERNS)}, not {list(self.patterns)}.")
        if self.share and self.untouched_days >= n_days:
            raise InputError("No day is left for incidents after those that are to be kept free of them.")


class PlantedCases(NamedTuple):
    """Each account's incident. Where there is none, all three are 0."""

    first: np.ndarray
    last: np.ndarray
    code: np.ndarray  # the position in PATTERNS, plus 1


def plant_cases(
    balance: np.ndarray,
    rows: np.ndarray,
    planting: IncidentPlanting,
    bank: TypicalSizes,
    uniforms: np.ndarray,
) -> PlantedCases:
    """Give each of some rows of (account, day) one incident, in place. ``uniforms`` is (row, N_DRAWS).

    A row tries the patterns in turn from a random one, until one suits it and ends while it is still open.
    """
    planted = PlantedCases(*(np.zeros(len(balance), dtype) for dtype in (np.int64, np.int64, np.int8)))
    first_choice = (uniforms[:, 0] * len(planting.patterns)).astype(int)
    # Few accounts are new, so half of those begin with the one pattern that no other can have.
    if "new_account" in planting.patterns:
        is_new = np.isfinite(balance[rows]).argmax(axis=1) >= planting.untouched_days
        first_choice[is_new & (uniforms[:, -1] < 0.5)] = planting.patterns.index("new_account")
    for attempt in range(len(planting.patterns)):
        for number, pattern in enumerate(planting.patterns):
            turn = ((first_choice + attempt) % len(planting.patterns) == number) & (planted.code[rows] == 0)
            if turn.any():
                _try_pattern(
                    balance, rows[turn], pattern, planting.untouched_days, bank, uniforms[turn, 1:], planted
                )
    return planted


def _try_pattern(
    balance: np.ndarray,
    rows: np.ndarray,
    pattern: str,
    untouched_days: int,
    bank: TypicalSizes,
    uniforms: np.ndarray,
    planted: PlantedCases,
) -> None:
    """Plant ``pattern`` in those of ``rows`` that it suits, and enter them in ``planted``."""
    changed = balance[rows]
    known, n_days = np.isfinite(changed), balance.shape[1]
    opens, closes = known.argmax(axis=1), n_days - known[:, ::-1].argmax(axis=1)
    earliest = np.maximum(opens + 1, untouched_days)
    latest = np.minimum(closes, opens + NEW_DAYS) if pattern == "new_account" else closes
    start = np.clip(earliest + (uniforms[:, 0] * (latest - earliest)).astype(int), earliest, None)
    moves = incidents.plant(
        changed, np.minimum(start, n_days - 1), pattern, bank, uniforms[:, 1:], untouched_days
    )
    last = start + INCIDENT_DAYS - 1 - (moves != 0)[:, ::-1].argmax(axis=1)
    fits = moves.any(axis=1) & (last < closes)
    balance[rows[fits]] = changed[fits]
    planted.first[rows[fits]], planted.last[rows[fits]] = start[fits], last[fits]
    planted.code[rows[fits]] = PATTERNS.index(pattern) + 1


def case_table(ids: pd.Index, first: np.ndarray, last: np.ndarray, code: np.ndarray) -> pd.DataFrame:
    """Cases as users see them."""
    columns = {"series": ids, "first_day": first, "last_day": last, "pattern": pd.Index(PATTERNS)[code - 1]}
    return make_table(columns, CASES)
