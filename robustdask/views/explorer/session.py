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
from robustdask.views.evidence import EvidenceReader, summarise_bank
from robustdask.views.explorer import payloads
from robustdask.views.explorer.account_groups import AccountGroups
from robustdask.views.explorer.payloads import Json
from robustdask.views.explorer.queues import Filters, Listing, page_start, waiting_counts
from robustdask.views.wording import pattern_label, patterns_of

PAGE_ROWS = 50
# The methods of ``Session`` that the page may call.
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
_MAX_SNOOZE_DAYS = 3660


class Session:
    """One analyst's work on a run: the filters in force, and the decisions that can be undone."""

    def __init__(self, run: Run, clusters: Clusters | None, by: str | None) -> None:
        self._clusters, self._reviewer = clusters, by
        # These hold each alert's time of review and each account's end of snooze, as this analyst last saw
        # them. A decision is refused if a colleague has changed them since.
        self._seen_reviews: dict[str, str] = {}
        self._seen_snoozes: dict[str, str] = {}
        self._undo_stack: list[tuple[decisions.Decision, str]] = []
        self._use_reader(EvidenceReader(run))
        self._stored_header = None if run.path is None else header_of(open_run(run.path))
        # A run from ``with_threshold`` was made for its events, so it opens on those.
        is_as_stored = (
            self._stored_header is not None and header_of(self._reader.run).rule == self._stored_header.rule
        )
        self._apply_filters(Filters(scope="new" if is_as_stored and self._has_alerts() else "events"))

    def _use_reader(self, reader: EvidenceReader) -> None:
        self._reader = reader
        self._original_run = reader.run
        self._groups = AccountGroups(reader, self._clusters)

    def _has_alerts(self) -> bool:
        if not self._reader.has_log:
            return False
        with self._reader.open_log() as log:
            return log.cursor > 0

    def _apply_filters(self, filters: Filters) -> None:
        search_texts = dict.fromkeys(filter(None, (filters.search, filters.search.strip())))
        account = next(filter(self._is_account, search_texts), None)
        self._listing = Listing(
            self._reader, filters, account, partial(self._groups.values_of, filters.attribute)
        )

    def _is_account(self, text: str) -> bool:
        try:
            return self._reader.accounts.row_of(text) is not None
        except RobustDaskError:
            # Alerts can be searched without the store, and their evidence then says what is wrong.
            return False

    @property
    def _lists_events(self) -> bool:
        return self._listing.filters.scope == "events"

    @property
    def _path_for_verdicts(self) -> Path:
        if self._lists_events:
            raise InputError("These are events. Only alerts, which updates raise, take verdicts and notes.")
        return stored_path(self._reader.run, "given verdicts")

    @property
    def events(self) -> pd.DataFrame:
        """All the events that pass the filters, in order."""
        return self._groups.with_clusters(self._listing.events().reset_index(drop=True))

    @property
    def listed_rows(self) -> pd.DataFrame:
        """All that the open tab lists, in order."""
        if self._lists_events:
            return self.events
        return self._groups.with_clusters(self._listing.all_alerts().reset_index(drop=True))

    def begin(self) -> Json:
        """What the page needs before its first rows."""
        return {
            "filters": msgspec.to_builtins(self._listing.filters),
            "has_log": self._reader.has_log,
            "page_rows": PAGE_ROWS,
            "statuses": STATUSES,
        }

    def refresh(self) -> Json:
        """Open the run again if an update or a refit has changed it, and answer as ``begin`` does."""
        if (path := self._reader.run.path) is not None:
            latest = open_run(path)
            is_behind = (
                self._reader.has_log and header_of(self._reader.run).progress != header_of(latest).progress
            )
            if (
                is_behind
                or header_of(latest) != self._stored_header
                or log_sync.has_log(path) != self._reader.has_log
            ):
                self._stored_header = header_of(latest)
                self._use_reader(EvidenceReader(latest))
                self._apply_filters(self._listing.filters)
        return self.begin()

    def page(self, filters: Mapping[str, Any], start: int = 0) -> Json:
        """One page of the rows that pass the filters, with the counts that the tabs show."""
        try:
            parsed_filters = msgspec.convert(filters, Filters)
        except msgspec.ValidationError as error:
            raise InputError(f"A filter cannot be read: {error}.") from None
        # The log already has the alerts of a new update, so the run must catch up with it.
        if parsed_filters.scope != "events":
            self.refresh()
        self._apply_filters(parsed_filters)
        if self._lists_events:
            events = self._listing.events()
            total, start = len(events), page_start(start, PAGE_ROWS, len(events))
            table = events.iloc[start : start + PAGE_ROWS]
            counts = self._waiting_counts()
        else:
            states, start, total, counts = self._listing.alerts(start, PAGE_ROWS)
            table = self._reader.alert_table(states)
            self._seen_reviews.update((state.alert, state.reviewed_at) for state in states)
            self._seen_snoozes.update(
                (state.event.series, state.snoozed_until) for state in states if state.snoozed_until
            )
        counts["events"] = self._reader.summary.events
        values = (
            self._groups.values_of(parsed_filters.attribute, table["series"])
            if parsed_filters.attribute
            else None
        )
        return {
            "rows": payloads.table_rows(table, values),
            "start": start,
            "total": total,
            "counts": counts,
            "account": self._listing.account,
            "empty": "" if total else self._explain_empty_list(counts),
            "last_day": self._reader.summary.last_day,
            "rule": self._reader.summary.rule,
        }

    def _waiting_counts(self) -> dict[str, int]:
        if not self._reader.has_log:
            return {}
        with self._reader.open_log() as log:
            return waiting_counts(log, partial(queue.count, log))

    def _explain_empty_list(self, counts: Mapping[str, int]) -> str:
        scope, summary = self._listing.filters.scope, self._reader.summary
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
        """The evidence on an alert by its id, or on an event by its position.

        With None for the ``key``, it is on the account that was searched for.
        """
        reader = self._reader
        if key is None:
            evidence = reader.account_evidence(
                str(self._listing.account), from_log=not self._lists_events, scores=scores
            )
        else:
            evidence = reader.event_evidence(self._row(key), scores=scores)
        return payloads.evidence_payload(evidence, reader)

    def _row(self, key: str | int) -> pd.Series:
        return self._reader.alert(key) if isinstance(key, str) else self._reader.run.events.iloc[key]

    def choices(self, events: bool, attribute: str = "") -> Json:
        """What the filters offer: the patterns, the attributes, and the values of one."""
        if events:
            patterns = set(patterns_of(self._reader.run.events))
        else:
            with self._reader.open_log() as log:
                patterns = {pattern for pattern, _, _ in queue.count_by_pattern(log)}
        return {
            "patterns": sorted(
                ([pattern, pattern_label(pattern)] for pattern in patterns), key=lambda pair: pair[1]
            ),
            "attributes": self._groups.names(),
            "values": self._groups.values(attribute) if attribute else [],
        }

    def bank(self) -> Json:
        """The whole bank. Its alerts came from the stored thresholds, whatever ``find`` has listed."""
        reader = EvidenceReader(self._original_run) if self._reader.has_log else self._reader
        return payloads.bank_payload(summarise_bank(reader), reader)

    def decide(self, alerts: Sequence[str], verdict: str | None = None, note: str | None = None) -> Json:
        """Record a verdict or a note."""
        if verdict not in (*VERDICTS, None):
            raise InputError(f"There is no verdict {verdict!r}.")
        path = self._path_for_verdicts
        seen = {alert: self._seen_reviews.get(alert, "") for alert in alerts}
        decision = decisions.review(path, seen, verdict, note, self._reviewer)
        verb = {None: "Noted on", "open": "Reopened"}.get(verdict) or str(verdict).capitalize()
        return self._record_decision(decision, f"{verb} {_describe_alerts(decision)}")

    def snooze(self, accounts: Sequence[str], days: int | None) -> Json:
        """Snooze accounts for some days, or with None wake them."""
        if days is not None:
            check_count("The days of a snooze", days, 1, _MAX_SNOOZE_DAYS)
            if WHOLE_BANK in accounts:
                raise InputError(
                    "An alert on the whole bank has no account to snooze. Confirm or dismiss it."
                )
        seen = {account: self._seen_snoozes.get(account, "") for account in accounts}
        decision = decisions.snooze(self._path_for_verdicts, seen, days, self._reviewer)
        changed = list(decision.snoozes)
        description = f"account {changed[0]}" if len(changed) == 1 else counted(len(changed), "account")
        until = max((new for _, new in decision.snoozes.values()), default="")
        return self._record_decision(
            decision, f"Snoozed {description} until {until}" if until else f"Woke {description}"
        )

    def _record_decision(self, decision: decisions.Decision, message: str) -> Json:
        if not decision.after and not decision.snoozes:
            return {"message": "That changed nothing.", "undoable": len(self._undo_stack)}
        self._undo_stack.append((decision, message))
        self._mark_as_seen(decision)
        return {"message": f"{message}.", "undoable": len(self._undo_stack)}

    def _mark_as_seen(self, decision: decisions.Decision) -> None:
        self._seen_reviews.update(
            (state.alert, state.reviewed_at) for state in decision.after if not decision.snoozes
        )
        self._seen_snoozes.update((account, until) for account, (_, until) in decision.snoozes.items())

    def undo(self) -> Json:
        """Take back the last decision of this session that still stands."""
        if not self._undo_stack:
            raise InputError("There is nothing to undo. To take back an older verdict, reopen its alert.")
        decision, message = self._undo_stack.pop()
        try:
            undone = decisions.take_back(
                stored_path(self._reader.run, "given verdicts"), decision, self._reviewer
            )
        except OSError:  # It can be tried again once the database is back.
            self._undo_stack.append((decision, message))
            raise
        self._mark_as_seen(undone)
        alerts = [state.alert for state in undone.after]
        return {"message": f"Undone: {message}.", "undoable": len(self._undo_stack), "alerts": alerts}

    def find(self, top: int | None) -> Json:
        """List the ``top`` highest events, even below the run's thresholds. None restores the run's own."""
        original_run = self._original_run
        self._use_reader(
            EvidenceReader(original_run if top is None else original_run.with_threshold(top=top))
        )
        self._original_run = original_run
        self._apply_filters(self._listing.filters)
        return {
            "message": f"Listed {counted(self._reader.summary.events, 'event')}. The stored run is unchanged."
        }

    def export(self, file: str, overwrite: bool = False) -> Json:
        """Write all that the open tab lists to a file, on the machine that runs the kernel."""
        path, table = local_path(file.strip()), self.listed_rows
        export_table(table, path, overwrite=overwrite)
        return {
            "message": f"Wrote {counted(len(table), 'event' if self._lists_events else 'alert')} to {path}"
        }

    def case_file(self, key: str | int, file: str, overwrite: bool = False) -> Json:
        """Write the case file of one alert or event, on the machine that runs the kernel."""
        path = case_file(self._reader.run, self._row(key), local_path(file.strip()), overwrite=overwrite)
        return {"message": f"Wrote the case file {path}"}


def _describe_alerts(decision: decisions.Decision) -> str:
    if len(decision.after) != 1:
        return counted(len(decision.after), "alert")
    [alert] = decision.after
    return f"{alert.alert} of " + (
        f"account {alert.event.series}" if alert.event.series else "the whole bank"
    )
