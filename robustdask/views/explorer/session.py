"""What the explorer's page can ask of the kernel. Each answer is plain JSON, and no widget is needed."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from robustdask.errors import InputError, RobustDaskError, check_count
from robustdask.jobs.daily import decisions, log_sync
from robustdask.jobs.daily.alerts import VERDICTS
from robustdask.jobs.runs.run import Run, header_of, open_run, stored_path
from robustdask.jobs.runs.summary import advice
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import counted
from robustdask.store.alerts import STATUSES, queue
from robustdask.store.exports import export_table
from robustdask.store.folder import local_path
from robustdask.views.case_file import case_file
from robustdask.views.evidence import Desk, bank_state, pattern_label, patterns_of
from robustdask.views.explorer import payloads
from robustdask.views.explorer.groupings import Groups
from robustdask.views.explorer.queues import Filters, Listing, page_start, waiting_counts

Json = dict[str, Any]

PAGE_ROWS = 50
REQUESTS = (
    "begin",
    "refresh",
    "page",
    "show",
    "choices",
    "bank",
    "decide",
    "snooze",
    "undo",
    "find",
    "export",
    "case_file",
)
_LONGEST_SNOOZE = 3660


class Session:
    """One analyst's work on a run."""

    def __init__(self, run: Run, clusters: Clusters | None, by: str | None) -> None:
        self._clusters, self._by = clusters, by
        self._seen: dict[str, str] = {}  # when each alert had last been reviewed, as it was listed
        self._seen_snoozes: dict[str, str] = {}  # each account's last quiet day, as it was listed or set
        self._done: list[tuple[decisions.Decision, str]] = []
        self._take(Desk(run))
        self._stored = None if run.path is None else header_of(open_run(run.path))
        # A run with thresholds of its own, from ``with_threshold``, was made for its events.
        is_as_stored = self._stored is not None and header_of(self._desk.run).rule == self._stored.rule
        self._list(Filters(scope="new" if is_as_stored and self._has_alerts() else "events"))

    def _take(self, desk: Desk) -> None:
        self._desk, self._own_run, self._groups = desk, desk.run, Groups(desk, self._clusters)

    def _has_alerts(self) -> bool:
        if not self._desk.has_log:
            return False
        with self._desk.log() as log:
            return log.cursor > 0

    def _list(self, filters: Filters) -> None:
        typed = dict.fromkeys(filter(None, (filters.search, filters.search.strip())))
        account = next(filter(self._is_account, typed), None)
        self._listing = Listing(self._desk, filters, account, partial(self._groups.of, filters.attribute))

    def _is_account(self, text: str) -> bool:
        try:
            return self._desk.accounts.row_of(text) is not None
        except (
            RobustDaskError
        ):  # Alerts can be searched without the store. Their evidence says what is wrong.
            return False

    @property
    def _lists_events(self) -> bool:
        return self._listing.filters.scope == "events"

    @property
    def _path(self) -> Path:
        if self._lists_events:
            raise InputError("These are events. Only alerts, which updates raise, take verdicts and notes.")
        return stored_path(self._desk.run, "given verdicts")

    @property
    def events(self) -> pd.DataFrame:
        """All the events that pass the filters, in order."""
        return self._groups.with_clusters(self._listing.events().reset_index(drop=True))

    @property
    def listed(self) -> pd.DataFrame:
        """All that the open tab lists, in order."""
        if self._lists_events:
            return self.events
        return self._groups.with_clusters(self._listing.all_alerts().reset_index(drop=True))

    def begin(self) -> Json:
        """What the page needs before its first rows."""
        return {
            "filters": msgspec.to_builtins(self._listing.filters),
            "has_log": self._desk.has_log,
            "page_rows": PAGE_ROWS,
            "statuses": STATUSES,
        }

    def refresh(self) -> Json:
        """Open the run again if an update or a refit has changed it."""
        if (path := self._desk.run.path) is not None:
            latest = open_run(path)
            is_behind = (
                self._desk.has_log and header_of(self._desk.run).progress != header_of(latest).progress
            )
            if is_behind or header_of(latest) != self._stored or log_sync.has_log(path) != self._desk.has_log:
                self._stored = header_of(latest)
                self._take(Desk(latest))
                self._list(self._listing.filters)
        return self.begin()

    def page(self, filters: Mapping[str, Any], start: int = 0) -> Json:
        """Some rows, and the counts around them."""
        try:
            chosen = msgspec.convert(filters, Filters)
        except msgspec.ValidationError as error:
            raise InputError(f"A filter cannot be read: {error}.") from None
        if chosen.scope != "events":  # The log has whatever an update has just raised.
            self.refresh()
        self._list(chosen)
        if self._lists_events:
            events = self._listing.events()
            total, start = len(events), page_start(start, PAGE_ROWS, len(events))
            table, counts = events.iloc[start : start + PAGE_ROWS], self._waiting_counts()
        else:
            states, start, total, counts = self._listing.alerts(start, PAGE_ROWS)
            table = self._desk.table(states)
            self._seen.update((one.alert, one.reviewed_at) for one in states)
            self._seen_snoozes.update(
                (one.event.series, one.snoozed_until) for one in states if one.snoozed_until
            )
        counts["events"] = self._desk.summary.events
        values = self._groups.of(chosen.attribute, table["series"]) if chosen.attribute else None
        return {
            "rows": payloads.rows(table, values),
            "start": start,
            "total": total,
            "counts": counts,
            "account": self._listing.account,
            "empty": "" if total else self._why_empty(counts),
            "last_day": self._desk.summary.last_day,
            "rule": self._desk.summary.rule,
        }

    def _waiting_counts(self) -> dict[str, int]:
        if not self._desk.has_log:
            return {}
        with self._desk.log() as log:
            return waiting_counts(log, partial(queue.count, log))

    def _why_empty(self, counts: Mapping[str, int]) -> str:
        scope, summary = self._listing.filters.scope, self._desk.summary
        if not summary.analyzed:
            return " ".join(advice(summary))
        if counts.get(scope, 1) or self._listing.filters.search:
            noun = "event" if self._lists_events else "alert"
            return f"No {noun} passes the filters. A whole account id shows that account, flagged or not."
        if self._lists_events:
            return "No events. Type an account's id to see it, or list the highest scores under Filters."
        if counts["open"]:
            return (
                f"Nothing is new since the last review. Still open: {counted(counts['open'], 'older alert')}."
            )
        return "No alert is open."

    def show(self, key: str | int | None, scores: bool = False) -> Json:
        """The evidence on an alert, on the event at a position, or with None on the account searched for."""
        desk = self._desk
        if key is None:
            found = desk.account(str(self._listing.account), logged=not self._lists_events, scores=scores)
        else:
            found = desk.evidence(self._row(key), scores=scores)
        return payloads.evidence(found, desk)

    def _row(self, key: str | int) -> pd.Series:
        return self._desk.alert(key) if isinstance(key, str) else self._desk.run.events.iloc[key]

    def choices(self, events: bool, attribute: str = "") -> Json:
        """What the filters offer: the patterns, the attributes, and the values of one."""
        if events:
            patterns = set(patterns_of(self._desk.run.events))
        else:
            with self._desk.log() as log:
                patterns = {pattern for pattern, _, _ in queue.count_by_pattern(log)}
        return {
            "patterns": sorted(([one, pattern_label(one)] for one in patterns), key=lambda pair: pair[1]),
            "attributes": self._groups.names(),
            "values": self._groups.values(attribute) if attribute else [],
        }

    def bank(self) -> Json:
        """The whole bank. Its alerts came from the stored thresholds, whatever ``find`` has listed."""
        desk = Desk(self._own_run) if self._desk.has_log else self._desk
        return payloads.bank(bank_state(desk), desk)

    def decide(self, alerts: Sequence[str], verdict: str | None = None, note: str | None = None) -> Json:
        """Record a verdict or a note."""
        if verdict not in (*VERDICTS, None):
            raise InputError(f"There is no verdict {verdict!r}.")
        path, seen = self._path, {one: self._seen.get(one, "") for one in alerts}
        decision = decisions.review(path, seen, verdict, note, self._by)
        verb = {None: "Noted on", "open": "Reopened"}.get(verdict) or str(verdict).capitalize()
        return self._keep(decision, f"{verb} {_named(decision)}")

    def snooze(self, accounts: Sequence[str], days: int | None) -> Json:
        """Snooze accounts for some days, or with None wake them."""
        if days is not None:
            check_count("The days of a snooze", days, 1, _LONGEST_SNOOZE)
            if WHOLE_BANK in accounts:
                raise InputError(
                    "An alert on the whole bank has no account to snooze. Confirm or dismiss it."
                )
        seen = {one: self._seen_snoozes.get(one, "") for one in accounts}
        decision = decisions.snooze(self._path, seen, days, self._by)
        changed = list(decision.snoozes)
        named = f"account {changed[0]}" if len(changed) == 1 else counted(len(changed), "account")
        until = max((new for _, new in decision.snoozes.values()), default="")
        return self._keep(decision, f"Snoozed {named} until {until}" if until else f"Woke {named}")

    def _keep(self, decision: decisions.Decision, told: str) -> Json:
        if not decision.after and not decision.snoozes:
            return {"message": "That changed nothing.", "undoable": len(self._done)}
        self._done.append((decision, told))
        self._see(decision)
        return {"message": f"{told}.", "undoable": len(self._done)}

    def _see(self, own: decisions.Decision) -> None:
        self._seen.update((one.alert, one.reviewed_at) for one in own.after if not own.snoozes)
        self._seen_snoozes.update((account, until) for account, (_, until) in own.snoozes.items())

    def undo(self) -> Json:
        """Take back the last decision of this session that still stands."""
        if not self._done:
            raise InputError("There is nothing to undo. To take back an older verdict, reopen its alert.")
        decision, told = self._done.pop()
        try:
            undone = decisions.take_back(stored_path(self._desk.run, "given verdicts"), decision, self._by)
        except OSError:  # It can be tried again once the database is back.
            self._done.append((decision, told))
            raise
        self._see(undone)
        alerts = [one.alert for one in undone.after]
        return {"message": f"Undone: {told}.", "undoable": len(self._done), "alerts": alerts}

    def find(self, top: int | None) -> Json:
        """List the ``top`` highest events, even under the run's thresholds; or with None its own again."""
        own = self._own_run
        self._take(Desk(own if top is None else own.with_threshold(top=top)))
        self._own_run = own
        self._list(self._listing.filters)
        return {
            "message": f"Listed {counted(self._desk.summary.events, 'event')}. The stored run is unchanged."
        }

    def export(self, file: str, overwrite: bool = False) -> Json:
        """Write the selection, on the machine that runs the kernel."""
        path, table = local_path(file.strip()), self.listed
        export_table(table, path, overwrite=overwrite)
        return {
            "message": f"Wrote {counted(len(table), 'event' if self._lists_events else 'alert')} to {path}"
        }

    def case_file(self, key: str | int, file: str, overwrite: bool = False) -> Json:
        """Write the case file of one alert or event, likewise."""
        path = case_file(self._desk.run, self._row(key), local_path(file.strip()), overwrite=overwrite)
        return {"message": f"Wrote the case file {path}"}


def _named(decision: decisions.Decision) -> str:
    if len(decision.after) != 1:
        return counted(len(decision.after), "alert")
    [alert] = decision.after
    return f"{alert.alert} of " + (
        f"account {alert.event.series}" if alert.event.series else "the whole bank"
    )
