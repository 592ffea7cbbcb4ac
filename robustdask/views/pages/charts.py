"""The charts of one alert, and those of the whole bank.

Each function returns a list of drawings, which is empty if there is nothing to draw.
"""

import numpy as np
import pandas as pd

from robustdask.jobs.runs.summary import Summary
from robustdask.views.evidence import BankOverview, Evidence
from robustdask.views.history import History
from robustdask.views.pages.drawing import Drawing
from robustdask.views.periods import calendar_periods

_FULL_WIDTH, _HALF_WIDTH = 1080, 530  # in pixels
# A chart shows this many days before an incident and after it, so a page does not grow with the history.
_CLOSE_UP_DAYS = (45, 21)
_LONG_RUN_DAYS = (550, 180)
_FLAGGED_LABEL = "days flagged"


def balance_charts(evidence: Evidence) -> list[Drawing]:
    """The balance close around an incident, and over the long run."""
    history = evidence.history
    if (
        history is None
        or not np.isfinite(history.balance[_days_around(history, evidence, _LONG_RUN_DAYS)]).any()
    ):
        return []
    return [_close_up_chart(history, evidence), _long_run_chart(history, evidence)]


def _days_around(history: History, evidence: Evidence, before_and_after: tuple[int, int]) -> slice:
    day = int(np.searchsorted(history.days, evidence.first_day.to_datetime64()))
    length = min((evidence.last_day - evidence.first_day).days, _LONG_RUN_DAYS[1])
    return slice(max(day - before_and_after[0], 0), day + length + before_and_after[1] + 1)


def _balance_chart(
    title: str, history: History, evidence: Evidence, days: slice, *further_values: object
) -> Drawing:
    """The balance and its fit on some days. The y axis also makes room for ``further_values``."""
    balance, fit = history.balance[days], history.fit[days]
    drawing = Drawing(
        _title_with_dates(title, history.days[days]),
        history.days[days],
        [balance, fit, *further_values],
        _HALF_WIDTH,
    )
    drawing.add_day_span("flagged", _FLAGGED_LABEL, evidence.first_day, evidence.last_day)
    if history.detector is not None:
        drawing.add_line("expected", history.detector.presentation.expected_label, fit)
    drawing.add_steps("balance", "closing balance", balance)
    return drawing


def _title_with_dates(title: str, days: np.ndarray) -> str:
    return f"{title}, {days[0].astype('datetime64[D]')} to {days[-1].astype('datetime64[D]')}"


def _close_up_chart(history: History, evidence: Evidence) -> Drawing:
    days = _days_around(history, evidence, _CLOSE_UP_DAYS)
    drawing = _balance_chart("Close-up", history, evidence, days, evidence.usual_range or ())
    if history.carried is not None and history.carried[days].any():
        is_observed = ~history.carried[days]
        label = "day in the feed; others are carried forward"
        drawing.add_circles(
            "observed", label, history.days[days][is_observed], history.balance[days][is_observed], 2
        )
    if evidence.usual_range is not None and history.detector is not None:
        drawing.add_range_box(
            "usual", history.detector.presentation.usual_label, evidence.first_day, evidence.usual_range
        )
    return drawing


def _long_run_chart(history: History, evidence: Evidence) -> Drawing:
    days = _days_around(history, evidence, _LONG_RUN_DAYS)
    drawing = _balance_chart("History", history, evidence, days)
    dates = history.days[days]
    other_days = evidence.others["day"][evidence.others["day"].between(dates[0], dates[-1])].to_numpy()
    label = "other event" if evidence.alert is None else "other alert"
    drawing.add_circles(
        "other", label, other_days, history.balance[np.searchsorted(history.days, other_days)], 4.5
    )
    return drawing


