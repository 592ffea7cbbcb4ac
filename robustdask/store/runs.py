"""A stored run: a header that names its present fit, its event table and its latest steps.

Whatever the header names is written under a new name, synced, and never changed. So one write of the header
commits a fit or an update whole, and a reader with an older header finds its own files or none.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec import structs

from robustdask.errors import StoreError
from robustdask.store import clusters, disk, fits, folder, groups, locks, places, records, staging, tables
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import FitStore
from robustdask.store.headers import VERSION_1_FIT, RunHeader, Source, Step
from robustdask.store.schema import Variable

# A run's own copy of balances that came from no store.
OWN_BALANCES = "balances"
_STEPS = "steps"


@dataclass(frozen=True)
class RunStore:
    """A run as one header describes it, on disk or, with no path, in memory."""

    path: Path | None
    header: RunHeader
    known_fit: FitStore | None = None

    @classmethod
    def open(cls, path: folder.PathLike) -> "RunStore":
        """Open a finished run."""
        path = folder.locate(path)
        return cls(path, folder.read_header(path, RunHeader))

    @classmethod
    def for_writing(cls, path: Path) -> "RunStore":
        """Open a run whose lock the caller holds, and finish a commit that was stopped."""
        return cls.open(path)._publish_own_balances()

    @property
    def place(self) -> Path:
        """The path of a run that is not in memory."""
        assert self.path is not None
        return self.path

    @cached_property
    def fit(self) -> FitStore:
        """The present fit."""
        if self.known_fit is not None:
            return self.known_fit
        header = self.header
        try:
            group = groups.open_group(self.place / header.fit_folder if header.fit_folder else self.place)
        except StoreError:
            fits.check_not_replaced(str(self.path), header.fit_id)
            raise
        return FitStore(self.path, header.fit_folder, header.fit_id, header.plan, group)

    def changed(self, **changes: Any) -> "RunStore":
        """The run with another header, which is not stored."""
        return replace(self, header=structs.replace(self.header, **changes))

    def commit(self, **changes: Any) -> "RunStore":
        """The run after an atomic change of its header. What the header no longer names is deleted."""
        store = self.changed(**changes)
        folder.write_header(self.place, store.header)
        named = {store.header.events, *(f"{name}.table" for name in store.table_names)}
        for entry in staging.members_of(self.place, ["events-*", "events-[ab]"]):
            if entry.name not in named:
                staging.discard(entry)
        for entry in staging.members_of(self.place / _STEPS, [r"(step|days)-*\.table"]):
            if entry.name not in named:
                entry.unlink()
        return store

    @property
    def table_names(self) -> set[str]:
        """The small tables that the header names, for its steps and for what an undo may return to."""
        steps = self.header.steps
        states = [self.header.progress, *(step.before for step in steps if step.before)]
        return (
            {step.id for step in steps if step.has_table}
            | {step.corrected for step in steps if step.corrected}
            | {one.day_table for one in states if one.day_table}
        )

    def drop_other_fits(self) -> "RunStore":
        """After the commit of a fit, delete the old one with all that was made from it."""
        store = self._publish_own_balances()
        for entry in staging.members_of(self.place, ["fit-*", *VERSION_1_FIT]):
            if entry.name != self.header.fit_folder:
                staging.discard(entry)
        staging.remove(self.place / clusters.FOLDER, "clusters")
        if self.header.source is not None and self.header.source.relative != OWN_BALANCES:
            staging.remove(self.place / OWN_BALANCES, "balances")
        return store

    def write_events(self, events: pd.DataFrame, columns: Mapping[str, Variable]) -> str:
        """Write an event table beside the present one. Returns the name by which a header commits it."""
        name = places.new_name("events")
        with locks.within(locks.fences_of(self.place)):
            group = groups.create_group(self.place / name)
        tables.write_table(group, events, columns)
        disk.sync_tree(self.place / name)
        return name

    def read_events(self, columns: Mapping[str, Variable], *part: str) -> pd.DataFrame:
        """The committed event table, or a table inside it."""
        try:
            return tables.read_table(
                groups.open_group(self.place.joinpath(self.header.events, *part)), columns
            )
        except StoreError:
            if RunStore.open(self.place).header.events != self.header.events:
                raise StoreError(f"{self.path} has changed since it was opened. Open it again.") from None
            raise

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a small table for a header to name.

        It is Parquet, so it opens whatever the method is by then.
        """
        content = io.BytesIO()
        pq.write_table(pa.Table.from_pandas(table, preserve_index=False), content, write_page_checksum=True)
        with locks.within(locks.fences_of(self.place)):
            disk.write(self.place / _STEPS / f"{name}.table", content.getvalue())

    def read_table(self, name: str) -> pd.DataFrame:
        """The inverse of ``write_table``."""
        file = self.place / _STEPS / f"{name}.table"
        try:
            content = pa.BufferReader(file.read_bytes())
        except FileNotFoundError:
            raise StoreError(f"{self.path} is damaged: {file.name} is missing.") from None
        try:
            table = pq.ParquetFile(content, page_checksum_verification=True).read().to_pandas()
        except (OSError, ValueError, pa.ArrowException) as error:
            raise StoreError(f"{file} is damaged: {error}") from None
        # Parquet has no unit as coarse as the second.
        return table.astype(
            {name: "datetime64[s]" for name, column in table.items() if column.dtype.kind == "M"}
        )

    def open_source(self, *, any_revision: bool = False) -> BalanceStore:
        """The store that this run was computed from, as it was or with later updates.

        With ``any_revision``, other balances that have taken its place will do if it is not found.
        """
        source, revision = self.header.source, self.header.progress.revision
        assert source is not None
        expected, found = places.follow(source.relative, self.place), []
        # A new fit's own balances are committed with it, and only then put in place of the old fit's.
        drafts = [expected / places.NEXT] * self.header.own_balances_drafted
        for place in (*drafts, expected, places.follow(source.absolute, self.place)):
            if folder.kind_at(place) == "balances":
                found.append(BalanceStore.open(place))
                if found[-1].descends_from(revision):
                    folder.check_shared(place, found[-1].header.revision)
                    return found[-1]
        fits.check_not_replaced(str(self.path), self.header.fit_id)
        if found and any_revision:
            return found[0]
        if found:
            raise StoreError(
                f"The balances at {found[0].path} have changed since the run {self.path} was made. "
                'Its events and alerts can still be read; for anything else, run "robustdask refit".'
            )
        raise StoreError(
            f"The run {self.path} needs its balance store, which is no longer at {expected}. "
            "Move the two together. Its events and alerts can still be read."
        )

    def _publish_own_balances(self) -> "RunStore":
        store, own = self, self.place / OWN_BALANCES
        if self.header.own_balances_drafted:
            staging.mark_ready(own)
            store = self.commit(own_balances_drafted=False)
        staging.finish(own)
        return store


def made_final(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Steps that can no longer be undone. The log and the files of events may still need them."""
    return tuple(structs.replace(step, before=None) for step in steps)


def mark_unfinished(run: Path) -> None:
    """Claim a vacant place for a run's first fit. A run that is there already stays as it is."""
    if folder.header_bytes(run) is None:
        folder.write_fields(run, records.unfinished(RunHeader.kind))


def describe_source(run: Path, store: Path) -> Source:
    """How a run's header finds its balances again, whether or not both have moved."""
    return Source(places.way_to(store, run), str(store), str(run))
