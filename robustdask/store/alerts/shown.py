"""The log's rows as users get them."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from robustdask.store.schema import ALERTS, EVENTS, Variable


def as_table(parts: Sequence[pd.DataFrame], further: Mapping[str, Variable] | None = None) -> pd.DataFrame:
    """Rows of the log as a table of alerts.

    It has the ``further`` columns of a method even if it is empty.
    """
    declared = {"alert": ALERTS["alert"], **EVENTS, **ALERTS}
    filled = [part for part in parts if len(part)]
    rows = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=[*declared, "details"])
    table = pd.DataFrame({name: _typed(rows[name], variable.dtype) for name, variable in declared.items()})
    details = pd.DataFrame(index=rows.index)
    if (rows["details"] != "").any():
        details = pd.DataFrame.from_records(
            [json.loads(text or "{}") for text in rows["details"]], index=rows.index
        )
    for name, variable in (further or {}).items():
        if name not in details:
            details[name] = pd.Series(np.nan, rows.index).astype("str" if variable.dtype == "str" else float)
        elif variable.dtype.startswith("datetime"):
            details[name] = pd.to_datetime(details[name]).astype(variable.dtype)
    at = 1 + len(EVENTS)
    return pd.concat([table.iloc[:, :at], details, table.iloc[:, at:]], axis=1)


def _typed(column: pd.Series, dtype: str) -> pd.Series:
    if dtype.startswith("datetime"):
        return pd.to_datetime(column.where(column != ""), format="ISO8601", utc="UTC" in dtype).astype(dtype)
    return column.astype(dtype)
