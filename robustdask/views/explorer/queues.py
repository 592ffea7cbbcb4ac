"""What the explorer lists: the alerts of the log, or the events of the run. Both take the same filters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from typing import Any, Literal

import msgspec
import numpy as np
import pandas as pd

from robustdask.jobs.runs.joined_attributes import with_stored_attributes
from robustdask.store.alerts import queue
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.alerts.log import Log
from robustdask.store.runs import RunStore
from robustdask.views.evidence import EvidenceReader
from robustdask.views.wording import patterns_of

# A function from account ids to their values of the attribute that the filters name.
AttributeOf = Callable[[pd.Series], pd.Series]


class Filters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The state of the page's filters. Each default lets everything through.

    ``scope`` is the open tab. ``least`` and ``most`` bound the size of the amount. The ``attribute`` is shown
    as a column, and with a ``value`` it also filters.
    """

    scope: Literal["new", "open", "all", "events"] = "all"
    search: str = ""
    status: str = ""
    pattern: str = ""
    sign: int = 0
    start: date | None = None
    until: date | None = None
    least: float | None = None
    most: float | None = None
    least_score: float | None = None
    attribute: str = ""
    value: str | None = None
    order: Literal["", "day", "account", "pattern", "amount", "score", "status", "attribute"] = ""
    descending: bool = False


@dataclass(frozen=True)
class Listing:
    """Applies filters to a run's events or alerts. ``account`` is set if the search text is a whole id."""

    reader: EvidenceReader
    filters: Filters
    account: str | None
    attribute_of: AttributeOf

    def events(self) -> pd.DataFrame:
        """The run's events that pass, in order. The index is their position in the run."""
        events, filters = self.reader.run.events, self.filters
        size = events["effect"].abs()
        patterns = patterns_of(events)
        keep = np.ones(len(events), bool)
        conditions: list[tuple[Any, Callable[[Any], Any]]] = [
            (filters.pattern or None, patterns.eq),
            (filters.sign or None, events["sign"].eq),
            (filters.start and pd.Timestamp(filters.start), events["day"].ge),
            (filters.until and pd.Timestamp(filters.until), events["day"].le),
            (filters.least, size.ge),
            (filters.most, size.le),
            (filters.least_score, events["score"].ge),
            (self.account, events["series"].eq),
            (
                self._search_fragment or None,
                lambda fragment: events["series"].str.contains(fragment, case=False, regex=False),
            ),
        ]
        for value, condition in conditions:
            if value is not None:
                keep &= condition(value).to_numpy()
        sort_keys = {"account": events["series"], "pattern": patterns, "amount": size.fillna(-1)}
        sort_key = sort_keys.get(
            filters.order, events.get(filters.order) if filters.order in ("day", "score") else None
        )
        passed = events[keep]
        return self._apply_attribute(passed if sort_key is None else self._sort_by(passed, sort_key[keep]))

    def alerts(self, start: int, length: int) -> tuple[list[AlertState], int, int, dict[str, int]]:
        """A page of alerts, where it starts, how many pass, and the ``waiting_counts``."""
        with self.reader.open_log() as log:
            query, count = self._query(log), cache(partial(queue.count, log))
            if self._needs_attribute:
                ids = self._ids_by_attribute(log, query)
                total = len(ids)
                start = page_start(start, length, total)
                page_ids = ids[start : start + length]
                by_id = {state.alert: state for state in log.latest_among("alert", page_ids)}
                states = [by_id[alert] for alert in page_ids]
            else:
                total = count(replace(query, order="", descending=False))
                start = page_start(start, length, total)
                states = queue.page(log, query, start, length)
            return states, start, total, waiting_counts(log, count)

    def all_alerts(self) -> pd.DataFrame:
        """Every alert that passes, as ``robustdask.alerts`` gives them."""
        with self.reader.open_log() as log:
            table = self._apply_attribute(self.reader.alert_table(queue.page(log, self._query(log))))
        assert self.reader.run.path is not None
        return with_stored_attributes(table, RunStore.open(self.reader.run.path))

    def _query(self, log: Log) -> queue.Query:
        """The filters as a query of the log. A search covers all alerts, whichever tab is open."""
        filters = self.filters
        scope = "all" if filters.search.strip() else filters.scope
        return queue.Query(
            status=filters.status if scope == "all" else "open",
            news_after=queue.last_review(log) if scope == "new" else 0,
            start=str(filters.start or ""),
            until=str(filters.until or ""),
            account=self.account,
            search=self._search_fragment,
            order="" if filters.order == "attribute" else filters.order,
            descending=filters.descending,
            pattern=filters.pattern,
            sign=filters.sign,
            least=filters.least,
            most=filters.most,
            least_score=filters.least_score,
        )

    @property
    def _search_fragment(self) -> str:
        """The text to look for within ids. It is empty if the search is a whole account id."""
        return self.filters.search.strip() if self.account is None else ""

    @property
    def _needs_attribute(self) -> bool:
        return bool(self.filters.attribute) and (
            self.filters.value is not None or self.filters.order == "attribute"
        )

    def _ids_by_attribute(self, log: Log, query: queue.Query) -> list[str]:
        """All alerts that pass, in order. The log has no attributes, so the database cannot page by them."""
        keys = pd.DataFrame(queue.keys(log, query), columns=["alert", "series"], dtype="str")
        return self._apply_attribute(keys)["alert"].tolist()

    def _apply_attribute(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows with the chosen value of the attribute, or else sort by the attribute."""
        if not self._needs_attribute:
            return table
        values = self.attribute_of(table["series"])
        if self.filters.value is not None:
            return table[values == self.filters.value]
        return self._sort_by(table, values)

    def _sort_by(self, table: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
        return table.loc[key.sort_values(ascending=not self.filters.descending, kind="stable").index]


def waiting_counts(log: Log, count: Callable[[queue.Query], int]) -> dict[str, int]:
    """How many alerts are "open", and how many of those are "new"."""
    open_alerts = queue.Query(status="open")
    return {"open": count(open_alerts), "new": count(replace(open_alerts, news_after=queue.last_review(log)))}


def page_start(start: int, length: int, total: int) -> int:
    """The first row of a page. If the list has shrunk to end before ``start``, that of its last page."""
    return min(start, max(total - 1, 0) // length * length)
