"""What a detector is.

It declares what it needs, stores and shows; thresholds, storage and alerts are shared.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.kernels import echoes, typology
from robustdask.methods import events, thresholds
from robustdask.methods.fitted_accounts import Accounts, Arrays
from robustdask.methods.trend import Trend
from robustdask.phrases import amount
from robustdask.store.schema import Variable

__all__ = ["Accounts", "Arrays", "Detector", "Preparation", "Presentation", "Stepping", "Variable"]


@dataclass(frozen=True)
class Stepping:
    """How a detector goes on to a new day, from its stored fit and the last days alone."""

    lookback: int  # how many earlier days a day's score depends on
    # How many days' scores before an event decide whether it is the echo of another.
    context_days: int = echoes.MEMORY
    # How many days an event's row can go on changing: until the window that types it is full, and its echo.
    settling_days: int = typology.WINDOW + 2
    # How many of the fit's last days have events that later days may change. Earlier ones are final.
    open_fit_days: int = typology.DAYS_TO_TELL
    # Whether no later day changes a score. An update then passes over the accounts that have no recent event
    # and no new score at a limit.
    scores_are_final: bool = False


@dataclass(frozen=True)
class Presentation:
    """How plots, the explorer and the report show a detector's scores."""

    score_meaning: str = "how unusual the day is for the account"
    score_label: str = "score"
    one_score: bool = False  # whether its two streams of scores are the same
    expected_label: str = "trend and cycles"  # what the legend calls ``Detector.expected``
    usual_label: str = "usual range"  # and ``Detector.usual_range``
    pattern_meanings: Mapping[str, str] = field(default_factory=dict)  # of the values in a column "pattern"


@dataclass(frozen=True)
class Preparation:
    """What a detector may learn from before any account is fitted.

    ``data`` is lazy, and each use computes it again. It has ``balance`` and ``screened``, the status of
    each account. If the detector needs a trend it also has ``residual``, ``coef`` and ``status``, and if it
    needs them, the ``origin`` of each balance and each account's ``attribute``.
    """

    data: xr.Dataset
    trend: Trend
    scratch: Path | None  # a folder inside the run that survives a kill, or None for a run in memory
    verdicts: pd.DataFrame | None = None  # the run's confirmed and dismissed alerts, if it learns from them


class Detector(ABC):
    """A method of scoring. Subclasses are frozen dataclasses whose fields are the user's options.

    Fields must be plain JSON values, since a run stores them. An account's scores may depend on its own
    data and on what ``prepare`` returned, never on the accounts that share its block.
    """

    name: ClassVar[str]

    # What it needs.
    needs_trend: ClassVar[bool] = True  # without one, ``Accounts.residual`` is the balance itself
    needs_origin: ClassVar[bool] = False  # whether ``Accounts.state`` has the "origin" of each balance
    learns_from_verdicts: ClassVar[bool] = False
    screens_by_default: ClassVar[bool] = True

    # What it stores.
    variables: ClassVar[Mapping[str, Variable]]  # what ``fit`` returns; each has series as first dimension
    event_columns: ClassVar[Mapping[str, Variable]] = {}  # what ``find_events`` adds to the usual columns

    # How its results are told.
    own_rule: ClassVar[str] = "tail fit"  # what the summary calls ``thresholds``
    presentation: ClassVar[Presentation] = Presentation()
    # A dismissed alert is reopened once its effect is over this many times what was dismissed.
    reopening_factor: ClassVar[float | None] = None

    @property
    def stepping(self) -> Stepping | None:
        """How ``update`` scores new days, or None if it cannot."""
        return None

    @property
    def attribute(self) -> str | None:
        """The name of the account attribute that it needs, if any."""
        return None

    @property
    def min_days(self) -> int:
        """The fewest known days that an account needs."""
        return 0

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of each dimension of ``variables`` other than series, stream and moment."""
        return {}

    def check_size(self, n_series: int, n_days: int) -> None:  # noqa: B027
        """Refuse, before any work, a panel that is too large for this method."""

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        """Learn whatever needs many accounts at once, and return it as small numeric arrays.

        The result, with its JSON attributes, is stored, and shown in ``run.dataset``. A variable over
        accounts must have series first, and all of them.
        """
        return xr.Dataset()

    def notes(self, prepared: xr.Dataset, fit_days: int) -> list[str]:
        """Sentences that every summary of this fit is to show."""
        return []

    @abstractmethod
    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        """The ``variables`` of each account, and exactly the scores that ``score`` then gives."""

    @abstractmethod
    def score(self, accounts: Accounts) -> np.ndarray:
        """Scores (series, 2, day) on levels and on differences; NaN where there is none."""

    def thresholds(self, histogram: np.ndarray) -> tuple[float, float]:
        """The thresholds when the user gives neither top nor quantile."""
        return thresholds.tail_thresholds(histogram)

    def find_events(self, accounts: Accounts, scores: np.ndarray, limits: tuple[float, float]) -> Arrays:
        """The ``row``, ``day``, ``type`` (a position in EVENT_TYPES), ``effect`` and ``score`` of each event.

        An account has at most one event a day. With one limit for both streams, raising it must only remove
        the events that score under it. Typing an event takes a trend, so without one they stay unclassified.
        """
        rows, days, heights = echoes.fold(scores, accounts.residual, np.array(limits, dtype=float))
        if self.needs_trend:
            types, effects = events.type_and_size(accounts, rows, days)
        else:
            types, effects = (
                np.full(len(rows), typology.UNCLASSIFIED),
                echoes.moves_on(accounts.balance, rows, days),
            )
        return {"row": rows, "day": days, "type": types, "effect": effects, "score": heights}

    def expected(self, accounts: Accounts) -> np.ndarray | None:
        """The curve (series, day) that charts draw behind the balance, if the detector judges against one."""
        return accounts.balance - accounts.residual if self.needs_trend else None

    def usual_range(
        self, event: pd.Series, days: np.ndarray, balance: np.ndarray
    ) -> tuple[float, float] | None:
        """The lowest and highest balance that would have been ordinary on an event's day, if it can say."""
        return None

    def headline(self, event: pd.Series) -> str | None:
        """A few words for an event. With them, ``explain`` says all; without, its type and size are told."""
        return None

    def explain(self, event: pd.Series, days: np.ndarray, balance: np.ndarray) -> str:
        """Why an event stands out, in sentences that can be checked against its account's balances."""
        known = ~np.isnan(balance)
        if not known.any():  # They could not be read.
            return ""
        sizes = np.abs(np.diff(balance[known]))
        # The day after a spike holds its return, which is no other move.
        gap = (days[known][1:] - event["day"].to_datetime64()) / np.timedelta64(1, "D")
        others = sizes[(sizes > 0) & (gap != 0) & ((gap != 1) | (event["type"] != "AO"))]
        if not len(others):
            return "The balance changed on no other day."
        return (
            f"The account's other changes have a median size of {amount(np.median(others), '')}, "
            f"and the largest is {amount(others.max(), '')}."
        )
