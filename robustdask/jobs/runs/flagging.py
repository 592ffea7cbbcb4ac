"""The events of a causal detector: flagged days from every block, folded in one place."""

from functools import partial

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.jobs.runs.fitted import Fitted
from robustdask.methods.block_tasks import block_tasks
from robustdask.methods.detectors.causal import CausalDetector
from robustdask.methods.events import ranked
from robustdask.methods.fitted_accounts import Arrays
from robustdask.store.zarr_tables import empty_table


def flags_in(fitted: Fitted, since: int, wanted: np.ndarray, limit: float) -> pd.DataFrame:
    """The ``wanted`` accounts' flags from the run's day ``since``, reading only the days that they need."""
    analysis = fitted.analysis
    assert analysis.detector.stepping is not None
    offset = max(since - analysis.detector.stepping.lookback, 0)
    values, state = fitted.values_from(offset), fitted.given_from(offset)
    tasks = block_tasks(partial(analysis.flags, offset, since, limit), values, state, wanted)
    return flag_table(fitted, [part for block in execution.compute(tasks, "Scoring") for part in block])


def flag_table(fitted: Fitted, parts: list[Arrays]) -> pd.DataFrame:
    """The parts that ``Analysis.flags`` gave as one table, with labels in place of positions."""
    names = parts[0] if parts else ["row", "day"]
    flags = {name: np.concatenate([part[name] for part in parts] or [np.empty(0, int)]) for name in names}
    labels = {"series": fitted.panel.get_index("series")[flags.pop("row")], "day": fitted.days[flags["day"]]}
    return pd.DataFrame(flags | labels)


def folded(
    fitted: Fitted, flags: pd.DataFrame, since: int, limit: float, earlier: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The events that begin on the run's day ``since`` or later, and the ``earlier`` ones, extended."""
    analysis = fitted.analysis
    assert isinstance(analysis.detector, CausalDetector)
    if earlier is None:
        earlier = empty_table(analysis.event_columns)
    return ranked(analysis.detector.fold(flags, earlier, fitted.days[since:], limit, analysis.shared))
