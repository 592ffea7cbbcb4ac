"""The one declaration of what robustdask stores: each variable's name, dimensions, type and meaning."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

# The format that this release writes, for each kind of stored thing.
FORMAT_VERSIONS = {
    "balances": 2,
    "run": 2,
    "fit": 1,
    "alerts": 1,
    "scatter": 2,
    "model": 2,
    "clusters": 2,
    "study": 2,
}


class Status(IntEnum):
    """What became of an account. Those up to EXACT_FIT were analysed; the rest were left out."""

    OK = 0
    EXACT_FIT = 1
    NO_DATA = 2
    NOT_FINITE = 3
    TOO_SHORT = 4
    CONSTANT = 5
    NOT_OPEN_AT_START = 6
    CLOSED_AT_END = 7
    DORMANT = 8
    FEW_CHANGES = 9


STATUS_MEANINGS = {
    Status.OK: "analysed",
    Status.EXACT_FIT: "analysed; trend and cycles fit most days exactly",
    Status.NO_DATA: "no balance on any day",
    Status.NOT_FINITE: "an infinite or absurdly large balance",
    Status.TOO_SHORT: "too few days with a balance",
    Status.CONSTANT: "the balance never changes",
    Status.NOT_OPEN_AT_START: "zero or missing throughout the first days",
    Status.CLOSED_AT_END: "zero or missing throughout the last days",
    Status.DORMANT: "a long run of days without a change",
    Status.FEW_CHANGES: "too few days with a change",
}


class Origin(IntEnum):
    """Where a stored balance came from. A late or corrected file changes those that are derived."""

    UNKNOWN = 0  # The account was not open, or its cell was blank.
    OBSERVED = 1  # A file stated it.
    CARRIED = 2  # No row came, so it repeats the day before, even if that is NaN.
    SUMMED = 3  # It is the day before plus the amounts of a ledger that states no balances.


# An event's type is stored as text; kernels use its position here.
EVENT_TYPES = ("unclassified", "AO", "LSO", "TC")


@dataclass(frozen=True)
class Variable:
    """One array or table column. ``dtype`` is a NumPy name, or "str" for variable-length text."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    meaning: str

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that it carries, in memory and on disk."""
        attrs: dict[str, Any] = {"long_name": self.meaning}
        if codes := {"status": Status, "origin": Origin}.get(self.name):
            attrs["flag_values"] = [int(code) for code in codes]
            attrs["flag_meanings"] = " ".join(code.name.lower() for code in codes)
        return attrs


def declare(*variables: Variable) -> dict[str, Variable]:
    """Index variables by name."""
    return {variable.name: variable for variable in variables}


# The attributes by which xarray reads a stored ``day`` as dates.
DAY_ENCODING = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}

BALANCES = declare(
    Variable("series", ("series",), "str", "account id"),
    Variable("day", ("day",), "int32", "calendar day"),
    Variable("balance", ("series", "day"), "float64", "closing balance; NaN when not open or not known"),
)

ORIGIN = Variable(
    "origin", ("series", "day"), "uint8", "whether the balance was observed, carried forward or summed"
)

# The stored cells that an update changed. Version 1 has only the first three columns.
CORRECTIONS = declare(
    Variable("row", ("correction",), "int64", "position of the account"),
    Variable("day", ("correction",), "int64", "position of the day"),
    Variable("value", ("correction",), "float64", "the new balance"),
    Variable("origin", ("correction",), "uint8", "where the new balance came from"),
    Variable("old_value", ("correction",), "float64", "the balance before"),
    Variable("old_origin", ("correction",), "uint8", "where the balance before came from"),
)

EVENTS = declare(
    Variable("series", ("event",), "str", "account id"),
    Variable("day", ("event",), "datetime64[s]", "day on which the event starts"),
    Variable(
        "type", ("event",), "str", "AO (spike), LSO (level shift), TC (decaying change) or unclassified"
    ),
    Variable("sign", ("event",), "int64", "+1 for a rise, -1 for a fall"),
    Variable("effect", ("event",), "float64", "estimated size, in the balance's unit"),
    Variable("change", ("event",), "float64", "that day's move in the balance"),
    Variable("score", ("event",), "float64", "highest score among the event's days"),
    Variable("method", ("event",), "str", "detector that found it"),
)

# What an alert has besides the columns of its event.
ALERTS = declare(
    Variable("alert", ("alert",), "str", "id, which never changes"),
    Variable("raised", ("alert",), "datetime64[s]", "last day of data when it was first reported"),
    Variable("status", ("alert",), "str", "open, confirmed, dismissed, snoozed or withdrawn"),
    Variable("note", ("alert",), "str", "the reviewers' latest note"),
    Variable(
        "verdict", ("alert",), "str", "the latest verdict, which stays when an alert is undone or reopened"
    ),
    Variable("reviewer", ("alert",), "str", "who last gave a verdict or a note"),
    Variable("reviewed_at", ("alert",), "datetime64[us, UTC]", "when they did"),
    Variable("snoozed_until", ("alert",), "datetime64[s]", "last quiet day of a snoozed alert"),
    Variable("withdrawn", ("alert",), "bool", "whether its event is gone, whatever its verdict"),
    Variable(
        "action",
        ("alert",),
        "str",
        "the change: raised, revised, withdrawn, reinstated, reviewed, reopened, snoozed or woken",
    ),
    Variable("changed_at", ("alert",), "datetime64[us, UTC]", "when the change was logged"),
    Variable("cursor", ("alert",), "int64", "number of the change, which grows with each change to the log"),
)

# The labels of dimensions that are the same in every run.
LABELS: dict[str, list[Any]] = {"stream": ["level", "difference"], "moment": ["mean", "deviation"]}

# What a run stores. It has coef and deviation only if its detector needs a trend.
RUN = declare(
    Variable("status", ("series",), "uint8", "whether the account was analysed, or why not"),
    Variable(
        "coef", ("series", "term"), "float64", "trend and cycle coefficients, with t = 1 on the first day"
    ),
    Variable("deviation", ("series",), "float64", "standard deviation of the residual over the fitted days"),
    Variable("peak", ("series", "stream"), "float64", "highest score on levels and on differences"),
    Variable("histogram", ("block", "stream", "bin"), "int32", "counts of one block's scores"),
)

# Computed on demand from a run's stored variables and the balances.
VIEWS = declare(
    Variable("residual", ("series", "day"), "float64", "balance less trend and cycles"),
    Variable("score", ("series", "day"), "float64", "score on the levels of the residual"),
    Variable("score_diff", ("series", "day"), "float64", "score on its differences, dated by the later day"),
)

MOMENTS = Variable(
    "moments", ("series", "stream", "moment"), "float64", "mean and standard deviation of the squared errors"
)

# What a run stores besides, for each method.
HAR = declare(Variable("phi", ("series", "stream", "lag"), "float64", "autoregressive coefficients"), MOMENTS)
