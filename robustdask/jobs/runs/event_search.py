"""Finding a run's events at given thresholds, for a whole fit or for the last days of an update.

A detector that is not causal finds each account's events in its block. A causal one flags days in each
block, and then folds the flags of all blocks into events in one place. Both searches first look at as few
days as will show which accounts have anything to report, and read the longer window only for those.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from robustdask.jobs.runs.block_readers import AccountBlock, BlockRows
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.kernels import echoes
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.events import event_table, rank_events
from robustdask.methods.fitted_accounts import Arrays
from robustdask.store.zarr_tables import empty_table

# The thresholds on the scores of levels and of differences. An infinite one flags nothing.
Limits = tuple[float, float]

_HAS_RECENT_EVENT = "has_recent_event"


@dataclass(frozen=True)
class NewScores:
    """Says that only the scores from ``first_day`` on are new.

    An account's events can then change only if one of those reaches a limit, or if it ``has_recent_event``.
    """

    first_day: int
    has_recent_event: np.ndarray


def find_events(
    fitted: FittedPanel,
    limits: Limits,
    wanted: np.ndarray,
    *,
    label: str,
    first_day: int = 0,
    new_scores: NewScores | None = None,
) -> pd.DataFrame:
    """The ranked events of the ``wanted`` accounts, in the window that begins on the run's ``first_day``."""
    assert fitted.reads_chunks or (first_day == 0 and new_scores is None)  # Those read more than one window.
    analysis, new_from = fitted.analysis, None if new_scores is None else new_scores.first_day
    blocks = fitted.map_blocks(
        partial(_block_events, analysis, limits, first_day, new_from),
        first_day=first_day,
        wanted=wanted,
        label=label,
        with_fit=True,
        extra_state={} if new_scores is None else {_HAS_RECENT_EVENT: new_scores.has_recent_event},
    )
    columns, ids = _concatenate(blocks, ["row", *analysis.event_columns]), fitted.panel.get_index("series")
    return event_table(columns, ids, analysis.first_day, analysis.detector.name, analysis.event_columns)


def _block_events(
    analysis: Analysis, limits: Limits, first_day: int, new_from: int | None, block: AccountBlock
) -> list[Arrays]:
    def events_in(rows: BlockRows, wanted: np.ndarray, window_start: int) -> list[Arrays]:
        return rows.renumbered(analysis.events(rows.balance, rows.state, wanted, limits, window_start))

    wanted = block.wanted
    if new_from is not None:
        wanted = wanted & (
            block.state[_HAS_RECENT_EVENT] | _may_be_flagged(analysis, limits, new_from, block)
        )
    rows = block.rows(first_day, wanted)
    if first_day == 0:
        return events_in(rows, rows.wanted, 0)
    # An account that comes back from a gap which reaches before the window needs its whole history.
    unknown = np.isnan(rows.balance)
    comes_back = rows.wanted & unknown[:, : echoes.MEMORY].all(axis=1) & ~unknown.all(axis=1)
    parts = events_in(rows, rows.wanted & ~comes_back, first_day)
    if comes_back.any():
        needs_history = np.zeros_like(wanted)
        needs_history[wanted] = comes_back[rows.wanted]
        histories = block.rows(0, needs_history)
        parts += events_in(histories, histories.wanted, 0)
    return parts


def _may_be_flagged(analysis: Analysis, limits: Limits, since: int, block: AccountBlock) -> np.ndarray:
    """Which accounts have a score from the day ``since`` that reaches a limit, or one not yet known."""
    window_start = _first_needed_day(analysis, since)
    rows = block.rows(window_start)
    # The scores of days that begin in a gap depend on the balance before it.
    begins_in_gap = np.isnan(rows.balance[:, 0]) & ~np.isnan(rows.balance[:, since - window_start :]).all(
        axis=1
    )
    return begins_in_gap | analysis.reaches(
        rows.balance, rows.state, block.wanted, limits, window_start, since
    )


def find_flags(fitted: FittedPanel, since: int, wanted: np.ndarray, limit: float) -> pd.DataFrame:
    """A causal detector's flagged days for the ``wanted`` accounts, from the run's day ``since``."""
    blocks = fitted.map_blocks(
        partial(_block_flags, fitted.analysis, since, limit),
        first_day=_first_needed_day(fitted.analysis, since),
        wanted=wanted,
        label="Scoring",
    )
    flags = _concatenate(blocks, ["row", "day"])
    labels = {"series": fitted.panel.get_index("series")[flags.pop("row")], "day": fitted.days[flags["day"]]}
    return pd.DataFrame(flags | labels)


def _block_flags(analysis: Analysis, since: int, limit: float, block: AccountBlock) -> list[Arrays]:
    window_start, wanted = _first_needed_day(analysis, since), block.wanted
    if since > window_start:  # Only a day on which the balance changes can be flagged.
        balance = block.balances(since - 1)
        wanted = wanted & ((balance[:, 1:] != balance[:, :-1]) & ~np.isnan(balance[:, 1:])).any(axis=1)
    rows = block.rows(window_start, wanted)
    return rows.renumbered(analysis.flags(rows.balance, rows.state, rows.wanted, limit, window_start, since))


def fold_flags(
    fitted: FittedPanel, flags: pd.DataFrame, since: int, limit: float, earlier: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The events that begin on the run's day ``since`` or later, and the ``earlier`` ones, extended."""
    analysis = fitted.analysis
    assert isinstance(analysis.detector, CausalDetector)
    if earlier is None:
        earlier = empty_table(analysis.event_columns)
    return rank_events(analysis.detector.fold(flags, earlier, fitted.days[since:], limit, analysis.shared))


def _first_needed_day(analysis: Analysis, day: int) -> int:
    """The first day that the score of ``day`` depends on."""
    assert analysis.detector.stepping is not None
    return max(day - analysis.detector.stepping.lookback, 0)


def _concatenate(blocks: Iterable[list[Arrays]], names_if_empty: list[str]) -> Arrays:
    parts = [part for block in blocks for part in block]
    names = parts[0] if parts else names_if_empty
    return {name: np.concatenate([part[name] for part in parts] or [np.empty(0, int)]) for name in names}
