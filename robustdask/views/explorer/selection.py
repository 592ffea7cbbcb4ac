"""Which events the explorer lists, and how a page of them reads."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from robustdask.views import wording


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Conditions on events. Each default lets all of them through."""

    type: str = ""
    sign: int = 0
    cluster: int = 0
    start: date | None = None
    until: date | None = None
    least_size: float = 0.0
    account: str = ""
    whole_id: bool = False  # whether ``account`` is an id, and not a part of some

    def passed_by(self, events: pd.DataFrame) -> np.ndarray:
        """Whether each event meets every condition."""
        keep = ~(events["effect"].abs() < self.least_size)
        for column in ("type", "sign", "cluster"):
            if getattr(self, column):
                keep &= events[column] == getattr(self, column)
        if self.start is not None:
            keep &= events["day"] >= np.datetime64(self.start)
        if self.until is not None:
            keep &= events["day"] <= np.datetime64(self.until)
        if self.whole_id:
            keep &= events["series"] == self.account
        elif self.account:
            keep &= events["series"].str.contains(self.account, case=False, regex=False)
        return keep.to_numpy()


def with_clusters(events: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """Events with their account's ``cluster``, which is 0 for an account that is in none."""
    cluster = events[["series"]].merge(members[["series", "cluster"]], how="left")["cluster"]
    return events.assign(cluster=cluster.fillna(0).astype(int).to_numpy())


def aligned_lines(events: pd.DataFrame) -> list[str]:
    """A header and a line for each event, whose columns line up in a fixed-width font."""
    columns = []
    for name, values in wording.as_text(events).items():
        cells = [str(name), *values]
        pad = str.ljust if name in wording.TEXT_COLUMNS else str.rjust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return ["   ".join(cells) for cells in zip(*columns, strict=True)]
