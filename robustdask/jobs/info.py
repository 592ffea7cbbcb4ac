"""Describing and checking whatever robustdask stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
import zarr

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.jobs.fitted import stored_analysis
from robustdask.jobs.run import Run
from robustdask.store import arrays, folder, groups, places
from robustdask.store.balances import BalanceStore
from robustdask.store.runs import OWN_BALANCES, SCRATCH, RunStore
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
    kind = (folder.peek(path) or {}).get("kind")
    if kind is None:
        problem = "is not a robustdask store or run" if path.exists() else "does not exist"
        raise StoreError(f"{path} {problem}.")
    header = folder.read_header(path, kind)
    found = {"balances": _balances, "run": _run}.get(kind, _other)(path, header, verify)
    facts = {"path": str(path), "kind": kind, "format_version": header["format_version"], "verified": verify}
    lines = [f"{kind.capitalize():<12}{path} (format version {header['format_version']})"]
    lines += [found.text, verify * "Every checksum holds."]
    return Description(facts | found.facts, "\n".join(filter(None, lines)))


def _balances(path: Path, header: folder.Header, verify: bool) -> Description:
    store = BalanceStore.open(path)
    if verify:
        folder.check_shared(path, header)
        store.verify()
    (accounts, days), first = store.shape, header["first_day"]
    last = str(np.datetime64(first) + days - 1)
    facts = {
        "accounts": accounts,
        "days": days,
        "first_day": first,
        "last_day": last,
        "revision": header["revision"],
    }
    return Description(facts, f"Accounts    {accounts:,}\nDays        {days:,}, {first} to {last}")


def _run(path: Path, header: folder.Header, verify: bool) -> Description:
    store = RunStore.open(path)
    run, analysis = Run(store), stored_analysis(store)
    for variable in (*analysis.variables.values(), RUN["histogram"]):
        arrays.require(store.group, variable)
    for column in analysis.event_columns.values():
        arrays.require(store.subgroup(header["events"]), column)
    if verify:
        _verify_arrays(path)
        if folder.peek(path / OWN_BALANCES):
            BalanceStore.open(path / OWN_BALANCES).verify()
    summary = run.summary()
    return Description(summary.to_dict() | {"settings": run.settings}, repr(summary))


def _other(path: Path, header: folder.Header, verify: bool) -> Description:
    if verify:
        _verify_arrays(path)
    # The rest of the header belongs to the format, so people see it and programs cannot come to rely on it.
    shown = [key for key in header if key not in ("kind", "format_version", "complete")]
    return Description({}, "\n".join(f"  {key}: {header[key]}" for key in shown))


def _verify_arrays(path: Path) -> None:
    tasks = [
        dask.delayed(_read_rows)(array, slice(start, start + array.chunks[0]) if array.ndim else Ellipsis)
        for array in _arrays_in(groups.open_group(path), path)
        for start in (range(0, array.shape[0], array.chunks[0]) if array.ndim else [0])
    ]
    execution.compute(tasks, "Verifying")


def _arrays_in(group: zarr.Group, path: Path) -> Iterator[zarr.Array]:
    for entry in places.subfolders(path):
        member = None if entry.name in (OWN_BALANCES, SCRATCH) else group.get(entry.name)
        if isinstance(member, zarr.Array):
            yield member
        elif member is not None:
            yield from _arrays_in(member, entry)


def _read_rows(array: zarr.Array, rows: Any) -> None:
    arrays.read(array, rows)
