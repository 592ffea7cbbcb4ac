"""A detector as another package would write it. Its events are so simple that a test can work them out."""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest

from robustdask.methods import catalog
from robustdask.methods.detectors.base import Detector, Presentation, Stepping, Variable
from robustdask.store.schema import EVENT_TYPES, Origin

DAYS_TO_TYPE = 2


@dataclass(frozen=True)
class Jumps(Detector):
    """A move of at least ``size`` is an event, unless the next day undoes it. Two days on, it is a shift."""

    name = "jumps"
    needs_trend = False
    needs_origin = True
    screens_by_default = False
    reopening_factor = 2.0
    threshold_rule = "size"
    presentation = Presentation("the move in units of the size", "sizes moved", one_score=True)
    variables = {"largest": Variable("largest", ("series",), "float64", "largest move")}  # noqa: RUF012
    event_columns = {"after": Variable("after", ("event",), "str", "what the day before was")}  # noqa: RUF012

    size: float = 1000

    @property
    def stepping(self):
        return Stepping(
            lookback=2, context_days=0, settling_days=DAYS_TO_TYPE + 1, open_fit_days=DAYS_TO_TYPE + 1
        )

    def fit(self, accounts):
        scores = self.score(accounts)
        return {"largest": np.nanmax(scores[:, 0], axis=1) * self.size}, scores

    def score(self, accounts):
        return np.stack([np.abs(_moves(accounts)) / self.size] * 2, axis=1)

    def thresholds(self, histogram):
        return 1.0, 1.0

    def find_events(self, accounts, scores, limits):
        moves = np.pad(_moves(accounts), ((0, 0), (1, 1)))
        undone = (moves[:, 1:-1] == -moves[:, 2:]) | (moves[:, 1:-1] == -moves[:, :-2])
        row, day = np.nonzero((scores[:, 0] >= limits[0]) & ~undone)
        was_carried = accounts.state["origin"][row, day - 1] == Origin.CARRIED
        return {
            "row": row,
            "day": day,
            "type": np.where(day + DAYS_TO_TYPE < scores.shape[2], EVENT_TYPES.index("LSO"), 0),
            "effect": moves[row, day + 1],
            "score": scores[row, 0, day],
            "after": np.where(was_carried, "a gap", "a row").astype(object),
        }

    def expected(self, accounts):
        return accounts.balance - _moves(accounts)

    def explain(self, event, days, balance):
        return f"It moved by {event['score']:g} sizes."


def _moves(accounts):
    return np.diff(accounts.balance, axis=1, prepend=np.nan)


def write_package(folder, target="tests.jumps:Jumps"):
    """What pip leaves in site-packages for a package with this entry point."""
    info = folder / "bank_detectors-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bank-detectors\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[robustdask.detectors]\njumps = {target}\n")
    return folder


@contextmanager
def installed(folder, **options):
    """Have the package installed in this process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(write_package(folder, **options))
        catalog.installed_methods.cache_clear()
        yield
    catalog.installed_methods.cache_clear()
