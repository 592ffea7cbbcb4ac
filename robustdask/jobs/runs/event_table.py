"""A stored run's events, in parts by day, so that a morning decodes and rewrites only the recent ones."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.jobs.runs.summary import N_HIGHEST, count_events
from robustdask.methods.events import WHOLE_BANK, rank_events
from robustdask.store.headers import Counts, EventPart
from robustdask.store.ids import as_arrow
from robustdask.store.parquet import StoredPart, as_frame
from robustdask.store.runs import RunStore
from robustdask.store.schema import EVENT_TYPES, Variable
from robustdask.store.zarr_tables import empty_table

# A part ends with a period of this many days, once it has this many rows. So a small run has one part.
_PERIOD_DAYS, _FEWEST_ROWS = 32, 8192


@dataclass(frozen=True)
class EventTable:
    """A run's events, of which only the ``recent`` rows are decoded.

    The ``settled`` parts are the earlier events, which are still the bytes of their files.
    """

    columns: Mapping[str, Variable]
    settled: tuple[StoredPart, ...]
    recent: pd.DataFrame

    @classmethod
    def read(cls, store: RunStore, columns: Mapping[str, Variable]) -> "EventTable":
        """The committed events. It then no longer matters what becomes of their files."""
        if store.header.events:  # A run of format version 1 has one Zarr table, until its events change.
            return cls(columns, (), store.read_version_1_events(columns))
        return cls(columns, store.read_event_parts(), empty_table(columns))

    def decoded_from(self, day: np.datetime64) -> "EventTable":
        """The table with its last part, and every part that reaches ``day``, among the recent rows."""
        first = pd.Timestamp(day).date()
        is_open = [part.record.last_day >= first for part in self.settled]
        if is_open and self.recent.empty:
            is_open[-1] = True
        parts = list(zip(self.settled, is_open, strict=True))
        recent = _append_decoded(self.recent, [part.rows(self.columns) for part, opens in parts if opens])
        return replace(self, settled=tuple(part for part, opens in parts if not opens), recent=recent)

    def column(self, name: str) -> pd.Series:
        """One column of all events, in an order that is the same for every column."""
        wanted = {name: self.columns[name]}
        return _append_decoded(self.recent[[name]], [part.rows(wanted) for part in self.settled])[name]

    def whole(self) -> pd.DataFrame:
        """All events, ranked."""
        return rank_events(_append_decoded(self.recent, [part.rows(self.columns) for part in self.settled]))

    def with_recent(self, store: RunStore, events: pd.DataFrame) -> tuple[RunStore, "EventTable"]:
        """Write ``events`` in place of the recent ones.

        Returns the run, for the caller to commit, and the table.
        """
        events = rank_events(events)
        counts = self._counts_with(store.header.counts, events) if self.settled else count_events(events)
        parts = (*(part.record for part in self.settled), *write_events(store, events))
        return store.with_header(events="", event_parts=parts, counts=counts), replace(self, recent=events)

    def _counts_with(self, before: Counts, events: pd.DataFrame) -> Counts:
        """The counts of the whole table, from what changes among the recent events."""
        old, new = count_events(self.recent), count_events(events)
        types = (
            _counts_by_type_and_sign(before) - _counts_by_type_and_sign(old) + _counts_by_type_and_sign(new)
        )
        tops = sorted((part.record.top_score for part in self.settled), reverse=True)[:N_HIGHEST]
        heads = [
            part.rows(self.columns, N_HIGHEST) for part in self.settled if part.record.top_score >= tops[-1]
        ]
        return Counts(
            events=before.events - old.events + new.events,
            accounts_by_events=self._accounts_by_events(before, events),
            types={
                name: {side: types[name, side] for side in ("up", "down")}
                for name in (*EVENT_TYPES[1:], EVENT_TYPES[0])
                if types[name, "up"] or types[name, "down"]
            },
            highest=count_events(rank_events(_append_decoded(events.head(N_HIGHEST), heads))).highest,
            held_back=before.held_back - old.held_back + new.held_back,
        )

    def _accounts_by_events(self, before: Counts, events: pd.DataFrame) -> tuple[int, int, int]:
        """How many accounts have one, two and more events, once ``events`` replace the recent ones."""
        gained = events["series"].value_counts().sub(self.recent["series"].value_counts(), fill_value=0)
        gained = gained[gained != 0].drop(WHOLE_BANK, errors="ignore")
        all_ids = self.column("series")
        counts_before = all_ids[
            np.asarray(pc.is_in(as_arrow(all_ids), as_arrow(gained.index)))
        ].value_counts()
        counts_before = counts_before.reindex(gained.index, fill_value=0)
        old, new = (
            np.bincount(one.clip(upper=3).astype(int), minlength=4)[1:]
            for one in (counts_before, counts_before + gained)
        )
        one, two, more = (np.array(before.accounts_by_events) - old + new).tolist()
        return one, two, more


def write_events(store: RunStore, events: pd.DataFrame) -> tuple[EventPart, ...]:
    """Write ranked events beside the present ones, for a header to name."""
    return tuple(store.write_event_part(part) for part in _split_into_parts(events))


def _split_into_parts(events: pd.DataFrame) -> Iterator[pd.DataFrame]:
    period = events["day"].to_numpy("datetime64[D]").astype(np.int64) // _PERIOD_DAYS
    periods, sizes = np.unique(period, return_counts=True)
    first = 0
    for last in range(len(periods)):
        if sizes[first : last + 1].sum() >= _FEWEST_ROWS or last == len(periods) - 1:
            yield events[(period >= periods[first]) & (period <= periods[last])]
            first = last + 1


def _counts_by_type_and_sign(counts: Counts) -> Counter[tuple[str, str]]:
    return Counter({(name, side): n for name, sides in counts.types.items() for side, n in sides.items()})


def _append_decoded(rows: pd.DataFrame, decoded: list[pa.Table]) -> pd.DataFrame:
    if not decoded:
        return rows
    return pd.concat([rows, as_frame(decoded)], ignore_index=True) if len(rows) else as_frame(decoded)
