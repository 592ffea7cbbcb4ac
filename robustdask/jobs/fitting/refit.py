"""Fitting a run again, with its own settings, on all the days and accounts that its store now has."""

from dataclasses import replace

from robustdask import execution
from robustdask.jobs import sources
from robustdask.jobs.daily.catching_up import raise_pending_alerts
from robustdask.jobs.fitting.fit import FitRequest, fit_stored
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.jobs.runs.run import Run, RunLike, stored_path
from robustdask.jobs.sources import Day
from robustdask.methods.thresholds import Rule
from robustdask.methods.trend import require_days
from robustdask.store import folder
from robustdask.store.runs import RunStore


def refit(
    run: RunLike, *, start: Day | None = None, workers: int | None = None, scheduler: str | None = None
) -> Run:
    """Fit a stored run again with its own settings, up to its store's last day.

    The old fit stays in use until the new one is complete, and repeating a call that was stopped resumes it.
    Alerts, verdicts and snoozes are kept. Earlier updates can no longer be undone.

    Parameters
    ----------
    run
        A stored run, or its path.
    start
        The first day to fit. By default that of the old fit, so the window grows.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    Run
        The run with its new fit.

    Raises
    ------
    InputError
        If the run is in memory, or the days from ``start`` are too few for its method.
    StoreError
        If the run or its balance store is missing or damaged.
    BusyError
        If another process is writing the run or its store.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200)
    >>> run = rd.detect(balances.isel(day=slice(190)), out="run.zarr")
    >>> _ = rd.update(run, balances.isel(day=slice(190, 200)))
    >>> rd.refit(run).summary().fitted_until
    '2021-10-17'
    """
    path = stored_path(run, "refitted")
    with execution.using(workers=workers, scheduler=scheduler), folder.locked(path):
        store = raise_pending_alerts(RunStore.for_writing(path))
        header, balances = store.header, store.open_source(any_revision=True)
        if not balances.descends_from(header.progress.revision):
            execution.notice(
                f"{balances.path} holds other balances than at the last fit. They are fitted now."
            )
        panel = sources.select_days(balances.dataset()["balance"], start or header.plan.first_day, None)
        first_day = panel["day"].values[0].astype("datetime64[D]")
        analysis = replace(stored_analysis(header.plan), first_day=first_day, fit_days=None)
        require_days(panel.sizes["day"], analysis.min_days)
        analysis.detector.check_size(*panel.shape)
        request = FitRequest(analysis, Rule(header.rule.top, header.rule.quantile), panel.sizes["day"])
        return fit_stored(path, header, request, balances)
