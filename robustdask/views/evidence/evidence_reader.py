"""Gathering the evidence on one alert from the run, its balance store and its alert log."""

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
from robustdask.views.evidence.peers import Peers, compare_with_peers
from robustdask.views.history import History, add_fit_and_scores

if TYPE_CHECKING:
    from robustdask.store.alerts.log import Log

# Transactions and peers cover these days around an incident, since a reason can reach back a month.
DAYS_BEFORE, DAYS_AFTER = 30, 7
# An account's peers share this attribute with it, unless the method names another.
_PEER_GROUP = "segment"


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that bears on one alert, on one event, or on an account that was only looked up.

    Attributes
    ----------
    series, event, alert
        The account's id; its row of the events or alerts, if any; and the alert's id, if it is an alert.
    headline, reason
        What happened, and why it stands out.
    first_day, last_day
        The flagged days. Without an event, both are the run's last day.
    others
        The account's other alerts, or its other events, with the latest first.
    changes
        This alert's rows of the log, with the oldest first.
    history
        The account's balances. It is None for the whole bank, or if they cannot be read.
    usual_range
        The lowest and highest balance that the method would have found ordinary.
    transactions
        The ledger's rows around the flagged days, or None if the store keeps none.
    problems
        A message for each part that could not be read.
    """

    series: str
    event: pd.Series | None
    alert: str | None
    headline: str
    reason: str
    first_day: pd.Timestamp
    last_day: pd.Timestamp
    others: pd.DataFrame
    changes: pd.DataFrame
    history: History | None = None
    usual_range: tuple[float, float] | None = None
    attributes: dict[str, str] = field(default_factory=dict)
    transactions: pd.DataFrame | None = None
    peers: Peers | None = None
    problems: list[str] = field(default_factory=list)


class EvidenceReader:
    """A run that is open for looking into its alerts.

    It never reads all the account ids, and for an alert it does not read the run's events. So the cost of one
    alert hardly grows with the bank.
    """

    def __init__(self, run: RunLike) -> None:
        self.run = as_run(run)
        self.has_log = self.run.path is not None and log_sync.has_log(self.run.path)
        if self.has_log and self.run is run:
            # The log is always current, and its alerts may be about days that came after ``run`` was opened.
            latest = open_run(stored_path(run, "given alerts"))
            old, new = header_of(self.run), header_of(latest)
            # A run from ``with_threshold`` is kept as it is, because it was made for its own events.
            if old.fit_id != new.fit_id or (old.progress != new.progress and old.rule == new.rule):
                self.run = latest
        self.detector: Detector = detector_of(self.run)
        self.summary = self.run.summary()

    @cached_property
    def accounts(self) -> AccountReader:
        """The run's balances."""
        return AccountReader(self.run)

    @contextmanager
    def open_log(self) -> Iterator["Log"]:
        """Open the run's alert log for reading."""
        if not self.has_log or self.run.path is None:
            raise InputError("This run has no alerts. They begin with its first update.")
        with log_sync.reading(self.run.path) as log:
            assert log is not None
            yield log

    def alert_table(self, states: Sequence[AlertState]) -> pd.DataFrame:
        """States of alerts as a table like that of ``robustdask.alerts``, but without the attributes."""
        return log_sync.alerts_with_method_columns(states, self.detector.name)

    def alert(self, alert: str) -> pd.Series:
        """An alert's row as it stands now."""
        with self.open_log() as log:
            states = log.latest_among("alert", [alert])
        if not states:
            raise InputError(f'{self.run.path} has no alert {quoted(alert)}. "robustdask alerts" lists them.')
        return self.alert_table(states).iloc[0]

    def event_evidence(self, event: pd.Series, *, scores: bool = False) -> Evidence:
        """The evidence on a row of alerts or of events. Only with ``scores`` is the account scored."""
        alert, day = event.get("alert"), event["day"]
        events, changes = self._events_and_changes(event["series"], alert, from_log=alert is not None)
        others = events[events["day"] != day if alert is None else events["alert"] != alert]
        last_day = day if pd.isna(event.get("last_day")) else pd.Timestamp(event["last_day"])
        fields = self._read_from_store(event["series"], day, last_day, events, scores)
        history, method = fields.get("history"), self.method_of(event)
        # After an undo, the run may no longer have the alert's day.
        if history is not None and history.days[0] <= day <= history.days[-1]:
            fields["usual_range"] = method.usual_range(event, history.days, history.balance)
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
            **fields,
        )

    def account_evidence(self, series: str, *, from_log: bool, scores: bool = False) -> Evidence:
        """The evidence on an account with no flagged day. It lists alerts if ``from_log``, else events."""
        events, changes = self._events_and_changes(series, None, from_log=from_log)
        day = pd.Timestamp(self.summary.last_day)
        fields = self._read_from_store(series, day, day, events, scores)
        noun, history = "alerts" if from_log else "events", fields.get("history")
        headline = f"none of its {noun} passes the filters" if len(events) else f"no {noun}"
        reason = ""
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
            **fields,
        )

    def method_of(self, event: pd.Series) -> Detector:
        """The detector that can explain an event. An old alert's method may differ from the run's."""
        return self.detector if event["method"] == self.detector.name else make_detector(event["method"], {})

    def _events_and_changes(
        self, series: str, alert: str | None, *, from_log: bool
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """An account's alerts or events, the latest first, and the changes to one alert."""
        if not from_log:
            events = self.run.events[self.run.events["series"] == series]
            return events.sort_values("day", ascending=False), self.alert_table([])
        from robustdask.store.alerts.sql_tables import changes

        with self.open_log() as log:
            states = log.latest_among("series", [series])
            change_states = [] if alert is None else log.changes(changes.c.alert == alert)
        table = self.alert_table(
            [*sorted(states, key=lambda state: state.event.day, reverse=True), *change_states]
        )
        return table.iloc[: len(states)], table.iloc[len(states) :].reset_index(drop=True)

    def _read_from_store(
        self, series: str, first_day: pd.Timestamp, last_day: pd.Timestamp, events: pd.DataFrame, scores: bool
    ) -> dict[str, Any]:
        """The fields of ``Evidence`` that come from the store. A part that fails does not hide the rest."""
        fields: dict[str, Any] = {"problems": []}
        if series == WHOLE_BANK:
            return fields
        with _collecting_errors(fields["problems"]):
            accounts = self.accounts
            if (row := accounts.row_of(series)) is None:
                raise InputError(f"The run has no account {quoted(series)}.")
            with _collecting_errors(fields["problems"]):
                fields["history"] = self._read_history(series, row, events, scores)
            with _collecting_errors(fields["problems"]):
                fields["attributes"], fields["peers"] = self._attributes_and_peers(row, first_day, last_day)
            start = first_day - pd.Timedelta(days=DAYS_BEFORE)
            end = last_day + pd.Timedelta(days=DAYS_AFTER)
            fields["transactions"] = accounts.transactions(series, start, end)
        return fields

    def _read_history(self, series: str, row: int, events: pd.DataFrame, scores: bool) -> History:
        accounts, days = self.accounts, self.accounts.days
        balance, origin = (
            accounts.cells(name, slice(row, row + 1), slice(0, len(days)))[0]
            for name in ("balance", "origin")
        )
        events_in_run = events[events["day"].between(days[0], days[-1])]
        unscored = History(series, days, balance, np.full(len(days), np.nan), events_in_run)
        [history] = add_fit_and_scores(
            [unscored], accounts.fitted, np.array([row]), self.summary, scores=scores
        )
        return replace(history, carried=(origin == Origin.CARRIED) & ~np.isnan(balance))

    def _attributes_and_peers(
        self, row: int, first_day: pd.Timestamp, last_day: pd.Timestamp
    ) -> tuple[dict[str, str], Peers | None]:
        """An account's attributes and its peers. The peers come from its own block, which is one read."""
        accounts, days = self.accounts, self.accounts.days
        block = accounts.block_around(row)
        attributes, row_in_block = accounts.attributes(block), row - block.start
        account_attributes = {
            name: values[row_in_block] for name, values in sorted(attributes.items()) if values[row_in_block]
        }
        first, last = (int(np.searchsorted(days, day.to_datetime64())) for day in (first_day, last_day))
        if first >= len(days):
            return account_attributes, None
        window = slice(max(first - DAYS_BEFORE, 0), min(last + DAYS_AFTER + 1, len(days)))
        balances = accounts.cells("balance", block, window)
        is_candidate = np.arange(len(balances)) != row_in_block
        name = attribute_name(self.detector.attribute or _PEER_GROUP)
        if name in account_attributes:
            is_candidate &= attributes[name] == account_attributes[name]
        group = f"the same {name.replace('_', ' ')}" if name in account_attributes else ""
        incident = slice(first - window.start, min(last + 1, len(days)) - window.start)
        return account_attributes, compare_with_peers(
            days[window], balances[row_in_block], balances[is_candidate], incident, group
        )


@contextmanager
def _collecting_errors(problems: list[str]) -> Iterator[None]:
    """Add the message of an expected error to ``problems`` instead of raising it."""
    try:
        yield
    except (RobustDaskError, OSError) as error:
        if str(error) not in problems:
            problems.append(str(error))
