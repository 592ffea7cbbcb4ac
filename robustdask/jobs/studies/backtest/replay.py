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
_TOLD = {"row": "int64", "day": "int64", "morning": "int64", "score": "float64"}


@dataclass(frozen=True)
class Told:
    """The alerts at one setting: ``series``, the ``day`` that each is about, and when it was ``raised``."""

    setting: str
    limits: Limits
    alerts: pd.DataFrame


def replay(run: Run, fitted: FittedPanel) -> Iterator[Told]:
    """The alerts at the run's own setting, and at each other. ``fitted`` is its fit with all the days."""
    levels, differences = (np.inf if one is None else one for one in header_of(run).thresholds)
    own, settings, since = (levels, differences), _settings(run), fitted.fit.plan.fit_days
    lowest = (
        min([*own, *settings.values()]) if levels == differences else min(settings.values(), default=np.inf)
    )
    if isinstance(fitted.analysis.detector, CausalDetector):
        # No later day changes a flag, so one pass gives every morning's.
        flags = find_flags(fitted, since, fitted.analyzed(), lowest)
        for setting, limit in ({DEFAULT: min(own)} | settings).items():
            events = fold_flags(fitted, flags[flags["score"] >= limit], since, limit)
            yield Told(setting, (limit, limit), events[["series", "day"]].assign(raised=events["day"]))
        return
    scores = _mornings(fitted, (lowest, lowest))
    of_own = scores[scores["score"] >= levels] if levels == differences else _mornings(fitted, own)
    yield Told(DEFAULT, own, _first_told(fitted, of_own))
    for setting, limit in settings.items():
        yield Told(setting, (limit, limit), _first_told(fitted, scores[scores["score"] >= limit]))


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


def _mornings(fitted: FittedPanel, limits: Limits) -> pd.DataFrame:
    """Each event after the fit, with every morning on which its score was higher than before."""
    values, state = fitted.panel.data, fitted.state
    tasks = block_tasks(partial(_replay_block, fitted.analysis, limits), values, state, fitted.analyzed())
    return pd.concat([_no_scores(), *execution.compute(tasks, "Replaying")], ignore_index=True)


def _no_scores() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_TOLD)).astype(_TOLD)


def _replay_block(
    analysis: Analysis, limits: Limits, start: int, wanted: np.ndarray, balance: np.ndarray, state: Arrays
) -> pd.DataFrame:
    """Score each morning from the same days that ``update`` would read."""
    stepping, fit_days, parts = analysis.detector.stepping, analysis.fit_days, [_no_scores()]
    assert stepping is not None and fit_days is not None
    for morning in range(fit_days, balance.shape[1]):
        first_open = max(morning - stepping.settling_days, fit_days)
        days = slice(max(first_open - stepping.context_days - stepping.lookback, 0), morning + 1)
        seen = state | {"origin": state["origin"][:, days]} if "origin" in state else state
        for found in analysis.events(balance[:, days], seen, wanted, limits, days.start):
            told = pd.DataFrame({name: found[name] for name in ("row", "day", "score")})
            parts.append(told[told["day"] >= first_open].assign(morning=morning))
    table = pd.concat(parts, ignore_index=True).astype(_TOLD)
    table["score"] = table.groupby(["row", "day"])["score"].cummax()
    return table.drop_duplicates(["row", "day", "score"]).assign(row=lambda kept: kept["row"] + start)


def _first_told(fitted: FittedPanel, scores: pd.DataFrame) -> pd.DataFrame:
    first = scores.groupby(["row", "day"], as_index=False)["morning"].min()
    ids, days = fitted.panel.get_index("series"), fitted.days
    return pd.DataFrame(
        {"series": ids[first["row"]], "day": days[first["day"]], "raised": days[first["morning"]]}
    )
