"""Detectors that judge each day once, on that day, and keep nothing for any one account."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.methods.detectors.base import Accounts, Arrays, Detector, Variable

# The name, among the prepared variables, of the counts that ``survey`` gave for the fitted days.
SURVEY = "survey"


class CausalDetector(Detector):
    """A day's score comes from that day, the days of the lookback, and what ``prepare`` learnt of the bank.

    So every account is scored, also one that is constant in the fit or joins the store after it. Scoring has
    three steps. ``survey`` counts something for each day over all accounts. ``flag`` then finds the days of
    some accounts that reach the threshold. ``fold`` makes events of the flags of all accounts together, and
    may extend earlier events. Its ``event_columns`` must include ``last_day``.
    """

    needs_trend: ClassVar[bool] = False
    screens_by_default: ClassVar[bool] = False
    variables: ClassVar[Mapping[str, Variable]] = {}
    open_days: ClassVar[int]  # how long after its last day an event can still be extended

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        return {}, self.score(accounts)

    def from_attribute(self, values: np.ndarray, prepared: xr.Dataset) -> Arrays:
        """What ``Accounts.state`` is to hold for accounts with these values of ``attribute``."""
        return {}

    @property
    @abstractmethod
    def survey_lookback(self) -> int:
        """How many earlier days ``survey`` needs."""

    @abstractmethod
    def survey(self, accounts: Accounts, since: int) -> np.ndarray:
        """Counts (day, any) for the accounts' days from ``since``. Those of separate blocks are added."""

    @abstractmethod
    def from_survey(self, counts: np.ndarray) -> Arrays:
        """What ``Accounts.state`` is to hold, given the survey of all the run's days."""

    @abstractmethod
    def flag(self, accounts: Accounts, since: int, limit: float) -> Arrays:
        """The ``row``, ``day`` and other figures of each score from day ``since`` that reaches ``limit``."""

    @abstractmethod
    def fold(
        self, flags: pd.DataFrame, earlier: pd.DataFrame, days: pd.DatetimeIndex, limit: float, shared: Arrays
    ) -> pd.DataFrame:
        """The ``earlier`` events, as they now are, and the new ones of ``days``, which end with the run.

        ``flags`` has each ``series`` and ``day`` as labels, with the figures of ``flag``.
        """
