"""What a detector is: residuals in, scores out. Thresholds, events and storage are shared."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from robustdask.kernels import echoes
from robustdask.methods import events, thresholds
from robustdask.methods.accounts import Accounts, Arrays
from robustdask.methods.trend import Trend
from robustdask.store.schema import Variable

__all__ = ["Accounts", "Arrays", "Detector"]


class Detector(ABC):
    """A method of scoring. Subclasses are frozen dataclasses whose fields are the user's options.

    Fields must be plain JSON values, since a run stores them. An account's scores may depend on its own
    data and on what ``prepare`` returned, never on the accounts that share its block.
    """

    name: ClassVar[str]
    variables: ClassVar[Mapping[str, Variable]]  # what ``fit`` returns; each has series as first dimension
    event_columns: ClassVar[Mapping[str, Variable]] = {}  # what ``find_events`` adds to the usual columns
    screens_by_default: ClassVar[bool] = True
    own_rule: ClassVar[str] = "tail fit"  # what the summary calls ``thresholds``
    forecasts: ClassVar[bool] = True  # whether ``update`` can score new days from the last ones alone

    @property
    def lookback(self) -> int:
        """How many earlier days a day's score depends on."""
        return echoes.MEMORY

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

    def prepare(self, fit: xr.Dataset, trend: Trend, scratch: Path | None) -> xr.Dataset:
        """Learn whatever needs many accounts at once, and return it as small numeric arrays.

        ``fit`` is lazy, with balance, residual, coef and status; accounts that were left out are NaN in
        the residual. ``screened`` is the status without the cost of the fit. Each use computes them again.
        ``scratch`` is a folder inside the run that survives a
        kill and stays, or None for a run in memory. The result, with its JSON attributes, is stored, and
        shown in ``run.dataset``. A variable over accounts must have series first, and all of them.
        """
        return xr.Dataset()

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

        With one limit for both streams, raising it must only remove the events that score under it.
        """
        rows, days, heights = echoes.fold(scores, accounts.residual, np.array(limits, dtype=float))
        types, effects = events.type_and_size(accounts, rows, days)
        return {"row": rows, "day": days, "type": types, "effect": effects, "score": heights}
