"""The passes of an update over the last days of a store, a block of accounts at a time.

Few accounts have anything to report on one day. So each pass first looks at as few days as tell which
those are, and gathers the longer window for them alone. The caller holds the locks of the run and the store.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from robustdask.execution.calls import for_each
from robustdask.jobs.runs.fitted import Fitted
from robustdask.jobs.runs.flagging import flag_table
from robustdask.jobs.runs.selection import Limits, labelled_events
from robustdask.kernels import echoes
from robustdask.methods.analysis import Analysis, changes
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.fitted_accounts import Arrays
from robustdask.store.arrays import Chunks
from robustdask.store.windows import Block, CellArrays

T = TypeVar("T")

# Every block's counts are held at once. ``Fitted`` surveys longer spans, a group of blocks at a time.
_MOST_SURVEYED_DAYS = 32


@dataclass(frozen=True)
class _Source:
    """What every task needs to find a run's days in the store, and its fit."""

    cells: CellArrays
    first: int  # the store's number of the run's first day
    n_days: int
    fitted: Mapping[str, Chunks]
    needs_origin: bool


class _Accounts:
    """One block. Days are the run's, and ``rows`` are positions in the block, or None for all."""

    def __init__(self, source: _Source, rows: slice, given: Arrays) -> None:
        self._source, self._block = source, Block(source.cells, rows)
        self.start, self.given = rows.start, given
        # A fit's arrays have one chunk for each of the store's blocks.
        block, count = rows.start // source.cells.balance.shape[0], rows.stop - rows.start
        self._state = given | {
            name: one.read((block, *[0] * (len(one.shape) - 1)))[:count]
            for name, one in source.fitted.items()
        }

    def balances(self, day: int, rows: np.ndarray | None = None) -> np.ndarray:
        """The balances from ``day`` on."""
        return self._block.balance.read(self._days(day), rows)

    def with_state(self, day: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, Arrays]:
        """The same, and all that the detector has for those accounts."""
        state = self._state if rows is None else {name: one[rows] for name, one in self._state.items()}
        origin = {"origin": self._block.origins(self._days(day), rows)} if self._source.needs_origin else {}
        return self.balances(day, rows), state | origin

    def numbered(self, parts: list[Arrays], rows: np.ndarray) -> list[Arrays]:
        """Results for some ``rows``, with each one's ``row`` counted from the store's first account."""
        return [part | {"row": self.start + rows[part["row"]]} for part in parts]

    def _days(self, day: int) -> slice:
        return slice(self._source.first + day, self._source.first + self._source.n_days)


def _over_blocks(
    fitted: Fitted, analysis: Analysis, function: Callable[..., T], label: str, *masks: np.ndarray
) -> list[T]:
    """Call ``function`` with each block that has an account in the first mask, and with its part
    of each mask.
    """
    assert fitted.balances is not None
    # A causal detector keeps nothing for any account, and may score some that the fit lacks.
    stored = {} if isinstance(analysis.detector, CausalDetector) else analysis.variables
    source = _Source(
        CellArrays.of(fitted.balances),
        fitted.balances.day_number(fitted.fit.plan.first_day),
        fitted.panel.shape[1],
        {name: Chunks(fitted.fit.array(one)) for name, one in stored.items() if name != "peak"},
        analysis.detector.needs_origin,
    )
    calls = [
        (rows, {name: one[rows] for name, one in fitted.given.items()}, *(mask[rows] for mask in masks))
        for rows in source.cells.blocks(len(fitted.panel))
        if masks[0][rows].any()
    ]
    return for_each(partial(_on_block, function, source), calls, label)


def _on_block(
    function: Callable[..., T], source: _Source, rows: slice, given: Arrays, *masks: np.ndarray
) -> T:
    return function(_Accounts(source, rows, given), *masks)


