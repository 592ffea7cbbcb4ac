"""A stored run: a header that names its present fit, its event table and its latest steps.

Whatever the header names is written under a new name, synced, and never changed. So one write of the header
commits a fit or an update whole, and a reader with an older header finds its own files or none.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import pandas as pd
from msgspec import structs

from robustdask.errors import StoreError
from robustdask.store import (
    clusterings,
    disk,
    fits,
    folder,
    header_json,
    locks,
    parquet,
    places,
    staging,
    zarr_groups,
    zarr_tables,
)
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import FitStore
from robustdask.store.headers import VERSION_1_FIT, EventPart, RunHeader, Source, Step
from robustdask.store.schema import Variable

# A run's own copy of balances that came from no store.
OWN_BALANCES = "balances"
_EVENTS, _STEPS = "events", "steps"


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
            group = zarr_groups.open_group(
                self.place / header.fit_folder if header.fit_folder else self.place
            )
        except StoreError:
            fits.check_not_replaced(str(self.path), header.fit_id)
            raise
        return FitStore(self.path, header.fit_folder, header.fit_id, header.plan, group)

    def with_header(self, **changes: Any) -> "RunStore":
        """The run with another header, which is not stored."""
        return replace(self, header=structs.replace(self.header, **changes))

    def commit(self, **changes: Any) -> "RunStore":
        """The run after an atomic change of its header. What the header no longer names is deleted."""
        store = self.with_header(**changes)
        folder.write_header(self.place, store.header)
        for entry in staging.members_of(self.place, ["events-*", "events-[ab]"]):
            if entry.name != store.header.events:
                staging.discard(entry)
        in_use = {*store.table_names, *(part.name for part in store.header.event_parts)}
        for inside in (_EVENTS, _STEPS):
            for entry in staging.members_of(self.place / inside, [r"(part|step|days)-*\.table"]):
                if entry.stem not in in_use:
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
            | {progress.day_table for progress in states if progress.day_table}
        )

    def drop_other_fits(self) -> "RunStore":
        """After the commit of a fit, delete the old one with all that was made from it."""
        store = self._publish_own_balances()
        for entry in staging.members_of(self.place, ["fit-*", *VERSION_1_FIT]):
            if entry.name != self.header.fit_folder:
                staging.discard(entry)
        staging.remove(self.place / clusterings.FOLDER, "clusters")
        if self.header.source is not None and self.header.source.relative != OWN_BALANCES:
            staging.remove(self.place / OWN_BALANCES, "balances")
        return store

    def write_event_part(self, events: pd.DataFrame) -> EventPart:
        """Write some ranked events, for a header to name."""
        last_day = events["last_day" if "last_day" in events else "day"].max().date()
        # A header is JSON, which has no infinite number.
        top_score, name = float(np.nan_to_num(events["score"].max())), places.new_name("part")
        content = self._write(self.place / _EVENTS / f"{name}.table", events)
        return EventPart(name, last_day, top_score, google_crc32c.value(content))

    def read_event_parts(self) -> tuple[parquet.StoredPart, ...]:
        """The files of the committed event table."""
        files = {part: self.place / _EVENTS / f"{part.name}.table" for part in self.header.event_parts}
        with self._reporting_changed_events():
            return tuple(parquet.StoredPart(part, file, self._read(file)) for part, file in files.items())

    def read_version_1_events(self, columns: Mapping[str, Variable], *inside: str) -> pd.DataFrame:
        """The event table of a run that has kept the form of version 1, or a table ``inside`` it."""
        with self._reporting_changed_events():
            folder_of_table = self.place.joinpath(self.header.events, *inside)
            return zarr_tables.read_table(zarr_groups.open_group(folder_of_table), columns)

    @contextmanager
    def _reporting_changed_events(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            now = RunStore.open(self.place).header
            if (now.events, now.event_parts) != (self.header.events, self.header.event_parts):
                raise StoreError(f"{self.path} has changed since it was opened. Open it again.") from None
            raise

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a small table for a header to name.

        It is Parquet, so it opens whatever the method is by then.
        """
        self._write(self.place / _STEPS / f"{name}.table", table)

    def read_table(self, name: str) -> pd.DataFrame:
        """The inverse of ``write_table``."""
        file = self.place / _STEPS / f"{name}.table"
        return parquet.as_frame([parquet.decode(file, self._read(file))])

    def _write(self, file: Path, table: pd.DataFrame) -> bytes:
        content = parquet.encode(table)
        with locks.fenced_by(locks.fences_of(self.place)):
            disk.write(file, content)
        return content

    def _read(self, file: Path) -> bytes:
        try:
            return file.read_bytes()
        except FileNotFoundError:
            raise StoreError(f"{self.path} is damaged: {file.name} is missing.") from None

    def open_source(self, *, any_revision: bool = False) -> BalanceStore:
        """The store that this run was computed from, as it was or with later updates.

        With ``any_revision``, other balances that have taken its place will do if it is not found.
        """
        source, revision = self.header.source, self.header.progress.revision
        assert source is not None
        expected, candidates = places.resolve_location(source.relative, self.place), []
        # A new fit's own balances are committed with it, and only then put in place of the old fit's.
        drafts = [expected / places.NEXT] if self.header.own_balances_drafted else []
        for place in (*drafts, expected, places.resolve_location(source.absolute, self.place)):
            if folder.kind_at(place) == "balances":
                candidates.append(BalanceStore.open(place))
                if candidates[-1].descends_from(revision):
                    folder.check_shared(place, candidates[-1].header.revision)
                    return candidates[-1]
        fits.check_not_replaced(str(self.path), self.header.fit_id)
        if candidates and any_revision:
            return candidates[0]
        if candidates:
            raise StoreError(
                f"The balances at {candidates[0].path} have changed since the run {self.path} was made. "
                'Its events and alerts can still be read; for anything else, run "robustdask refit".'
            )
        raise StoreError(
            f"The run {self.path} needs its balance store, which is no longer at {expected}. "
            "Move the two together. Its events and alerts can still be read."
        )

    def _publish_own_balances(self) -> "RunStore":
        store, own_copy = self, self.place / OWN_BALANCES
        if self.header.own_balances_drafted:
            staging.mark_ready(own_copy)
            store = self.commit(own_balances_drafted=False)
        staging.finish_replacement(own_copy)
        return store


def without_undo(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Steps that can no longer be undone. The log and the files of events may still need them."""
    return tuple(structs.replace(step, before=None) for step in steps)


def mark_unfinished(run: Path) -> None:
    """Claim a vacant place for a run's first fit. A run that is there already stays as it is."""
    if folder.header_bytes(run) is None:
        folder.write_fields(run, header_json.unfinished_header(RunHeader.kind))


def describe_source(run: Path, store: Path) -> Source:
    """How a run's header finds its balances again, whether or not both have moved."""
    return Source(places.relative_location(store, run), str(store), str(run))
