"""Gathering the evidence on one alert."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustdask.errors import InputError, RobustDaskError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.runs.run import RunLike, as_run, detector_of, header_of, open_run, stored_path
from robustdask.methods.detectors import make_detector
from robustdask.methods.detectors.base import Detector
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import quoted
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.attributes import attribute_name
from robustdask.store.schema import Origin
from robustdask.views import wording
from robustdask.views.evidence.account_reader import AccountReader
from robustdask.views.evidence.peers import Peers, compare
from robustdask.views.history import History, with_method

if TYPE_CHECKING:
    from robustdask.store.alerts.log import Log

# The days around an incident that transactions and peers cover. A reason can reach back a month.
DAYS_BEFORE, DAYS_AFTER = 30, 7
# The attribute that peers share, unless the method names another.
_PEER_GROUP = "segment"


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that bears on one alert, on one event, or on an account that was only looked up."""

    series: str
    event: pd.Series | None
    alert: str | None
    headline: str
    reason: str
    first_day: pd.Timestamp  # of the incident; without an event, the run's last day
    last_day: pd.Timestamp
    others: pd.DataFrame  # the account's other alerts, or events, the latest first
    changes: pd.DataFrame  # this alert's rows of the log, the oldest first
    history: History | None = None  # None for the whole bank, or if the balances cannot be read
    usual: tuple[float, float] | None = None  # the balances that the method would have found ordinary
    attributes: dict[str, str] = field(default_factory=dict)
    transactions: pd.DataFrame | None = None  # None if none are kept
    peers: Peers | None = None
    problems: list[str] = field(default_factory=list)  # what could not be read


