"""Making a fit beside a run's present one, and putting it in that one's place only once it is complete."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import pandas as pd
import xarray as xr
from dask.tokenize import tokenize
from msgspec import to_builtins

from robustdask import __version__, execution
from robustdask.errors import OutputExistsError, StoreError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.fitting.first_pass import count_statuses, fit_blocks
from robustdask.jobs.runs.event_table import write_events
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.jobs.runs.run import Run
from robustdask.jobs.runs.selection import select_events
from robustdask.methods.analysis import Analysis
from robustdask.methods.thresholds import Rule
from robustdask.store import fits, folder, staging, writing
from robustdask.store.attributes import attribute_name, attributes_of
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import FitStore
from robustdask.store.headers import Plan, Progress, RunHeader
from robustdask.store.runs import OWN_BALANCES, RunStore, describe_source, mark_unfinished, without_undo


@dataclass(frozen=True)
class FitRequest:
    """What to fit: ``n_days`` from the analysis' first day, with events chosen by ``rule``."""

    analysis: Analysis
    rule: Rule
    n_days: int


def fit_in_memory(request: FitRequest, panel: xr.DataArray, origin: da.Array | None) -> Run:
    """A run with no path, of a panel that is in blocks of whole histories."""
    fit = FitStore.start(None, _make_plan(request, panel, None, None))
    fitted = FittedPanel(fit, panel, origin)
    header, events = _fit_and_select(fitted, request, None)
    return Run(RunStore(None, header, fit), fitted, events)


def fit_stored(
    path: Path, old: RunHeader | None, request: FitRequest, balances: BalanceStore, *, drafted: bool = False
) -> Run:
    """Fit a store into the run at ``path``, whose lock the caller holds. ``old`` is any header it has.

    If the balances are ``drafted``, they replace the run's own when the fit is committed.
    """
    first = balances.day_number(request.analysis.first_day)
    panel = balances.dataset()["balance"][:, first : first + request.n_days]
    panel = panel.copy(deep=False, data=balances.values(slice(first, first + request.n_days)))
    verdicts = log_sync.verdicts(path) if request.analysis.detector.learns_from_verdicts else None
    fit = _resume_or_start(path, old, _make_plan(request, panel, balances.header.revision, verdicts))
    header, events = _fit_and_select(FittedPanel(fit, panel, balances=balances), request, verdicts)
    _check_unchanged(balances)

    store = RunStore(path, header)
    if old is not None:
        store = store.with_header(run_id=old.run_id, steps=without_undo(old.steps))
    store = store.commit(
        event_parts=write_events(store, events),
        source=describe_source(path, path / OWN_BALANCES if drafted else balances.path),
        own_balances_drafted=drafted,
    )
    return Run(store.drop_other_fits(), None, events)


def check_settings(path: Path, analysis: Analysis) -> None:
    """Refuse to throw away the work of a first fit that was stopped, unless it is about to be resumed."""
    unfinished = [plan.settings for plan in fits.drafts_in(path, None).values()]
    if unfinished and analysis.settings() not in unfinished:
        raise OutputExistsError(
            f"{path} is an unfinished run with other settings: {to_builtins(unfinished[0])}. Repeat those to "
            "resume it, or replace it with --overwrite (overwrite=True)."
        )


def copy_balances(path: Path, panel: xr.DataArray, origin: da.Array | None) -> tuple[BalanceStore, bool]:
    """Give a run its own copy of some balances.

    Returns it, and whether it is a draft inside an older copy.
    """
    own_copy = path / OWN_BALANCES
    mark_unfinished(path)
    folder.check_replaceable(own_copy, "balances", overwrite=True)
    drafted = not folder.is_vacant(own_copy)
    with staging.draft_inside(own_copy) if drafted else staging.atomic_folder(own_copy) as draft:
        writing.write_panel(panel, origin, draft)
    return BalanceStore.open(draft if drafted else own_copy), drafted


def _make_plan(
    request: FitRequest, panel: xr.DataArray, revision: str | None, verdicts: pd.DataFrame | None
) -> Plan:
    # What the detector learns from beside the balances. The store's revision does not cover it.
    feedback: list[Any] = [] if verdicts is None else [verdicts["cursor"].tolist()]
    if (attribute := request.analysis.detector.attribute) is not None:
        feedback.append(attributes_of(panel).get(attribute_name(attribute)))
    return Plan(
        settings=request.analysis.settings(),
        data_revision=revision,
        first_day=pd.Timestamp(request.analysis.first_day).date(),
        n_series=panel.shape[0],
        fit_days=panel.shape[1],
        block_size=int(panel.data.chunksize[0]),
        version=__version__,
        feedback=tokenize(*feedback) if feedback else None,
    )


def _resume_or_start(path: Path, old: RunHeader | None, plan: Plan) -> FitStore:
    mark_unfinished(path)
    for name, draft_plan in fits.drafts_in(path, old).items():
        if draft_plan == plan:
            with suppress(StoreError):  # Work that is damaged is done again.
                fit = FitStore.resume(path, name, plan)
                if fit.is_prepared:
                    fit.read_prepared()
                return fit
        elif draft_plan.settings == plan.settings:
            execution.notice("The balances have changed since the unfinished run, so it starts again.")
        staging.discard(path / name)
    return FitStore.start(path, plan)


def _fit_and_select(
    fitted: FittedPanel, request: FitRequest, verdicts: pd.DataFrame | None
) -> tuple[RunHeader, pd.DataFrame]:
    """Fit and choose the events. The header names no event table or source yet."""
    fit_blocks(fitted, request.analysis, verdicts)
    if fitted.balances is not None and fitted.balances.header.journal is None:
        # This copies only the accounts with a high score out of each chunk. A change to the
        # chunks meanwhile is caught by ``_check_unchanged``.
        fitted = replace(fitted, reads_chunks=True)
    fit, selection = fitted.fit, select_events(fitted, request.rule)
    header = RunHeader(
        run_id=uuid.uuid4().hex,
        fit_id=fit.fit_id,
        fit_folder=fit.name,
        plan=fit.plan,
        statuses=count_statuses(fit),
        source=None,
        progress=Progress(fit.plan.fit_days, fit.plan.data_revision),
        events="",
        **selection.header,
    )
    return header, selection.events


def _check_unchanged(balances: BalanceStore) -> None:
    """A fit holds no lock on balances that it only reads, so they may have been replaced under it."""
    now, revision = BalanceStore.open(balances.path), balances.header.revision
    if not now.descends_from(revision) or now.corrected_since(revision) is not None:
        raise StoreError(f"Values in {balances.path} were replaced during the run. Repeat the command.")
