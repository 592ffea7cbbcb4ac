"""The paper's Monte Carlo study: one Dask task for each replication, each saved as it ends."""

import json
import uuid
import zlib
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import pandas as pd

from robustdask import execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs.monte_carlo_replication import ROWS, Design, Ranks, replicate
from robustdask.jobs.monte_carlo_tables import as_markdown, recall_table, roc_curves
from robustdask.methods.scatter.plan import EXACT_UP_TO
from robustdask.simulation.paper import STUDY_DAYS, STUDY_EVENT_DAY, STUDY_SERIES
from robustdask.simulation.planting import check_count
from robustdask.store import folder, locks
from robustdask.store.panel import MAX_DAYS
from robustdask.store.tables import export_table

METHODS = ("ogk", "mrcd", "com", "feau", "ar")
_FORMAT_VERSION = 1
_FEWEST_SERIES = 5


@dataclass(frozen=True)
class Study:
    """The recall ``table`` and the ``roc`` curves. Printing it shows the paper's tables."""

    table: pd.DataFrame
    roc: pd.DataFrame

    def __str__(self) -> str:
        return as_markdown(self.table)


def monte_carlo(
    out: folder.PathLike | None = None,
    *,
    replications: int = 500,
    methods: str | Sequence[str] = METHODS,
    seed: int = 0,
    series: int = STUDY_SERIES,
    days: int = STUDY_DAYS,
) -> Study:
    """Run the paper's simulation study: spikes and level shifts of two sizes, planted in 40% of the series.

    Parameters
    ----------
    out
        A folder that keeps each replication, and gets ``table.csv`` and ``roc.csv``. A later call adds
        only what is missing, and reports everything that the folder holds.
    replications
        How many replications each of ``methods`` should have.
    methods
        Any of "ogk", "mrcd" and "com", each on raw data and on residuals, "feau", and "ar" for RobAR(1).
    seed
        The same seed gives the same results, on any number of workers.
    series, days
        The size of each panel. The paper's figures are shown only at its own size.

    Examples
    --------
    >>> study = monte_carlo(replications=2, methods="com", series=20, days=120)
    >>> study.table["method"].unique().tolist(), len(study.table)
    (['COM', 'COMreg'], 16)
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    if not methods or any(method not in METHODS for method in methods):
        raise InputError(f"The methods must be among {', '.join(METHODS)}, not {methods}.")
    check_count("number of replications", replications, 1)
    check_count("seed", seed, 0)
    check_count("number of series", series, _FEWEST_SERIES, EXACT_UP_TO)
    check_count("number of days", days, STUDY_EVENT_DAY + 1, MAX_DAYS)
    design = Design(int(seed), int(series), int(days))
    rows = [row for row, method in ROWS.items() if method in methods]
    path = None if out is None else folder.local_path(out)

    with nullcontext() if path is None else folder.locked(path):
        done = {} if path is None else _open(path, design)
        todo = [index for index in range(replications) if set(rows) - set(done.get(index, {}))]
        add_rows = dask.delayed(partial(_add_rows, path, locks.fences_of(path) if path else ()))
        tasks = [add_rows(design, index, rows) for index in todo]
        done.update(zip(todo, execution.compute(tasks, "Replications"), strict=True))
        results = [done[index] for index in sorted(done)]
        paper_sized = (series, days) == (STUDY_SERIES, STUDY_DAYS)
        study = Study(recall_table(results, paper_sized=paper_sized), roc_curves(results))
        if path is not None:
            export_table(study.table, path / "table.csv", overwrite=True)
            export_table(study.roc, path / "roc.csv", overwrite=True)
    return study


def _open(path: Path, design: Design) -> dict[int, Ranks]:
    """The replications that a study's folder holds. A new or empty folder becomes a study's."""
    header = {"format_version": _FORMAT_VERSION, **asdict(design)}
    if not (path / "study.json").exists():
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise OutputExistsError(f"{path} already exists and is not a study. Choose another path.")
        with folder.staged(path) as draft:
            (draft / "replications").mkdir(parents=True)
            _write(draft / "study.json", header)
    found = _read(path / "study.json")
    if found != header:
        raise OutputExistsError(f"{path} holds a study with {found}, not {header}. Choose another path.")
    return {int(file.stem): _read_ranks(file) for file in path.glob("replications/[0-9]*.json")}


def _add_rows(
    path: Path | None, fences: tuple[locks.Fence, ...], design: Design, index: int, rows: list[str]
) -> Ranks:
    if path is None:
        return replicate(design, index, rows)
    file = path / "replications" / f"{index}.json"
    ranks = _read_ranks(file) if file.exists() else {}
    ranks |= replicate(design, index, [row for row in rows if row not in ranks])
    with locks.within(fences):
        _write(file, {"ranks": ranks, "crc32": _checksum(ranks)})
    return ranks


def _checksum(ranks: Any) -> int:
    return zlib.crc32(json.dumps(ranks).encode())


def _read_ranks(file: Path) -> Ranks:
    stored = _read(file)
    if not isinstance(stored, dict) or stored.get("crc32") != _checksum(stored.get("ranks")):
        raise StoreError(f"{file} is damaged: it fails its checksum. Delete it and run again.")
    return stored["ranks"]


def _read(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes())
    except ValueError:
        raise StoreError(f"{file} is damaged: it is not valid JSON. Delete it and run again.") from None


def _write(file: Path, content: Any) -> None:
    # A worker that was given up for dead may still be at the same replication.
    draft = file.with_name(f".{file.name}.{uuid.uuid4().hex}.partial")
    draft.write_text(json.dumps(content, separators=(",", ":")), encoding="utf-8")
    draft.replace(file)
