"""The part of an account's statement that bears on an alert."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from robustdask.phrases import amount, counted
from robustdask.store.attributes import attribute_name
from robustdask.store.transactions import COLUMNS
from robustdask.views.evidence import Evidence
from robustdask.views.evidence.gathering import DAYS_AFTER, DAYS_BEFORE
from robustdask.views.wording import legible


@dataclass(frozen=True)
class Room:
    """How much of a statement a page shows."""

    rows: int
    columns: int  # of the ledger's own
    characters: int  # in a cell
    sources: bool  # whether to name each row's file and line


@dataclass(frozen=True)
class Statement:
    """Rows as text, whether each is on a flagged day, and a caption that says what was left off."""

    title: str
    caption: str
    cells: pd.DataFrame
    flagged: list[bool]


def statement(evidence: Evidence, room: Room) -> Statement | None:
    """The transactions around an incident. If none are kept, the changes in the closing balance."""
    first = evidence.first_day - pd.Timedelta(days=DAYS_BEFORE)
    last = evidence.last_day + pd.Timedelta(days=DAYS_AFTER)
    if evidence.history is not None:
        last = max(min(last, pd.Timestamp(evidence.history.days[-1])), evidence.last_day)
    if evidence.transactions is not None:
        title, noun, rows = "Transactions", "transaction", evidence.transactions
    elif evidence.history is not None:
        title, noun, rows = (
            "Changes in the balance",
            "change",
            _changes(evidence.history.days, evidence.history.balance),
        )
    else:
        return None
    rows = rows[rows["day"].between(first, last)]
    shown = rows.iloc[_nearest(rows, evidence, room.rows)]
    # A column that only repeats one of the account's attributes says nothing new.
    known = {
        name: ["", evidence.attributes.get(attribute_name(name), "")] for name in shown if name not in COLUMNS
    }
    own = [name for name, values in known.items() if not shown[name].isin(values).all()]
    # A column of ids or codes tells an analyst less than one of words.
    kept = set(sorted(own, key=lambda name: -shown[name].str.count(r"[^\W\d]").sum())[: room.columns])
    cells = {
        "Day": shown["day"].dt.strftime("%Y-%m-%d"),
        "Amount": shown["amount"].map(amount),
        **(
            {"Balance": shown["balance"].map(lambda one: amount(one, ""))}
            if shown["balance"].notna().any()
            else {}
        ),
    }
    texts = [
        (legible(name, 40), shown[name].map(lambda one: legible(one, room.characters)))
        for name in own
        if name in kept
    ]
    if room.sources and "file" in shown:
        places = [
            legible(f"{PurePath(file).name}, line {line}", 200)
            for file, line in zip(shown["file"], shown["line"], strict=True)
        ]
        texts.append(("Source", pd.Series(places, shown.index, object)))
    names, columns = zip(*cells.items(), *texts, strict=True)
    caption = f"{counted(len(rows), noun)} from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    caption += (len(shown) < len(rows)) * f", of which {len(shown):,} are shown: the nearest and the largest"
    caption += (len(kept) < len(own)) * f"; {counted(len(own) - len(kept), 'column')} left off"
    caption += (evidence.transactions is None) * ". No transactions are kept"
    flagged = shown["day"].between(evidence.first_day, evidence.last_day).tolist()
    return Statement(title, f"{caption}.", pd.concat(columns, axis=1).set_axis(names, axis=1), flagged)


def _changes(days: np.ndarray, balance: np.ndarray) -> pd.DataFrame:
    """An account that opens later than the others has its first balance as a change."""
    known = np.flatnonzero(np.isfinite(balance))
    moves = np.diff(balance[known], prepend=np.nan_to_num(balance[0]))
    return pd.DataFrame({"day": days[known], "amount": moves, "balance": balance[known]})[moves != 0]


def _nearest(rows: pd.DataFrame, evidence: Evidence, most: int) -> np.ndarray:
    """The sorted positions of the rows nearest in time to the flagged days, and of equals the largest.

    The few largest rows before count as nearest, since a reason may add them up or compare with them.
    """
    apart = np.maximum((evidence.first_day - rows["day"]).dt.days, (rows["day"] - evidence.last_day).dt.days)
    apart, size = apart.clip(lower=0).to_numpy(copy=True), rows["amount"].abs().to_numpy()
    before = np.flatnonzero(rows["day"] < evidence.first_day)
    apart[before[np.argsort(-size[before], kind="stable")[: most // 4]]] = 1
    return np.sort(np.lexsort((-size, apart))[:most])
