"""The main job: from balances to ranked, typed events."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from robustdask import execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs import sources
from robustdask.jobs.daily.catching_up import raise_pending_alerts
from robustdask.jobs.fitting import fit
from robustdask.jobs.runs.run import Run
from robustdask.jobs.sources import Day, InputBalances
from robustdask.methods import catalog, subsets
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors import make_detector
from robustdask.methods.precompiling import compiling_ahead
from robustdask.methods.screening import NO_SCREENING, Screening
from robustdask.methods.thresholds import Rule
from robustdask.methods.trend import Trend, require_days
from robustdask.store import folder, header_json, superseded
from robustdask.store.headers import BalancesHeader, RunHeader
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
    where: Mapping[str, Any] | Sequence[str] | None = None,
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
        "har", "nhar", "com", "ogk", "mrcd", "feau", "adaptive", "monitor", or one that another package adds.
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
    where
        Analyse only the accounts with these attributes, as in ``{"segment": ["retail", "private"]}``.
        A sample is then drawn from those.
    degree, periods, coverage, search
        The trend and cycles, as in ``robustdask.lte``.
    seed
        Seeds the sample and any other random choice.
    overwrite
        Replace the fit at ``out``, which stays in use until the new one is complete. Alerts are kept.
    workers, scheduler
        Use this many local cores, or the Dask scheduler at this address. By default the active client
        if there is one, else all cores.
    **options
        The method's own options. har: ``lags``, of which ``(1,)`` is RobAR(1). nhar: ``model`` and
        ``train_sample``. adaptive: ``false_alarm_rate``. monitor: that, ``daily_cap``, ``min_amount`` and
        ``segment``. feau: ``raw``. com and ogk: ``raw``, ``eigen`` and ``scale``. mrcd: those three,
        ``target`` and ``subset_fraction``.

    Returns
    -------
    Run
        The fit with its ranked, typed ``events``.

    Raises
    ------
    InputError
        If the data cannot be read or is too short, or an option is not valid for the method.
    OutputExistsError
        If ``out`` is in use and ``overwrite`` is false, or it holds something other than a run.
    StoreError
        If ``data`` names a store that is missing or damaged.
    BusyError
        If another process is writing ``out``.
    ClusterError
        If the scheduler cannot be reached, or its workers do not match this process.

    References
    ----------
    Maddanu, Proietti and Crupi, *Anomaly Detection in High-Dimensional Bank Account Balances via Robust
    Methods*, arXiv:2511.11143. The methods "adaptive" and "monitor" are this package's own.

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
    screening = _screening_rules(detector.screens_by_default if screen is None else screen)
    path = None if out is None else folder.locate(out)
    if path is not None:
        check_out(path, overwrite)
    with (
        execution.using(workers=workers, scheduler=scheduler),
        compiling_ahead(catalog.precompile_targets(method)),
        sources.open_input(data, beside=path) as source,
    ):
        wanted = None if ids is None else sources.read_ids(ids)
        candidates = sources.select_by_attributes(source.panel, where) if where else source.panel
        chosen = source.subset(subsets.subset(candidates, sample=sample, ids=wanted, seed=seed))
        panel = sources.select_days(chosen.panel, start, until)
        analysis = Analysis(screening, trend, detector, panel["day"].values[0].astype("datetime64[D]"))
        require_days(panel.sizes["day"], analysis.min_days)
        detector.check_size(*panel.shape)
        request = fit.FitRequest(analysis, rule, panel.sizes["day"])
        if path is None:
            return _detect_in_memory(
                request,
                chosen.subset(panel)
                if detector.needs_origin
                else InputBalances(panel, needs_open_source=source.needs_open_source),
            )
        with folder.locked(path):
            return _detect_to_disk(path, request, chosen, source, overwrite)


def _screening_rules(screen: bool | Screening) -> Screening:
    if isinstance(screen, Screening):
        return screen
    if not isinstance(screen, bool | np.bool_):
        raise InputError(f"screen must be True, False or a robustdask.Screening, not {screen!r}.")
    return Screening() if screen else NO_SCREENING


def check_out(path: Path, overwrite: bool) -> bool:
    """Refuse a path that may not be written. Returns whether it holds a first fit that was stopped."""
    with suppress(StoreError):
        stored = folder.peek(path) or {}
        if stored.get("kind") == "run" and stored.get("complete") is False and header_json.is_intact(stored):
            return True
    folder.check_replaceable(path, "run", overwrite=overwrite, hint=_RETHRESHOLD_HINT)
    return False


def _detect_in_memory(request: fit.FitRequest, source: InputBalances) -> Run:
    values = whole_histories(source.panel, series_per_block(*source.panel.shape))
    origin = None if source.origin is None else source.origin.rechunk(values.chunks)
    if source.needs_open_source:
        with execution.in_this_process():
            values, origin = values.persist(), None if origin is None else origin.persist()
    return fit.fit_in_memory(request, source.panel.copy(deep=False, data=values), origin)


def _detect_to_disk(
    path: Path, request: fit.FitRequest, chosen: InputBalances, source: InputBalances, overwrite: bool
) -> Run:
    """Fit the ``chosen`` accounts: in the store that holds exactly those, or else in the run's own copy."""
    if check_out(path, overwrite) and not overwrite:
        fit.check_settings(path, request.analysis)
    own_copy = path / OWN_BALANCES
    reads_own_copy = source.store is not None and source.store.path == own_copy
    if (chosen.store is None) if reads_own_copy else _was_updated(own_copy):
        raise OutputExistsError(
            f"Replacing {path} this way would lose balances that may exist only in {own_copy}. Use "
            '"robustdask refit", or give that store, whole, as the input. Otherwise choose another path.'
        )
    if not reads_own_copy:
        superseded.keep_updates(own_copy)  # Only a copy whose header is damaged gets this far.
    old = _old_header(path)
    balances, drafted = (
        (chosen.store, False) if chosen.store else fit.copy_balances(path, chosen.panel, chosen.origin)
    )
    return fit.fit_stored(path, old, request, balances, drafted=drafted)


def _was_updated(store: Path) -> bool:
    try:
        return bool(folder.read_header(store, BalancesHeader).history)
    except StoreError:
        return False


def _old_header(path: Path) -> RunHeader | None:
    """Finish the last update of the run that is about to be replaced, and return its header.

    Returns None if there is no run, or its header cannot be read.
    """
    try:
        store = RunStore.for_writing(path)
    except StoreError:
        return None
    return raise_pending_alerts(store).header
