"""The contract between a detector and the rest of robustdask.

A detector turns balances into scores. Thresholds, storage, updates, alerts and charts are shared by all
detectors. To add one, derive a frozen dataclass from ``Detector``, and give it a ``name``, its ``variables``,
``fit`` and ``score``. All else has a default. With ``stepping`` it can also score new days. tests/jumps.py is
a whole example.

A job calls a detector in this order:

1. ``check_size``, before any work.
2. ``prepare``, once, with all accounts. What it returns is stored with the run.
3. ``fit``, on a few hundred accounts at a time. Their variables and a histogram of their scores are stored.
   The scores themselves are not.
4. ``thresholds``, with the histogram of all accounts.
5. ``score`` and then ``find_events``, on the accounts that reach a threshold. An update repeats this step on
   the last days.
6. ``headline``, ``explain``, ``expected`` and ``usual_range``, whenever an event is shown.

Steps 3 and 5 run on several threads, or on a cluster's workers, so they must change neither the detector nor
the arrays that they are given.

Scores come in two *streams*, as in the paper: one on the levels, which shows spikes, and one on the daily
differences, which shows level shifts. A detector with only one score gives it in both.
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
    """How much of the past an update must read to score a new day.

    An update gives the detector only the last ``lookback + context_days + settling_days`` days and the new
    ones. The defaults suit the default ``Detector.find_events``.

    Attributes
    ----------
    lookback
        How many earlier days' balances a day's score depends on.
    context_days
        How many earlier days' scores decide whether a flagged day is an event, or only the echo of one.
    settling_days
        For how many days after an event its row can still change, for instance by getting its type.
    open_fit_days
        How many of the fit's last days have events that later days may change. Earlier events are final.
    scores_are_final
        Whether no later day changes a day's score. If so, an update skips the accounts that have no recent
        event and no new score that reaches a threshold, which is much faster.
    """

    lookback: int
    context_days: int = echoes.MEMORY
    settling_days: int = typology.WINDOW + 2
    open_fit_days: int = typology.DAYS_TO_TELL
    scores_are_final: bool = False


@dataclass(frozen=True)
class Presentation:
    """How plots, the explorer and the reports show a detector's scores.

    Attributes
    ----------
    score_meaning
        What a score measures, as a phrase that follows "Score:".
    score_label
        The label of an axis of scores.
    one_score
        Whether both streams hold the same scores, so that only one is drawn.
    expected_label, usual_label
        What a legend calls the results of ``Detector.expected`` and ``Detector.usual_range``.
    pattern_meanings
        If events have a column ``pattern``, a phrase that explains each of its values.
    """

    score_meaning: str = "how unusual the day is for the account"
    score_label: str = "score"
    one_score: bool = False
    expected_label: str = "trend and cycles"
    usual_label: str = "usual range"
    pattern_meanings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Preparation:
    """What ``Detector.prepare`` may learn from, before any account is fitted.

    Attributes
    ----------
    data
        All accounts, lazily, so that each use computes them again. It always has ``balance``, and each
        account's status after screening as ``screened``. A detector that declares the need also gets the
        trend's ``residual``, ``coef`` and ``status``, each balance's ``origin``, and each account's
        ``attribute``.
    trend
        The user's settings for the trend, with the job's ``seed``.
    scratch
        A folder inside the run, whose files a resumed job finds again. None for a run in memory.
    verdicts
        The run's confirmed and dismissed alerts, if the detector learns from them and the run has any.
    """

    data: xr.Dataset
    trend: Trend
    scratch: Path | None
    verdicts: pd.DataFrame | None = None


class Detector(ABC):
    """A method of scoring. A subclass is a frozen dataclass whose fields are the user's options.

    A run stores the fields, so they must be JSON values. Check them in ``__post_init__``, and raise
    ``InputError`` for a bad one.

    An account's scores may depend on its own balances and on what ``prepare`` returned, but never on the
    other accounts in the same call. That keeps results the same on any number of workers.

    Attributes
    ----------
    name
        What users give as ``method``.
    needs_trend
        Whether trend and cycles are fitted first. If not, ``Accounts.residual`` is the balance itself.
    needs_origin
        Whether ``Accounts.state`` gets ``origin`` (series, day), which tells a reported balance from one that
        was carried over from an earlier day.
    learns_from_verdicts
        Whether ``prepare`` gets the alerts that reviewers have confirmed or dismissed.
    screens_by_default
        Whether the paper's rules leave out inactive accounts when the user does not say.
    variables
        The arrays that ``fit`` returns, by name. The first dimension of each is ``series``.
    event_columns
        The columns that ``find_events`` adds to the usual ones, by name.
    threshold_rule
        What a run's summary calls the way in which ``thresholds`` chooses.
    presentation
        How the scores are shown.
    reopening_factor
        A dismissed alert is reopened once its effect exceeds this multiple of the effect that was dismissed.
        With None, growth alone reopens none.
    """

    name: ClassVar[str]
    needs_trend: ClassVar[bool] = True
    needs_origin: ClassVar[bool] = False
    learns_from_verdicts: ClassVar[bool] = False
    screens_by_default: ClassVar[bool] = True
    variables: ClassVar[Mapping[str, Variable]]
    event_columns: ClassVar[Mapping[str, Variable]] = {}
    threshold_rule: ClassVar[str] = "tail fit"
    presentation: ClassVar[Presentation] = Presentation()
    reopening_factor: ClassVar[float | None] = None

    @property
    def stepping(self) -> Stepping | None:
        """How much of the past an update must read, or None if the detector cannot score new days."""
        return None

    @property
    def attribute(self) -> str | None:
        """The name of the account attribute, such as a branch, that ``prepare`` needs, if any."""
        return None

    @property
    def min_days(self) -> int:
        """The fewest known days that an account needs. One with fewer is left out as too short."""
        return 0

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of each dimension of ``variables`` other than series, stream and moment."""
        return {}

    def check_size(self, n_series: int, n_days: int) -> None:  # noqa: B027
        """Raise ``InputError``, before any work, if a panel is too large for this method."""

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        """Learn whatever needs many accounts at once.

        Returns
        -------
        xarray.Dataset
            Small numeric arrays, and attributes that are JSON values. They are stored, and shown in
            ``run.dataset``, and the arrays reach ``fit`` and ``score`` in ``Accounts.state``. An array over
            accounts must cover them all, with ``series`` as its first dimension.
        """
        return xr.Dataset()

    def notes(self, prepared: xr.Dataset, fit_days: int) -> list[str]:
        """Sentences for every summary of a run, given what ``prepare`` returned and the number of days."""
        return []

    def release_warning(self, prepared: xr.Dataset) -> str | None:
        """A warning if this release would score otherwise than the one that stored ``prepared``."""
        return None

    @abstractmethod
    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        """Fit and score some accounts.

        Returns
        -------
        state : dict of numpy.ndarray
            Each of ``variables``, with a row for each account.
        scores : numpy.ndarray
            Exactly what ``score`` gives for the same days once ``state`` is in ``Accounts.state``.
        """

    @abstractmethod
    def score(self, accounts: Accounts) -> np.ndarray:
        """Score some accounts from their stored state, without fitting them again.

        The days may be those of the fit or, in an update, only the last few.

        Returns
        -------
        numpy.ndarray
            Scores (series, stream, day) in float64. A higher score is more unusual, and NaN is no score.
        """

    def thresholds(self, histogram: np.ndarray) -> tuple[float, float]:
        """The threshold of each stream when the user gives neither ``top`` nor ``quantile``.

        ``histogram`` (stream, bin) counts all scores of the fit, in the bins of ``kernels.scores``. The
        default fits its tails, as in section 3.3 of the paper.
        """
        return thresholds.tail_thresholds(histogram)

    def find_events(self, accounts: Accounts, scores: np.ndarray, limits: tuple[float, float]) -> Arrays:
        """Turn the ``scores`` that reach their stream's threshold in ``limits`` into events.

        An account may have at most one event a day. When both limits are equal, raising them must remove the
        events that score less and change no other, because ``top`` relies on that.

        The default makes one event of the flagged days that one move causes. Typing an event takes a trend,
        so without one it leaves events unclassified.

        Returns
        -------
        dict of numpy.ndarray
            One value for each event in ``row`` and ``day`` (positions in ``accounts.balance``), ``type`` (a
            position in ``EVENT_TYPES``), ``effect`` (the signed sum of money), ``score``, and each of
            ``event_columns``.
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
        """The lowest and highest balance that would have been ordinary on an event's day, or None.

        The arguments are those of ``explain``.
        """
        return None

    def headline(self, event: pd.Series) -> str | None:
        """A few words that name an event, or None to have it named by its type and size.

        If there is a headline, nothing but ``explain`` is shown with it, so that must give the figures.
        """
        return None

    def explain(self, event: pd.Series, days: np.ndarray, balance: np.ndarray) -> str:
        """Say why an event stands out, in sentences that can be checked against the account's balances.

        Parameters
        ----------
        event
            A row of the run's events.
        days, balance
            The dates and balances of the event's account. An unknown balance is NaN.
        """
        known = ~np.isnan(balance)
        if not known.any():  # The balances could not be read.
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
