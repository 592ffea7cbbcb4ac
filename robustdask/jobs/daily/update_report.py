"""What an update found, as its caller gets it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from robustdask.errors import FeedWarning
from robustdask.jobs.runs import steps
from robustdask.jobs.runs.run import Run
from robustdask.jobs.runs.summary import count_held_back
from robustdask.methods.events import rank_events
from robustdask.phrases import counted
from robustdask.store import exports, folder
from robustdask.store.appending import Appended

# Reports always count these changes to alerts, and the others if there are any.
_ALWAYS_COUNTED = ("raised", "revised", "withdrawn")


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
    withdrawn
        Earlier events that are gone, or have moved to another day.
    alerts
        What this update changed in the alert log, a row for each change, as ``robustdask.alerts`` gives them.
    warnings
        A ``FeedWarning`` for each check that the file failed.
    appended
        What the store gained: its ``new_days``, ``skipped_days``, ``new_accounts``, ``absent_accounts``,
        ``replaced_values`` and ``repaired_values`` are counts, and ``reordered`` says
        whether the accounts came in another order.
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
    withdrawn: pd.DataFrame
    alerts: pd.DataFrame
    warnings: list[FeedWarning]
    _store: Path
    _keeps_log: bool

    def export(self, path: folder.PathLike, *, overwrite: bool = False) -> None:
        """Write the new events to a .csv, .parquet or .xlsx file.

        Parameters
        ----------
        path
            The file. Its suffix chooses the format.
        overwrite
            Replace the file if it exists.

        Raises
        ------
        InputError
            If the suffix is not one of the three.
        OutputExistsError
            If the file exists and ``overwrite`` is false.
        """
        exports.export_table(self.events, path, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """Give the update's counts as values that JSON can hold.

        Returns
        -------
        dict
            What was appended and scored, the numbers of events and of changes to alerts, and the warnings.
        """
        own_counts = {
            name: getattr(self, name)
            for name in ("scored_accounts", "scored_days", "fit_age", "drift", "held_back")
        }
        return (
            asdict(self.appended)
            | own_counts
            | {
                "new_events": len(self.events),
                "retyped_events": len(self.retyped),
                "withdrawn_events": len(self.withdrawn),
            }
            | {"store": str(self._store), "alerts": self._alert_counts() if self._keeps_log else None}
            | {"warnings": [{"kind": warning.kind, "message": str(warning)} for warning in self.warnings]}
        )

    @property
    def held_back(self) -> int:
        """How many more alerts there would be without the method's daily cap."""
        return count_held_back(self.events)

    def _alert_counts(self) -> dict[str, int]:
        return dict.fromkeys(_ALWAYS_COUNTED, 0) | Counter(self.alerts["action"].tolist())

    def __repr__(self) -> str:
        added, summary = self.appended, self.run.summary()
        new, retyped = len(self.events), len(self.retyped)
        scored = f"{counted(self.scored_days, 'day')} of {counted(self.scored_accounts, 'account')}"
        changes = ", ".join(f"{count:,} {action}" for action, count in self._alert_counts().items())
        new_accounts = "New accounts"
        if summary.unfitted:
            new_accounts += ", stored now and scored after the next refit"
        order = ", with accounts in another order" if added.reordered else ""
        notes = {
            "Days with no balances, through which the last ones were carried": added.skipped_days,
            "Open accounts that were absent, and keep their last balance": added.absent_accounts,
            new_accounts: added.new_accounts,
            "Stored values replaced": added.replaced_values,
            "Later balances repaired, which had been carried or summed from those": added.repaired_values,
        }
        lines = [
            f"Appended    {counted(added.new_days, 'day')} to {self._store}{order}",
            *(f"            {note}: {count:,}" for note, count in notes.items() if count),
            f"Scored      {scored}, up to {summary.last_day}",
            f"Fit         {counted(self.fit_age, 'day')} old: it ends on {summary.fitted_until}",
            f"Events      {new:,} new, {retyped:,} retyped, {len(self.withdrawn):,} withdrawn, "
            f"{summary.events:,} in all",
            "Alerts      " + (changes if self._keeps_log else "none are logged: this run keeps no log"),
        ]
        if self.held_back:
            lines.append(f"Held back   {counted(self.held_back, 'alert')}, by the daily cap")
        lines += [f"Warning     {warning}" for warning in (*self.warnings, self.drift) if warning]
        return "\n".join(lines)


def compare_events(changed: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The events that are new, retyped and gone after successive tables from ``diff_events``."""
    before, after = steps.before_and_after(changed[0])
    for table in changed[1:]:
        removed, added = steps.before_and_after(table)
        before = pd.concat([before, removed[steps.match_events(after, removed) < 0]], ignore_index=True)
        after = rank_events(pd.concat([after[steps.match_events(removed, after) < 0], added]))
    earlier = steps.match_events(before, after)
    known = after[earlier >= 0]
    retyped = known[known["type"].to_numpy() != before["type"].to_numpy()[earlier[earlier >= 0]]]
    parts = after[earlier < 0], retyped, before[steps.match_events(after, before) < 0]
    new, retyped, withdrawn = (part.reset_index(drop=True) for part in parts)
    return new, retyped, withdrawn
