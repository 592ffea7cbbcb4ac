"""Fit each method, replay the later days, and set its alerts against the cases."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, check_count
from robustdask.jobs import sources
from robustdask.jobs.fitting.detect import detect
from robustdask.jobs.runs.run import fitted_of
from robustdask.jobs.sources import Day, InputBalances
from robustdask.jobs.studies.backtest import cases as case_tables
from robustdask.jobs.studies.backtest.replay import DEFAULT, ReplayedAlerts, replay
from robustdask.jobs.studies.backtest.results import Backtest
from robustdask.kernels.monitor.calibration import DAYS_PER_YEAR
from robustdask.methods.catalog import BACKTEST_METHODS
from robustdask.methods.detectors import detector_class, make_detector
from robustdask.store.panel import series_per_block, whole_histories


def backtest(
    data: Any,
    methods: str | Sequence[str] = BACKTEST_METHODS,
    *,
    fit_until: Day,
    cases: Any = None,
    until: Day | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Backtest:
    """Replay balances morning by morning, and count the cases that each method reports, at each workload.

    A case is found if an alert in its account is about one of its days. No account is screened out, and
    nothing is written.

    Parameters
    ----------
    data
        Balances, as in ``robustdask.detect``.
    methods
        Any methods that can ``update``.
    fit_until
        The last day to fit on. The days after it are replayed.
    cases
        Confirmed incidents: a table, or a .csv, .parquet or .xlsx file, with ``series``, ``first_day`` and
        ``last_day``. Without it, incidents are planted after the fit in up to half of the accounts.
    until
        The last day to replay. By default the data's last.
    seed
        Seeds the planted incidents and the fits.
    workers, scheduler
        As in ``robustdask.detect``.
    **options
        Methods' own options. Each goes to the methods that have it.

    Returns
    -------
    Backtest
        Recall, delay and workload for each method and setting, and what happened in each case.

    Raises
    ------
    InputError
        If a method cannot score new days, no method has one of the options, or no day follows ``fit_until``.
        Also if the cases cannot be read, name an unknown account, or all begin outside the replayed days.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(10, 200, contamination=0, incidents=0.5, patterns="emptying",
    ...                        incidents_after="2021-08-31")
    >>> result = rd.backtest(balances, "monitor", fit_until="2021-08-31", cases=rd.true_incidents(balances))
    >>> len(result.cases) == len(rd.true_incidents(balances)), bool(result.cases["found"].any())
    (True, True)
    """
    check_count("seed", seed, 0)
    chosen = _options_of_each([methods] if isinstance(methods, str) else list(methods), options)
    table = None if cases is None else case_tables.read_cases(cases)
    with execution.using(workers=workers, scheduler=scheduler), sources.open_input(data) as opened:
        balances = opened.subset(sources.select_days(opened.panel, None, until))
        n_series, fit_days = sources.select_days(balances.panel, None, fit_until).shape
        if fit_days == balances.panel.shape[1]:
            raise InputError(f"No day follows {fit_until}, so there is nothing to replay. Fit on fewer days.")
        balances = _in_blocks(balances, series_per_block(n_series, fit_days))
        panel = balances.panel
        if table is None:
            panel, table = case_tables.plant(panel, fit_days, seed)
        matcher = _CaseMatcher.for_panel(
            case_tables.replayed_cases(table, panel, fit_days), panel, fit_days, planted=cases is None
        )
        curve, outcomes = [], []
        for method, method_options in chosen.items():
            run = detect(balances, method, until=fit_until, screen=False, seed=seed, **method_options)
            for replayed in replay(
                run, replace(fitted_of(run), panel=panel, known_origin=balances.origin, updated=True)
            ):
                outcome = matcher.outcomes(replayed.alerts)
                curve.append({"method": method} | matcher.curve_row(replayed, outcome))
                if replayed.setting == DEFAULT:
                    outcomes.append(
                        outcome.assign(method=method)[
                            ["method", *outcome.columns.drop("method", errors="ignore")]
                        ]
                    )
    first, last = (f"{day:%Y-%m-%d}" for day in matcher.days[[1, -1]])
    return Backtest(pd.DataFrame(curve), pd.concat(outcomes, ignore_index=True), cases is None, first, last)


def _options_of_each(methods: list[str], options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not methods:
        raise InputError("Give at least one method to replay.")
    chosen = {}
    for method in methods:
        known = {field.name for field in fields(detector_class(method))}
        chosen[method] = {name: value for name, value in options.items() if name in known}
        if make_detector(method, chosen[method]).stepping is None:
            raise InputError(f"Method {method} cannot score new days, so it cannot be replayed.")
    for name in sorted(
        options.keys() - {name for method_options in chosen.values() for name in method_options}
    ):
        raise InputError(f'None of the methods {", ".join(methods)} has an option "{name}".')
    return chosen


def _in_blocks(balances: InputBalances, size: int) -> InputBalances:
    """The balances in the blocks that the fit will have. Files that only this machine has are read now."""
    values = whole_histories(balances.panel, size)
    origin = None if balances.origin is None else balances.origin.rechunk(values.chunks)
    if balances.needs_open_source:
        with execution.in_this_process():
            values, origin = values.persist(), None if origin is None else origin.persist()
    return InputBalances(balances.panel.copy(deep=False, data=values), origin)


@dataclass(frozen=True)
class _CaseMatcher:
    """The cases, with their accounts' balances on ``days``, which begin with the fit's last."""

    cases: pd.DataFrame
    balance: np.ndarray
    days: pd.DatetimeIndex
    account_days: int  # replayed, in all accounts
    other_days: int  # and in those with no case
    planted: bool

    @classmethod
    def for_panel(
        cls, cases: pd.DataFrame, panel: xr.DataArray, fit_days: int, *, planted: bool
    ) -> "_CaseMatcher":
        later, (rows, order) = panel.data[:, fit_days - 1 :], np.unique(cases["row"], return_inverse=True)
        balance, account_days = later[rows].compute(), int(np.isfinite(later[:, 1:]).sum())
        other_days = account_days - int(np.isfinite(balance[:, 1:]).sum())
        days = pd.DatetimeIndex(panel.get_index("day")[fit_days - 1 :])
        return cls(cases.drop(columns="row"), balance[order], days, account_days, other_days, planted)

    def outcomes(self, alerts: pd.DataFrame) -> pd.DataFrame:
        """Each case's first alert, and the balance's fall by then from its highest since the eve."""
        pairs = (
            self.cases[["series", "first_day", "last_day"]]
            .reset_index(names="case")
            .merge(alerts, on="series")
        )
        about = pairs[pairs["day"].between(pairs["first_day"], pairs["last_day"])]
        raised = about.groupby("case")["raised"].min().reindex(self.cases.index).astype("datetime64[s]")
        eve, last = self.days.get_indexer(self.cases["first_day"]) - 1, self.days.get_indexer(raised)
        columns = np.arange(len(self.days))
        so_far = (columns >= eve[:, None]) & (columns <= last[:, None])
        highest = np.fmax.reduce(self.balance, axis=1, where=so_far, initial=-np.inf)
        return self.cases.assign(
            found=raised.notna(),
            raised=raised,
            days_to_alert=(raised - self.cases["first_day"]).dt.days.astype(float),
            money_gone=np.where(last < 0, np.nan, highest - self.balance[np.arange(len(last)), last]),
        )

    def curve_row(self, replayed: ReplayedAlerts, outcomes: pd.DataFrame) -> dict[str, Any]:
        """A setting's row of the curve. Alerts on planted incidents are no part of the bank's workload."""
        others = int((~replayed.alerts["series"].isin(self.cases["series"])).sum())
        rate = others / self.other_days if self.other_days else np.nan
        found = outcomes[outcomes["found"]]
        return {
            "setting": replayed.setting,
            "threshold": min(replayed.limits),
            "alerts_a_day": (rate * self.account_days if self.planted else len(replayed.alerts))
            / (len(self.days) - 1),
            "other_rate": rate * DAYS_PER_YEAR,
            "found": len(found),
            "recall": len(found) / len(outcomes),
            "days_to_alert": found["days_to_alert"].median(),
            "money_gone": found["money_gone"].median(),
        }
