"""The type and size of events, and the table that users see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.kernels import echoes, typology
from robustdask.methods.fitted_accounts import Accounts
from robustdask.methods.mapping import as_kernel_array
from robustdask.store import money
from robustdask.store.schema import EVENT_TYPES, Variable
from robustdask.store.zarr_tables import make_table

# The ``series`` of an event that is about a day, and no one account. No account has this id.
WHOLE_BANK = ""
# Scores that agree to this many decimals are tied, so that rounding cannot reorder events.
_SCORE_DECIMALS = 9


def type_and_size(accounts: Accounts, rows: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each event's type and effect.

    In sample, both come from the fitted days alone, and the effect from the dummy regression. That needs
    the whole history, so out of sample the effect comes from the means that decide the type. An
    unclassified event's effect is the residual's move on its day.
    """
    residual, deviation = accounts.residual, accounts.state["deviation"]
    types, effects = typology.classify(residual, deviation, rows, days)
    n_days = accounts.fit_days or residual.shape[1]
    in_sample = np.flatnonzero((days < n_days - typology.DAYS_TO_TELL) & (accounts.offset == 0))
    if len(in_sample):
        fitted_residual = as_kernel_array(residual[:, :n_days])
        types[in_sample], _ = typology.classify(fitted_residual, deviation, rows[in_sample], days[in_sample])
        balance, trend = as_kernel_array(accounts.balance[:, :n_days]), accounts.trend
        effects[in_sample] = typology.dummy_effects(
            balance,
            trend.design(n_days),
            float(trend.coverage),
            rows[in_sample],
            days[in_sample],
            types[in_sample],
        )
    return types, np.where(types == typology.UNCLASSIFIED, echoes.moves_on(residual, rows, days), effects)


def event_table(
    events: Mapping[str, np.ndarray],
    ids: pd.Index,
    first_day: np.datetime64,
    method: str,
    columns: Mapping[str, Variable],
) -> pd.DataFrame:
    """Label events found by position, and rank them."""
    values = {
        **events,
        "series": ids[events["row"]],
        "day": first_day + events["day"].astype("timedelta64[D]"),
        "type": pd.Index(EVENT_TYPES)[events["type"]],
        "sign": np.where(events["effect"] < 0, -1, 1),
        "method": pd.Index([method]).repeat(len(events["row"])),
    }
    return rank_events(money.remove_noise_from_table(make_table(values, columns)))


def rank_events(events: pd.DataFrame) -> pd.DataFrame:
    """Sort events by score, the highest first. Ties go by account and day, never by position."""
    keys = {
        "score": -events["score"].round(_SCORE_DECIMALS),
        "series": events["series"],
        "day": events["day"],
    }
    # Arrow sorts the ids as they are, where pandas would make a Python string of each.
    order = pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys])
    return events.take(order.to_numpy()).reset_index(drop=True)
