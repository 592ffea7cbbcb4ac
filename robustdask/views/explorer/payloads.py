"""Rows, evidence and the bank as the page gets them. Money and days are worded here, and nothing is HTML."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import amount, counted
from robustdask.store import transactions
from robustdask.views.evidence import Bank, Desk, Evidence, Peers, pattern_label, patterns_of
from robustdask.views.history import History
from robustdask.views.wording import WHOLE_BANK_LABEL, meaning, pattern_of

Json = dict[str, Any]

# Of a busy account, the page gets this many transactions, those nearest to the incident.
_MOST_TRANSACTIONS = 300
_MOST_OTHERS = 50


def rows(table: pd.DataFrame, attribute: pd.Series | None = None) -> list[Json]:
    """Alerts or events for a list. An event's key is its position in the run."""
    if table.empty:
        return []
    series = table["series"].tolist()
    columns = {
        "key": table.get("alert", table.index).tolist(),
        "series": series,
        "account": [WHOLE_BANK_LABEL if one == WHOLE_BANK else one for one in series],
        "day": _days(table["day"]),
        "pattern": list(map(pattern_label, patterns_of(table).tolist())),
        "amount": [_money(one) for one in table["effect"].tolist()],
        "score": [f"{one:.2f}" for one in table["score"].tolist()],
        "attribute": [""] * len(table) if attribute is None else attribute.tolist(),
    }
    for name in ("status", "note", "reviewer"):
        columns[name] = table[name].tolist() if "alert" in table else [""] * len(table)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def evidence(found: Evidence, desk: Desk) -> Json:
    """All that is shown beside the queue."""
    event = found.event
    look = (desk.detector if event is None else desk.method_of(event)).presentation
    return {
        "title": "The whole bank" if found.series == WHOLE_BANK else f"Account {found.series}",
        "alert": None if event is None or found.alert is None else _standing(event),
        "headline": found.headline,
        "meaning": "" if event is None else meaning(pattern_of(event), look),
        "reason": found.reason,
        "problems": found.problems,
        "attributes": [[name.replace("_", " "), value] for name, value in found.attributes.items()],
        "incident": None if event is None else _days([found.first_day, found.last_day]),
        "usual": found.usual and {"range": _numbers(found.usual), "label": look.usual_label},
        "chart": found.history and _chart(found.history, desk),
        "transactions": None if found.transactions is None else _transactions(found.transactions, found),
        "peers": found.peers and _peers(found.peers, is_flagged=event is not None),
        "noun": "alert" if "alert" in found.others else "event",
        "others": rows(found.others.head(_MOST_OTHERS)),
        "others_total": len(found.others),
        "changes": _changes(found.changes),
    }


def _standing(alert: pd.Series) -> Json:
    until = alert["snoozed_until"]
    return {
        **{name: alert[name] for name in ("alert", "status", "note", "reviewer")},
        "until": None if pd.isna(until) else f"{until:%Y-%m-%d}",
        "withdrawn": bool(alert["withdrawn"]),
    }


def _chart(history: History, desk: Desk) -> Json:
    look, limits = desk.detector.presentation, list(desk.summary.thresholds.values())
    names = ["score"] if look.one_score else ["on levels", "on differences"]
    return {
        "first_day": _days(history.days[:1])[0],
        "balance": _numbers(history.balance),
        "carried": [] if history.carried is None else np.flatnonzero(history.carried).tolist(),
        "expected": None if np.isnan(history.fit).all() else _numbers(history.fit),
        "expected_label": look.expected_label,
        "score_label": look.score_label,
        "scores": [
            {"name": name, "values": _numbers(values), "threshold": limit}
            for name, values, limit in zip(
                names, [] if history.scores is None else history.scores, limits, strict=False
            )
        ],
    }


