"""Describing and checking whatever robustdask stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import zarr
from msgspec import to_builtins

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.runs.event_table import EventTable
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.jobs.runs.run import Run
from robustdask.store import arrays, clusterings, folder, places, zarr_groups
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import SCRATCH
from robustdask.store.header_json import Header
from robustdask.store.headers import KINDS, VERSION_1_FIT, BalancesHeader, FitHeader, ModelHeader, RunHeader
from robustdask.store.models import read_model
from robustdask.store.runs import OWN_BALANCES, RunStore
from robustdask.store.schema import RUN


@dataclass(frozen=True)
class Description:
    """The same facts for programs and for people."""

    facts: dict[str, Any]
    text: str


def info(
    path: folder.PathLike, *, verify: bool = False, workers: int | None = None, scheduler: str | None = None
) -> dict[str, Any]:
    """Describe a store, run, model or scatter, and raise ``StoreError`` if it is damaged.

    Parameters
    ----------
    path
        Where it is stored.
    verify
        Also read every chunk and verify its checksum.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    dict
        JSON values: its ``path``, ``kind`` and ``format_version``, and whether it was ``verified``. A store
        adds its size, and a run its summary and ``settings``.

    Raises
    ------
    StoreError
        If nothing of robustdask's is at ``path``, or it is unfinished, damaged or of a later format.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.ingest(rd.simulate(20, 200), "bank.zarr")
    >>> facts = rd.info("bank.zarr", verify=True)
    >>> facts["kind"], facts["accounts"], facts["days"]
    ('balances', 20, 200)
    """
    with execution.using(workers=workers, scheduler=scheduler):
        return describe(path, verify=verify).facts


def describe(path: folder.PathLike, *, verify: bool) -> Description:
    """``info``, with the same in words."""
    path = folder.locate(path)
    stored = folder.peek(path)
    if stored is None:
        problem = "is not a robustdask store or run" if path.exists() else "does not exist"
        raise StoreError(f"{path} {problem}.")
    header = folder.read_header(path, KINDS[stored["kind"]])
    if isinstance(header, BalancesHeader):
        details = _describe_balances(path, verify)
    elif isinstance(header, RunHeader):
        details = _describe_run(RunStore(path, header), verify)
    else:
        details = _describe_other(path, header, verify)
    kind, version = header.kind, stored["format_version"]
    facts = {"path": str(path), "kind": kind, "format_version": version, "verified": verify}
    lines = [f"{kind.capitalize():<12}{path} (format version {version})", details.text]
    if verify:
        caveat = "" if "checksum" in stored else " A header of this version has none."
        lines.append(f"Every checksum holds.{caveat}")
    return Description(facts | details.facts, "\n".join(filter(None, lines)))


def _describe_balances(path: Path, verify: bool) -> Description:
    store = BalanceStore.open(path)
    if verify:
        folder.check_shared(path, store.header.revision)
        store.verify()
    (accounts, days), first = store.shape, str(store.first_day)
    last = str(store.first_day + days - 1)
    facts = {
        "accounts": accounts,
        "days": days,
        "first_day": first,
        "last_day": last,
        "revision": store.header.revision,
    }
    return Description(facts, f"Accounts    {accounts:,}\nDays        {days:,}, {first} to {last}")


def _describe_run(store: RunStore, verify: bool) -> Description:
    run, path, header = Run(store), store.place, store.header
    analysis = stored_analysis(header.plan)
    for variable in analysis.variables.values():
        if store.fit.array(variable).shape != analysis.shape_of(variable, header.plan.n_series):
            raise StoreError(
                f"{path} is damaged: the shape of {variable.name} does not agree with its header."
            )
    store.fit.array(RUN["histogram"])
    events = EventTable.read(store, analysis.event_columns)
    if verify:
        events.whole()
        _verify_run(store)
    summary = run.summary()
    return Description(summary.to_dict() | {"settings": run.settings}, repr(summary))


def _verify_run(store: RunStore) -> None:
    path, header = store.place, store.header
    if header.events:
        _verify_arrays(path / header.events)
    if header.fit_folder:
        folder.read_header(path / header.fit_folder, FitHeader)
        _verify_arrays(path / header.fit_folder)
    else:
        _verify_arrays(path, VERSION_1_FIT)
    store.fit.read_prepared()
    for name in store.table_names:
        store.read_table(name)
    if clusterings.read_header(path, header.fit_id) is not None:
        clusterings.read_clusters(path)
    if folder.kind_at(path / OWN_BALANCES):
        BalanceStore.open(path / OWN_BALANCES).verify()
    log_sync.verify(path)


def _describe_other(path: Path, header: Header, verify: bool) -> Description:
    if verify:
        _verify_arrays(path, header.members)
        if isinstance(header, ModelHeader):
            read_model(path)
    # The rest of the header belongs to the format, so people see it and programs cannot come to rely on it.
    shown = {key: value for key, value in to_builtins(header).items() if key != "complete"}
    return Description({}, "\n".join(f"  {key}: {value}" for key, value in shown.items()))


def _verify_arrays(path: Path, only: tuple[str, ...] | None = None) -> None:
    tasks = [
        dask.delayed(_read_rows)(array, slice(start, start + array.chunks[0]) if array.ndim else Ellipsis)
        for array in _arrays_in(zarr_groups.open_group(path), places.current_folder(path), only)
        for start in (range(0, array.shape[0], array.chunks[0]) if array.ndim else [0])
    ]
    execution.compute(tasks, "Verifying")


def _arrays_in(group: zarr.Group, path: Path, only: tuple[str, ...] | None = None) -> Iterator[zarr.Array]:
    for entry in places.subfolders(path):
        if entry.name == SCRATCH or (only is not None and entry.name not in only):
            continue
        try:
            member = group.get(entry.name)
        except (TypeError, ValueError):
            raise StoreError(f"{entry} is damaged: its metadata cannot be read.") from None
        if isinstance(member, zarr.Array):
            yield member
        elif member is not None:
            yield from _arrays_in(member, entry)


def _read_rows(array: zarr.Array, rows: Any) -> None:
    arrays.read(array, rows)
