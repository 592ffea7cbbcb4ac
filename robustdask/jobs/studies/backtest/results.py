"""The tables of a backtest."""

from dataclasses import dataclass

import pandas as pd

from robustdask.jobs.studies.backtest.replay import DEFAULT
from robustdask.phrases import counted

_FORMATS = {
    "threshold": "{:.2f}",
    "alerts_a_day": "{:,.2f}",
    "other_rate": "{:.3f}",
    "recall": "{:.2f}",
    "days_to_alert": "{:g}",
    "money_gone": "{:,.2f}",
}


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of ``robustdask.backtest``. Print it, or draw it with ``robustdask.plot.workload``.

    Attributes
    ----------
    curve
        A row for each ``method`` and ``setting``: its ``threshold``, the ``alerts_a_day``, the ``other_rate``
        of alerts for each year of an account with no case, the cases ``found`` and their share as ``recall``,
        and over those the median ``days_to_alert`` and ``money_gone``.
    cases
        A row for each method, at its default setting, and each case: whether it was ``found``, the day on
        which its first alert was ``raised``, the ``days_to_alert`` and the ``money_gone`` by then.
    planted
        Whether the cases are planted incidents, and not the user's.
    first_day, last_day
        The days that were replayed, as YYYY-MM-DD.

    Examples
    --------
    >>> import robustdask as rd
    >>> result = rd.backtest(rd.simulate(20, 130), "har", fit_until="2021-07-31")
    >>> result.first_day, result.planted
    ('2021-08-01', True)
    """

    curve: pd.DataFrame
    cases: pd.DataFrame
    planted: bool
    first_day: str
    last_day: str

    @property
    def summary(self) -> pd.DataFrame:
        """The row of ``curve`` for each method's default setting, indexed by method."""
        return self.curve[self.curve["setting"] == DEFAULT].drop(columns="setting").set_index("method")

    def __repr__(self) -> str:
        count = len(self.cases) // len(self.summary)
        table = self.curve.to_string(
            index=False, na_rep="", formatters={name: template.format for name, template in _FORMATS.items()}
        )
        lines = [
            f"Replayed    {self.first_day} to {self.last_day}",
            f"Cases       {counted(count, 'planted incident' if self.planted else 'case')}",
            "",
            table,
            "",
            "other_rate counts alerts a year in an account with no case.",
            "days_to_alert and money_gone are medians over the cases found.",
        ]
        caution = "The planted shapes are those that monitor is trained on. Your own cases are a fairer test."
        return "\n".join(lines + [caution] * (self.planted and "monitor" in self.summary.index))
