"""Scoring the days that a run's store has gained or corrected, with the fit that the run already has."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dask.tokenize import tokenize
from msgspec import structs

from robustdask.jobs.runs import steps
from robustdask.jobs.runs.event_search import NewScores, find_events, find_flags, fold_flags
from robustdask.jobs.runs.event_table import EventTable
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.jobs.runs.summary import count_held_back
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors.base import Stepping
from robustdask.methods.detectors.causal import SURVEY, CausalDetector
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import counted
from robustdask.store import places
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import Progress, RunHeader, Watch
from robustdask.store.ids import positions
from robustdask.store.runs import RunStore, describe_source

# The event that set a top-N threshold must not fall under it through rounding when it is scored again.
_ROUNDING = 1e-9
# The alert rate has drifted when it is this many times the fit's, either way, and chance (a Poisson count
# this many standard deviations out) does not explain it.
_DRIFT_FACTOR, _DRIFT_DEVIATIONS = 3, 4


@dataclass(frozen=True)
class ScoringResult:
    """A run after scoring, with the table of its ``changed`` events from ``steps.diff_events``."""

    store: RunStore
    fitted: FittedPanel
    events: EventTable
    changed: pd.DataFrame
    accounts: int
    drift: str | None


@dataclass(frozen=True)
class _ScoredAccounts:
    """The accounts that are scored."""

    ids: pd.Index
    wanted: np.ndarray
    is_everyone: bool

    def contains(self, series: pd.Series) -> np.ndarray:
        """Whether each of these ids is that of a scored account."""
        return (
            np.ones(len(series), bool) if self.is_everyone else positions(self.ids[self.wanted], series) >= 0
        )


@dataclass(frozen=True)
class _StaleDays:
    """From which of the run's days its stored results are out of date.

    From ``scores`` on the scores are new or changed. From ``events`` on, which may be earlier because later
    days can retype an event, the events must be found again.
    """

    scores: int
    events: int


def score_as_one_step(
    store: RunStore, balances: BalanceStore, stop_day: int, watched: np.ndarray | None, **step_fields: Any
) -> ScoringResult:
    """Bring the run's events up to the store's day number ``stop_day``, and commit them as one step.

    ``watched`` has the positions of the only accounts to score. If there is nothing to do, no step is made.
    """
    header, before = store.header, store.header.progress
    fitted = FittedPanel.open(
        store, balances, max(before.n_days, stop_day - balances.day_number(header.plan.first_day))
    )
    fitted = replace(fitted, reads_chunks=True)
    analysis, ids, n_days = fitted.analysis, fitted.panel.get_index("series"), fitted.panel.shape[1]
    stepping = analysis.detector.stepping
    assert stepping is not None
    scope, watch_digest = _ScoredAccounts(ids, fitted.analyzed(), watched is None), None
    if watched is not None:
        scope, watch_digest = (
            replace(scope, wanted=scope.wanted & np.isin(np.arange(len(ids)), watched)),
            tokenize(watched),
        )
    stored = events = EventTable.read(store, analysis.event_columns)

    stale_days = _stale_days(header, balances, stepping, n_days, watch_digest)
    fresh, unchanged, watch = stored.recent[:0], stored.recent, before.watch
    changed = steps.diff_events(fresh, fresh)
    if stale_days is not None:
        search = _extend_incidents if isinstance(analysis.detector, CausalDetector) else _search_events
        events, is_stale, fresh = search(fitted, header, stale_days, scope, stored)
        # An undo through another run on this store may have taken away days that have events.
        is_stale = is_stale | (events.recent["day"] >= analysis.first_day + n_days)
        unchanged, changed = events.recent[~is_stale], steps.diff_events(events.recent[is_stale], fresh)
        others_from = min(stale_days.events, watch.others_from) if watch else stale_days.events
        watch = None if watch_digest is None else Watch(watch_digest, others_from)
    if not changed.empty:
        store, events = events.with_recent(store, pd.concat([unchanged, fresh]))
    updated = before.updated or stale_days is not None
    unfitted, later = balances.shape[0] - len(ids), len(ids) - header.plan.n_series
    progress = Progress(n_days, balances.header.revision, unfitted, updated, watch, before.day_table, later)
    store = _commit_step(store, fitted, balances, progress, changed, step_fields)

    new = fresh[fresh["day"] >= analysis.first_day + before.n_days]
    usual_rate = _usual_rate(analysis, header, scope, stored)
    drift = drift_warning(len(new) + count_held_back(new), max(n_days - before.n_days, 0), usual_rate)
    # The caller keeps the run after the locks are gone, and need not survey these days again.
    survey = (analysis.shared[SURVEY], balances.header.revision) if SURVEY in analysis.shared else None
    fitted = replace(fitted, updated=updated, last_survey=survey, reads_chunks=False)
    return ScoringResult(store, fitted, events, changed, int(scope.wanted.sum()), drift)


def _commit_step(
    store: RunStore,
    fitted: FittedPanel,
    balances: BalanceStore,
    progress: Progress,
    changed: pd.DataFrame,
    step_fields: dict[str, Any],
) -> RunStore:
    header, analysis = store.header, fitted.analysis
    source = describe_source(store.place, balances.path)
    if progress == header.progress and changed.empty:
        return store if source == header.source else store.commit(source=source)
    if isinstance(analysis.detector, CausalDetector):
        progress = structs.replace(progress, day_table=(name := places.new_name("days")))
        store.write_table(name, pd.DataFrame(analysis.shared[SURVEY]).rename(columns=str))
    step = steps.new_step(
        "update",
        header.last_day(progress),
        has_table=not changed.empty,
        before=header.progress,
        reopening_factor=analysis.detector.reopening_factor,
        **step_fields,
    )
    if step.has_table:
        store.write_table(step.id, changed)
    return store.commit(
        source=source,
        progress=progress,
        steps=steps.with_step(header.steps, step),
        delivered_by_version_1=None,
    )


def _search_events(
    fitted: FittedPanel, header: RunHeader, stale_days: _StaleDays, scope: _ScoredAccounts, stored: EventTable
) -> tuple[EventTable, pd.Series, pd.DataFrame]:
    """Find the events of the stale days, for a detector that is not causal.

    Returns the table with its recent rows decoded, which of those rows are stale, and what replaces them.
    """
    stepping, first_day, day = fitted.analysis.detector.stepping, fitted.analysis.first_day, stale_days.events
    assert stepping is not None
    # Sizing an event of the fitted days takes the whole history.
    in_sample = day < header.plan.fit_days - stepping.open_fit_days
    offset = 0 if in_sample else max(day - stepping.context_days - stepping.lookback, 0)
    levels, differences = (
        np.inf if threshold is None else threshold - _ROUNDING for threshold in header.thresholds
    )
    # An earlier score over a threshold belongs to a stored event or to its after-effect. So the accounts with
    # a recent event are searched again, whatever their new scores.
    context = first_day + min(day, fitted.panel.shape[1]) - stepping.context_days
    table = stored.decoded_from(context)
    old, has_recent_event = table.recent, np.zeros(len(scope.ids) + 1, bool)
    has_recent_event[positions(scope.ids, old["series"][old["day"] >= context])] = True
    only_new_scores_count = stepping.scores_are_final and not in_sample
    fresh = find_events(
        fitted,
        (levels, differences),
        scope.wanted,
        label="Scoring",
        first_day=offset,
        new_scores=NewScores(stale_days.scores, has_recent_event[:-1]) if only_new_scores_count else None,
    )
    is_stale = scope.contains(old["series"]) & (old["day"] >= first_day + day)
    return table, is_stale, fresh[fresh["day"] >= first_day + day]


def _lowest_limit(header: RunHeader) -> float:
    return min(np.inf if threshold is None else threshold - _ROUNDING for threshold in header.thresholds)


def _extend_incidents(
    fitted: FittedPanel, header: RunHeader, stale_days: _StaleDays, scope: _ScoredAccounts, stored: EventTable
) -> tuple[EventTable, pd.Series, pd.DataFrame]:
    """Do what ``_search_events`` does, for a causal detector.

    The stored events are all the state there is: new days extend them. An incident that a corrected day is
    part of cannot be cut short, so the days are folded again from its beginning.
    """
    detector, first_day, day = fitted.analysis.detector, fitted.analysis.first_day, stale_days.events
    assert isinstance(detector, CausalDetector)

    def in_scope(events: pd.DataFrame) -> pd.Series:
        return scope.contains(events["series"]) | (events["series"] == WHOLE_BANK)

    table = stored.decoded_from(first_day + min(day, fitted.panel.shape[1]))
    start_days = table.recent["day"][in_scope(table.recent) & (table.recent["last_day"] >= first_day + day)]
    day = min(day, (start_days.min() - pd.Timestamp(first_day)).days) if len(start_days) else day
    table = table.decoded_from(first_day + day - detector.open_days)
    old, limit = table.recent, _lowest_limit(header)
    is_open = old["last_day"] >= first_day + day - detector.open_days
    earlier = old[
        is_open & ~(in_scope(old) & (old["day"] >= first_day + day)) & (old["day"] <= fitted.days[-1])
    ]
    flags = find_flags(fitted, day, scope.wanted, limit)
    return table, is_open, fold_flags(fitted, flags, day, limit, earlier)


def _stale_days(
    header: RunHeader, balances: BalanceStore, stepping: Stepping, n_days: int, watch_digest: str | None
) -> _StaleDays | None:
    """The days that must be scored again, or None if all are up to date."""
    progress, fit_days = header.progress, header.plan.fit_days
    days, first_open = [], fit_days - stepping.open_fit_days
    if n_days > progress.n_days:
        days.append((progress.n_days, max(progress.n_days - stepping.settling_days, first_open)))
    corrected = balances.corrected_since(progress.revision)
    if (
        corrected is not None
        and (day := corrected - balances.day_number(header.plan.first_day)) < progress.n_days
    ):
        days.append((day, max(day - stepping.settling_days, first_open if day >= fit_days else 0)))
    if progress.watch is not None and progress.watch.digest != watch_digest:
        days.append((progress.watch.others_from,) * 2)
    return _StaleDays(*(max(min(candidates), 0) for candidates in zip(*days, strict=True))) if days else None


def _usual_rate(analysis: Analysis, header: RunHeader, scope: _ScoredAccounts, stored: EventTable) -> float:
    """How many events a day the fit would give."""
    stepping, fit_days = analysis.detector.stepping, header.plan.fit_days
    assert stepping is not None
    if isinstance(analysis.detector, CausalDetector):
        # It states its own rate: an account reaches a score of s on one day in 10**s.
        return float(scope.wanted.sum() * 10 ** -_lowest_limit(header))
    of_fit = stored.column("day") < analysis.first_day + fit_days
    count = (of_fit if scope.is_everyone else of_fit & scope.contains(stored.column("series"))).sum()
    return float(max(count, 1) / max(fit_days - stepping.lookback, 1))


def drift_warning(n_events: int, days: int, usual_rate: float) -> str | None:
    """A warning if ``n_events`` events in ``days`` are far from the ``usual_rate`` number a day."""
    expected = usual_rate * days
    in_range = expected / _DRIFT_FACTOR <= n_events <= expected * _DRIFT_FACTOR
    if in_range or abs(n_events - expected) <= _DRIFT_DEVIATIONS * np.sqrt(max(expected, 1)):
        return None
    return (
        f"{counted(n_events, 'event')} in {counted(days, 'day')}, where the fit's rate would give about "
        f"{expected:,.1f}. Check the new balances, or refit."
    )
