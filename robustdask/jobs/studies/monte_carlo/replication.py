"""One replication of the paper's Monte Carlo study: where each method ranks the planted outliers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustdask.kernels import scores
from robustdask.kernels.scatter.estimators import Estimator, estimate, exact_axes
from robustdask.methods.detectors.har import Har
from robustdask.methods.trend import Trend
from robustdask.simulation.paper import STUDY_CONTAMINATION, STUDY_EVENT_DAY, paper_block, with_outliers
from robustdask.store.schema import Status

# The rows of the paper's tables, in its order, and the method that yields each.
ROWS = {
    "OGK": "ogk",
    "MRCD": "mrcd",
    "COM": "com",
    "FEAU": "feau",
    "OGKreg": "ogk",
    "MRCDreg": "mrcd",
    "COMreg": "com",
    "RobAR(1)": "ar",
}
SCENARIOS = (("AO", 1.0), ("AO", 1.5), ("LSO", 1.0), ("LSO", 1.5))
# The simulated series have no weekly cycle.
_TREND = Trend(periods=(30,))

# For each row and scenario: the number of scored cells, and how many score above each planted outlier.
Ranks = dict[str, list[tuple[int, list[int]]]]


@dataclass(frozen=True)
class Design:
    """What all replications of a study share."""

    seed: int
    series: int
    days: int

    @property
    def contaminated(self) -> int:
        """How many series, the first ones, hold an outlier."""
        return round(STUDY_CONTAMINATION * self.series)

    def seed_of(self, replication: int) -> int:
        """A seed that shares no replication with a study of another seed."""
        return int(np.random.SeedSequence([self.seed, replication]).generate_state(1, np.uint64)[0])


class _Panels:
    """The four scenarios on one clean panel, stacked so that their common series are fitted only once."""

    def __init__(self, design: Design, seed: int) -> None:
        self.count = design.contaminated
        clean = paper_block(seed, range(design.series), design.series, design.days)
        parts = [with_outliers(clean[: self.count], seed, *scenario) for scenario in SCENARIOS]
        self.balance = np.vstack([*parts, clean[self.count :]])

    def rows(self, scenario: int) -> np.ndarray:
        start = scenario * self.count
        return np.r_[start : start + self.count, len(SCENARIOS) * self.count : len(self.balance)]

    @cached_property
    def residual(self) -> np.ndarray:
        return _residuals(self.balance)

    @cached_property
    def autoregression_scores(self) -> np.ndarray:
        model = Har(lags=(1,))
        return model.fitted_scores(self.residual, model.coefficients(self.residual, _TREND))[1]

    def data(self, scenario: int, *, raw: bool) -> np.ndarray:
        """What the distance methods see. For level shifts the paper differences first, then detrends."""
        if SCENARIOS[scenario][0] == "AO":
            return (self.balance if raw else self.residual)[self.rows(scenario)]
        moves = np.diff(self.balance[self.rows(scenario)], axis=1)
        return moves if raw else _residuals(moves)


def _residuals(values: np.ndarray) -> np.ndarray:
    return _TREND.residuals(values, _TREND.fit(values, np.full(len(values), Status.OK, np.uint8)))


def replicate(design: Design, replication: int, rows: Sequence[str]) -> Ranks:
    """Run some ``ROWS`` on all four scenarios of one replication."""
    panels = _Panels(design, design.seed_of(replication))
    ranks: Ranks = {row: [] for row in rows}
    for scenario in range(len(SCENARIOS)):
        for row, scored in _scores(panels, scenario, rows):
            # Counting from the end, because differences are a day shorter.
            planted = scored[: design.contaminated, STUDY_EVENT_DAY - 1 - design.days]
            ordered = np.sort(scored[~np.isnan(scored)])
            above = len(ordered) - np.searchsorted(ordered, planted, side="right")
            ranks[row].append((len(ordered), np.sort(above).tolist()))
    return ranks


def _scores(panels: _Panels, scenario: int, rows: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    if "RobAR(1)" in rows:
        stream = 0 if SCENARIOS[scenario][0] == "AO" else 1
        yield "RobAR(1)", panels.autoregression_scores[panels.rows(scenario), stream]
    for raw in (True, False):
        wanted = [row for row in rows if ROWS[row] != "ar" and row.endswith("reg") != raw]
        if wanted:
            yield from _distance_scores(panels.data(scenario, raw=raw), wanted)


def _distance_scores(values: np.ndarray, rows: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    axes_by_scale: dict[str, np.ndarray] = {}

    def find_axes(standardised: np.ndarray, scale: str) -> np.ndarray:
        # OGK's eigenvectors are also MRCD's sixth start.
        if scale not in axes_by_scale:
            axes_by_scale[scale] = exact_axes(standardised, scale)
        return axes_by_scale[scale]

    for row in rows:
        center = estimate(values, Estimator.default(ROWS[row]), find_axes)[0].center
        deviations = (values - center[:, None]).reshape(len(values), 1, -1)
        yield row, scores.standardize(deviations, scores.squared_moments(deviations, values))[:, 0]