def _transactions(table: pd.DataFrame, found: Evidence) -> Json:
    """The latest first. Columns that are empty throughout are left out."""
    days = table["day"].to_numpy()
    apart = np.maximum(found.first_day.to_datetime64() - days, days - found.last_day.to_datetime64())
    nearest = np.sort(np.argsort(apart, kind="stable")[:_MOST_TRANSACTIONS])[::-1]
    shown = {str(name): column.to_numpy()[nearest] for name, column in table.items()}
    texts = [name for name in shown if name not in transactions.COLUMNS and any(shown[name])]
    columns = {"Day": _days(shown["day"]), "Amount": list(map(_money, shown["amount"]))}
    if not np.isnan(shown["balance"]).all():
        columns["Balance"] = [_money(one, "") for one in shown["balance"]]
    return {
        "header": [*columns, *(name.replace("_", " ").capitalize() for name in texts)],
        "figures": len(columns),
        "cells": [list(row) for row in zip(*columns.values(), *(shown[name] for name in texts), strict=True)],
        "inside": ((apart[nearest] <= np.timedelta64(0, "s")) & (found.event is not None)).tolist(),
        "sources": [f"{file}, line {line}" for file, line in zip(shown["file"], shown["line"], strict=True)],
        "total": len(table),
    }


def _peers(peers: Peers, *, is_flagged: bool) -> Json:
    sentence, brief = peers.sentence, f"{peers.as_far or 'None'} of {peers.count} peers moved as far."
    if not is_flagged:
        sentence = brief = f"The {peers.count} with the nearest balances."
    curves = {name: _numbers(getattr(peers, name)) for name in ("own", "low", "median", "high")}
    return {"first_day": _days(peers.days[:1])[0], "sentence": sentence, "brief": brief, **curves}


def _changes(changes: pd.DataFrame) -> list[Json]:
    """What happened to an alert, the latest first."""
    told, note, verdict = list[Json](), "", ""
    names = ["changed_at", "action", "verdict", "status", "note", "reviewer", "effect", "snoozed_until"]
    status = ""
    for at, action, given, now, text, reviewer, effect, until in zip(
        *(changes[one] for one in names), strict=True
    ):
        what = action
        if action == "reviewed":
            is_verdict = (given, now) != (verdict, status)
            what = (
                f"{(given if given == now else 'verdict taken back') if is_verdict else 'note'} by {reviewer}"
            )
        elif action == "snoozed":
            what = f"snoozed until {until:%Y-%m-%d}"
        elif action in ("raised", "revised", "reopened") and math.isfinite(effect):
            what = f"{action}, for {amount(effect)}"
        if action == "revised" and told and told[-1]["what"] == what:  # Only its score or its days changed.
            told.pop()
        told.append({"at": f"{at:%Y-%m-%d %H:%M} UTC", "what": what, "note": text if text != note else ""})
        note, verdict, status = text, given, now
    return told[::-1]


def bank(state: Bank, desk: Desk) -> Json:
    """The view of the whole bank."""
    noun, daily, summary = "alert" if state.counts_alerts else "event", state.daily, desk.summary
    budget = "none" if state.budget is None else f"{state.budget:{',.1f' if state.budget >= 1 else '.2g'}}"
    return {
        "noun": noun,
        "daily": {"day": _days(daily["day"])}
        | {name: daily[name].tolist() for name in daily.columns.drop("day")},
        "budget": state.budget,
        "cap": state.cap,
        "tiles": [
            [
                f"{noun.capitalize()}s a day",
                f"{daily['alerts'].mean() if len(daily) else 0:,.1f}",
                f"over {counted(len(daily), 'day')}",
            ],
            [
                "Budget",
                budget,
                f"threshold by {summary.rule}" if state.budget is None else "false alarms a day",
            ],
            ["Accounts", f"{summary.analyzed:,}", f"scored by {summary.method}"],
            ["Age of the fit", counted(state.fit_age, "day"), f"it ends on {state.fitted_until}"],
            ["Feed warnings", f"{len(state.warnings):,}", f"in {counted(state.updates, 'update')} on record"],
        ],
        "notes": state.notes,
        "crowded": list(map(list, zip(_days(state.crowded["day"]), state.crowded["reason"], strict=True))),
        "warnings": list(
            map(list, zip(_days(state.warnings["day"]), state.warnings["message"], strict=True))
        ),
        "patterns": [
            row | {"share": None if math.isnan(row["share"]) else row["share"]}
            for row in state.patterns.to_dict("records")
        ],
    }


def _days(days: Any) -> list[str]:
    return np.asarray(days, "datetime64[D]").astype(str).tolist()


def _money(value: float, sign: str = "+") -> str:
    return "" if math.isnan(value) else amount(value, sign)


def _numbers(values: Iterable[float]) -> list[float | None]:
    """JSON has no NaN."""
    return [one if math.isfinite(one) else None for one in np.asarray(values, float).tolist()]
