"""The header of each kind of stored thing, and its migrations. docs/reference/formats.md describes them."""

from datetime import date, datetime, timedelta
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from robustdask.store.header_json import Fields, Header, Migration, Record
from robustdask.store.schema import Status

Count = Annotated[int, Meta(ge=0)]
Size = Annotated[int, Meta(ge=1)]
# A header must not be able to point outside its own folder.
Name = Annotated[str, Meta(pattern=r"^[a-z0-9-]*\Z")]

# Version 2 of these formats differs only in having a checksum.
_GAINED_A_CHECKSUM: dict[int, Migration] = {1: dict}


class PastRevision(Record, frozen=True):
    """A revision that a store has left, and what the change away from it did to stored balances."""

    revision: str
    corrected_from: Count | None  # the first stored day that changed
    accounts_kept: Count | None = None  # set if an undo removed the later accounts


class StoreChange(Record, frozen=True):
    """What it takes to undo an append."""

    before: str
    after: str
    n_series: Size  # the sizes before
    n_days: Size
    cells: Name | None  # the table of the stored cells that it changed
    run_id: str | None  # the run whose update made it
    attributes: Name | None = None  # the table of attributes before
    bundles: Count = 0  # how many bundles of transactions there were before


class KeptBundle(Record, frozen=True):
    """The transactions of one ingest or update, and the days that they span."""

    name: Name
    first_day: date
    last_day: date
    rows: Size
    digest: str


class Journal(Record, frozen=True):
    """A table of committed cells that may not have reached their chunks. An undo reads it ``backwards``."""

    cells: Name
    backwards: bool = False


def _balances_1_to_2(old: Fields) -> Fields:
    journal = {"cells": "journal"} if old["journal"] else None
    return old | {"journal": journal, "has_origin": False, "ingested_days": old["n_days"]}


class BalancesHeader(Header, frozen=True, kw_only=True):
    """Its sizes, not the arrays' shapes, say how much of a balance store is committed."""

    kind: ClassVar = "balances"
    title: ClassVar = "balance store"
    members: ClassVar = (
        "balance",
        "series",
        "day",
        "origin",
        "journal",
        "cells-*",
        "attributes-*",
        "transactions",
    )
    identifying_members: ClassVar = ("balance",)
    migrations: ClassVar = {1: _balances_1_to_2}

    n_series: Size
    n_days: Size
    first_day: date
    revision: str
    ingested_days: Size  # the later days came from updates
    has_origin: bool = True  # a store of version 1 gains that array with its first update
    history: tuple[PastRevision, ...] = ()
    undoable: tuple[StoreChange, ...] = ()
    journal: Journal | None = None
    attributes: Name | None = None
    transactions: tuple[KeptBundle, ...] | None = None  # oldest first; None if the store keeps none


class Settings(Record, frozen=True):
    """The user's choices for a fit. The classes that take them check the values."""

    method: str
    options: dict[str, Any]
    screening: dict[str, Any]
    trend: dict[str, Any]


class Plan(Record, frozen=True):
    """All that decides a fit. A stopped fit resumes only under the same plan."""

    settings: Settings
    data_revision: str | None
    first_day: date
    n_series: Size
    fit_days: Size
    block_size: Size
    version: str
    feedback: str | None = None  # a digest of the verdicts and the attribute that the detector was given


class FitHeader(Header, frozen=True, kw_only=True):
    """A fit inside a run, finished or not. It becomes the run's own when the run's header names it."""

    kind: ClassVar = "fit"
    title: ClassVar = "fit inside a run"
    first_with_checksum: ClassVar = 1

    plan: Plan
    prepared: bool = False


class Source(Record, frozen=True):
    """How a run finds its balance store, whether or not both have moved."""

    relative: str
    absolute: str
    run_place: str | None = None  # where the run itself then was


class ThresholdRule(Record, frozen=True):
    """How the thresholds were chosen."""

    name: str
    top: Size | None
    quantile: float | None


class Counts(Record, frozen=True):
    """What a summary needs to know of the events."""

    events: Count
    accounts_by_events: tuple[Count, Count, Count]
    types: dict[str, dict[str, Count]]
    highest: list[dict[str, Any]]
    held_back: Count = 0  # by a daily cap

    def __post_init__(self) -> None:
        if any(one.keys() != {"up", "down"} for one in self.types.values()):
            raise ValueError("its counts of events lack a direction")


class EventPart(Record, frozen=True):
    """One file of a run's events. It has all those that begin in some span of days, ranked."""

    name: Name
    last_day: date  # the last that any of them reaches
    top_score: float
    checksum: Count  # CRC-32C of the file


class Watch(Record, frozen=True):
    """Only a watch list has been scored from the run's day ``others_from`` on."""

    digest: str
    others_from: Count


class Progress(Record, frozen=True):
    """How far a run has scored its store."""

    n_days: Size
    revision: str | None
    unfitted_accounts: Count = 0
    updated: bool = False
    watch: Watch | None = None
    day_table: Name | None = None  # the table of a causal detector's survey of the days so far
    later_accounts: Count = 0  # accounts that came after the fit, and are scored all the same


class Delivery(Record, frozen=True):
    """The file for an update's new events. Steps whose events were written together share a ``batch``."""

    file: str
    batch: str | None = None  # None until the file is known to have been written


class FeedNote(Record, frozen=True):
    """A warning that an update's file drew."""

    kind: str
    message: str


