"""Which methods there are, and their own flags. It imports none of them, so that ``--help`` is quick."""

from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Literal

# Another package adds a method with an entry point in this group, such as mine = "package.module:Class".
ENTRY_POINTS = "robustdask.detectors"

DEFAULT_METHOD = "har"
_PACKAGE = "robustdask.methods.detectors"
BUILT_IN = {
    "har": f"{_PACKAGE}.har:Har",
    "nhar": f"{_PACKAGE}.nhar:Nhar",
    "com": f"{_PACKAGE}.distance:Com",
    "ogk": f"{_PACKAGE}.distance:Ogk",
    "mrcd": f"{_PACKAGE}.distance:Mrcd",
    "feau": f"{_PACKAGE}.distance:Feau",
    "adaptive": f"{_PACKAGE}.adaptive:Adaptive",
    "monitor": f"{_PACKAGE}.monitor:Monitor",
}
# The functions of ``kernels.precompile_calls`` that spare processes call on a method's first run. Each gets a
# process, or with few cores the last ones share one.
_PRECOMPILED = {
    "har": ("trend_search", "har", "events"),
    "monitor": ("monitor",),
    **dict.fromkeys(("nhar", "com", "ogk", "mrcd", "feau"), ("trend_search", "events")),
}
# The methods of the paper's Monte Carlo study, in which ar is RobAR(1).
STUDY_METHODS = ("ogk", "mrcd", "com", "feau", "ar")
# The demonstration shows this method, whose events have named patterns.
DAILY_METHOD = "monitor"
BACKTEST_METHODS = ("monitor", "har")


@dataclass(frozen=True)
class Flag:
    """How the command line offers an option of one or more built-in methods."""

    option: str
    takes: Literal["text", "path", "integer", "number", "integers", "switch"]
    placeholder: str | None
    help: str
    stepping: bool = True  # whether a method that can update has it


FLAGS = (
    Flag(
        "lags",
        "integers",
        "A,B",
        "har: forecast each day from the means over these numbers of earlier days. 1 alone gives RobAR(1).  "
        "[default: 1,7,30]",
    ),
    Flag("model", "path", "MODEL", "nhar: apply this saved model, or an nhar run's, and train none."),
    Flag("train_sample", "integer", "N", "nhar: accounts to train on.  [default: 28425]"),
    Flag(
        "raw",
        "switch",
        None,
        "com, ogk, mrcd, feau: score the balances themselves, without removing trend and cycles. "
        "Only feau does so by default.",
        stepping=False,
    ),
    Flag(
        "eigen",
        "text",
        "HOW",
        "com, ogk, mrcd: exact takes all eigenvectors of the accounts' matrix, streamed only the "
        "leading ones, and auto is exact up to 5,000 accounts.  [default: auto]",
        stepping=False,
    ),
    Flag(
        "scale",
        "text",
        "NAME",
        "com, ogk, mrcd: the robust measure of each account's spread: mad or nmad for com, "
        "tau or qn for the others.  [default: mad for com, else tau]",
        stepping=False,
    ),
    Flag(
        "target",
        "text",
        "NAME",
        "mrcd: the matrix that the scatter is shrunk towards: identity or equicorrelation.  "
        "[default: identity]",
        stepping=False,
    ),
    Flag("subset_fraction", "number", "SHARE", "mrcd: share of days kept.  [default: 0.75]", stepping=False),
    Flag(
        "false_alarm_rate",
        "number",
        "RATE",
        "adaptive, monitor: the alerts that one ordinary account may raise in a year, which sets "
        "the threshold.  [default: 0.005 for adaptive, 0.1 for monitor]",
    ),
    Flag("daily_cap", "integer", "N", "monitor: raise at most N new alerts a day."),
    Flag("min_amount", "number", "AMOUNT", "monitor: raise no alert over less money than this."),
    Flag("segment", "text", "ATTRIBUTE", "monitor: calibrate for each value of this account attribute."),
)


def precompile_targets(method: str) -> list[str]:
    """The functions of ``kernels.precompile_calls`` that compile a method's kernels."""
    return [f"robustdask.kernels.precompile_calls:{name}" for name in _PRECOMPILED.get(method, ())]


@cache
def installed_methods() -> dict[str, str]:
    """The class of every method, as module:name. Another package cannot take a built-in method's name."""
    added = {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINTS)}
    return BUILT_IN | {name: added[name] for name in sorted(added) if name not in BUILT_IN}
