"""The main job: from balances to ranked, typed events."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from robustdask import __version__, execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs import sources
from robustdask.jobs.fitted import Fitted
from robustdask.jobs.fitting import count_statuses, fit_blocks
from robustdask.jobs.run import Run
from robustdask.jobs.selection import select
from robustdask.jobs.sources import Day
from robustdask.methods import subsets
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors import make_detector
from robustdask.methods.screening import NO_SCREENING, Screening
from robustdask.methods.thresholds import Rule
from robustdask.methods.trend import Trend, require_days
from robustdask.store import folder, staging
from robustdask.store.balances import BalanceStore, write_balances
from robustdask.store.panel import series_per_block, whole_histories
from robustdask.store.runs import OWN_BALANCES, RunStore

_RETHRESHOLD_HINT = ' To change only its threshold, use "robustdask events" (Run.with_threshold).'


def detect(
    data: Any,
    method: str = "har",
    *,
    out: folder.PathLike | None = None,
    top: int | None = None,
    quantile: float | None = None,
    screen: bool | Screening | None = None,
    start: Day | None = None,
    until: Day | None = None,
    sample: int | None = None,
    ids: Sequence[str] | folder.PathLike | None = None,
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
        Balances, the path of a balance store, or anything that ``robustdask.ingest`` reads with no options.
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
        Analyse a random sample of this many accounts, or only these: ids, or a file of them.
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
        The method's own options. har: ``lags``, of which ``(1,)`` is RobAR(1). nhar: ``model`` and
        ``train_sample``. adaptive: ``false_alarm_rate``. feau: ``raw``. com and ogk: ``raw``, ``eigen`` and
        ``scale``. mrcd: those three, ``target`` and ``subset_fraction``.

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
    path = None if out is None else folder.locate(out)
    if path is not None:
        check_out(path, overwrite)
    with execution.using(workers=workers, scheduler=scheduler), sources.opened(data, beside=path) as given:
        balances, source = sources.find_balances(given)
        chosen = subsets.subset(
            balances, sample=sample, ids=None if ids is None else sources.read_ids(ids), seed=seed
        )
        panel = sources.window(chosen, start, until)
        analysis = Analysis(screening, trend, detector, panel["day"].values[0].astype("datetime64[D]"))
        require_days(panel.sizes["day"], analysis.min_days)
        detector.check_size(*panel.shape)
        if path is None:
            store = RunStore.for_writing(None, settings=analysis.settings(), source=None)
            values = whole_histories(panel, series_per_block(*panel.shape))
            if given is not data:
                with execution.here():  # the rows read from a file vanish with this block
                    values = values.persist()
            return _run(store, panel.copy(deep=False, data=values), analysis, rule)
        with folder.locked(path):
            store, kept = _claim(path, analysis.settings(), chosen, source, chosen is balances, overwrite)
            panel = sources.window(kept, start, until)
            return _run(store, panel, analysis, rule)


def _screening(screen: bool | Screening) -> Screening:
    if isinstance(screen, Screening):
        return screen
    if not isinstance(screen, bool | np.bool_):
        raise InputError(f"screen must be True, False or a robustdask.Screening, not {screen!r}.")
    return Screening() if screen else NO_SCREENING


def check_out(path: Path, overwrite: bool) -> folder.Header | None:
    """The header of an unfinished run at ``path``, or None. Raises if the path may not be written."""
    header = folder.peek(path)
    if header is not None and header["kind"] == "run" and not header["complete"]:
        return header
    folder.check_replaceable(path, "run", overwrite=overwrite, hint=_RETHRESHOLD_HINT)
    return None


def _claim(
    path: Path,
    settings: dict[str, Any],
    balances: xr.DataArray,
    source: BalanceStore | None,
    whole: bool,
    overwrite: bool,
) -> tuple[RunStore, xr.DataArray]:
    """The run to write, new or resumed, and its balances: the ``whole`` of ``source``, or its own copy."""
    unfinished, own = check_out(path, overwrite), path / OWN_BALANCES
    resume = unfinished is not None and unfinished["settings"] == settings
    if unfinished is not None and not resume and not overwrite:
        raise OutputExistsError(
            f"{path} is an unfinished run with other settings: {unfinished['settings']}. Repeat those to "
            "resume it, or replace it with --overwrite (overwrite=True)."
        )
    reads_own = source is not None and source.path == own
    if (not whole) if reads_own else (folder.peek(own) or {}).get("history"):
        raise OutputExistsError(
            f"Replacing {path} this way would lose balances that may exist only in {own}. To refit, give "
            "that store, whole, as the input. Otherwise choose another path."
        )
    store = RunStore.for_writing(path, settings=settings)
    if source is None or not whole:
        # The copy is made before anything is cleared, because the balances may be a view of the old run.
        write_balances(balances, own, overwrite=True)
        source = BalanceStore.open(own)
        balances = balances.copy(deep=False, data=source.values())
    if not resume:
        store.reset(settings=settings)
    if source.path != own:
        staging.remove(own)
    store.commit(source=store.describe_source(source))
    return store, balances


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
    selection = select(fitted, rule)
    _check_unchanged(store)
    store.commit_events(
        selection.events,
        analysis.event_columns,
        complete=True,
        watch=None,
        unfitted_accounts=0,
        statuses=count_statuses(store),
        **selection.header,
    )
    return Run(store, fitted, selection.events)


def _check_unchanged(store: RunStore) -> None:
    """A run holds no lock on balances that it only reads, so they may have been replaced under it."""
    if store.path is None:
        return
    balances = store.open_source()
    if balances.corrected_since(store.header["source"]["revision"]) is not None:
        raise StoreError(f"Values in {balances.path} were replaced during the run. Repeat the command.")