def surveyed(fitted: Fitted) -> Fitted:
    """The fit of a causal detector, with the days counted that no stored survey has."""
    analysis, known = fitted.as_fitted, fitted.known_survey
    if len(known) == fitted.panel.shape[1] or (fitted.panel.shape[1] - len(known)) > _MOST_SURVEYED_DAYS:
        return fitted
    assert fitted.balances is not None
    everyone = np.ones(len(fitted.panel), bool)
    later = _over_blocks(
        fitted, analysis, partial(_survey, analysis, len(known)), "Surveying the days", everyone
    )
    counts = np.concatenate([known, np.sum(later, axis=0, dtype=known.dtype)])
    return replace(fitted, last_survey=(counts, fitted.balances.header.revision))


def _survey(analysis: Analysis, since: int, block: _Accounts, everyone: np.ndarray) -> np.ndarray:
    assert isinstance(analysis.detector, CausalDetector)
    offset = max(since - analysis.detector.survey_lookback, 0)
    return analysis.survey(offset, since, block.start, everyone, block.balances(offset), block.given)


def flags_from(fitted: Fitted, since: int, wanted: np.ndarray, limit: float) -> pd.DataFrame:
    """A causal detector's flags for the ``wanted`` accounts, from the run's day ``since``."""
    found = _over_blocks(
        fitted, fitted.analysis, partial(_flags, fitted.analysis, since, limit), "Scoring", wanted
    )
    return flag_table(fitted, [part for parts in found for part in parts])


def _flags(
    analysis: Analysis, since: int, limit: float, block: _Accounts, wanted: np.ndarray
) -> list[Arrays]:
    assert analysis.detector.stepping is not None
    offset = max(since - analysis.detector.stepping.lookback, 0)
    rows = np.flatnonzero(wanted & changes(block.balances(since - 1)) if since else wanted)
    parts = analysis.flags(offset, since, limit, 0, np.ones(len(rows), bool), *block.with_state(offset, rows))
    return block.numbered(parts, rows)


@dataclass(frozen=True)
class Search:
    """Events are sought in the days from ``offset``, and scores are new from the day ``new_from``."""

    limits: Limits
    offset: int
    new_from: int | None  # None if any score may have changed


def events_from(fitted: Fitted, search: Search, wanted: np.ndarray, eventful: np.ndarray) -> pd.DataFrame:
    """The events of those ``wanted`` accounts that are ``eventful``, or have a new score that
    reaches a limit.
    """
    analysis = fitted.analysis
    found = _over_blocks(fitted, analysis, partial(_events, analysis, search), "Scoring", wanted, eventful)
    return labelled_events(fitted, found)


def _events(
    analysis: Analysis, search: Search, block: _Accounts, wanted: np.ndarray, eventful: np.ndarray
) -> list[Arrays]:
    if search.new_from is not None:
        wanted = wanted & (
            eventful | _may_be_flagged(analysis, search.limits, search.new_from, block, wanted)
        )
    rows = np.flatnonzero(wanted)
    balance, state = block.with_state(search.offset, rows)
    # An account that comes back from a gap which reaches before the window needs its whole history.
    unknown = np.isnan(balance)
    reopens = unknown[:, : echoes.MEMORY].all(axis=1) & ~unknown.all(axis=1) & (search.offset > 0)
    parts = block.numbered(analysis.events(balance, state, ~reopens, search.limits, search.offset), rows)
    if len(rows := rows[reopens]):
        whole = analysis.events(*block.with_state(0, rows), np.ones(len(rows), bool), search.limits, 0)
        parts += block.numbered(whole, rows)
    return parts


def _may_be_flagged(
    analysis: Analysis, limits: Limits, since: int, block: _Accounts, wanted: np.ndarray
) -> np.ndarray:
    """Whether each account has a score from the day ``since`` that reaches a limit, or that cannot
    be told yet.
    """
    assert analysis.detector.stepping is not None
    offset = max(since - analysis.detector.stepping.lookback, 0)
    balance, state = block.with_state(offset)
    # The scores of days that begin in a gap depend on the balance before it.
    begins_in_gap = np.isnan(balance[:, 0]) & ~np.isnan(balance[:, since - offset :]).all(axis=1)
    return begins_in_gap | analysis.reaches(balance, state, wanted, limits, offset, since)
