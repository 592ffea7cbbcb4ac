"""What a fitted method would have said on each morning after its fit, at each of a range of settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.jobs.runs.event_search import Limits, find_flags, fold_flags
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.jobs.runs.run import Run, fitted_of, header_of
from robustdask.kernels.monitor.calibration import DAYS_PER_YEAR
from robustdask.methods.analysis import Analysis
from robustdask.methods.block_tasks import block_tasks
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.fitted_accounts import Arrays

# The settings that are tried, in alerts for each account and year.
RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
DEFAULT = "default"
_SCORE_COLUMNS = {"row": "int64", "day": "int64", "morning": "int64", "score": "float64"}


@dataclass(frozen=True)
class ReplayedAlerts:
    """The alerts at one setting: ``series``, the ``day`` that each is about, and when it was ``raised``."""

    setting: str
    limits: Limits
    alerts: pd.DataFrame


def replay(run: Run, fitted: FittedPanel) -> Iterator[ReplayedAlerts]:
    """The alerts at the run's own setting, and at each other. ``fitted`` is its fit with all the days."""
    levels, differences = (
        np.inf if threshold is None else threshold for threshold in header_of(run).thresholds
    )
    default_limits, settings, since = (levels, differences), _settings(run), fitted.fit.plan.fit_days
    lowest = (
        min([*default_limits, *settings.values()])
        if levels == differences
        else min(settings.values(), default=np.inf)
    )
    if isinstance(fitted.analysis.detector, CausalDetector):
        # No later day changes a flag, so one pass gives every morning's.
        flags = find_flags(fitted, since, fitted.analyzed(), lowest)
        for setting, limit in ({DEFAULT: min(default_limits)} | settings).items():
            events = fold_flags(fitted, flags[flags["score"] >= limit], since, limit)
            yield ReplayedAlerts(
                setting, (limit, limit), events[["series", "day"]].assign(raised=events["day"])
            )
        return
    scores = _scores_by_morning(fitted, (lowest, lowest))
    at_default = (
        scores[scores["score"] >= levels]
        if levels == differences
        else _scores_by_morning(fitted, default_limits)
    )
    yield ReplayedAlerts(DEFAULT, default_limits, _first_alerts(fitted, at_default))
    for setting, limit in settings.items():
        yield ReplayedAlerts(setting, (limit, limit), _first_alerts(fitted, scores[scores["score"] >= limit]))


def _settings(run: Run) -> dict[str, float]:
    """Options that a user could give, and the threshold of each."""
    fitted = fitted_of(run)
    detector: Any = fitted.analysis.detector
    if hasattr(detector, "false_alarm_rate"):
        limits = {
            rate: replace(detector, false_alarm_rate=rate).thresholds(fitted.histogram) for rate in RATES
        }
        return {f"false_alarm_rate={rate:g}": min(pair) for rate, pair in limits.items()}
    years = run.summary().analyzed * fitted.fit.plan.fit_days / DAYS_PER_YEAR
    counts = sorted({max(round(rate * years), 1) for rate in RATES})
    scores = run.with_threshold(top=counts[-1]).events["score"]
    return {f"top={count}": float(scores[count - 1]) for count in counts if count <= len(scores)}


def _scores_by_morning(fitted: FittedPanel, limits: Limits) -> pd.DataFrame:
    """Each event after the fit, with every morning on which its score was higher than before."""
    values, state = fitted.panel.data, fitted.state
    tasks = block_tasks(partial(_replay_block, fitted.analysis, limits), values, state, fitted.analyzed())
    return pd.concat([_no_scores(), *execution.compute(tasks, "Replaying")], ignore_index=True)


def _no_scores() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_SCORE_COLUMNS)).astype(_SCORE_COLUMNS)


def _replay_block(
    analysis: Analysis, limits: Limits, start: int, wanted: np.ndarray, balance: np.ndarray, state: Arrays
) -> pd.DataFrame:
    """Score each morning from the same days that ``update`` would read."""
    stepping, fit_days, parts = analysis.detector.stepping, analysis.fit_days, [_no_scores()]
    assert stepping is not None and fit_days is not None
    for morning in range(fit_days, balance.shape[1]):
        first_open = max(morning - stepping.settling_days, fit_days)
        days = slice(max(first_open - stepping.context_days - stepping.lookback, 0), morning + 1)
        window_state = state | {"origin": state["origin"][:, days]} if "origin" in state else state
        for events in analysis.events(balance[:, days], window_state, wanted, limits, days.start):
            scores = pd.DataFrame({name: events[name] for name in ("row", "day", "score")})
            parts.append(scores[scores["day"] >= first_open].assign(morning=morning))
    table = pd.concat(parts, ignore_index=True).astype(_SCORE_COLUMNS)
    table["score"] = table.groupby(["row", "day"])["score"].cummax()
    return table.drop_duplicates(["row", "day", "score"]).assign(row=lambda kept: kept["row"] + start)


def _first_alerts(fitted: FittedPanel, scores: pd.DataFrame) -> pd.DataFrame:
    first = scores.groupby(["row", "day"], as_index=False)["morning"].min()
    ids, days = fitted.panel.get_index("series"), fitted.days
    return pd.DataFrame(
        {"series": ids[first["row"]], "day": days[first["day"]], "raised": days[first["morning"]]}
    )
