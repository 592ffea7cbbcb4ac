"""The second pass of a detection: thresholds from the histogram, and the events that reach them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustdask.jobs.runs.event_search import Limits, find_events, find_flags, fold_flags
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.jobs.runs.summary import count_events
from robustdask.methods import thresholds
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.thresholds import Rule
from robustdask.store.headers import ThresholdRule
from robustdask.store.schema import RUN

# A level shift flags about two cells and a spike about four, over the two streams.
_CELLS_PER_EVENT = 4


@dataclass(frozen=True)
class Selection:
    """The events chosen by a rule, and what a run's header records about them."""

    events: pd.DataFrame
    header: dict[str, Any]


def select_events(fitted: FittedPanel, rule: Rule) -> Selection:
    """Choose thresholds by a rule and find the events. Nothing is refitted."""
    detector = fitted.analysis.detector
    if rule.top is not None:
        limits, events = _top_events(fitted, rule.top)
    else:
        if rule.quantile is not None:
            limits = thresholds.quantile_thresholds(fitted.histogram, rule.quantile)
        else:
            limits = detector.thresholds(fitted.histogram)
        events = _events_at(fitted, limits)
    rule_in_words = f"top {rule.top:,}" if rule.top else rule.quantile and f"quantile {rule.quantile}"
    header = {
        "rule": ThresholdRule(str(rule_in_words or detector.threshold_rule), rule.top, rule.quantile),
        "thresholds": tuple(float(limit) if np.isfinite(limit) else None for limit in limits),
        "counts": count_events(events),
        "notes": tuple(detector.notes(fitted.prepared, fitted.fit.plan.fit_days)),
    }
    return Selection(events, header)


def _top_events(fitted: FittedPanel, count: int) -> tuple[Limits, pd.DataFrame]:
    """Lower one threshold for both streams until it yields ``count`` events, and keep the highest."""
    cells = count * _CELLS_PER_EVENT
    while True:
        floor = thresholds.threshold_for_cells(fitted.histogram.sum(axis=0), cells)
        events = _events_at(fitted, (floor, floor))
        if len(events) >= count or floor <= thresholds.LEAST_THRESHOLD:
            break
        cells *= _CELLS_PER_EVENT
    events = events.head(count)
    limit = float(events["score"].min()) if len(events) == count else floor
    return (limit, limit), events


def _events_at(fitted: FittedPanel, limits: Limits) -> pd.DataFrame:
    if fitted.updated or len(fitted.panel) > fitted.fit.plan.n_series:
        wanted = fitted.analyzed()  # the stored peaks know nothing of later or replaced days
    else:
        wanted = np.concatenate([(peak >= limits).any(axis=1) for peak in fitted.fit.slabs(RUN["peak"])])
    if isinstance(fitted.analysis.detector, CausalDetector):
        return fold_flags(fitted, find_flags(fitted, 0, wanted, min(limits)), 0, min(limits))
    return find_events(fitted, limits, wanted, label="Typing events")
