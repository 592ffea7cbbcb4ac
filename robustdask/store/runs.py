"""A stored run: what is small about a detection, written block by block so that it can resume."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from robustdask.errors import StoreError
from robustdask.store import arrays, folder, groups, places, staging, tables
from robustdask.store.balances import BalanceStore
from robustdask.store.schema import RUN, Variable

# Sub-folders of a run: its own copy of balances that came from no store, and the detector's large files.
OWN_BALANCES, SCRATCH = "balances", "scratch"
_DELIVERED = "delivered"
_BLOCKS_PER_SLAB = 32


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


class RunStore:
    """A run's group and header, on disk or, with no path, in memory."""

    def __init__(self, path: Path | None, group: zarr.Group, header: folder.Header) -> None:
        self.path, self.group, self.header = path, group, header

    @classmethod
    def open(cls, path: folder.PathLike) -> "RunStore":
        """Open a finished run."""
        path = folder.locate(path)
        header = folder.read_header(path, "run")
        return cls(path, groups.open_group(path), header)

    @classmethod
    def for_writing(cls, path: Path | None, **fields: Any) -> "RunStore":
        """Open a run in any state, or start one with ``fields``. The caller holds its lock."""
        if path is None:
            group = zarr.create_group(MemoryStore())
            return cls(None, group, folder.write_header(group, "run", complete=False, **fields))
        header = folder.peek(path)
        if header is not None:
            return cls(path, groups.open_group(path, "r+"), header)
        with staging.staged(path) as draft:
            folder.write_header(groups.create_group(draft), "run", complete=False, **fields)
        return cls.for_writing(path)

    def reset(self, **fields: Any) -> None:
        """Make this an unfinished run that holds nothing but its own balances, which a new fit may read."""
        assert self.path is not None
        self.header = folder.write_header(self.group, "run", complete=False, **fields)
        for entry in places.subfolders(self.path):
            if entry.name != OWN_BALANCES:
                places.erase(entry)

    def commit(self, **changes: Any) -> None:
        """Change the header, atomically."""
        self.header = folder.write_header(self.group, **self.header | changes)

    def create_arrays(
        self, shapes: Mapping[Variable, tuple[int, ...]], block_size: int, histogram: tuple[int, ...]
    ) -> None:
        """Create, empty, the arrays over accounts and the blocks' histograms.

        Each has one chunk a block, so nested chunk names would make two folders for every file.
        """
        for variable, shape in shapes.items():
            arrays.create(self.group, variable, shape, (block_size, *shape[1:]), flat=True)
        n_blocks = -(-shapes[RUN["status"]][0] // block_size)
        arrays.create(self.group, RUN["histogram"], (n_blocks, *histogram), (1, *histogram), flat=True)

    def writer(self, variables: Mapping[str, Variable]) -> BlockWriter:
        """A writer for the arrays that ``create_arrays`` made."""
        targets = {name: arrays.require(self.group, variable) for name, variable in variables.items()}
        return BlockWriter(targets, arrays.require(self.group, RUN["histogram"]))

    def unfinished_blocks(self) -> list[int]:
        """The blocks that still have no histogram."""
        histogram = arrays.require(self.group, RUN["histogram"])
        stored = set(sync(_keys_under(histogram)))  # One listing: a request for each block would be slow.
        key = histogram.metadata.encode_chunk_key
        return [block for block in range(histogram.shape[0]) if key((block, 0, 0)) not in stored]

    def lazy(self, variable: Variable) -> da.Array:
        """One stored array in Dask."""
        return arrays.lazy(arrays.require(self.group, variable), self.header["fit_id"])

    def slabs(self, variable: Variable) -> Iterator[np.ndarray]:
        """One stored array, a few blocks at a time. To reduce it, tasks would cost more than the work."""
        array = arrays.require(self.group, variable)
        size = _BLOCKS_PER_SLAB * array.chunks[0]
        return (arrays.read(array, slice(start, start + size)) for start in range(0, array.shape[0], size))

    def read_status(self) -> np.ndarray:
        """Each account's status."""
        return np.concatenate(list(self.slabs(RUN["status"])))

    def write_prepared(self, prepared: xr.Dataset) -> None:
        """Store what the detector learned from many accounts at once."""
        tables.write_dataset(self.group.create_group("prepared", overwrite=True), prepared)

    def read_prepared(self) -> xr.Dataset:
        """The inverse of ``write_prepared``."""
        return tables.read_dataset(self.subgroup("prepared"))

    def commit_events(
        self,
        events: pd.DataFrame,
        columns: Mapping[str, Variable],
        delivery: tuple[str, pd.DataFrame] | None = None,
        **changes: Any,
    ) -> None:
        """Write an event table beside the current one, switch the header to it, and drop the old one.

        ``delivery`` is a file that is about to be written and its events. They are committed too, so that
        a kill before the file is written does not lose them.
        """
        old = self.header.get("events")
        new = "events-b" if old == "events-a" else "events-a"
        with groups.fenced(self.group):
            group = self.group.create_group(new, overwrite=True)
        tables.write_table(group, events, columns)
        if delivery is not None:
            tables.write_table(group.create_group(_DELIVERED), delivery[1], columns)
        changes["delivered_to"] = delivery and delivery[0]
        self.commit(events=new, **changes)
        if old is not None:
            del self.group[old]

    def read_events(self, columns: Mapping[str, Variable]) -> pd.DataFrame:
        """The committed event table."""
        return tables.read_table(self.subgroup(self.header["events"]), columns)

    def read_delivered(self, columns: Mapping[str, Variable]) -> pd.DataFrame:
        """The events for the file that the header names in ``delivered_to``."""
        return tables.read_table(self.subgroup(f"{self.header['events']}/{_DELIVERED}"), columns)

    def subgroup(self, name: str) -> zarr.Group:
        """A group inside the run, which must be there."""
        group = self.group.get(name)
        if not isinstance(group, zarr.Group):
            raise StoreError(
                f"{self.path} is damaged, or has changed since it was opened: {name} is missing."
            )
        return group

    def describe_source(self, balances: BalanceStore) -> dict[str, str]:
        """How the header finds its balances again, whether or not both have moved."""
        assert self.path is not None
        relative = places.way_to(balances.path, self.path)
        return {"relative": relative, "absolute": str(balances.path), "revision": balances.header["revision"]}

    def open_source(self) -> BalanceStore:
        """The store that this run was computed from, as it was or with later updates."""
        assert self.path is not None
        source = self.header["source"]
        found = []
        for way in (source["relative"], source["absolute"]):
            place = places.follow(way, self.path)
            if folder.peek(place) is not None:
                found.append(BalanceStore.open(place))
                if found[-1].descends_from(source["revision"]):
                    folder.check_shared(place, found[-1].header)
                    return found[-1]
        if found:
            raise StoreError(
                f"The balances at {found[0].path} have changed since the run {self.path} was made. "
                "Its events can still be read; for anything else, run detect again."
            )
        expected = places.follow(source["relative"], self.path)
        raise StoreError(
            f"The run {self.path} needs its balance store, which is no longer at {expected}. "
            "Move the two together. Its events can still be read."
        )


async def _keys_under(array: zarr.Array) -> list[str]:
    prefix = f"{array.path}/"
    return [key.removeprefix(prefix) async for key in array.store.list_prefix(prefix)]
