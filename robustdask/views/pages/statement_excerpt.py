"""The part of an account's statement that bears on an alert."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from robustdask.phrases import amount, counted
from robustdask.store.attributes import attribute_name
from robustdask.store.transactions import COLUMNS
from robustdask.views.evidence import Evidence
from robustdask.views.evidence.evidence_reader import DAYS_AFTER, DAYS_BEFORE
from robustdask.views.wording import legible_text


@dataclass(frozen=True)
class ExcerptLimits:
    """How much of a statement a page shows.

    ``columns`` counts only the ledger's own text columns, and ``characters`` is for one cell. With
    ``sources``, each row names the file and line that it came from.
    """

    rows: int
    columns: int
    characters: int
    sources: bool


@dataclass(frozen=True)
class StatementExcerpt:
    """Rows as text, whether each is on a flagged day, and a caption that says what was left off."""

    title: str
    caption: str
    cells: pd.DataFrame
    flagged: list[bool]


def excerpt_statement(evidence: Evidence, limits: ExcerptLimits) -> StatementExcerpt | None:
    """The transactions around an incident. If none are kept, the changes in the closing balance."""
    first = evidence.first_day - pd.Timedelta(days=DAYS_BEFORE)
    last = evidence.last_day + pd.Timedelta(days=DAYS_AFTER)
    if evidence.history is not None:
        last = max(min(last, pd.Timestamp(evidence.history.days[-1])), evidence.last_day)
    if evidence.transactions is not None:
        title, noun, rows = "Transactions", "transaction", evidence.transactions
    elif evidence.history is not None:
        title, noun = "Changes in the balance", "change"
        rows = _balance_changes(evidence.history.days, evidence.history.balance)
    else:
        return None
    rows = rows[rows["day"].between(first, last)]
    excerpt = rows.iloc[_most_relevant_rows(rows, evidence, limits.rows)]
    # A column that only repeats one of the account's attributes says nothing new.
    uninformative = {
        name: ["", evidence.attributes.get(attribute_name(name), "")]
        for name in excerpt
        if name not in COLUMNS
    }
    ledger_columns = [name for name, values in uninformative.items() if not excerpt[name].isin(values).all()]
    # A column of ids or codes tells an analyst less than one of words.
    shown_columns = set(
        sorted(ledger_columns, key=lambda name: -excerpt[name].str.count(r"[^\W\d]").sum())[: limits.columns]
    )
    cells = {"Day": excerpt["day"].dt.strftime("%Y-%m-%d"), "Amount": excerpt["amount"].map(amount)}
    if excerpt["balance"].notna().any():
        cells["Balance"] = excerpt["balance"].map(lambda value: amount(value, ""))
    text_columns = [
        (legible_text(name, 40), excerpt[name].map(lambda value: legible_text(value, limits.characters)))
        for name in ledger_columns
        if name in shown_columns
    ]
    if limits.sources and "file" in excerpt:
        sources = [
            legible_text(f"{PurePath(file).name}, line {line}", 200)
            for file, line in zip(excerpt["file"], excerpt["line"], strict=True)
        ]
        text_columns.append(("Source", pd.Series(sources, excerpt.index, object)))
    names, columns = zip(*cells.items(), *text_columns, strict=True)
    caption = f"{counted(len(rows), noun)} from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if len(excerpt) < len(rows):
        caption += f", of which {len(excerpt):,} are shown: the nearest and the largest"
    if len(shown_columns) < len(ledger_columns):
        caption += f"; {counted(len(ledger_columns) - len(shown_columns), 'column')} left off"
    if evidence.transactions is None:
        caption += ". No transactions are kept"
    flagged = excerpt["day"].between(evidence.first_day, evidence.last_day).tolist()
    return StatementExcerpt(title, f"{caption}.", pd.concat(columns, axis=1).set_axis(names, axis=1), flagged)


def _balance_changes(days: np.ndarray, balance: np.ndarray) -> pd.DataFrame:
    """A row for each day on which the balance moved. A late opening counts as a move from zero."""
    known = np.flatnonzero(np.isfinite(balance))
    moves = np.diff(balance[known], prepend=np.nan_to_num(balance[0]))
    return pd.DataFrame({"day": days[known], "amount": moves, "balance": balance[known]})[moves != 0]


def _most_relevant_rows(rows: pd.DataFrame, evidence: Evidence, max_rows: int) -> np.ndarray:
    """The sorted positions of the rows nearest in time to the flagged days. Of equals, the largest win.

    The few largest earlier rows count as one day away, since a reason may add them up or compare with them.
    """
    days_apart = np.maximum(
        (evidence.first_day - rows["day"]).dt.days, (rows["day"] - evidence.last_day).dt.days
    )
    days_apart, size = days_apart.clip(lower=0).to_numpy(copy=True), rows["amount"].abs().to_numpy()
    before = np.flatnonzero(rows["day"] < evidence.first_day)
    days_apart[before[np.argsort(-size[before], kind="stable")[: max_rows // 4]]] = 1
    return np.sort(np.lexsort((-size, days_apart))[:max_rows])
