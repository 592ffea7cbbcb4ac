"""What kind of thing an event is: its method's ``pattern``, or else its type."""

import pandas as pd

from robustdask.jobs.runs.summary import TYPE_NAMES


def patterns_of(events: pd.DataFrame) -> pd.Series:
    """The pattern of each event or alert. One from before a change of method may have only its type."""
    return events["pattern"].fillna(events["type"]) if "pattern" in events else events["type"]


def pattern_label(pattern: str) -> str:
    """A pattern in words."""
    return TYPE_NAMES.get(pattern) or pattern.replace("_", " ")
