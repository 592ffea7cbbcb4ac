"""The main job: from balances to ranked, typed events."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from robustdask import __version__, execution
from robustdask.errors import InputError, OutputExistsError
from robustdask.jobs import sources
from robustdask.jobs.fitted import Fitted
from robustdask.jobs.fitting import count_statuses, fit_blocks
from robustdask.jobs.run import Run, selection_header
from robustdask.jobs.sources import Day
from robustdask.methods import subsets
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors import make_detector
from robustdask.methods.screening import NO_SCREENING, Screening
from robustdask.methods.thresholds import Rule
from robustdask.methods.trend import Trend, require_days
from robustdask.store import folder
from robustdask.store.balances import BalanceStore, write_balances
from robustdask.store.panel import series_per_block, whole_histories
from robustdask.store.runs import OWN_BALANCES, RunStore

_RETHRESHOLD_HINT = ' To change only its threshold, use "robustdask events" (Run.with_threshold).'


def detect(
    data: xr.Dataset | xr.DataArray | folder.PathLike,
    method: str = "har",
    *,
    out: folder.PathLike | None = None,
    top: int | None = None,
    quantile: float | None = None,
    screen: bool | Screening | None = None,
    start: Day | None = None,
    until: Day | None = None,
    sample: int | None = None,
    ids: Sequence[str] | None = None,
    degree: int = 2,
    periods: Sequence[float] = (7, 30),
    coverage: float = 0.75,
    search: str = "fast",
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Run:
    """Find spikes and level shifts in daily balances.

    Parameters
    ----------
    data
        Balances, or the path of a balance store.
    method
        "har", "nhar", "com", "ogk", "mrcd", "feau" or "adaptive".
    out
        Where to store the run; without it the run stays in memory. Repeating a call that was stopped
        resumes it. Balances that are not a whole store are copied into the run.
    top, quantile
        Keep the ``top`` highest events, or flag scores above a ``quantile``. By default the method
        chooses its thresholds.
    screen
        False analyses inactive accounts too; a ``Screening`` adjusts the rules. The paper's methods
        screen by default.
    start, until
        The first and last day to analyse.
    sample, ids
        Analyse a random sample of this many accounts, or only these accounts.
    degree, periods, coverage, search
        The trend and cycles, as in ``robustdask.lte``.
    seed
        Seeds the sample and any other random choice.
    overwrite
        Replace the run at ``out``.
    workers, scheduler
        Use this many local cores, or the Dask scheduler at this address. By default the active client
        if there is one, else all cores.
    **options
        The method's own options, such as ``lags=(1,)`` for RobAR(1).

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(100, model="paper", kinds="AO", size=6)
    >>> run = rd.detect(balances, top=5)
    >>> set(run.events["type"]), set(run.events["series"]) <= set(rd.true_events(balances)["series"])
    ({'AO'}, True)
    """
    rule, detector = Rule(top, quantile), make_detector(method, options)
    trend = Trend(degree=degree, periods=periods, coverage=coverage, search=search, seed=seed)
    screening = _screening(detector.screens_by_default if screen is None else screen)
    with execution.using(workers=workers, scheduler=scheduler):
        balances, source = sources.find_balances(data)
        chosen = subsets.subset(balances, sample=sample, ids=ids, seed=seed)
        panel = sources.window(chosen, start, until)
        analysis = Analysis(screening, trend, detector, panel["day"].values[0].astype("datetime64[D]"))
        require_days(panel.sizes["day"], analysis.min_days)
        detector.check_size(*panel.shape)
        with _claim(out, analysis.settings(), balances, overwrite) as store:
            panel = _attach_balances(store, panel, source if chosen is balances else None)
            return _run(store, panel, analysis, rule)


def _screening(screen: bool | Screening) -> Screening:
    if isinstance(screen, Screening):
        return screen
    if not isinstance(screen, bool | np.bool_):
        raise InputError(f"screen must be True, False or a robustdask.Screening, not {screen!r}.")
    return Screening() if screen else NO_SCREENING


@contextmanager
def _claim(
    out: folder.PathLike | None, settings: dict[str, Any], balances: xr.DataArray, overwrite: bool
) -> Iterator[RunStore]:
    """The run to write: a new one, or an unfinished one with the same settings."""
    if out is None:
        yield RunStore.for_writing(None, settings=settings)
        return
    path = folder.local_path(out)
    with folder.locked(path):
        if not can_resume(path, settings, overwrite):
            if Path(balances.encoding.get("source", path.parent)).is_relative_to(path):
                raise InputError(f"The balances are inside {path}; replacing it would destroy them.")
            folder.remove(path)
        yield RunStore.for_writing(path, settings=settings)


def can_resume(path: Path, settings: dict[str, Any] | None, overwrite: bool) -> bool:
    """Whether ``path`` holds an unfinished run to continue. Raises if it may not be written at all."""
    header = folder.peek(path)
    if header is None or header["kind"] != "run" or header["complete"] or overwrite:
        folder.check_replaceable(path, "run", overwrite=overwrite, hint=_RETHRESHOLD_HINT)
        return False
    if settings is not None and header["settings"] != settings:
        raise OutputExistsError(
            f"{path} is an unfinished run with other settings: {header['settings']}. Repeat those to resume "
            "it, or replace it with --overwrite (overwrite=True)."
        )
    return True


def _attach_balances(store: RunStore, panel: xr.DataArray, source: BalanceStore | None) -> xr.DataArray:
    """The panel in even blocks. A stored run records where its balances are, keeping a copy if it must."""
    if store.path is None:
        store.commit(source=None)
        return panel.copy(deep=False, data=whole_histories(panel, series_per_block(*panel.shape)))
    if source is None:
        write_balances(panel, store.path / OWN_BALANCES, overwrite=True)
        source = BalanceStore.open(store.path / OWN_BALANCES)
        panel = panel.copy(deep=False, data=source.values())
    store.commit(source=store.describe_source(source))
    return panel


def _run(store: RunStore, panel: xr.DataArray, analysis: Analysis, rule: Rule) -> Run:
    plan = {
        "data_revision": (store.header["source"] or {}).get("revision"),
        "first_day": str(analysis.first_day),
        "n_series": panel.shape[0],
        "n_days": panel.shape[1],
        "fit_days": panel.shape[1],
        "block_size": panel.data.chunksize[0],
        "version": __version__,
    }
    fit_blocks(store, panel, analysis, plan)
    fitted = Fitted(store, panel)
    selection = fitted.select(rule)
    store.commit_events(
        selection.events,
        analysis.event_columns,
        complete=True,
        watch=None,
        unfitted_accounts=0,
        statuses=count_statuses(store),
        **selection_header(selection, analysis.detector.own_rule),
    )
    return Run(store, fitted, selection.events)
