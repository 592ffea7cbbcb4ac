"""The steps of a run: what each update or undo changed in its events.

A step is committed in the run's header, with a table of the changed rows. The alert log and the exported
files are derived from that table, and an undo reverses it.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Any, Literal

import numpy as np
import pandas as pd

from robustdask.store import places
from robustdask.store.appending import MOST_UNDOS
from robustdask.store.headers import Step

_KEY = ["series", "day"]
# Scoring the same days again may round differently, which is no change.
_RELATIVE_TOLERANCE = 1e-9
# Each update that can be undone may be followed by its undo.
_STEPS_KEPT = 2 * MOST_UNDOS


def new_step(action: Literal["update", "undo"], last_day: date, **fields: Any) -> Step:
    """A step that is taken now."""
    return Step(places.new_name("step"), action, datetime.now(UTC), last_day, **fields)


def with_step(steps: tuple[Step, ...], step: Step) -> tuple[Step, ...]:
    """The steps that a header keeps: the latest, and any whose file of events is still to be written."""
    older, latest = steps[: 1 - _STEPS_KEPT], steps[1 - _STEPS_KEPT :]
    return (*(old for old in older if old.delivery and old.delivery.batch is None), *latest, step)


def match_events(table: pd.DataFrame, events: pd.DataFrame) -> np.ndarray:
    """The position in ``table`` of the row with each event's account and day, or -1."""
    known = {key: position for position, key in enumerate(_keys(table))}
    return np.array([known.get(key, -1) for key in _keys(events)], np.int64)


def _keys(events: pd.DataFrame) -> Iterator[tuple[str, int]]:
    days = events["day"].to_numpy().astype("datetime64[D]").astype(np.int64)
    return zip(events["series"].tolist(), days.tolist(), strict=True)


def diff_events(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The rows of two event tables that are not in both, each with its ``side``. A changed event has both."""
    earlier = match_events(before, after)
    matched = np.flatnonzero(earlier >= 0)
    same = np.ones(len(matched), bool)
    for name in after.columns.drop(_KEY):
        old, new = before[name].iloc[earlier[matched]], after[name].iloc[matched]
        if new.dtype.kind == "f":
            same &= np.isclose(
                old.to_numpy(), new.to_numpy(), rtol=_RELATIVE_TOLERANCE, atol=0, equal_nan=True
            )
        else:
            same &= np.asarray(old.array == new.array) | (old.isna().to_numpy() & new.isna().to_numpy())
    removed = before[~np.isin(np.arange(len(before)), earlier[matched[same]])]
    added = after[~np.isin(np.arange(len(after)), matched[same])]
    return pd.concat([removed.assign(side="before"), added.assign(side="after")], ignore_index=True)


def before_and_after(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split a table from ``diff_events`` into the events as they were and as they are."""
    before, after = (
        table[table["side"] == side].drop(columns="side").reset_index(drop=True)
        for side in ("before", "after")
    )
    return before, after


def new_events(table: pd.DataFrame) -> pd.DataFrame:
    """The events in a table from ``diff_events`` that were not there before."""
    before, after = before_and_after(table)
    return after[match_events(before, after) < 0].reset_index(drop=True)
