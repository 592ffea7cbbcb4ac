"""What became of the planted incidents: which were caught and when, and how many alerts were false."""

from dataclasses import dataclass

import pandas as pd

from robustdask.phrases import counted
from robustdask.views.wording import pattern_label


@dataclass(frozen=True)
class Outcome:
    """The planted ``incidents``, and the numbers of ``alerts`` and ``false_alarms``.

    Each incident has the id of its ``alert``, the day of the file in which it was ``caught``, and the
    ``delay`` in days since it began. All three are missing if it was not caught.
    """

    incidents: pd.DataFrame
    alerts: int
    false_alarms: int

    @property
    def rows(self) -> pd.DataFrame:
        """The incidents as text."""
        incidents = self.incidents
        when = [
            "MISSED"
            if pd.isna(delay)
            else f"{caught:%Y-%m-%d}, " + (f"{counted(int(delay), 'day')} in" if delay else "its first day")
            for caught, delay in zip(incidents["caught"], incidents["delay"], strict=True)
        ]
        columns = {
            "account": incidents["series"],
            "planted": incidents["pattern"].map(pattern_label),
            "from": incidents["first_day"].dt.strftime("%Y-%m-%d"),
            "until": incidents["last_day"].dt.strftime("%Y-%m-%d"),
            "caught in the file of": pd.Series(when, incidents.index, object),
            "alert": incidents["alert"].fillna(""),
        }
        return pd.DataFrame(columns)

    @property
    def sentences(self) -> list[str]:
        """The result in words: how many were caught, how many alerts were false, and a caveat."""
        delays, planted = self.incidents["delay"].dropna(), len(self.incidents)
        return [
            f"Caught {len(delays):,} of {counted(planted, 'planted incident')}, {(delays == 0).sum():,} in "
            f"the file of their first day, and missed {planted - len(delays):,}.",
            f"Raised {counted(self.alerts, 'alert')} in all, with "
            f"{counted(self.false_alarms, 'false alarm')}.",
            "The bank is simulated, and monitor is trained on incidents of these shapes, so expect it to "
            "catch fewer real ones. A backtest on your own cases is the fair test.",
        ]


def score_incidents(planted: pd.DataFrame, alert_changes: pd.DataFrame) -> Outcome:
    """Match the planted incidents with the updates' changes to alerts, each with the day it was ``caught``.

    An incident is caught once an alert in its account is about one of its days.
    """
    pairs = planted.merge(
        alert_changes[["series", "alert", "day", "last_day", "caught"]],
        on="series",
        suffixes=("", "_flagged"),
    )
    hits = pairs[(pairs["day"] <= pairs["last_day"]) & (pairs["last_day_flagged"] >= pairs["first_day"])]
    first_hits = hits.sort_values("caught", kind="stable").drop_duplicates("series")[
        ["series", "alert", "caught"]
    ]
    incidents = planted.merge(first_hits, how="left", on="series").sort_values(
        ["first_day", "series"], ignore_index=True
    )
    delay = (incidents["caught"] - incidents["first_day"]).dt.days.astype("Int64")
    alerts = alert_changes["alert"].nunique()
    return Outcome(incidents.assign(delay=delay), alerts, alerts - hits["alert"].nunique())
