"""Beyond the paper: learn each account's habits and dynamics, and flag at a stated rate of false alarms."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.kernels.adaptive import block as kernel
from robustdask.kernels.adaptive import constants
from robustdask.kernels.adaptive.records import FORTNIGHT, MONTH_SLOTS, Calendar, Models, calendar
from robustdask.methods.detectors.base import Accounts, Arrays, Detector, Preparation, Presentation, Stepping
from robustdask.methods.thresholds import validate_rate
from robustdask.phrases import amount, listed
from robustdask.store.schema import EVENT_TYPES, Variable, declare

_DAYS_PER_YEAR = 365.25
_DEFAULT_RATE = 0.005  # alerts for each account and year

PREPARED = declare(
    Variable("constants", ("constant",), "float64", "the constants that the fit was made with")
)

_VARIABLES = declare(
    Variable(
        "dynamics",
        ("series",),
        "uint8",
        "0: transactions; 1: noise with a cycle by day of the month; 2: noise with a cycle of 30 days",
    ),
    Variable(
        "monthly",
        ("series", "month_day"),
        "float64",
        "recurring payment, or for noise the cycle's level, by day of the month; 31 is the month's last day",
    ),
    Variable(
        "fortnightly",
        ("series", "fortnight_day"),
        "float64",
        "recurring payment, or for noise the cycle's level, by day of the fortnight; 1 and 8 are Mondays",
    ),
    Variable("move_scale", ("series", "move"), "float64", "usual size of a large unexpected move"),
    Variable("move_tail", ("series", "move"), "float64", "power with which larger moves become rarer"),
    Variable("waking_share", ("series",), "float64", "share of moves that follow a month without any"),
    Variable("noise_scale", ("series", "type"), "float64", "standard deviation of the noise, for each test"),
    Variable("noise_tail", ("series",), "float64", "degrees of freedom of the noise; infinite if normal"),
    Variable("noise_days", ("series",), "int32", "days from which the noise and its cycles were estimated"),
    Variable("fitted_until", ("series",), "int32", "last day of the fit, in days since 1970-01-01"),
)

_EVENT_COLUMNS = declare(
    Variable("expected", ("event",), "float64", "the move that was expected on that day"),
    Variable(
        "usual_low", ("event",), "float64", "lower end of the account's usual range for that day's move"
    ),
    Variable("usual_high", ("event",), "float64", "upper end of that range"),
    Variable(
        "usual_effect", ("event",), "float64", "size up to which such an effect is usual in the account"
    ),
)


@dataclass(frozen=True)
class Adaptive(Detector):
    """Scores each day by -log10 of its chance under the account's own model.

    The method is not in the paper. ``kernels.adaptive`` describes it.

    Parameters
    ----------
    false_alarm_rate
        The number of alerts that an ordinary account may raise in a year. It sets the threshold and nothing
        else, so one fit serves any threshold.
    """

    name: ClassVar = "adaptive"
    needs_trend: ClassVar = False
    variables: ClassVar = _VARIABLES
    event_columns: ClassVar = _EVENT_COLUMNS
    screens_by_default: ClassVar = False
    threshold_rule: ClassVar = "false-alarm rate"
    presentation: ClassVar = Presentation(
        "minus log10 of the chance of such a move in this account, so 6 is one day in a million",
        "score (\N{MINUS SIGN}log10 chance)",
        one_score=True,
    )

    false_alarm_rate: float = _DEFAULT_RATE

    def __post_init__(self) -> None:
        object.__setattr__(self, "false_alarm_rate", validate_rate(self.false_alarm_rate, _DEFAULT_RATE))

    @property
    def min_days(self) -> int:
        return constants.FEWEST_ACCOUNT_DAYS

    @property
    def stepping(self) -> Stepping:
        """A score looks back over a whole month, to see whether the account was dormant."""
        return Stepping(lookback=MONTH_SLOTS + 1)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {
            "month_day": list(range(1, MONTH_SLOTS + 1)),
            "fortnight_day": list(range(1, FORTNIGHT + 1)),
            "move": ["credit", "debit", "reversal"],
            "type": list(EVENT_TYPES[1:]),
        }

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        """Nothing is learnt across accounts. The run only records the constants that it is fitted with."""
        values, variable = constants.as_stored(), PREPARED["constants"]
        arrays = {variable.name: (variable.dims, list(values.values()), variable.attrs)}
        return xr.Dataset(arrays, coords={"constant": list(values)})

    def release_warning(self, prepared: xr.Dataset) -> str | None:
        current = constants.as_stored()
        stored = (
            prepared["constants"].to_series() if "constants" in prepared else constants.of_first_release()
        )
        # A derived constant may be rounded differently on another processor.
        changes = [
            f"{name} from {stored.get(name, 'unset')} to {current.get(name, 'unset')}"
            for name in dict(stored) | current
            if not math.isclose(stored.get(name, math.nan), current.get(name, math.nan), rel_tol=1e-12)
        ]
        if not changes:
            return None
        return (
            f"This release scores with other constants than the run was fitted with: {listed(changes)}. "
            "Stored events are kept, but all scores from now on use the new values. Run "
            '"robustdask refit" to use one set throughout.'
        )

    def notes(self, prepared: xr.Dataset, fit_days: int) -> list[str]:
        if fit_days >= int(_DAYS_PER_YEAR):
            return []
        return [
            f"Warning: {fit_days} days show few of an account's large moves, so expect more alerts than "
            "false_alarm_rate states: about six times as many with half a year. Fit a year or more."
        ]

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        sizes = {"series": len(accounts.balance)} | {dim: len(labels) for dim, labels in self.coords.items()}
        state = {
            name: np.full(
                [sizes[dim] for dim in variable.dims],
                np.nan if "float" in variable.dtype else 0,
                variable.dtype,
            )
            for name, variable in self.variables.items()
        }
        return state, kernel.fit(accounts.balance, _calendar(accounts), _models(state))

    def score(self, accounts: Accounts) -> np.ndarray:
        return kernel.score_block(accounts.balance, _calendar(accounts), _models(accounts.state)).scores

    def thresholds(self, histogram: np.ndarray) -> tuple[float, float]:
        limit = math.log10(_DAYS_PER_YEAR) - math.log10(self.false_alarm_rate)
        return limit, limit

    def find_events(self, accounts: Accounts, scores: np.ndarray, limits: tuple[float, float]) -> Arrays:
        """Only the first day of an event has a score, so each day that reaches a limit is one event."""
        chosen = np.flatnonzero((scores[:, 0] >= limits[0]) | (scores[:, 1] >= limits[1]))
        result = kernel.score_block(accounts.balance, _calendar(accounts), _models(accounts.state), chosen)
        return {"row": chosen // scores.shape[2], "day": result.days} | result.events._asdict()

    def usual_range(
        self, event: pd.Series, days: np.ndarray, balance: np.ndarray
    ) -> tuple[float, float] | None:
        eve = balance[np.searchsorted(days, event["day"].to_datetime64())] - event["change"]
        low, high = eve + event["usual_low"], eve + event["usual_high"]
        return (low, high) if np.isfinite([low, high]).all() else None

    def explain(self, event: pd.Series, days: np.ndarray, balance: np.ndarray) -> str:
        parts = []
        if np.isfinite(event[["expected", "usual_low", "usual_high"]].to_numpy(float)).all():
            parts.append(
                f"The change expected that day was {amount(event['expected'])}, with a usual range of "
                f"{amount(event['usual_low'])} to {amount(event['usual_high'])}."
            )
        if np.isfinite(event["usual_effect"]):
            parts.append(f"Effects of this shape are usual here up to {amount(event['usual_effect'], '')}.")
        return " ".join(parts)


def _calendar(accounts: Accounts) -> Calendar:
    return calendar(accounts.first_day, accounts.balance.shape[1])


def _models(state: Arrays) -> Models:
    return Models(*(np.require(state[name], _VARIABLES[name].dtype, ["C", "W"]) for name in Models._fields))
