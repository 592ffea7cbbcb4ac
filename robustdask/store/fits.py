"""A fit inside a run: what is stored for each account, written block by block so that it can resume."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.store import arrays, disk, folder, locks, places, staging, zarr_groups, zarr_tables
from robustdask.store.headers import FitHeader, Plan, RunHeader
from robustdask.store.schema import RUN, Variable

# The detector's large files. They outlive a kill, and nothing reads them once the fit is finished.
SCRATCH = "scratch"
_BLOCKS_PER_SLAB = 32
# About the most that comes back from a slab: two peaks for each of its accounts.
_SUMMARY_BYTES = 2**20

SlabSummary = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BlockWriter:
    """The arrays that tasks write. Each task owns one chunk of each."""

    targets: Mapping[str, zarr.Array]
    histogram: zarr.Array

    def write(self, block: int, state: Mapping[str, np.ndarray], histogram: np.ndarray) -> None:
        """Store one block. The histogram goes last: its chunk marks the block as finished."""
        for name, array in self.targets.items():
            start = block * array.chunks[0]
            arrays.write(array, slice(start, start + len(state[name])), state[name])
        arrays.write(self.histogram, slice(block, block + 1), histogram[None])

    def is_whole(self, block: int) -> bool:
        """Whether a block that is marked as finished can be read back.

        Blocks are synced only at the end of a fit, so a power cut can spoil one.
        """
        try:
            for array in (*self.targets.values(), self.histogram):
                arrays.read(array, slice(block * array.chunks[0], (block + 1) * array.chunks[0]))
        except StoreError:
            return False
        return True


@dataclass(frozen=True)
class FitStore:
    """A fit's arrays, in the folder ``name`` of a run or, with no run, in memory."""

    run: Path | None
    name: str
    fit_id: str
    plan: Plan
    group: zarr.Group

    @classmethod
    def start(cls, run: Path | None, plan: Plan) -> "FitStore":
        """Begin a fit beside the run's present one. The caller holds the run's lock."""
        name = places.new_name("fit")
        if run is None:
            return cls(None, name, name, plan, zarr.create_group(MemoryStore()))
        folder.write_header(run / name, FitHeader(plan=plan))
        return cls.resume(run, name, plan)

    @classmethod
    def resume(cls, run: Path, name: str, plan: Plan) -> "FitStore":
        """Go on with one of ``drafts_in`` the run."""
        return cls(run, name, name, plan, zarr_groups.open_group(run / name, "r+"))

    @property
    def path(self) -> Path | None:
        """The fit's folder."""
        return self.run and self.run / self.name

    @property
    def is_prepared(self) -> bool:
        """Whether ``prepare`` was finished by an earlier job."""
        return self.path is not None and folder.read_header(self.path, FitHeader).prepared

    def prepare(
        self, shapes: Mapping[Variable, tuple[int, ...]], histogram: tuple[int, ...], prepared: xr.Dataset
    ) -> None:
        """Store what the detector learned from many accounts at once, and create the other arrays, empty.

        Each has one chunk a block, so nested chunk names would make two folders for every file.
        """
        size = self.plan.block_size
        for variable, shape in shapes.items():
            arrays.create(self.group, variable, shape, (size, *shape[1:]), flat=True)
        n_blocks = -(-self.plan.n_series // size)
        arrays.create(self.group, RUN["histogram"], (n_blocks, *histogram), (1, *histogram), flat=True)
        with zarr_groups.fenced(self.group):
            zarr_tables.write_dataset(self.group.create_group("prepared", overwrite=True), prepared)
        if self.path is not None:
            disk.sync_tree(self.path)
            folder.write_header(self.path, FitHeader(plan=self.plan, prepared=True))

    def writer(self, variables: Mapping[str, Variable]) -> BlockWriter:
        """A writer for the arrays that ``prepare`` made."""
        targets = {name: arrays.require(self.group, variable) for name, variable in variables.items()}
        return BlockWriter(targets, arrays.require(self.group, RUN["histogram"]))

    def marked_blocks(self) -> list[int]:
        """The blocks that have a histogram, from one listing: a request for each would be slow."""
        if self.path is None:
            return []
        histogram, stored = self.array(RUN["histogram"]), set(disk.files_under(self.path / "histogram"))
        key = histogram.metadata.encode_chunk_key
        return [block for block in range(histogram.shape[0]) if key((block, 0, 0)) in stored]

    def array(self, variable: Variable) -> zarr.Array:
        """One stored array."""
        with self._reading():
            return arrays.require(self.group, variable)

    def lazy(self, variable: Variable) -> da.Array:
        """One stored array in Dask."""
        return arrays.lazy(
            self.array(variable), f"{self.run} {self.fit_id}", on_error=self._raise_if_refitted
        )

    def slabs(self, variable: Variable, summary: SlabSummary | None = None) -> Iterator[np.ndarray]:
        """One stored array a few blocks at a time, or a ``summary`` of each such slab.

        On threads, tasks would cost more than the work. A cluster's client, though, would read every block
        by itself while the workers wait. They are known to see the run if this process holds its lock.
        """
        array = self.array(variable)
        size = _BLOCKS_PER_SLAB * array.chunks[0]
        read, starts = partial(_read_slab, array, size, summary), range(0, array.shape[0], size)
        with self._reading():
            if len(starts) > 1 and execution.active_client() and self.run and locks.fences_of(self.run):
                tasks = list(map(dask.delayed(read), starts))
                yield from execution.results_in_groups(tasks, "Gathering", _SUMMARY_BYTES)
            else:
                yield from map(read, starts)

    def read_status(self) -> np.ndarray:
        """Each account's status."""
        return np.concatenate(list(self.slabs(RUN["status"])))

    def read_prepared(self) -> xr.Dataset:
        """What the detector learned from many accounts at once."""
        with self._reading():
            return zarr_tables.read_dataset(zarr_groups.subgroup(self.group, "prepared"))

    @property
    def _raise_if_refitted(self) -> arrays.Guard:
        return partial(check_not_replaced, None if self.run is None else str(self.run), self.fit_id)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            self._raise_if_refitted()
            raise


def _read_slab(array: zarr.Array, size: int, summary: SlabSummary | None, start: int) -> np.ndarray:
    values = arrays.read(array, slice(start, start + size))
    return values if summary is None else summary(values)


def check_not_replaced(run: str | None, fit_id: str) -> None:
    """Raise the right error if a fit cannot be read because a refit has deleted it."""
    if run is None:
        return
    try:
        header = folder.read_header(folder.locate(run), RunHeader)
    except StoreError:
        return
    is_draft = fit_id in drafts_in(folder.locate(run), header)
    if header.fit_id != fit_id and not is_draft:
        raise StoreError(
            f"{run} has changed since it was opened: it was fitted again. Open it again."
        ) from None


def drafts_in(run: Path, header: RunHeader | None) -> dict[str, Plan]:
    """The plan of each fit in a run, other than its present one, by the name of its folder."""
    drafts = {}
    for entry in staging.members_of(run, ["fit-*"]):
        if header is None or entry.name != header.fit_folder:
            try:
                drafts[entry.name] = folder.read_header(entry, FitHeader).plan
            except StoreError:
                continue  # It cannot be resumed, and goes with the next commit.
    return drafts
