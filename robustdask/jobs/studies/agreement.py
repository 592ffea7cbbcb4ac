"""How far runs agree with each other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from robustdask.errors import InputError, check_count
from robustdask.jobs.runs.run import Run, RunLike, as_run


def agreement(*runs: RunLike | Mapping[str, RunLike], within: int = 1) -> pd.DataFrame:
    """The share of each row's events that the column's run also found.

    Parameters
    ----------
    runs
        Runs or their paths, which are named after their methods, or a mapping from names to those.
    within
        Two events are the same if they are in one account and at most this many days apart.

    Returns
    -------
    pandas.DataFrame
        A row and a column for each run. The row of a run with no events is NaN.

    Raises
    ------
    InputError
        If fewer than two runs are given, or ``within`` is not a whole number of 0 or more.
    StoreError
        If a path holds no readable run.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=4)
    >>> rd.agreement({"all": run, "half": run.with_threshold(top=2)})
          all  half
    all   1.0   0.5
    half  1.0   1.0
    """
    named = _runs_by_name(runs)
    if len(named) < 2:
        raise InputError("Give at least two runs to compare.")
    check_count("within", within, 0)
    shares = [
        [share_found(row.events, column.events, within) for column in named.values()]
        for row in named.values()
    ]
    return pd.DataFrame(shares, index=list(named), columns=list(named))


def _runs_by_name(runs: tuple[RunLike | Mapping[str, RunLike], ...]) -> dict[str, Run]:
    named: dict[str, Run] = {}
    for argument in runs:
        if isinstance(argument, Mapping):
            named |= {name: as_run(run) for name, run in argument.items()}
        else:
            run = as_run(argument)
            method = run.settings["method"]
            named[f"{method} ({len(named) + 1})" if method in named else method] = run
    return named


def share_found(events: pd.DataFrame, others: pd.DataFrame, within: int) -> float:
    """The share of ``events`` with one of ``others`` in the account within some days; NaN with no events."""
    if events.empty:
        return np.nan
    known = pd.MultiIndex.from_frame(others[["series", "day"]])
    is_matched = np.zeros(len(events), bool)
    for offset in range(-within, within + 1):
        is_matched |= pd.MultiIndex.from_arrays(
            [events["series"], events["day"] + np.timedelta64(offset, "D")]
        ).isin(known)
    return float(is_matched.mean())
