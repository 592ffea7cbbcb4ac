"""What a run found and what it left out, in the form of the paper's tables."""

import json
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from robustdask.methods.catalog import DAILY_METHOD
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import align_columns, amount, counted
from robustdask.store.headers import Counts, RunHeader
from robustdask.store.schema import EVENT_TYPES, STATUS_MEANINGS, Status

TYPE_NAMES = {"AO": "spike", "LSO": "level shift", "TC": "decaying change", "unclassified": "unclassified"}
# How many of the highest events a summary lists.
N_HIGHEST = 5
_DAYS_PER_YEAR = 365.25
# A stated rate has failed when the events are this many times more, and chance (a Poisson count this many
# standard deviations out) does not explain it.
_RATE_FACTOR, _RATE_DEVIATIONS = 2, 3
_CAUTION = "A flag marks an unusual move, not fraud."
_TAIL_CAUTION = (
    "The tail fit flags something even in clean data. To set the number of alerts, use top or quantile."
)
# The columns of the paper's table.
_PAPER_COLUMNS = {
    "NumOtlrs": "the number of outliers, which are events",
    "PercAllout": "the share of analysed accounts with any event",
    "Perc1out": "with one event",
    "Perc2out": "with two events",
    "Perc3out": "with three or more",
}
_SCREENING_HINT = " To skip the screening rules, use --no-screen (screen=False)."


def type_label(kind: str) -> str:
    """A type in words, with its code."""
    return kind if TYPE_NAMES[kind] == kind else f"{TYPE_NAMES[kind]} ({kind})"


def count_events(events: pd.DataFrame) -> Counts:
    """What a summary needs from a ranked event table."""
    highest = events.head(N_HIGHEST)[["series", "day", "type", "effect", "score"]]
    highest = highest.assign(day=highest["day"].dt.strftime("%Y-%m-%d"))
    per_account = events["series"].value_counts().drop(WHOLE_BANK, errors="ignore")
    counts = {
        "events": len(events),
        "accounts_by_events": [int((per_account.clip(upper=3) == count).sum()) for count in (1, 2, 3)],
        "types": {
            name: {"up": int((signs > 0).sum()), "down": int((signs < 0).sum())}
            for name in (*EVENT_TYPES[1:], EVENT_TYPES[0])
            if len(signs := events["sign"][events["type"] == name])
        },
        "highest": json.loads(highest.to_json(orient="records", double_precision=4)),
        "held_back": count_held_back(events),
    }
    return msgspec.convert(counts, Counts)


