"""Scoring the days that a run's store has gained or corrected, with the fit that the run already has."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from dask.tokenize import tokenize
from msgspec import structs

from robustdask.jobs.daily import steps
from robustdask.jobs.runs.fitted import Fitted
from robustdask.jobs.runs.flagging import flags_in, folded
from robustdask.jobs.runs.selection import events_in
from robustdask.jobs.runs.summary import count_events, held_back
from robustdask.methods.detectors.base import Stepping
from robustdask.methods.detectors.causal import SURVEY, CausalDetector
from robustdask.methods.events import WHOLE_BANK, ranked
from robustdask.phrases import counted
from robustdask.store import places
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import Progress, RunHeader, Watch
from robustdask.store.runs import RunStore, describe_source

# The event that set a top-N threshold must not fall under it through rounding when it is scored again.
_ROUNDING = 1e-9
# The alert rate has drifted when it is this many times the fit's, either way, and chance (a Poisson count
# this many standard deviations out) does not explain it.
_DRIFT_FACTOR, _DRIFT_DEVIATIONS = 3, 4


@dataclass(frozen=True)
class Scored:
    """A run after scoring. ``changed`` is a table of ``steps.differences``."""

    store: RunStore
    fitted: Fitted
    events: pd.DataFrame
    changed: pd.DataFrame
    accounts: int
    drift: str | None


def score(
    store: RunStore, balances: BalanceStore, stop: int, watched: np.ndarray | None, **step_fields: Any
) -> Scored:
    """Bring the run's events up to the store's day number ``stop``, and commit them as one step.

    ``watched`` has the positions of the only accounts to score. If there is nothing to do, no step is made.
    """
    header, before = store.header, store.header.progress
    fitted = Fitted.over(
        store, balances, max(before.n_days, stop - balances.day_number(header.plan.first_day))
    )
    analysis, ids, n_days = fitted.analysis, fitted.panel.get_index("series"), fitted.panel.shape[1]
    stepping = analysis.detector.stepping
    assert stepping is not None
    wanted, digest = fitted.analyzed(), None
    old = events = store.read_events(analysis.event_columns)
    in_scope = np.ones(len(old), bool)
    if watched is not None:
        wanted &= np.isin(np.arange(len(ids)), watched)
        digest, in_scope = tokenize(watched), old["series"].isin(ids[wanted]).to_numpy()

    redo = _first_open_day(header, balances, stepping, n_days, digest)
    found, changed, watch = old[:0], steps.differences(old[:0], old[:0]), before.watch
    if redo is not None:
        if isinstance(analysis.detector, CausalDetector):
            is_stale, found = _incidents_from(fitted, header, redo, wanted, old, in_scope)
        else:
            found = _events_from(fitted, header, stepping, redo, wanted)
            is_stale = in_scope & (old["day"] >= analysis.first_day + redo)
        # An undo through another run on this store may have taken away days that have events.
        is_stale = is_stale | (old["day"] >= analysis.first_day + n_days)
        events, changed = ranked(pd.concat([old[~is_stale], found])), steps.differences(old[is_stale], found)
        watch = None if digest is None else Watch(digest, min(redo, watch.others_from if watch else redo))
    updated = before.updated or redo is not None
    unfitted, later = balances.shape[0] - len(ids), len(ids) - header.plan.n_series
    progress = Progress(n_days, balances.header.revision, unfitted, updated, watch, before.day_table, later)
    store = _commit(store, fitted, balances, progress, events, changed, step_fields)

    # A causal detector states its own rate: an account reaches a score of s on one day in 10**s.
    fit_days, new_days = header.plan.fit_days, max(n_days - before.n_days, 0)
    if isinstance(analysis.detector, CausalDetector):
        usual = wanted.sum() * 10 ** -_limit(header)
    else:
        fit_events = (old["day"][in_scope] < analysis.first_day + fit_days).sum()
        usual = max(fit_events, 1) / max(fit_days - stepping.lookback, 1)
    new = found[found["day"] >= analysis.first_day + before.n_days]
    drift = drift_warning(len(new) + held_back(new), new_days, float(usual))
    fitted = replace(fitted, updated=updated) if fitted.updated != updated else fitted
    return Scored(store, fitted, events, changed, int(wanted.sum()), drift)


def _commit(
    store: RunStore,
    fitted: Fitted,
    balances: BalanceStore,
    progress: Progress,
    events: pd.DataFrame,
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
        header.plan.first_day + timedelta(progress.n_days - 1),
        has_table=not changed.empty,
        before=header.progress,
        reopening_factor=analysis.detector.reopening_factor,
        **step_fields,
    )
    if step.has_table:
        store.write_table(step.id, changed)
        name = store.write_events(events, analysis.event_columns)
        store = store.changed(events=name, counts=count_events(events))
    return store.commit(
        source=source,
        progress=progress,
        steps=steps.with_step(header.steps, step),
        delivered_by_version_1=None,
    )


def _events_from(
    fitted: Fitted, header: RunHeader, stepping: Stepping, day: int, wanted: np.ndarray
) -> pd.DataFrame:
    """The events from the run's ``day`` on, reading only the earlier days that they depend on."""
    # Sizing an event of the fitted days takes the whole history.
    in_sample = day < header.plan.fit_days - stepping.open_fit_days
    start = 0 if in_sample else max(day - stepping.context_days - stepping.lookback, 0)
    levels, differences = (np.inf if one is None else one - _ROUNDING for one in header.thresholds)
    found = events_in(fitted, start, wanted, (levels, differences))
    return found[found["day"] >= fitted.analysis.first_day + day]


