"""The log's rows as the pandas tables that users get."""

import json
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.schema import ALERTS, EVENTS, Variable


def alerts_frame(
    states: Sequence[AlertState], method_columns: Mapping[str, Variable] | None = None
) -> pd.DataFrame:
    """A table of alerts. It has the ``method_columns`` columns of a method even if it is empty."""
    columns = {"alert": _column([row.alert for row in states], "str")}
    for name, variable in EVENTS.items():
        columns[name] = _column(list(map(attrgetter(f"event.{name}"), states)), variable.dtype)
    details: list[dict[str, Any]] = [
        json.loads(row.event.details) if row.event.details else {} for row in states
    ]
    for name in dict.fromkeys([*(method_columns or {}), *(name for row in details for name in row)]):
        values, dtype = (
            [row.get(name) for row in details],
            method_columns[name].dtype if method_columns and name in method_columns else None,
        )
        # Alerts from before a change of method have no value, which whole numbers cannot hold.
        keeps_dtype = dtype is not None and (
            None not in values or dtype.startswith(("str", "float", "datetime"))
        )
        columns[name] = _column(values, str(dtype)) if keeps_dtype else pd.Series(values).array
    for name, variable in ALERTS.items():
        columns[name] = _column(list(map(attrgetter(name), states)), variable.dtype)
    return pd.DataFrame(columns, copy=False)


def _column(values: list[Any], dtype: str) -> Any:
    if "UTC" in dtype:
        return pd.DatetimeIndex(
            np.array([text.removesuffix("+00:00") for text in values], "datetime64[us]"), tz="UTC"
        )
    return pd.Series(values, dtype="str").array if dtype == "str" else np.array(values, dtype)