class Step(Record, frozen=True):
    """An update or an undo. With its table of changed events, it is all that the alert log needs."""

    id: Name
    action: Literal["update", "undo"]
    at: datetime
    last_day: date
    has_table: bool = False
    undoes: Name | None = None
    before: Progress | None = None  # None once the step cannot be undone
    store_revision: str | None = None  # what the store became, if this step changed it
    feed: str | None = None  # a digest of the names of the files that it read
    warnings: tuple[FeedNote, ...] = ()
    delivery: Delivery | None = None
    corrected: Name | None = None  # the table of the fitted days whose moves it changed
    reopening_factor: float | None = None


def _run_1_to_2(old: Fields) -> Fields:
    """Version 1 has one flat header, and its fit lies in the run's own folder."""
    plan = {name: old[name] for name in Plan.__struct_fields__ if name != "feedback"}
    progress = {name: old[name] for name in ("n_days", "unfitted_accounts", "watch")}
    return {
        **{name: old[name] for name in ("fit_id", "statuses", "rule", "thresholds", "counts", "events")},
        "run_id": old["fit_id"],
        "fit_folder": "",
        "plan": plan,
        "source": {name: old["source"][name] for name in ("relative", "absolute")},
        "progress": progress | {"revision": old["source"]["revision"], "updated": old.get("updated", False)},
        "delivered_by_version_1": old.get("delivered_to"),
    }


# What a run of version 1 kept in its own folder, for any of its methods.
VERSION_1_FIT = (
    *("histogram", "status", "coef", "deviation", "peak", "prepared", "scratch", "phi", "moments", "scale"),
    *("dynamics", "monthly", "fortnightly", "move_scale", "move_tail", "waking_share"),
    *("noise_scale", "noise_tail", "noise_days", "fitted_until"),
)


class RunHeader(Header, frozen=True, kw_only=True):
    """A finished run: its present fit and events, and its latest steps."""

    kind: ClassVar = "run"
    title: ClassVar = "run"
    identifying_members: ClassVar = ("fit-*", "histogram")
    migrations: ClassVar = {1: _run_1_to_2}

    run_id: str  # stays the same through refits
    fit_id: str
    fit_folder: Name
    plan: Plan
    statuses: dict[str, Count]
    source: Source | None  # None for a run in memory
    progress: Progress
    rule: ThresholdRule
    thresholds: tuple[float | None, float | None]
    counts: Counts
    events: Name  # the Zarr table of version 1, or empty
    event_parts: tuple[EventPart, ...] = ()
    notes: tuple[str, ...] = ()  # what the detector wants every reader of the summary to know
    steps: tuple[Step, ...] = ()
    own_balances_drafted: bool = False  # its new balances are yet to take the place of the old fit's
    undoing: str | None = None  # while an undo is unfinished: the store's revision to take back, or ""
    delivered_by_version_1: str | None = None  # the file for the table "delivered" among the events

    def last_day(self, progress: Progress | None = None) -> date:
        """The last day that the run has scored, or that it has at another state of ``progress``."""
        return self.plan.first_day + timedelta((progress or self.progress).n_days - 1)

    def __post_init__(self) -> None:
        if not {name.upper() for name in self.statuses} <= Status.__members__.keys():
            raise ValueError("it counts a status that does not exist")
        if sum(self.statuses.values()) != self.plan.n_series or self.progress.n_days < self.plan.fit_days:
            raise ValueError("its sizes contradict each other")


class AlertsHeader(Header, frozen=True, kw_only=True):
    """Where a run's alert log is. It is apart from the run's header, so that it outlives any fit."""

    kind: ClassVar = "alerts"
    title: ClassVar = "alert log"
    first_with_checksum: ClassVar = 1

    run_id: str
    place: Literal["file", "database"]


class ScatterHeader(Header, frozen=True, kw_only=True):
    """``key`` identifies the data and the options."""

    kind: ClassVar = "scatter"
    title: ClassVar = "scatter store"
    members: ClassVar = (
        *("factor", "pairwise", "standardised", "series", "day"),
        *("center", "diagonal", "distance", "joint", "subset"),
    )
    identifying_members: ClassVar = ("factor", "pairwise")
    migrations: ClassVar = _GAINED_A_CHECKSUM

    key: str
    attrs: dict[str, Any] = {}  # noqa: RUF012  (msgspec copies an empty default)


class ModelHeader(Header, frozen=True, kw_only=True):
    """A trained model, which its arrays describe."""

    kind: ClassVar = "model"
    title: ClassVar = "model"
    members: ClassVar = (
        *("hidden_weight", "hidden_bias", "output_weight", "output_bias"),
        *("training_loss", "validation_loss"),
    )
    identifying_members: ClassVar = ("hidden_weight",)
    migrations: ClassVar = _GAINED_A_CHECKSUM


class ClustersHeader(Header, frozen=True, kw_only=True):
    """A clustering, which holds only for one fit of its run."""

    kind: ClassVar = "clusters"
    title: ClassVar = "clustering"
    members: ClassVar = ("members", "center", "size", "spread", "feature_mean", "feature_scale", "elbow")
    identifying_members: ClassVar = ("elbow",)
    migrations: ClassVar = _GAINED_A_CHECKSUM

    fit_id: str
    settings: dict[str, int]
    anomalous: list[Size]


class StudyHeader(Header, frozen=True, kw_only=True):
    """The design of a Monte Carlo study."""

    kind: ClassVar = "study"
    title: ClassVar = "study"
    migrations: ClassVar = _GAINED_A_CHECKSUM

    seed: Count
    series: Size
    days: Size


KINDS: dict[str, type[Header]] = {
    one.kind: one
    for one in (
        BalancesHeader,
        RunHeader,
        FitHeader,
        AlertsHeader,
        ScatterHeader,
        ModelHeader,
        ClustersHeader,
    )
}
