"""The options of ``monitor``, and its side of the detector contract."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, check_count
from robustdask.kernels.incidents import PATTERNS
from robustdask.kernels.monitor import calibration, census, folding
from robustdask.kernels.monitor.features import LOOKBACK
from robustdask.methods.detectors.base import Accounts, Arrays, Preparation, Presentation, Stepping
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.detectors.monitor import incident_events, reasons, sampling, scoring
from robustdask.methods.detectors.monitor.stored import EVENT_COLUMNS
from robustdask.methods.mapping import as_kernel_array
from robustdask.methods.thresholds import validate_rate
from robustdask.store.schema import EVENTS


@dataclass(frozen=True)
class Monitor(CausalDetector):
    """Scores each move by -log10 of how often, in a day, an ordinary account of this bank makes one as bad.

    The method is not in the paper. ``kernels.monitor`` describes it.

    Parameters
    ----------
    false_alarm_rate
        The number of alerts that an ordinary account may raise in a year.
    daily_cap
        The most incidents that may begin on one day.
    min_amount
        The least sum of money that an alert may be about.
    segment
        An account attribute, each of whose values gets a calibration of its own.
    """

    name: ClassVar = "monitor"
    needs_origin: ClassVar = True
    learns_from_verdicts: ClassVar = True
    event_columns: ClassVar = EVENT_COLUMNS
    open_days: ClassVar = folding.AFTERMATH_DAYS
    threshold_rule: ClassVar = "false-alarm rate"
    reopening_factor: ClassVar = 1.5
    presentation: ClassVar = Presentation(
        "minus log10 of the share of days on which an ordinary account does something as suspicious",
        "score (\N{MINUS SIGN}log10 daily rate)",
        one_score=True,
        usual_label="reach of the year's largest moves",
        pattern_meanings=reasons.PATTERN_MEANINGS,
    )

    false_alarm_rate: float = calibration.DEFAULT_RATE
    daily_cap: int | None = None
    min_amount: float = 0.0
    segment: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "false_alarm_rate", validate_rate(self.false_alarm_rate, calibration.DEFAULT_RATE)
        )
        if self.daily_cap is not None:
            check_count("daily_cap", self.daily_cap, 1)
        least: Any = self.min_amount
        if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= float(least) < math.inf:
            raise InputError(f"min_amount must be a sum of money of 0 or more, not {least!r}.")
        object.__setattr__(self, "min_amount", float(least))
        if not isinstance(self.segment, str | None):
            raise InputError(
                f"segment must be the name of an account attribute, not {type(self.segment).__name__}."
            )

    @property
    def attribute(self) -> str | None:
        return self.segment

    @property
    def stepping(self) -> Stepping:
        """No later day changes a score."""
        return Stepping(LOOKBACK, context_days=0, settling_days=0, open_fit_days=0)

    @property
    def survey_lookback(self) -> int:
        return census.LONGEST_GAP + 1

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        from robustdask.methods.detectors.monitor.preparing import prepare  # An update need not import it.

        return prepare(preparation, self.segment)

    def notes(self, prepared: xr.Dataset, fit_days: int) -> list[str]:
        return prepared.attrs["notes"]

    def from_attribute(self, values: np.ndarray, prepared: xr.Dataset) -> Arrays:
        return {"peer_group": sampling.segment_codes(values, prepared.attrs["segments"])}

    def survey(self, accounts: Accounts, since: int) -> np.ndarray:
        unit = accounts.state["unit"][scoring.segments_of(accounts.state, len(accounts.balance))]
        return census.count_moves(as_kernel_array(accounts.balance), unit, since)

    def from_survey(self, counts: np.ndarray) -> Arrays:
        return {"common": census.common_kinds(counts)}

    def score(self, accounts: Accounts) -> np.ndarray:
        """A known day without a move scores 0."""
        moves = scoring.score_moves(accounts, 0)
        scores = np.empty((len(accounts.balance), 2, accounts.balance.shape[1]))
        # This is 0 on known days and NaN on the others.
        scores[:, 0] = scores[:, 1] = accounts.balance - accounts.balance
        scores[moves.row, :, moves.day] = moves.score[:, None]
        return scores

    def thresholds(self, histogram: np.ndarray) -> tuple[float, float]:
        limit = calibration.score_of_rate(self.false_alarm_rate)
        return limit, limit

    def flag(self, accounts: Accounts, since: int, limit: float) -> Arrays:
        moves = scoring.score_moves(accounts, since)
        row, day, score = (column[moves.score >= limit] for column in moves)
        code, finding, change, carried = scoring.name_patterns(accounts, row, day)
        flags = {
            "row": row,
            "day": day,
            "score": score,
            "code": code,
            "effect": finding.amount,
            "change": change,
            # A waking's days are those on which nothing happened.
            "reach": np.where(code == PATTERNS.index("waking"), finding.before, finding.days).astype(int) - 1,
            "days": finding.days,
            "measure": finding.measure,
            "before": finding.before,
            "carried": carried,
        }
        return {name: values[np.abs(finding.amount) >= self.min_amount] for name, values in flags.items()}

    def fold(
        self, flags: pd.DataFrame, earlier: pd.DataFrame, days: pd.DatetimeIndex, limit: float, shared: Arrays
    ) -> pd.DataFrame:
        parts = [
            *incident_events.fold_into_events(flags, earlier, self.daily_cap),
            incident_events.common_day_events(days, limit, shared),
        ]
        types = {name: column.dtype for name, column in (EVENTS | EVENT_COLUMNS).items()}
        parts = [part.assign(method=self.name)[list(types)].astype(types) for part in parts if len(part)]
        return pd.concat([earlier[:0], *parts], ignore_index=True)

    def usual_range(
        self, event: pd.Series, days: np.ndarray, balance: np.ndarray
    ) -> tuple[float, float] | None:
        """The balance of the day before, moved by the past year's largest debit and its largest credit."""
        year = balance[days < event["day"].to_datetime64()][-366:]
        year = year[~np.isnan(year)]
        if len(year) < 2:
            return None
        return year[-1] + np.diff(year).min(initial=0), year[-1] + np.diff(year).max(initial=0)

    def headline(self, event: pd.Series) -> str:
        return event["pattern"].replace("_", " ")

    def explain(self, event: pd.Series, days: np.ndarray, balance: np.ndarray) -> str:
        return f"{event['reason']}."