def count_held_back(events: pd.DataFrame) -> int:
    """How many alerts a daily cap held back on the days of these events. Each has its day's number."""
    return int(events.groupby("day")["held_back"].max().sum()) if "held_back" in events else 0


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A run in figures, from ``Run.summary``. Print it, or read its fields.

    Attributes
    ----------
    method
        The detector.
    first_day, last_day, fitted_until
        The days that were scored, and the last that was fitted, as YYYY-MM-DD.
    accounts, analyzed, excluded
        How many accounts there were, how many were analysed, and how many were left out for each reason.
    unfitted
        Accounts that updates added to the store after the fit. They are not scored.
    rule, thresholds
        How the thresholds were chosen, and their values for ``score`` and ``score_diff``.
    events, accounts_by_events, types
        The number of events; of accounts with one, two and more; and of events by type and direction.
    highest
        The five highest events.
    notes
        What the method wants known about this fit, such as that its stated rate of alerts does not hold.

    Examples
    --------
    >>> import robustdask as rd
    >>> summary = rd.detect(rd.simulate(20, 200), top=3).summary()
    >>> summary.accounts, summary.events, summary.rule
    (20, 3, 'top 3')
    """

    method: str
    first_day: str
    last_day: str
    fitted_until: str
    accounts: int
    analyzed: int
    excluded: dict[str, int]
    unfitted: int
    rule: str
    thresholds: dict[str, float | None]
    events: int
    accounts_by_events: list[int]
    types: dict[str, dict[str, int]]
    highest: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        """The paper's table, as a DataFrame with one row.

        ``NumOtlrs`` is the number of events. ``PercAllout``, ``Perc1out``, ``Perc2out`` and ``Perc3out`` are
        the percentages of the analysed accounts with any event, with one, with two, and with three or more.
        """
        counts = [sum(self.accounts_by_events), *self.accounts_by_events]
        shares = [100 * count / max(self.analyzed, 1) for count in counts]
        return pd.DataFrame([[self.events, *shares]], index=[self.method], columns=list(_PAPER_COLUMNS))

    def to_dict(self) -> dict[str, Any]:
        """Give the fields as values that JSON can hold.

        Returns
        -------
        dict
            Each attribute but ``table``, by name.
        """
        return asdict(self)

    def __repr__(self) -> str:
        left_out = self.accounts - self.analyzed
        fit_end = "" if self.fitted_until == self.last_day else f", fitted until {self.fitted_until}"
        unscored = f"; not scored: {self.unfitted:,} more that came after the fit" if self.unfitted else ""
        lines = [
            f"Method      {self.method}, {self.first_day} to {self.last_day}{fit_end}",
            f"Accounts    {self.accounts:,}: {self.analyzed:,} analysed, {left_out:,} left out{unscored}",
            *(
                f"  {count:>11,}  {name}: {STATUS_MEANINGS[_status(name)]}"
                for name, count in self.excluded.items()
            ),
            "{:<12}{} ({})".format(*_threshold_line(self), self.rule),
            f"Events      {self.events:,} in {counted(sum(self.accounts_by_events), 'account')}",
            *(
                f"  {sum(n.values()):>11,}  {name}: {n['up']:,} up, {n['down']:,} down"
                for name, n in _counts_by_kind(self).items()
            ),
            "",
        ]
        if self.method != DAILY_METHOD:
            lines += [_papers_table(self), ""]
        return "\n".join([*lines, *advice(self)])

    def _repr_html_(self) -> str:
        from jinja2 import StrictUndefined, Template

        text = files(__package__).joinpath("summary.html").read_text(encoding="utf-8")
        template = Template(text, autoescape=True, undefined=StrictUndefined)
        names = {} if self.method == DAILY_METHOD else TYPE_NAMES
        values = {
            "limits": _threshold_line(self),
            "kinds": _counts_by_kind(self),
            "reasons": exclusions_by_reason(self),
            "advice": advice(self),
        }
        return template.render(run=self, names=names, counted=counted, amount=amount, **values)


def _threshold_line(summary: Summary) -> tuple[str, str]:
    """The thresholds, and what to call them."""
    levels, differences = (
        "none" if limit is None else f"{limit:.2f}" for limit in summary.thresholds.values()
    )
    if levels == differences:
        return "Threshold", levels
    return "Thresholds", f"{levels} on levels, {differences} on differences"


def _counts_by_kind(summary: Summary) -> dict[str, dict[str, int]]:
    """The events by type and direction. A method that names patterns leaves most types open."""
    if summary.method == DAILY_METHOD and summary.types:
        return {
            "all patterns": {
                direction: sum(counts[direction] for counts in summary.types.values())
                for direction in ("up", "down")
            }
        }
    return {type_label(kind): count for kind, count in summary.types.items()}


def _papers_table(summary: Summary) -> str:
    figures = [f"{summary.events:,}", *map("{:.2f}%".format, summary.table.iloc[0, 1:])]
    rows = [
        [f"  {name}", figure, meaning]
        for (name, meaning), figure in zip(_PAPER_COLUMNS.items(), figures, strict=True)
    ]
    return f"As in the paper's tables\n{align_columns(rows, [1])}"


def summarise(header: RunHeader) -> Summary:
    """The summary of a run, from its header alone."""
    excluded = {name: n for name, n in header.statuses.items() if _status(name) > Status.EXACT_FIT}
    plan, counts, first_day = header.plan, header.counts, np.datetime64(header.plan.first_day)
    accounts = plan.n_series + header.progress.later_accounts
    analyzed = accounts - sum(excluded.values())
    notes = [*header.notes, *_rate_warning(header, analyzed)]
    if counts.held_back:
        notes.append(f"The daily cap held back {counted(counts.held_back, 'alert')}.")
    return Summary(
        method=plan.settings.method,
        first_day=str(first_day),
        last_day=str(first_day + header.progress.n_days - 1),
        fitted_until=str(first_day + plan.fit_days - 1),
        accounts=accounts,
        analyzed=analyzed,
        excluded=excluded,
        unfitted=header.progress.unfitted_accounts,
        rule=header.rule.name,
        thresholds=dict(zip(("score", "score_diff"), header.thresholds, strict=True)),
        events=counts.events,
        accounts_by_events=list(counts.accounts_by_events),
        types=deepcopy(counts.types),
        highest=deepcopy(counts.highest),
        notes=notes,
    )


def _rate_warning(header: RunHeader, analyzed: int) -> list[str]:
    """A warning if the events are far more than the rate that the user asked for."""
    rate = header.plan.settings.options.get("false_alarm_rate")
    if rate is None or header.rule.top or header.rule.quantile:
        return []
    expected, n_events = rate * analyzed * header.progress.n_days / _DAYS_PER_YEAR, header.counts.events
    if n_events <= max(_RATE_FACTOR * expected, expected + _RATE_DEVIATIONS * np.sqrt(max(expected, 1))):
        return []
    return [
        f"Warning: there are {n_events / expected:,.1f} times as many events as false_alarm_rate states. "
        "Unless most are true anomalies, the rate does not hold for these accounts, and later days will "
        "exceed it."
    ]


def _status(name: str) -> Status:
    return Status[name.upper()]


def exclusions_by_reason(summary: Summary) -> dict[str, int]:
    """How many accounts were left out, by the reason in words."""
    return {STATUS_MEANINGS[_status(name)]: count for name, count in summary.excluded.items()}


def advice(summary: Summary) -> list[str]:
    """What a reader must know before acting on the figures."""
    if summary.analyzed:
        cautions = [_CAUTION, _TAIL_CAUTION] if summary.rule == "tail fit" else [_CAUTION]
        return [*summary.notes, *cautions]
    screened = any(_status(name) >= Status.NOT_OPEN_AT_START for name in summary.excluded)
    return ["No account was analysed." + (_SCREENING_HINT if screened else "")]
