"""The rules of an alert's life, on tables of ``sql.STATE``. Nothing here reads or writes.

Each function takes alerts as they stand, and returns those that it touches as they should be. ``settled``
then works out each one's status, and drops those that have not changed.
"""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from robustdask.store.schema import EVENTS

EVENT_FIELDS = [*EVENTS, "details"]
# An event that vanishes, and another that appears in the same update, account and direction within this
# many days, are one event with a new date. A week spans the weekend or holiday across which a late file
# moves a jump.
MOVED_DAYS = 7
_KEY = ["series", "day"]
_UNREVIEWED = {
    "verdict": "",
    "verdict_stands": False,
    "reviewed_effect": np.nan,
    "note": "",
    "reviewer": "",
    "reviewed_at": "",
}


def as_fields(events: pd.DataFrame) -> pd.DataFrame:
    """Events in the log's form, in which a method's own columns are folded into one."""
    further = events.drop(columns=list(EVENTS))
    details = [json.dumps(row, default=str) for row in further.to_dict("records")] if further.shape[1] else ""
    days = events["day"].to_numpy().astype("datetime64[D]").astype(str)
    return events[list(EVENTS)].assign(day=days, details=details).astype({"day": "str", "details": "str"})


def after_update(
    alerts: pd.DataFrame,
    before: pd.DataFrame,
    after: pd.DataFrame,
    last_day: str,
    reopening_factor: float | None,
) -> pd.DataFrame:
    """The alerts once an update has replaced the events ``before`` by those ``after``.

    An event that is new gets an alert, unless one was ever raised for its account and day. A changed event
    that has no alert belongs to the fit, and gets none. New alerts come last, and have no id yet.
    """
    alerts = alerts.reset_index(drop=True)
    known = alerts.sort_values(["withdrawn", "cursor"]).drop_duplicates(_KEY)
    owners = _positions(known, after)
    owners = np.append(known.index.to_numpy(), -1)[owners]
    unowned = np.flatnonzero((owners < 0) & (_positions(before, after) < 0))
    gone = known[~known["withdrawn"] & (_positions(before, known) >= 0) & (_positions(after, known) < 0)]
    for alert, event in _moves(gone, after.iloc[unowned].set_axis(unowned)):
        owners[event] = alert

    owned = owners >= 0
    kept = alerts.iloc[owners[owned]]
    stands = kept["verdict_stands"] | (kept["withdrawn"] & (kept["verdict"] != ""))
    kept = kept.assign(**{name: after[name].array[owned] for name in EVENT_FIELDS}, withdrawn=False)
    if reopening_factor is not None:
        grown = kept["effect"].abs() > reopening_factor * kept["reviewed_effect"].abs()
        stands &= ~(grown & (kept["verdict"] == "dismissed"))
    withdrawn = gone[~gone.index.isin(owners)].assign(withdrawn=True)
    untouched = alerts.drop(index=kept.index.union(withdrawn.index))
    new = after.iloc[unowned[owners[unowned] < 0]].assign(
        alert="", raised=last_day, withdrawn=False, **_UNREVIEWED
    )
    parts = [kept.assign(verdict_stands=stands), withdrawn, untouched[untouched["status"] == "snoozed"], new]
    return pd.concat([part for part in parts if len(part)] or [alerts[:0]], ignore_index=True).reindex(
        columns=alerts.columns
    )


