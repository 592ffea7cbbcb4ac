"""One block of accounts through a whole method. Jobs and lazy views both call these functions."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from robustdask.kernels import echoes, scores, typology
from robustdask.methods.detectors import make_detector
from robustdask.methods.detectors.base import Detector
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.fitted_accounts import Accounts, Arrays
from robustdask.methods.mapping import as_kernel_array
from robustdask.methods.screening import NO_SCREENING, Screening, account_status
from robustdask.methods.trend import Trend
from robustdask.store.headers import Settings
from robustdask.store.schema import EVENTS, LABELS, RUN, Status, Variable

# Accounts go through all the steps in slabs of about this many cells, while they are in the cache.
_SLAB_CELLS = 250_000


@dataclass(frozen=True)
class Analysis:
    """Everything that decides an account's scores, apart from its balances and its stored state."""

    screening: Screening
    trend: Trend
    detector: Detector
    first_day: np.datetime64
    shared: Arrays = field(default_factory=dict)  # what the detector prepared, other than per account
    fit_days: int | None = None  # how many days were fitted, where later ones may follow

    def settings(self) -> Settings:
        """The user's choices, as a run stores them."""
        settings = {
            "method": self.detector.name,
            "options": dict(vars(self.detector)),
            "screening": asdict(self.screening),
            "trend": asdict(self.trend),
        }
        return Settings(**json.loads(json.dumps(settings, default=np.generic.item)))

    @classmethod
    def from_settings(cls, settings: Settings, first_day: np.datetime64) -> "Analysis":
        """The inverse of ``settings``."""
        detector = make_detector(settings.method, settings.options)
        return cls(Screening(**settings.screening), Trend(**settings.trend), detector, first_day)

    @property
    def min_days(self) -> int:
        """The fewest known days that an account needs."""
        return max(self.trend.min_days if self.detector.needs_trend else 1, self.detector.min_days)

    @property
    def variables(self) -> dict[str, Variable]:
        """What ``fit`` returns for each account."""
        trend = ("coef", "deviation") if self.detector.needs_trend else ()
        shared = {name: RUN[name] for name in ("status", *trend, "peak")}
        return shared | dict(self.detector.variables)

    @property
    def event_columns(self) -> dict[str, Variable]:
        """The columns of the event table."""
        return EVENTS | dict(self.detector.event_columns)

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of the small dimensions of ``variables``."""
        used = {dim for variable in (RUN["coef"], *self.variables.values()) for dim in variable.dims}
        labels = LABELS | {"term": self.trend.terms} | self.detector.coords
        return {dim: values for dim, values in labels.items() if dim in used}

    def shape_of(self, variable: Variable, n_series: int) -> tuple[int, ...]:
        """The shape of one of ``variables``."""
        return (n_series, *(len(self.coords[dim]) for dim in variable.dims[1:]))

    def status(self, balance: np.ndarray) -> np.ndarray:
        """Why each account is left out, or OK."""
        status = account_status(balance, self.screening, self.min_days)
        if isinstance(self.detector, CausalDetector) and self.screening == NO_SCREENING:
            status[status != Status.NOT_FINITE] = Status.OK  # It may open, or first move, on a later day.
        return status

    def fit(self, balance: np.ndarray, prepared: Arrays) -> tuple[Arrays, np.ndarray]:
        """Screen, fit and score a block. Returns its ``variables`` and the histogram of its scores."""
        state = {
            name: np.full(
                self.shape_of(variable, len(balance)),
                np.nan if "float" in variable.dtype else 0,
                variable.dtype,
            )
            for name, variable in self.variables.items()
        }
        state["status"] = self.status(as_kernel_array(balance))
        histogram = np.zeros((len(LABELS["stream"]), scores.N_BINS), np.int32)
        for rows in _slabs(state["status"] == Status.OK, balance.shape[1]):
            results = self._fit_slab(as_kernel_array(balance[rows]), _rows_of(prepared, rows), histogram)
            for name, result in results.items():
                state[name][rows] = result
        return state, histogram

    def _fit_slab(self, balance: np.ndarray, prepared: Arrays, histogram: np.ndarray) -> Arrays:
        state, residual = {"status": np.full(len(balance), Status.OK, np.uint8)}, balance
        if self.detector.needs_trend:
            state, residual = self._fit_trend(balance, state["status"])
        accounts = Accounts(balance, residual, self.shared | prepared | state, self.trend, self.first_day)
        detector_state, slab_scores = self.detector.fit(accounts)
        return state | detector_state | {"peak": scores.tally(slab_scores, histogram)}

    def _fit_trend(self, balance: np.ndarray, status: np.ndarray) -> tuple[Arrays, np.ndarray]:
        coef = self.trend.fit(balance, status)
        residual = self.trend.residuals(balance, coef)
        status = self.trend.mark_exact_fits(status, residual)
        return {"status": status, "coef": coef, "deviation": typology.deviations(residual)}, residual

    def packed_trend(self, balance: np.ndarray, status: np.ndarray) -> np.ndarray:
        """Fit the trend of a block whose detector needs none, for a user who asks to see it.

        Coefficients, deviation and status are side by side, so that one task yields all three.
        """
        packed = np.full((len(balance), len(self.trend.terms) + 2), np.nan)
        packed[:, -1] = status
        has_trend = account_status(balance, NO_SCREENING, self.trend.min_days) == Status.OK
        for rows in _slabs((status == Status.OK) & has_trend, balance.shape[1]):
            state, _ = self._fit_trend(as_kernel_array(balance[rows]), as_kernel_array(status[rows]))
            packed[rows] = np.column_stack([state["coef"], state["deviation"], state["status"]])
        return packed

    def accounts(self, balance: np.ndarray, state: Arrays, offset: int = 0) -> Accounts:
        """Fitted accounts with their residuals, from ``offset`` days into the run."""
        residual = (
            self.trend.residuals(balance, state["coef"], offset) if self.detector.needs_trend else balance
        )
        first_day = self.first_day + offset
        return Accounts(balance, residual, self.shared | state, self.trend, first_day, offset, self.fit_days)

    def scores(self, balance: np.ndarray, state: Arrays) -> np.ndarray:
        """A fitted block's scores (series, stream, day)."""
        result = np.full((len(balance), len(LABELS["stream"]), balance.shape[1]), np.nan)
        for rows in _slabs(state["status"] <= Status.EXACT_FIT, balance.shape[1]):
            result[rows] = self.detector.score(
                self.accounts(as_kernel_array(balance[rows]), _rows_of(state, rows))
            )
        return result

    def events(
        self, balance: np.ndarray, state: Arrays, wanted: np.ndarray, limits: tuple[float, float], offset: int
    ) -> list[Arrays]:
        """The events of the ``wanted`` accounts, in parts. ``balance`` starts ``offset`` days in."""
        parts = []
        for rows in _slabs(wanted, balance.shape[1]):
            accounts = self.accounts(as_kernel_array(balance[rows]), _rows_of(state, rows), offset)
            events = self.detector.find_events(accounts, self.detector.score(accounts), limits)
            change = echoes.moves_on(accounts.balance, events["row"], events["day"])
            parts.append(
                events | {"change": change, "row": rows[events["row"]], "day": events["day"] + offset}
            )
        return parts

    def reaches(
        self,
        balance: np.ndarray,
        state: Arrays,
        wanted: np.ndarray,
        limits: tuple[float, float],
        offset: int,
        since: int,
    ) -> np.ndarray:
        """Whether each account is ``wanted``, and reaches a limit on the run's day ``since`` or later."""
        reached = np.zeros(len(balance), bool)
        for rows in _slabs(wanted, balance.shape[1]):
            accounts = self.accounts(balance.take(rows, 0), _rows_of(state, rows), offset)
            scored = self.detector.score(accounts)[:, :, since - offset :]
            reached[rows] = ((scored[:, 0] >= limits[0]) | (scored[:, 1] >= limits[1])).any(axis=1)
        return reached

    def flags(
        self, balance: np.ndarray, state: Arrays, wanted: np.ndarray, limit: float, offset: int, since: int
    ) -> list[Arrays]:
        """A causal detector's flags for the ``wanted`` accounts from the run's day ``since``, in parts.

        ``balance`` starts ``offset`` days into the run.
        """
        assert isinstance(self.detector, CausalDetector)
        parts = []
        for rows in _slabs(wanted, balance.shape[1]):
            accounts = self.accounts(as_kernel_array(balance[rows]), _rows_of(state, rows), offset)
            flags = self.detector.flag(accounts, since - offset, limit)
            parts.append(flags | {"row": rows[flags["row"]], "day": flags["day"] + offset})
        return parts


def _slabs(wanted: np.ndarray, n_days: int) -> Iterator[np.ndarray]:
    """The positions of the ``wanted`` accounts, in groups that fit into the processor's cache."""
    rows, size = np.flatnonzero(wanted), max(_SLAB_CELLS // n_days, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _rows_of(state: Arrays, rows: np.ndarray) -> Arrays:
    return {name: as_kernel_array(values.take(rows, 0)) for name, values in state.items()}
