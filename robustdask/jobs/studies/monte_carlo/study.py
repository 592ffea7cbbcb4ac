"""``robustdask.monte_carlo``: one Dask task for each replication, each saved as it ends."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import pandas as pd

from robustdask import execution
from robustdask.errors import InputError, check_count
from robustdask.jobs.studies.monte_carlo import study_folder
from robustdask.jobs.studies.monte_carlo.replication import ROWS, Design, Ranks, replicate
from robustdask.jobs.studies.monte_carlo.tables import as_markdown, recall_table, roc_curves
from robustdask.methods.catalog import STUDY_METHODS
from robustdask.methods.scatter.request_checks import EXACT_UP_TO
from robustdask.simulation.paper import STUDY_DAYS, STUDY_EVENT_DAY, STUDY_SERIES
from robustdask.store import folder, locks
from robustdask.store.exports import export_table
from robustdask.store.panel import MAX_DAYS

_FEWEST_SERIES = 5
_LEGEND = (
    "AO is a spike, and LSO a level shift. Recall is the share of those planted that was found, with the\n"
    "threshold at the quantile Q of the scores. Standard errors are in brackets."
)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A result of ``robustdask.monte_carlo``. Printing it shows the paper's tables.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``outlier`` ("AO" or "LSO"), ``size``, ``quantile`` and ``method``: the number of
        ``replications``, the mean ``recall`` and ``false_positives``, their standard errors ``recall_se``
        and ``false_positives_se``, and ``paper_recall``.
    roc : pandas.DataFrame
        The ``false_positive_rate`` and ``true_positive_rate`` by the same four keys, at up to 200 quantiles.

    Examples
    --------
    >>> import robustdask as rd
    >>> study = rd.monte_carlo(replications=1, methods="ar", series=20, days=120)
    >>> study.table["quantile"][:2].tolist(), float(study.roc["true_positive_rate"].max())
    ([0.9975, 0.9993], 1.0)
    """

    table: pd.DataFrame
    roc: pd.DataFrame

    def __repr__(self) -> str:
        return f"{as_markdown(self.table)}\n{_LEGEND}"


def monte_carlo(
    out: folder.PathLike | None = None,
    *,
    replications: int = 500,
    methods: str | Sequence[str] = STUDY_METHODS,
    seed: int = 0,
    series: int = STUDY_SERIES,
    days: int = STUDY_DAYS,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run the paper's simulation study: spikes and level shifts of two sizes, planted in 40% of the series.

    Parameters
    ----------
    out
        A folder, or a place in object storage, that keeps each replication, and gets ``table.csv`` and
        ``roc.csv``. A later call adds only what is missing, and reports everything that the folder holds.
    replications
        How many replications each of ``methods`` should have.
    methods
        Any of "ogk", "mrcd" and "com", each on raw data and on residuals, "feau", and "ar" for RobAR(1).
    seed
        The same seed gives the same results, on any number of workers.
    series, days
        The size of each panel. The paper's figures are shown only at its own size.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    Study
        The recall ``table`` and the ``roc`` curves, as DataFrames.

    Raises
    ------
    InputError
        If a method is unknown or a number is out of range.
    OutputExistsError
        If ``out`` holds something other than a study with this seed and size.
    StoreError
        If a file of the study is damaged.
    BusyError
        If another job is writing to ``out``.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 3, with Tables 1 and 2.

    Examples
    --------
    >>> import robustdask as rd
    >>> study = rd.monte_carlo(replications=2, methods="com", series=20, days=120)
    >>> study.table["method"].unique().tolist(), len(study.table)
    (['COM', 'COMreg'], 16)
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    if not methods or any(method not in STUDY_METHODS for method in methods):
        raise InputError(f"The methods must be among {', '.join(STUDY_METHODS)}, not {methods}.")
    check_count("The number of replications", replications, 1)
    check_count("seed", seed, 0)
    check_count("The number of series", series, _FEWEST_SERIES, EXACT_UP_TO)
    check_count("The number of days", days, STUDY_EVENT_DAY + 1, MAX_DAYS)
    design = Design(int(seed), int(series), int(days))
    rows = [row for row, method in ROWS.items() if method in methods]
    path = None if out is None else folder.locate(out)

    lock = nullcontext() if path is None else folder.locked(path)
    with execution.using(workers=workers, scheduler=scheduler), lock:
        done = {} if path is None else study_folder.open_or_create(path, design)
        todo = [index for index in range(replications) if set(rows) - set(done.get(index, {}))]
        add_rows = dask.delayed(partial(_add_rows, path, locks.fences_of(path) if path else ()))
        tasks = [add_rows(design, index, rows) for index in todo]
        done.update(zip(todo, execution.compute(tasks, "Replications"), strict=True))
        results = [done[index] for index in sorted(done)]
        paper_sized = (series, days) == (STUDY_SERIES, STUDY_DAYS)
        study = Study(recall_table(results, paper_sized=paper_sized), roc_curves(results))
        if path is not None:
            export_table(study.table, path / "table.csv", overwrite=True)
            export_table(study.roc, path / "roc.csv", overwrite=True)
    return study


def _add_rows(
    path: Path | None, fences: tuple[locks.Fence, ...], design: Design, index: int, rows: list[str]
) -> Ranks:
    if path is None:
        return replicate(design, index, rows)
    ranks = study_folder.read_ranks(path, index)
    ranks |= replicate(design, index, [row for row in rows if row not in ranks])
    with locks.fenced_by(fences):
        study_folder.write_ranks(path, index, ranks)
    return ranks
