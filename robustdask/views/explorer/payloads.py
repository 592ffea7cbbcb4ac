"""The JSON that the explorer's page receives. Money and days are formatted here, and nothing is HTML."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import amount, counted
from robustdask.store import transactions
from robustdask.views.evidence import BankOverview, Evidence, EvidenceReader, Peers
from robustdask.views.history import History
from robustdask.views.wording import WHOLE_BANK_LABEL, pattern_label, pattern_meaning, pattern_of, patterns_of

Json = dict[str, Any]

# Of a busy account, the page gets this many transactions, those nearest to the incident.
_MAX_TRANSACTIONS = 300
_MAX_OTHERS = 50


def table_rows(table: pd.DataFrame, attribute: pd.Series | None = None) -> list[Json]:
    """The rows of a list. An alert's ``key`` is its id, and an event's is its position in the run."""
    if table.empty:
        return []
    series = table["series"].tolist()
    columns = {
        "key": table.get("alert", table.index).tolist(),
        "series": series,
        "account": [WHOLE_BANK_LABEL if value == WHOLE_BANK else value for value in series],
        "day": _format_days(table["day"]),
        "pattern": list(map(pattern_label, patterns_of(table).tolist())),
        "amount": [_format_money(value) for value in table["effect"].tolist()],
        "score": [f"{value:.2f}" for value in table["score"].tolist()],
        "attribute": [""] * len(table) if attribute is None else attribute.tolist(),
    }
    for name in ("status", "note", "reviewer"):
        columns[name] = table[name].tolist() if "alert" in table else [""] * len(table)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def evidence_payload(evidence: Evidence, reader: EvidenceReader) -> Json:
    """All that is shown beside the queue."""
    event = evidence.event
    presentation = (reader.detector if event is None else reader.method_of(event)).presentation
    return {
        "title": "The whole bank" if evidence.series == WHOLE_BANK else f"Account {evidence.series}",
        "alert": None if event is None or evidence.alert is None else _alert_state(event),
        "headline": evidence.headline,
        "meaning": "" if event is None else pattern_meaning(pattern_of(event), presentation),
        "reason": evidence.reason,
        "problems": evidence.problems,
        "attributes": [[name.replace("_", " "), value] for name, value in evidence.attributes.items()],
        "incident": None if event is None else _format_days([evidence.first_day, evidence.last_day]),
        "usual": evidence.usual_range
        and {"range": _json_numbers(evidence.usual_range), "label": presentation.usual_label},
        "chart": evidence.history and _chart_data(evidence.history, reader),
        "transactions": None
        if evidence.transactions is None
        else _transaction_table(evidence.transactions, evidence),
        "peers": evidence.peers and _peer_data(evidence.peers, is_flagged=event is not None),
        "noun": "alert" if "alert" in evidence.others else "event",
        "others": table_rows(evidence.others.head(_MAX_OTHERS)),
        "others_total": len(evidence.others),
        "changes": _change_log(evidence.changes),
    }


def _alert_state(alert: pd.Series) -> Json:
    until = alert["snoozed_until"]
    return {
        **{name: alert[name] for name in ("alert", "status", "note", "reviewer")},
        "until": None if pd.isna(until) else f"{until:%Y-%m-%d}",
        "withdrawn": bool(alert["withdrawn"]),
    }


def _chart_data(history: History, reader: EvidenceReader) -> Json:
    presentation = reader.detector.presentation
    thresholds = list(reader.summary.thresholds.values())
    names = ["score"] if presentation.one_score else ["on levels", "on differences"]
    return {
        "first_day": _format_days(history.days[:1])[0],
        "balance": _json_numbers(history.balance),
        "carried": [] if history.carried is None else np.flatnonzero(history.carried).tolist(),
        "expected": None if np.isnan(history.fit).all() else _json_numbers(history.fit),
        "expected_label": presentation.expected_label,
        "score_label": presentation.score_label,
        "scores": [
            {"name": name, "values": _json_numbers(values), "threshold": threshold}
            for name, values, threshold in zip(
                names, [] if history.scores is None else history.scores, thresholds, strict=False
            )
        ],
    }


def _transaction_table(table: pd.DataFrame, evidence: Evidence) -> Json:
    """The transactions nearest to the incident, with the latest first. Empty columns are left out."""
    days = table["day"].to_numpy()
    days_apart = np.maximum(
        evidence.first_day.to_datetime64() - days, days - evidence.last_day.to_datetime64()
    )
    nearest = np.sort(np.argsort(days_apart, kind="stable")[:_MAX_TRANSACTIONS])[::-1]
    values = {str(name): column.to_numpy()[nearest] for name, column in table.items()}
    text_columns = [name for name in values if name not in transactions.COLUMNS and any(values[name])]
    columns = {"Day": _format_days(values["day"]), "Amount": list(map(_format_money, values["amount"]))}
    if not np.isnan(values["balance"]).all():
        columns["Balance"] = [_format_money(balance, "") for balance in values["balance"]]
    return {
        "header": [*columns, *(name.replace("_", " ").capitalize() for name in text_columns)],
        "figures": len(columns),
        "cells": [
            list(row) for row in zip(*columns.values(), *(values[name] for name in text_columns), strict=True)
        ],
        "inside": ((days_apart[nearest] <= np.timedelta64(0, "s")) & (evidence.event is not None)).tolist(),
        "sources": [
            f"{file}, line {line}" for file, line in zip(values["file"], values["line"], strict=True)
        ],
        "total": len(table),
    }


def _peer_data(peers: Peers, *, is_flagged: bool) -> Json:
    sentence, brief = peers.sentence, f"{peers.moved_as_far or 'None'} of {peers.count} peers moved as far."
    if not is_flagged:
        sentence = brief = f"The {peers.count} with the nearest balances."
    curves = {name: _json_numbers(getattr(peers, name)) for name in ("account", "low", "median", "high")}
    return {"first_day": _format_days(peers.days[:1])[0], "sentence": sentence, "brief": brief, **curves}


def _change_log(changes: pd.DataFrame) -> list[Json]:
    """What happened to an alert, the latest first."""
    entries: list[Json] = []
    previous_note = previous_verdict = previous_status = ""
    names = ["changed_at", "action", "verdict", "status", "note", "reviewer", "effect", "snoozed_until"]
    for changed_at, action, verdict, status, note, reviewer, effect, until in zip(
        *(changes[name] for name in names), strict=True
    ):
        description = action
        if action == "reviewed":
            if (verdict, status) == (previous_verdict, previous_status):
                description = f"note by {reviewer}"
            else:
                description = f"{verdict if verdict == status else 'verdict taken back'} by {reviewer}"
        elif action == "snoozed":
            description = f"snoozed until {until:%Y-%m-%d}"
        elif action in ("raised", "revised", "reopened") and math.isfinite(effect):
            description = f"{action}, for {amount(effect)}"
        # A revision that changed only the score or the days would repeat the entry before it.
        if action == "revised" and entries and entries[-1]["what"] == description:
            entries.pop()
        entries.append(
            {
                "at": f"{changed_at:%Y-%m-%d %H:%M} UTC",
                "what": description,
                "note": note if note != previous_note else "",
            }
        )
        previous_note, previous_verdict, previous_status = note, verdict, status
    return entries[::-1]


def bank_payload(overview: BankOverview, reader: EvidenceReader) -> Json:
    """The view of the whole bank."""
    noun, daily, summary = "alert" if overview.counts_alerts else "event", overview.daily, reader.summary
    budget = (
        "none"
        if overview.budget is None
        else f"{overview.budget:{',.1f' if overview.budget >= 1 else '.2g'}}"
    )
    return {
        "noun": noun,
        "daily": {"day": _format_days(daily["day"])}
        | {name: daily[name].tolist() for name in daily.columns.drop("day")},
        "budget": overview.budget,
        "cap": overview.cap,
        "tiles": [
            [
                f"{noun.capitalize()}s a day",
                f"{daily['alerts'].mean() if len(daily) else 0:,.1f}",
                f"over {counted(len(daily), 'day')}",
            ],
            [
                "Budget",
                budget,
                f"threshold by {summary.rule}" if overview.budget is None else "false alarms a day",
            ],
            ["Accounts", f"{summary.analyzed:,}", f"scored by {summary.method}"],
            ["Age of the fit", counted(overview.fit_age, "day"), f"it ends on {overview.fitted_until}"],
            [
                "Feed warnings",
                f"{len(overview.warnings):,}",
                f"in {counted(overview.updates, 'update')} on record",
            ],
        ],
        "notes": overview.notes,
        "crowded": list(
            map(list, zip(_format_days(overview.crowded["day"]), overview.crowded["reason"], strict=True))
        ),
        "warnings": list(
            map(list, zip(_format_days(overview.warnings["day"]), overview.warnings["message"], strict=True))
        ),
        "patterns": [
            row | {"share": None if math.isnan(row["share"]) else row["share"]}
            for row in overview.patterns.to_dict("records")
        ],
    }


def _format_days(days: Any) -> list[str]:
    return np.asarray(days, "datetime64[D]").astype(str).tolist()


def _format_money(value: float, sign: str = "+") -> str:
    return "" if math.isnan(value) else amount(value, sign)


def _json_numbers(values: Iterable[float]) -> list[float | None]:
    """Numbers with None in place of NaN and infinity, which JSON lacks."""
    return [value if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]