def _limit(header: RunHeader) -> float:
    return min(np.inf if one is None else one - _ROUNDING for one in header.thresholds)


def _incidents_from(
    fitted: Fitted, header: RunHeader, day: int, wanted: np.ndarray, old: pd.DataFrame, in_scope: np.ndarray
) -> tuple[pd.Series, pd.DataFrame]:
    """Which ``old`` events of a causal detector the days from ``day`` on can change, and what replaces them.

    The stored events are all the state there is: new days extend them. An incident that a corrected day is
    part of cannot be cut short, so the days are folded again from its beginning.
    """
    detector, first_day = fitted.analysis.detector, fitted.analysis.first_day
    assert isinstance(detector, CausalDetector)
    in_scope = in_scope | (old["series"] == WHOLE_BANK)
    begun = old["day"][in_scope & (old["last_day"] >= first_day + day)]
    day = min(day, (begun.min() - pd.Timestamp(first_day)).days) if len(begun) else day
    is_open = old["last_day"] >= first_day + day - detector.open_days
    earlier = old[is_open & ~(in_scope & (old["day"] >= first_day + day)) & (old["day"] <= fitted.days[-1])]
    limit = _limit(header)
    return is_open, folded(fitted, flags_in(fitted, day, wanted, limit), day, limit, earlier)


def _first_open_day(
    header: RunHeader, balances: BalanceStore, stepping: Stepping, n_days: int, watch_digest: str | None
) -> int | None:
    """The day of the run from which events must be found again, or None if all are up to date."""
    progress, fit_days = header.progress, header.plan.fit_days
    days, first_open = [], fit_days - stepping.open_fit_days
    if n_days > progress.n_days:
        days.append(max(progress.n_days - stepping.settling_days, first_open))
    corrected = balances.corrected_since(progress.revision)
    if (
        corrected is not None
        and (day := corrected - balances.day_number(header.plan.first_day)) < progress.n_days
    ):
        days.append(max(day - stepping.settling_days, first_open if day >= fit_days else 0))
    if progress.watch is not None and progress.watch.digest != watch_digest:
        days.append(progress.watch.others_from)
    return max(min(days), 0) if days else None


def drift_warning(found: int, days: int, usual: float) -> str | None:
    """A warning if ``found`` events in ``days`` are far from the ``usual`` number a day."""
    expected = usual * days
    in_range = expected / _DRIFT_FACTOR <= found <= expected * _DRIFT_FACTOR
    if in_range or abs(found - expected) <= _DRIFT_DEVIATIONS * np.sqrt(max(expected, 1)):
        return None
    return (
        f"{counted(found, 'event')} in {counted(days, 'day')}, where the fit's rate would give about "
        f"{expected:,.1f}. Check the new balances, or refit."
    )