def score_charts(evidence: Evidence, summary: Summary) -> list[Drawing]:
    """The account's daily scores against the run's thresholds, if it was scored."""
    history = evidence.history
    if history is None or history.scores is None or history.detector is None:
        return []
    days = _days_around(history, evidence, _LONG_RUN_DAYS)
    presentation = history.detector.presentation
    scores, thresholds = history.scores[:, days], list(summary.thresholds.values())
    if not np.isfinite(scores).any():
        return []
    title = presentation.score_label[:1].upper() + presentation.score_label[1:]
    drawing = Drawing(
        title,
        history.days[days],
        [scores, [value for value in thresholds if value is not None]],
        _HALF_WIDTH,
        150,
    )
    drawing.add_day_span("flagged", _FLAGGED_LABEL, evidence.first_day, evidence.last_day)
    if not presentation.one_score:
        drawing.add_steps("second", "score on the day's change", scores[1])
    drawing.add_steps("score", "score" if presentation.one_score else "score on the level", scores[0])
    names = (
        ["threshold"]
        if thresholds[0] == thresholds[1]
        else ["threshold on the level", "threshold on the change"]
    )
    for css_class, name, threshold in zip(("limit", "second-limit"), names, thresholds, strict=False):
        if threshold is not None:
            drawing.add_horizontal_line(css_class, name, threshold)
    return [drawing]


def peer_charts(evidence: Evidence) -> list[Drawing]:
    """How the account and its peers moved, if it has any."""
    if (peers := evidence.peers) is None:
        return []
    title = (
        f"Balance less that of {evidence.first_day - pd.Timedelta(days=1):%Y-%m-%d}, beside similar accounts"
    )
    drawing = Drawing(title, peers.days, [peers.account, peers.low, peers.high], _HALF_WIDTH, 150)
    drawing.add_day_span("flagged", _FLAGGED_LABEL, evidence.first_day, evidence.last_day)
    drawing.add_band("peers", "eight in ten similar accounts", peers.low, peers.high)
    drawing.add_steps("balance", "closing balance", peers.account)
    return [drawing]


def workload_charts(bank: BankOverview) -> list[Drawing]:
    """The alerts of each of the last days, against the budget."""
    days, counts = bank.daily["day"].to_numpy(), bank.daily["alerts"].to_numpy()
    if not len(days):
        return []
    noun = "alerts" if bank.counts_alerts else "events"
    title = _title_with_dates(f"{noun.capitalize()} by the day on which they began", days)
    drawing = Drawing(title, days, [counts, [0, 1, bank.budget or 0]], _FULL_WIDTH, 160, shows_counts=True)
    drawing.add_bars("rises", noun, days, days, counts)
    if bank.budget is not None:
        rate = f"one in {1 / bank.budget:,.0f} days" if 0 < bank.budget < 0.5 else f"{bank.budget:,.1f} a day"
        drawing.add_horizontal_line("limit", f"budget for ordinary accounts: {rate}", bank.budget)
    return [drawing]


def timeline_charts(events: pd.DataFrame, summary: Summary) -> list[Drawing]:
    """The events over all of a run's days, with rises above the line and falls below."""
    days = pd.date_range(summary.first_day, summary.last_day, unit="s")
    unit, periods = calendar_periods(days[0], days[-1])
    first_days = np.maximum(periods.start_time.to_numpy("datetime64[s]"), days[0].to_datetime64())
    last_days = np.append(first_days[1:] - np.timedelta64(1, "D"), days[-1].to_datetime64())
    period = np.searchsorted(first_days, events["day"].to_numpy(), "right") - 1
    is_rise = events["sign"].to_numpy() > 0
    rises, falls = (
        np.bincount(period[direction], minlength=len(first_days)) for direction in (is_rise, ~is_rise)
    )
    drawing = Drawing(
        f"Events in each {unit}", days.to_numpy(), [rises, -falls], _FULL_WIDTH, 220, shows_counts=True
    )
    drawing.add_bars("rises", "rises, above the line", first_days, last_days, rises)
    drawing.add_bars("falls", "falls, below it", first_days, last_days, -falls)
    drawing.add_horizontal_line("zero", "", 0)
    return [drawing]
