"""The charts of one alert, and those of the whole bank."""

import numpy as np
import pandas as pd

from robustdask.jobs.runs.summary import Summary
from robustdask.views.evidence import Bank, Evidence
from robustdask.views.history import History
from robustdask.views.pages.drawing import Drawing

_WHOLE, _HALF = 1080, 530  # widths in pixels
# How many days a chart shows before an incident and after it. So a page's size does not grow with history.
_CLOSE, _FAR = (45, 21), (550, 180)
_FLAGGED = "days flagged"
_MOST_BARS = 125
_PERIODS = {"day": "D", "week": "W", "month": "M", "year": "Y"}


def of_balance(evidence: Evidence) -> list[Drawing]:
    """The balance around an incident, and over the long run. None if there is no balance to draw."""
    history = evidence.history
    if history is None or not np.isfinite(history.balance[_around(history, evidence, _FAR)]).any():
        return []
    return [*_close_up(history, evidence), _long_run(history, evidence)]


def _around(history: History, evidence: Evidence, reach: tuple[int, int]) -> slice:
    day = int(np.searchsorted(history.days, evidence.first_day.to_datetime64()))
    length = min((evidence.last_day - evidence.first_day).days, _FAR[1])
    return slice(max(day - reach[0], 0), day + length + reach[1] + 1)


def _balance(title: str, history: History, evidence: Evidence, days: slice, *also: object) -> Drawing:
    balance, fit = history.balance[days], history.fit[days]
    drawing = Drawing(_dated(title, history.days[days]), history.days[days], [balance, fit, *also], _HALF)
    drawing.span("flagged", _FLAGGED, evidence.first_day, evidence.last_day)
    if history.detector is not None:
        drawing.line("expected", history.detector.presentation.expected_label, fit)
    drawing.steps("balance", "closing balance", balance)
    return drawing


def _dated(title: str, days: np.ndarray) -> str:
    return f"{title}, {days[0].astype('datetime64[D]')} to {days[-1].astype('datetime64[D]')}"


def _close_up(history: History, evidence: Evidence) -> list[Drawing]:
    days = _around(history, evidence, _CLOSE)
    drawing = _balance("Close-up", history, evidence, days, evidence.usual or ())
    if history.carried is not None and history.carried[days].any():
        stated = ~history.carried[days]
        label = "day in the feed; others are carried forward"
        drawing.marks("observed", label, history.days[days][stated], history.balance[days][stated], 2)
    if evidence.usual is not None and history.detector is not None:
        drawing.box("usual", history.detector.presentation.usual_label, evidence.first_day, evidence.usual)
    return [drawing]


def _long_run(history: History, evidence: Evidence) -> Drawing:
    days = _around(history, evidence, _FAR)
    drawing, dates = _balance("History", history, evidence, days), history.days[days]
    others = evidence.others["day"][evidence.others["day"].between(dates[0], dates[-1])].to_numpy()
    label = "other event" if evidence.alert is None else "other alert"
    drawing.marks("other", label, others, history.balance[np.searchsorted(history.days, others)], 4.5)
    return drawing


def of_scores(evidence: Evidence, summary: Summary) -> list[Drawing]:
    """The account's daily scores against the run's thresholds, if it was scored."""
    history = evidence.history
    if history is None or history.scores is None or history.detector is None:
        return []
    days, presentation = _around(history, evidence, _FAR), history.detector.presentation
    scores, limits = history.scores[:, days], list(summary.thresholds.values())
    if not np.isfinite(scores).any():
        return []
    title = presentation.score_label[:1].upper() + presentation.score_label[1:]
    drawing = Drawing(
        title, history.days[days], [scores, [one for one in limits if one is not None]], _HALF, 150
    )
    drawing.span("flagged", _FLAGGED, evidence.first_day, evidence.last_day)
    if not presentation.one_score:
        drawing.steps("second", "score on the day's change", scores[1])
    drawing.steps("score", "score" if presentation.one_score else "score on the level", scores[0])
    names = ["threshold"] if limits[0] == limits[1] else ["threshold on the level", "threshold on the change"]
    for kind, name, limit in zip(("limit", "second-limit"), names, limits, strict=False):
        if limit is not None:
            drawing.level(kind, name, limit)
    return [drawing]


def of_peers(evidence: Evidence) -> list[Drawing]:
    """How the account and its peers moved, if it has any."""
    if (peers := evidence.peers) is None:
        return []
    title = (
        f"Balance less that of {evidence.first_day - pd.Timedelta(days=1):%Y-%m-%d}, beside similar accounts"
    )
    drawing = Drawing(title, peers.days, [peers.own, peers.low, peers.high], _HALF, 150)
    drawing.span("flagged", _FLAGGED, evidence.first_day, evidence.last_day)
    drawing.band("peers", "eight in ten similar accounts", peers.low, peers.high)
    drawing.steps("balance", "closing balance", peers.own)
    return [drawing]


def of_workload(bank: Bank) -> list[Drawing]:
    """The alerts of each of the last days, against the budget."""
    days, counts = bank.daily["day"].to_numpy(), bank.daily["alerts"].to_numpy()
    if not len(days):
        return []
    noun = "alerts" if bank.counts_alerts else "events"
    title = _dated(f"{noun.capitalize()} by the day on which they began", days)
    drawing = Drawing(title, days, [counts, [0, 1, bank.budget or 0]], _WHOLE, 160, counts=True)
    drawing.bars("rises", noun, days, days, counts)
    if bank.budget is not None:
        rate = f"one in {1 / bank.budget:,.0f} days" if 0 < bank.budget < 0.5 else f"{bank.budget:,.1f} a day"
        drawing.level("limit", f"budget for ordinary accounts: {rate}", bank.budget)
    return [drawing]


def of_events(events: pd.DataFrame, summary: Summary) -> list[Drawing]:
    """The events over all of a run's days, with rises above the line and falls below."""
    days = pd.date_range(summary.first_day, summary.last_day, unit="s")
    choices = {name: pd.period_range(days[0], days[-1], freq=code) for name, code in _PERIODS.items()}
    name = next((name for name, periods in choices.items() if len(periods) <= _MOST_BARS), "year")
    firsts = np.maximum(choices[name].start_time.to_numpy("datetime64[s]"), days[0].to_datetime64())
    lasts = np.append(firsts[1:] - np.timedelta64(1, "D"), days[-1].to_datetime64())
    period, rose = (
        np.searchsorted(firsts, events["day"].to_numpy(), "right") - 1,
        events["sign"].to_numpy() > 0,
    )
    rises, falls = (np.bincount(period[way], minlength=len(firsts)) for way in (rose, ~rose))
    drawing = Drawing(f"Events in each {name}", days.to_numpy(), [rises, -falls], _WHOLE, 220, counts=True)
    drawing.bars("rises", "rises, above the line", firsts, lasts, rises)
    drawing.bars("falls", "falls, below it", firsts, lasts, -falls)
    drawing.level("zero", "", 0)
    return [drawing]
