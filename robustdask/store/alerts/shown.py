"""The log's rows as users get them."""

import json
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from robustdask.store.alerts.lifecycle import State
from robustdask.store.schema import ALERTS, EVENTS, Variable


def as_table(states: Sequence[State], further: Mapping[str, Variable] | None = None) -> pd.DataFrame:
    """A table of alerts. It has the ``further`` columns of a method even if it is empty."""
    columns = {"alert": _column([one.alert for one in states], "str")}
    for name, variable in EVENTS.items():
        columns[name] = _column(list(map(attrgetter(f"event.{name}"), states)), variable.dtype)
    details: list[dict[str, Any]] = [
        json.loads(one.event.details) if one.event.details else {} for one in states
    ]
    for name in dict.fromkeys([*(further or {}), *(name for one in details for name in one)]):
        values, dtype = (
            [one.get(name) for one in details],
            further[name].dtype if further and name in further else None,
        )
        # Alerts from before a change of method have no value, which whole numbers cannot hold.
        is_plain = dtype is not None and (
            None not in values or dtype.startswith(("str", "float", "datetime"))
        )
        columns[name] = _column(values, str(dtype)) if is_plain else pd.Series(values).array
    for name, variable in ALERTS.items():
        columns[name] = _column(list(map(attrgetter(name), states)), variable.dtype)
    return pd.DataFrame(columns, copy=False)


def _column(values: list[Any], dtype: str) -> Any:
    if "UTC" in dtype:
        return pd.DatetimeIndex(
            np.array([text.removesuffix("+00:00") for text in values], "datetime64[us]"), tz="UTC"
        )
    return pd.Series(values, dtype="str").array if dtype == "str" else np.array(values, dtype)
