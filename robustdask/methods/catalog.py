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
# What other processes compile on a first run: a share for each, or the last ones together on few cores.
_REHEARSALS = {
    "har": ("trend_search", "har", "events"),
    "monitor": ("monitor",),
    **dict.fromkeys(("nhar", "com", "ogk", "mrcd", "feau"), ("trend_search", "events")),
}
# The methods of the paper's Monte Carlo study, in which ar is RobAR(1).
STUDY_METHODS = ("ogk", "mrcd", "com", "feau", "ar")
DAILY_METHOD = "monitor"  # what the demonstration shows. It names patterns, which say more than its types.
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
    Flag("lags", "integers", "A,B", "har: spans of the past means; 1 is RobAR(1).  [default: 1,7,30]"),
    Flag("model", "path", "MODEL", "nhar: apply this saved model, or an nhar run's, and train none."),
    Flag("train_sample", "integer", "N", "nhar: accounts to train on.  [default: 28425]"),
    Flag("raw", "switch", None, "com, ogk, mrcd, feau: score balances, not residuals.", stepping=False),
    Flag("eigen", "text", "HOW", "com, ogk, mrcd: auto, exact or streamed.", stepping=False),
    Flag(
        "scale",
        "text",
        "NAME",
        "com, ogk, mrcd: the robust scale, such as tau or qn for mrcd.",
        stepping=False,
    ),
    Flag("target", "text", "NAME", "mrcd: identity or equicorrelation.", stepping=False),
    Flag("subset_fraction", "number", "SHARE", "mrcd: share of days kept.  [default: 0.75]", stepping=False),
    Flag("false_alarm_rate", "number", "RATE", "adaptive, monitor: false alerts per account and year."),
    Flag("daily_cap", "integer", "N", "monitor: raise at most N new alerts a day."),
    Flag("min_amount", "number", "AMOUNT", "monitor: raise no alert over less money than this."),
    Flag("segment", "text", "ATTRIBUTE", "monitor: calibrate for each value of this account attribute."),
)


def rehearsals(method: str) -> list[str]:
    """The functions of ``kernels.precompile_calls`` that compile a method's kernels."""
    return [f"robustdask.kernels.precompile_calls:{name}" for name in _REHEARSALS.get(method, ())]


@cache
def installed() -> dict[str, str]:
    """The class of every method, as module:name. Another package cannot take a built-in method's name."""
    added = {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINTS)}
    return BUILT_IN | {name: added[name] for name in sorted(added) if name not in BUILT_IN}
