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
from robustdask.views.evidence import Desk, patterns_of

# Gives the chosen attribute of each of some accounts.
AttributeOf = Callable[[pd.Series], pd.Series]


class Filters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The state of the controls. Each default lets everything through."""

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
    attribute: str = ""  # which is then a column
    value: str | None = None
    order: Literal["", "day", "account", "pattern", "amount", "score", "status", "attribute"] = ""
    descending: bool = False


@dataclass(frozen=True)
class Listing:
    """Filters, with what it takes to apply them. ``account`` is set if the search is a whole id."""

    desk: Desk
    filters: Filters
    account: str | None
    attribute_of: AttributeOf

    def events(self) -> pd.DataFrame:
        """The run's events that pass, in order. The index is their position in the run."""
        events, chosen = self.desk.run.events, self.filters
        size, patterns, keep = events["effect"].abs(), patterns_of(events), np.ones(len(events), bool)
        tests: list[tuple[Any, Callable[[Any], Any]]] = [
            (chosen.pattern or None, patterns.eq),
            (chosen.sign or None, events["sign"].eq),
            (chosen.start and pd.Timestamp(chosen.start), events["day"].ge),
            (chosen.until and pd.Timestamp(chosen.until), events["day"].le),
            (chosen.least, size.ge),
            (chosen.most, size.le),
            (chosen.least_score, events["score"].ge),
            (self.account, events["series"].eq),
            (self._part or None, lambda part: events["series"].str.contains(part, case=False, regex=False)),
        ]
        for value, test in tests:
            if value is not None:
                keep &= test(value).to_numpy()
        keys = {"account": events["series"], "pattern": patterns, "amount": size.fillna(-1)}
        key = keys.get(chosen.order, events.get(chosen.order) if chosen.order in ("day", "score") else None)
        passed = events[keep]
        return self._by_attribute(passed if key is None else self._sorted(passed, key[keep]))

    def alerts(self, start: int, length: int) -> tuple[list[AlertState], int, int, dict[str, int]]:
        """A page of alerts, where it starts, how many pass, and the ``waiting_counts``."""
        with self.desk.log() as log:
            query, count = self._query(log), cache(partial(queue.count, log))
            if self._needs_attribute:
                ids = self._ids_by_attribute(log, query)
                total = len(ids)
                start = page_start(start, length, total)
                wanted = ids[start : start + length]
                by_id = {one.alert: one for one in log.latest_among("alert", wanted)}
                states = [by_id[one] for one in wanted]
            else:
                total = count(replace(query, order="", descending=False))
                start = page_start(start, length, total)
                states = queue.page(log, query, start, length)
            return states, start, total, waiting_counts(log, count)

    def all_alerts(self) -> pd.DataFrame:
        """Every alert that passes, as ``robustdask.alerts`` gives them."""
        with self.desk.log() as log:
            table = self._by_attribute(self.desk.table(queue.page(log, self._query(log))))
        assert self.desk.run.path is not None
        return with_stored_attributes(table, RunStore.open(self.desk.run.path))

    def _query(self, log: Log) -> queue.Query:
        """A search looks at all alerts, whether or not they are open or new."""
        chosen = self.filters
        scope = "all" if chosen.search.strip() else chosen.scope
        return queue.Query(
            status=chosen.status if scope == "all" else "open",
            news_after=queue.last_review(log) if scope == "new" else 0,
            start=str(chosen.start or ""),
            until=str(chosen.until or ""),
            account=self.account,
            search=self._part,
            order="" if chosen.order == "attribute" else chosen.order,
            **{
                name: getattr(chosen, name)
                for name in ("pattern", "sign", "least", "most", "least_score", "descending")
            },
        )

    @property
    def _part(self) -> str:
        return self.filters.search.strip() if self.account is None else ""

    @property
    def _needs_attribute(self) -> bool:
        return bool(self.filters.attribute) and (
            self.filters.value is not None or self.filters.order == "attribute"
        )

    def _ids_by_attribute(self, log: Log, query: queue.Query) -> list[str]:
        """Attributes are in the store and not in the log, so the database cannot page by them."""
        keys = pd.DataFrame(queue.keys(log, query), columns=["alert", "series"], dtype="str")
        return self._by_attribute(keys)["alert"].tolist()

    def _by_attribute(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._needs_attribute:
            return table
        values = self.attribute_of(table["series"])
        if self.filters.value is not None:
            return table[values == self.filters.value]
        return self._sorted(table, values)

    def _sorted(self, table: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
        return table.loc[key.sort_values(ascending=not self.filters.descending, kind="stable").index]


def waiting_counts(log: Log, count: Callable[[queue.Query], int]) -> dict[str, int]:
    """How many alerts are "open", and how many of those are "new"."""
    waiting = queue.Query(status="open")
    return {"open": count(waiting), "new": count(replace(waiting, news_after=queue.last_review(log)))}


def page_start(start: int, length: int, total: int) -> int:
    """Where a page starts. One whose rows have all gone gives way to the last."""
    return min(start, max(total - 1, 0) // length * length)
