"""Which accounts are analysed, and the reason for each that is not."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from robustdask.errors import check_count
from robustdask.kernels.activity import measure_activity
from robustdask.methods.mapping import labelled_dataset, map_accounts
from robustdask.store.panel import as_panel
from robustdask.store.schema import RUN, Status

_PAPER_DAYS = 730


@dataclass(frozen=True, kw_only=True)
class Screening:
    """The paper's rules for leaving out inactive accounts. A value of 0 switches its rule off.

    Parameters
    ----------
    min_changes
        The fewest days with a change, per 730 days; it is scaled to the window's length.
    dormant_days
        A run of this many days without a change makes an account dormant.
    edge_days
        The balance must be known and non-zero on one of the first this many days, and one of the last.

    Raises
    ------
    InputError
        If a value is not a whole number of 0 or more.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 4.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(50), screen=rd.Screening(min_changes=50, dormant_days=0))
    >>> "dormant" in run.summary().excluded
    False
    """

    min_changes: int = 103
    dormant_days: int = 200
    edge_days: int = 31

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value, 0)


NO_SCREENING = Screening(min_changes=0, dormant_days=0, edge_days=0)


def account_status(balance: np.ndarray, rules: Screening, min_days: int) -> np.ndarray:
    """The first reason that leaves out each row of ``balance`` (series, day), or OK."""
    activity = measure_activity(balance, rules.edge_days)
    reasons = {
        Status.NO_DATA: activity.known == 0,
        Status.NOT_FINITE: activity.absurd > 0,
        Status.TOO_SHORT: activity.known < min_days,
        Status.CONSTANT: activity.changes == 0,
        Status.NOT_OPEN_AT_START: (activity.open_at_start == 0) & (rules.edge_days > 0),
        Status.CLOSED_AT_END: (activity.open_at_end == 0) & (rules.edge_days > 0),
        Status.DORMANT: (activity.longest_flat >= rules.dormant_days) & (rules.dormant_days > 0),
        Status.FEW_CHANGES: activity.changes * _PAPER_DAYS < rules.min_changes * balance.shape[1],
    }
    status = np.full(len(balance), Status.OK, np.uint8)
    for reason, applies in reversed(reasons.items()):
        status[applies] = reason
    return status


def screen(data: xr.Dataset | xr.DataArray, rules: Screening | None = None) -> xr.Dataset:
    """Apply the screening rules, lazily.

    Parameters
    ----------
    data
        Balances over series and day.
    rules
        The limits to apply. By default they are the paper's.

    Returns
    -------
    xarray.Dataset
        ``balance`` and ``status(series)``, which is 0 for an account that passes. No account is removed;
        ``robustdask.lte`` skips those that fail.

    Raises
    ------
    InputError
        If ``data`` does not hold daily balances over series and day.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 4.

    Examples
    --------
    >>> import robustdask as rd
    >>> screened = rd.screen(rd.simulate(20, model="paper"))
    >>> int((screened["status"] == 0).sum())
    20
    """
    panel = as_panel(data)
    status = map_accounts(
        partial(account_status, rules=rules or Screening(), min_days=0), panel, dtype=np.uint8
    )
    return labelled_dataset(panel, {RUN["status"]: status}).assign(balance=panel)