def _positions(table: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """The position in ``table`` of each wanted account and day, or -1."""
    found = wanted[_KEY].merge(
        table[_KEY].assign(position=np.arange(len(table))).drop_duplicates(_KEY), how="left"
    )
    return found["position"].fillna(-1).to_numpy(np.int64, copy=True)


def _moves(gone: pd.DataFrame, new: pd.DataFrame) -> list[tuple[int, int]]:
    """Pairs of labels of an alert whose event has gone and of the new event that it became, nearest first."""
    columns = ["series", "sign", "day"]
    pairs = (
        gone[columns]
        .reset_index(names="alert")
        .merge(new[columns].reset_index(names="event"), on=columns[:2])
    )
    pairs["apart"] = (pd.to_datetime(pairs["day_x"]) - pd.to_datetime(pairs["day_y"])).dt.days.abs()
    taken: dict[int, int] = {}
    events: set[int] = set()
    for pair in pairs[pairs["apart"] <= MOVED_DAYS].sort_values(["apart", "day_x", "day_y"]).itertuples():
        if pair.alert not in taken and pair.event not in events:
            taken[pair.alert] = pair.event
            events.add(pair.event)
    return list(taken.items())


def after_undo(alerts: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """The alerts that an update changed, put back as they were ``earlier``. Those it raised are withdrawn.

    Verdicts and notes stay, and count again if the alert comes back.
    """
    existed = alerts["alert"].isin(earlier["alert"])
    restored = alerts[existed]
    earlier = earlier.set_index("alert").loc[restored["alert"]].set_axis(restored.index)
    reviewed_since = restored["reviewed_at"] != earlier["reviewed_at"]
    restored = restored.assign(
        **{name: earlier[name] for name in (*EVENT_FIELDS, "withdrawn")},
        verdict_stands=restored["verdict_stands"].where(reviewed_since, earlier["verdict_stands"]),
    )
    return pd.concat([restored, alerts[~existed].assign(withdrawn=True, verdict_stands=False)])


def after_review(
    alerts: pd.DataFrame, verdict: str | None, note: str | None, reviewer: str, now: str
) -> pd.DataFrame:
    """The alerts with a verdict, a note or both. The verdict "open" takes an earlier one back."""
    changes: dict[str, object] = {"reviewer": reviewer}
    if verdict is not None:
        changes |= {"verdict": "" if verdict == "open" else verdict, "verdict_stands": verdict != "open"}
    if note is not None:
        changes["note"] = note
    # A command that is repeated, as after a kill, records nothing twice.
    is_news = np.any([alerts[name] != value for name, value in changes.items()], axis=0)
    reviewed = alerts[is_news].assign(**changes, reviewed_at=now)
    return reviewed if verdict is None else reviewed.assign(reviewed_effect=reviewed["effect"])


def settled(before: pd.DataFrame, after: pd.DataFrame, snoozes: Mapping[str, str]) -> pd.DataFrame:
    """The rows of ``after`` that differ from ``before``, with their status and the name of the change.

    ``snoozes`` has the last quiet day of each account that is snoozed now. A person's verdict outranks all
    else: a confirmed case does not leave the list because later days made it look ordinary.
    """
    after = after.reset_index(drop=True)
    until = (
        after["series"].map(snoozes).fillna("").astype("str")
        if snoozes
        else pd.Series("", after.index, "str")
    )
    status = np.select(
        [after["verdict_stands"], after["withdrawn"], until != ""],
        [after["verdict"].to_numpy(object), "withdrawn", "snoozed"],
        "open",
    )
    after = after.assign(status=pd.array(status, "str"), snoozed_until=until.where(status == "snoozed", ""))
    old = before.set_index("alert").reindex(after["alert"]).set_axis(after.index)

    def differs(*names: str) -> np.ndarray:
        same = [(after[name] == old[name]) | (after[name].isna() & old[name].isna()) for name in names]
        return ~np.all(same, axis=0)

    actions = {
        "raised": after["alert"] == "",
        "reviewed": differs("reviewed_at"),
        "withdrawn": after["withdrawn"] & differs("withdrawn", "verdict_stands"),
        "reinstated": differs("withdrawn"),
        "reopened": ~after["verdict_stands"] & differs("verdict_stands"),
        "revised": differs(*EVENT_FIELDS, "verdict_stands"),
        "snoozed": (status == "snoozed") & differs("snoozed_until"),
        "woken": differs("status"),
    }
    action = np.select([np.asarray(one, bool) for one in actions.values()], list(actions), "")
    return after.assign(action=pd.array(action, "str"))[action != ""]
