"""The type and size of events, and the table that users see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from robustdask.kernels import echoes, typology
from robustdask.methods.trend import Trend
from robustdask.store.schema import EVENT_TYPES, Variable
from robustdask.store.tables import make_table

# Scores that agree to this many decimals are tied, so that rounding cannot reorder events.
_SCORE_DECIMALS = 9


def type_and_size(
    balance: np.ndarray, residual: np.ndarray, trend: Trend, rows: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's type and effect. An unclassified event has no dummy; its effect is the residual's move."""
    types = typology.classify(residual, typology.deviations(residual), rows, days)
    effects = typology.dummy_effects(
        balance, trend.design(balance.shape[1]), float(trend.coverage), rows, days, types
    )
    return types, np.where(types == typology.UNCLASSIFIED, echoes.moves_on(residual, rows, days), effects)


def event_table(
    found: Mapping[str, np.ndarray],
    ids: pd.Index,
    first_day: np.datetime64,
    method: str,
    columns: Mapping[str, Variable],
) -> pd.DataFrame:
    """Label events found by position, and rank them."""
    values = {
        **found,
        "series": ids[found["row"]],
        "day": first_day + found["day"].astype("timedelta64[D]"),
        "type": pd.Index(EVENT_TYPES)[found["type"]],
        "sign": np.where(found["effect"] < 0, -1, 1),
        "method": pd.Index([method]).repeat(len(found["row"])),
    }
    return ranked(make_table(values, columns))


def ranked(events: pd.DataFrame) -> pd.DataFrame:
    """Highest score first; ties go by account and day, never by position."""
    keys = (
        events[["series", "day"]].assign(score=-events["score"].round(_SCORE_DECIMALS)).reset_index(drop=True)
    )
    return events.iloc[keys.sort_values(["score", "series", "day"]).index].reset_index(drop=True)
