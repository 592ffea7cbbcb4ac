"""What an update found, and whether the fit still describes the accounts."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustdask.jobs.run import Run
from robustdask.phrases import counted
from robustdask.store import folder, tables
from robustdask.store.appending import Appended

# The alert rate has drifted when it is this many times the fit's, either way, and chance (a Poisson count
# this many standard deviations out) does not explain it.
_DRIFT_FACTOR, _DRIFT_DEVIATIONS = 3, 4


@dataclass(frozen=True, eq=False)
class Update:
    """The result of ``robustdask.update``.

    Attributes
    ----------
    run
        The run, with all its events so far.
    events
        The events that are new.
    retyped
        Earlier events whose type changed as later days came.
    appended
        What the store gained: its ``new_days``, ``skipped_days``, ``new_accounts``, ``absent_accounts`` and
        ``replaced_values`` are counts, and ``reordered`` says whether the accounts came in another order.
    scored_accounts, scored_days
        How many accounts were scored, and on how many days for the first time.
    fit_age
        Days from the fit's last day to the run's.
    drift
        A warning if the alert rate is far from the fit's, else None.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200)
    >>> run = rd.detect(balances.isel(day=slice(199)), out="run.zarr")
    >>> rd.update(run, balances.isel(day=[199])).appended.new_days
    1
    """

    run: Run
    events: pd.DataFrame
    retyped: pd.DataFrame
    appended: Appended
    scored_accounts: int
    scored_days: int
    fit_age: int
    drift: str | None

    def export(self, path: folder.PathLike, *, overwrite: bool = False) -> None:
        """Write the new events to a .csv or .parquet file.

        Examples
        --------
        >>> import robustdask as rd
        >>> balances = rd.simulate(20, 200)
        >>> run = rd.detect(balances.isel(day=slice(199)), out="run.zarr")
        >>> rd.update(run, balances.isel(day=[199])).export("alerts.csv")
        """
        tables.export_table(self.events, path, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """The counts as JSON values.

        Examples
        --------
        >>> import robustdask as rd
        >>> balances = rd.simulate(20, 200)
        >>> run = rd.detect(balances.isel(day=slice(199)), out="run.zarr")
        >>> rd.update(run, balances.isel(day=[199])).to_dict()["scored_days"]
        1
        """
        plain = {name: getattr(self, name) for name in ("scored_accounts", "scored_days", "fit_age", "drift")}
        return (
            asdict(self.appended)
            | plain
            | {"new_events": len(self.events), "retyped_events": len(self.retyped)}
        )

    def __repr__(self) -> str:
        added, summary = self.appended, self.run.summary()
        new, retyped = len(self.events), len(self.retyped)
        scored = f"{counted(self.scored_days, 'day')} of {counted(self.scored_accounts, 'account')}"
        notes = {
            "Days with no balances, through which the last ones were carried": added.skipped_days,
            "Open accounts that were absent, and keep their last balance": added.absent_accounts,
            "New accounts, stored now and scored after the next detect": added.new_accounts,
            "Stored values replaced": added.replaced_values,
        }
        lines = [
            f"Appended    {counted(added.new_days, 'day')}"
            + added.reordered * ", with accounts in another order",
            *(f"            {note}: {count:,}" for note, count in notes.items() if count),
            f"Scored      {scored}, up to {summary.last_day}",
            f"Fit         {counted(self.fit_age, 'day')} old: it ends on {summary.fitted_until}",
            f"Events      {new:,} new, {retyped:,} retyped, {summary.events:,} in all",
        ]
        return "\n".join(lines + ([f"Warning     {self.drift}"] if self.drift else []))


def compare_events(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of ``after`` that are new, and those that were there with another type."""
    earlier = after[["series", "day"]].merge(before[["series", "day", "type"]], how="left")["type"]
    is_new, same = earlier.isna().to_numpy(), (earlier == after["type"].to_numpy()).to_numpy()
    return after[is_new].reset_index(drop=True), after[~is_new & ~same].reset_index(drop=True)


def drift_warning(found: int, days: int, fit_events: int, fit_days: int) -> str | None:
    """A warning if ``found`` events in ``days`` are far from the rate of the same accounts in the fit."""
    expected = max(fit_events, 1) * days / max(fit_days, 1)
    in_range = expected / _DRIFT_FACTOR <= found <= expected * _DRIFT_FACTOR
    if in_range or abs(found - expected) <= _DRIFT_DEVIATIONS * np.sqrt(max(expected, 1)):
        return None
    return (
        f"{counted(found, 'event')} in {counted(days, 'day')}, where the fit's rate would give about "
        f"{expected:,.1f}. Check the new balances, or run detect again."
    )
