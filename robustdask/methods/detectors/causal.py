"""The contract for detectors that judge each day once, on that day, and store nothing for any account."""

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
    """A detector whose score for a day needs only that day, its lookback, and what ``prepare`` learnt.

    No account has a fit of its own, so every account is scored, even one that is constant on the fitted days
    or joins the store after them. Three steps take the place of ``find_events``:

    1. ``survey`` counts something for each day, in each block of accounts. The counts are added up, and
       ``from_survey`` turns the total into what scoring needs to know about the whole bank.
    2. ``flag`` finds the days that reach the threshold, in each block. An update passes it only the accounts
       whose balance changed.
    3. ``fold`` makes events of the flags of all blocks together, and may extend earlier events.

    The stored events and counts are the only state, so days that come singly or together give the same
    events. ``prepare`` must return the counts of the fitted days under the name in ``SURVEY``, and
    ``event_columns`` must include ``last_day``.

    Attributes
    ----------
    open_days
        For how many days after its ``last_day`` an event can still be extended.
    """

    needs_trend: ClassVar[bool] = False
    screens_by_default: ClassVar[bool] = False
    variables: ClassVar[Mapping[str, Variable]] = {}
    open_days: ClassVar[int]

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        """There is nothing to fit for an account, so this only scores."""
        return {}, self.score(accounts)

    def from_attribute(self, values: np.ndarray, prepared: xr.Dataset) -> Arrays:
        """Arrays for ``Accounts.state``, given each account's value of ``attribute``."""
        return {}

    @property
    @abstractmethod
    def survey_lookback(self) -> int:
        """How many days before ``since`` the accounts that ``survey`` gets must include."""

    @abstractmethod
    def survey(self, accounts: Accounts, since: int) -> np.ndarray:
        """Count something on each day from column ``since`` on, as whole numbers (day, kind)."""

    @abstractmethod
    def from_survey(self, counts: np.ndarray) -> Arrays:
        """Arrays for ``Accounts.state``, from the ``counts`` of all accounts on all of the run's days."""

    @abstractmethod
    def flag(self, accounts: Accounts, since: int, limit: float) -> Arrays:
        """Find the scores from column ``since`` on that reach ``limit``.

        Returns
        -------
        dict of numpy.ndarray
            One value for each flag in ``row`` and ``day`` (positions in ``accounts.balance``), ``score``, and
            any other figures that ``fold`` needs.
        """

    @abstractmethod
    def fold(
        self, flags: pd.DataFrame, earlier: pd.DataFrame, days: pd.DatetimeIndex, limit: float, shared: Arrays
    ) -> pd.DataFrame:
        """Make events of the flags of all accounts.

        Parameters
        ----------
        flags
            What ``flag`` returned, with each account's id as ``series`` and each ``day`` as a date.
        earlier
            The stored events that the flags may extend.
        days
            The days that were flagged on. The last of them is the run's last.
        limit
            The threshold.
        shared
            What ``prepare`` and ``from_survey`` returned, other than for each account.

        Returns
        -------
        pandas.DataFrame
            The ``earlier`` events as they now are, and the new ones, with all event columns.
        """
