"""The demonstration's bank: simulated balances as a ledger, so that alerts have transactions behind them."""

import numpy as np
import pandas as pd
import xarray as xr

_BRANCHES = ("Harbour", "Market Square", "Northgate", "Old Town", "Riverside")
# An amount that an account has moved this many times is a regular one.
_MIN_REGULAR_COUNT = 4
# A smaller amount on the last day of a month is described as interest and fees.
_MAX_FEE = 500


def as_ledger(balances: xr.DataArray) -> pd.DataFrame:
    """A row for each day on which a balance changes, in order of date.

    Each row's description is invented from its amount and date, so it does not give away the planted
    incidents.
    """
    values = balances.to_numpy()
    before = np.pad(values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    moves = (values - np.nan_to_num(before)).round(2)
    day, row = np.nonzero((np.isfinite(values) & ((moves != 0) | np.isnan(before))).T)
    ledger = pd.DataFrame(
        {
            "account": balances.get_index("series")[row],
            "date": balances.get_index("day")[day],
            "amount": moves[row, day],
            "balance": values[row, day].round(2),
        }
    )
    amount = ledger["amount"]
    is_regular = amount.groupby([row, amount]).transform("size") >= _MIN_REGULAR_COUNT
    descriptions = {
        "First deposit": np.isnan(before[row, day]),
        "Interest and fees": ledger["date"].dt.is_month_end & (amount.abs() < _MAX_FEE),
        "Regular income": is_regular & (amount > 0),
        "Standing order": is_regular,
        "Transfer in": amount > 0,
        "Payment or withdrawal": amount <= 0,
    }
    chosen = np.column_stack(list(descriptions.values())).argmax(axis=1)
    return ledger.assign(
        description=pd.Index(descriptions)[chosen], branch=pd.Index(_BRANCHES)[row % len(_BRANCHES)]
    )