class Desk:
    """A run, opened so as to look into its alerts. It reads neither all ids nor, for alerts, the events."""

    def __init__(self, run: RunLike) -> None:
        self.run = as_run(run)
        self.has_log = self.run.path is not None and log_sync.has_log(self.run.path)
        if self.has_log and self.run is run:
            # The log is always current, and its alerts may be about days that came after ``run`` was opened.
            latest = open_run(stored_path(run, "given alerts"))
            old, new = header_of(self.run), header_of(latest)
            # One from ``with_threshold`` stays, since its events are what it was made for.
            if old.fit_id != new.fit_id or (old.progress != new.progress and old.rule == new.rule):
                self.run = latest
        self.detector: Detector = detector_of(self.run)
        self.summary = self.run.summary()

    @cached_property
    def accounts(self) -> AccountReader:
        """The run's balances."""
        return AccountReader(self.run)

    @contextmanager
    def log(self) -> Iterator["Log"]:
        """The run's log, for reading."""
        if not self.has_log or self.run.path is None:
            raise InputError("This run has no alerts. They begin with its first update.")
        with log_sync.reading(self.run.path) as opened:
            assert opened is not None
            yield opened

    def table(self, states: Sequence[AlertState]) -> pd.DataFrame:
        """Alerts with the columns of ``robustdask.alerts``, but for the attributes."""
        return log_sync.alerts_with_method_columns(states, self.detector.name)

    def alert(self, alert: str) -> pd.Series:
        """An alert as it stands."""
        with self.log() as log:
            found = log.latest_among("alert", [alert])
        if not found:
            raise InputError(f'{self.run.path} has no alert {quoted(alert)}. "robustdask alerts" lists them.')
        return self.table(found).iloc[0]

    def evidence(self, event: pd.Series, *, scores: bool = False) -> Evidence:
        """The evidence on a row of alerts or of events. Only with ``scores`` is the account scored."""
        alert, day = event.get("alert"), event["day"]
        events, changes = self._record(event["series"], alert, logged=alert is not None)
        others = events[events["day"] != day if alert is None else events["alert"] != alert]
        last_day = day if pd.isna(event.get("last_day")) else pd.Timestamp(event["last_day"])
        found = self._gathered(event["series"], day, last_day, events, scores)
        history, method = found.get("history"), self.method_of(event)
        # After an undo, the run may no longer have the alert's day.
        if history is not None and history.days[0] <= day <= history.days[-1]:
            found["usual"] = method.usual_range(event, history.days, history.balance)
        return Evidence(
            series=event["series"],
            event=event,
            alert=alert,
            headline=wording.headline(event, method),
            reason=wording.explain(event, method, history),
            first_day=day,
            last_day=last_day,
            others=others,
            changes=changes,
            **found,
        )

    def account(self, series: str, *, logged: bool, scores: bool = False) -> Evidence:
        """An account up to the run's last day, with its alerts if ``logged``, and else with its events."""
        (events, changes), day = (
            self._record(series, None, logged=logged),
            pd.Timestamp(self.summary.last_day),
        )
        found = self._gathered(series, day, day, events, scores)
        noun, history = "alerts" if logged else "events", found.get("history")
        headline, reason = f"none of its {noun} passes the filters" if len(events) else f"no {noun}", ""
        if history is not None and history.left_out:
            headline, reason = "left out", f"It was not analysed: {history.left_out}."
        return Evidence(
            series=series,
            event=None,
            alert=None,
            headline=headline,
            reason=reason,
            first_day=day,
            last_day=day,
            others=events,
            changes=changes,
            **found,
        )

    def method_of(self, event: pd.Series) -> Detector:
        """The method that can explain an event. A log outlives a change of method."""
        return self.detector if event["method"] == self.detector.name else make_detector(event["method"], {})

    def _record(self, series: str, alert: str | None, *, logged: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """An account's alerts or events, the latest first, and the changes to one alert."""
        if not logged:
            events = self.run.events[self.run.events["series"] == series]
            return events.sort_values("day", ascending=False), self.table([])
        from robustdask.store.alerts.sql_tables import changes

        with self.log() as log:
            states = log.latest_among("series", [series])
            changed = [] if alert is None else log.changes(changes.c.alert == alert)
        both = self.table([*sorted(states, key=lambda one: one.event.day, reverse=True), *changed])
        return both.iloc[: len(states)], both.iloc[len(states) :].reset_index(drop=True)

    def _gathered(
        self, series: str, first_day: pd.Timestamp, last_day: pd.Timestamp, events: pd.DataFrame, scores: bool
    ) -> dict[str, Any]:
        """The fields of ``Evidence`` that come from the store. What fails to read does not hide the rest."""
        found: dict[str, Any] = {"problems": []}
        if series == WHOLE_BANK:
            return found
        with _noted(found["problems"]):
            accounts = self.accounts
            if (row := accounts.row_of(series)) is None:
                raise InputError(f"The run has no account {quoted(series)}.")
            with _noted(found["problems"]):
                found["history"] = self._history(series, row, events, scores)
            with _noted(found["problems"]):
                found["attributes"], found["peers"] = self._among_peers(row, first_day, last_day)
            start, end = first_day - pd.Timedelta(days=DAYS_BEFORE), last_day + pd.Timedelta(days=DAYS_AFTER)
            found["transactions"] = accounts.transactions(series, start, end)
        return found

    def _history(self, series: str, row: int, events: pd.DataFrame, scores: bool) -> History:
        accounts, days = self.accounts, self.accounts.days
        balance, origin = (
            accounts.cells(name, slice(row, row + 1), slice(0, len(days)))[0]
            for name in ("balance", "origin")
        )
        inside = events[events["day"].between(days[0], days[-1])]
        bare = History(series, days, balance, np.full(len(days), np.nan), inside)
        [history] = with_method([bare], accounts.fitted, np.array([row]), self.summary, scores=scores)
        return replace(history, carried=(origin == Origin.CARRIED) & ~np.isnan(balance))

    def _among_peers(
        self, row: int, first_day: pd.Timestamp, last_day: pd.Timestamp
    ) -> tuple[dict[str, str], Peers | None]:
        """An account's attributes, and its peers. They come from its own block, which is one read."""
        accounts, days = self.accounts, self.accounts.days
        block = accounts.block_around(row)
        attributes, own = accounts.attributes(block), row - block.start
        described = {name: values[own] for name, values in sorted(attributes.items()) if values[own]}
        first, last = (int(np.searchsorted(days, day.to_datetime64())) for day in (first_day, last_day))
        if first >= len(days):
            return described, None
        window = slice(max(first - DAYS_BEFORE, 0), min(last + DAYS_AFTER + 1, len(days)))
        balances = accounts.cells("balance", block, window)
        alike, name = np.arange(len(balances)) != own, attribute_name(self.detector.attribute or _PEER_GROUP)
        if name in described:
            alike &= attributes[name] == described[name]
        group = f"the same {name.replace('_', ' ')}" if name in described else ""
        incident = slice(first - window.start, min(last + 1, len(days)) - window.start)
        return described, compare(days[window], balances[own], balances[alike], incident, group)


@contextmanager
def _noted(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except (RobustDaskError, OSError) as error:
        if str(error) not in problems:
            problems.append(str(error))
