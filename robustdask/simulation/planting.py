"""Plant spikes, level shifts and decaying changes in a block of balances, and keep the truth."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from robustdask.errors import InputError, check_count
from robustdask.kernels.simulation.events import add_events, open_spans
from robustdask.simulation.random_streams import Stream, uniforms
from robustdask.store.schema import EVENT_TYPES

# The share of an event that is left a day later. 0.7 is the customary rate for a temporary change.
PERSISTENCE = {"AO": 0.0, "LSO": 1.0, "TC": 0.7}
KINDS = tuple(PERSISTENCE)
# Random days keep clear of the first month, which HAR cannot score, and of the last, which typing needs.
_DAYS_BEFORE, _DAYS_AFTER, _DAYS_BETWEEN = 40, 30, 20
# An account is open for at least a third of the days, and the margins take under half of that.
_DAYS_PER_EVENT = 10


@dataclass(frozen=True)
class Planting:
    """Which events to plant. The fields are arguments of ``simulate``."""

    contamination: float
    kinds: tuple[str, ...]
    size: float
    events_per_account: int = 1
    sign: int | None = None
    event_day: int | None = None

    def check(self, n_days: int) -> None:
        """Raise InputError unless such events fit into ``n_days``."""
        if not (isinstance(self.contamination, Real) and 0 <= self.contamination <= 1):
            raise InputError(f"The contamination is a share from 0 to 1, not {self.contamination!r}.")
        if not self.kinds or any(kind not in KINDS for kind in self.kinds):
            raise InputError(f"The kinds of event must be among {', '.join(KINDS)}, not {list(self.kinds)}.")
        if not (isinstance(self.size, Real) and 0 < self.size < math.inf):
            raise InputError(f"The size must be a positive number of standard deviations, not {self.size!r}.")
        if self.sign not in (None, 1, -1):
            raise InputError(f"The sign must be 1 or -1, or left out for both, not {self.sign!r}.")
        most = max(1, n_days // _DAYS_PER_EVENT)
        check_count(f"The number of events per account in {n_days} days", self.events_per_account, 1, most)
        if self.event_day is not None:
            check_count("The event day", self.event_day, 2, n_days)
            if self.events_per_account > 1:
                raise InputError(
                    f"A fixed event day allows one event per account, not {self.events_per_account}."
                )


class PlantedEvents(NamedTuple):
    """Planted events, with shape (account, event). Where there is none, ``code`` and ``effect`` are 0."""

    position: np.ndarray
    code: np.ndarray
    effect: np.ndarray


def plant(
    balance: np.ndarray, seed: int, accounts: range, planting: Planting, *, cents: bool
) -> PlantedEvents:
    """Add events to ``balance`` in place, in whole cents if ``cents``."""
    shape = (len(accounts), planting.events_per_account)
    events = PlantedEvents(np.zeros(shape, np.int64), np.zeros(shape, np.int8), np.zeros(shape))
    rows = evenly_spaced(accounts, planting.contamination)
    if len(rows) == 0:
        return events
    draws = uniforms(seed, Stream.EVENTS, accounts, 3 * shape[1])[rows]
    when, which, direction = np.split(draws, 3, axis=1)
    first, last, deviation = (values[:, None] for values in open_spans(balance, rows))

    if planting.event_day is None:
        position = _spread_days(when, first, last)
    else:
        position = np.full(when.shape, planting.event_day - 1)
    effect = (planting.sign or np.where(direction < 0.5, 1, -1)) * planting.size * deviation
    effect = np.where((first < position) & (position <= last), effect.round(2) if cents else effect, 0.0)
    kind = (which * len(planting.kinds)).astype(np.intp)
    persistence = np.array([PERSISTENCE[name] for name in planting.kinds])[kind]
    add_events(balance, rows, position, effect, persistence, cents)

    codes = np.array([EVENT_TYPES.index(name) for name in planting.kinds])
    events.position[rows], events.effect[rows] = position, effect
    events.code[rows] = np.where(effect != 0, codes[kind], 0)
    return events


def evenly_spaced(accounts: range, share: float) -> np.ndarray:
    """Evenly spaced accounts, so that a panel of any size has the share that was asked for."""
    # Rounding first keeps 0.07 * 100 = 7.000000000000001 from counting as 8.
    count_before = np.ceil((np.arange(accounts.start, accounts.stop + 1) * float(share)).round(7))
    return np.flatnonzero(np.diff(count_before))


def _spread_days(uniform: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Distinct, increasing days after ``first`` and up to ``last``. The margins shrink in a short life."""
    count, span = uniform.shape[1], last - first
    earliest = first + np.clip(span // 3, 1, _DAYS_BEFORE)
    room = last - np.minimum(span // 8, _DAYS_AFTER) - earliest + 1
    gap = np.clip(room // count, 1, _DAYS_BETWEEN)
    slack = room - gap * (count - 1)
    return earliest + (np.sort(uniform, axis=1) * slack).astype(np.int64) + gap * np.arange(count)
