"""From a run to clusters of its accounts, and down to a watch list."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs.runs.run import Run, RunLike, as_run, check_not_refitted, header_of
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.methods.features import features
from robustdask.methods.kmeans import ClusterSearch, anomalous_clusters, check_clusters, cluster
from robustdask.store import clusterings as stored
from robustdask.store import folder
from robustdask.store.headers import ClustersHeader


def cluster_series(
    run: RunLike,
    *,
    k: int | None = None,
    max_k: int = 10,
    restarts: int = 50,
    seed: int = 0,
    anomalous: int | Sequence[int] | None = None,
    compare: RunLike | Sequence[RunLike] = (),
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Clusters:
    """Cluster a run's accounts by k-means on their standardised features, and pick the anomalous cluster.

    A stored run keeps the result. A later call reuses it, to change ``anomalous`` or ``compare`` quickly.

    Parameters
    ----------
    run
        A run of any method, or its path.
    k
        The number of clusters. By default that of the stored clustering, or else the one the elbow suggests.
    max_k
        The elbow curve covers 1 to this many clusters.
    restarts, seed
        How many random starts k-means gets, and the seed of those and of the sample that they run on.
    anomalous
        The cluster or clusters to watch; the choice is stored. By default the one farthest from the average
        account, with the next farthest for as long as together they hold at most 5% of the accounts.
    compare
        Further runs whose overlaps with the clusters go in the table.
    overwrite
        Replace a stored clustering that has other settings or is damaged.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    Clusters
        The clusters, their table and the watch list.

    Raises
    ------
    InputError
        If an option is out of range, or the run has too few distinct accounts for the clusters.
    OutputExistsError
        If the run stores a clustering with other settings, and ``overwrite`` is not set.
    StoreError
        If the run or its stored clustering cannot be read.
    BusyError
        If another job is writing to the run.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 6.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(40, 200), out="run.zarr")
    >>> clusters = rd.cluster_series(run, k=3, restarts=2)
    >>> set(clusters.watch_list["series"]) <= set(run.events["series"])
    True
    >>> clusters.export("watch.csv")
    """
    search, runs = ClusterSearch(k=k, max_k=max_k, restarts=restarts, seed=seed), _open_runs(run, compare)
    if anomalous is not None and k is not None:
        check_clusters(anomalous, k)
    with execution.using(workers=workers, scheduler=scheduler):
        if runs[0].path is None:
            dataset, members = _cluster(runs[0], search)
            return Clusters(dataset, members, _choose_anomalous(dataset, anomalous), runs)
        with folder.locked(runs[0].path):
            return _cluster_stored(runs[0].path, runs, search, anomalous, overwrite)


def open_clusters(run: RunLike, *, compare: RunLike | Sequence[RunLike] = ()) -> Clusters:
    """Open the clustering that ``robustdask.cluster_series`` stored in a run. It needs no balances.

    Parameters
    ----------
    run
        A stored run, or its path.
    compare
        Further runs whose overlaps with the clusters go in the table.

    Returns
    -------
    Clusters
        The clusters, their table and the watch list.

    Raises
    ------
    InputError
        If the run is in memory.
    StoreError
        If the run stores no clustering of its present fit, or a damaged one.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.cluster_series(rd.detect(rd.simulate(40, 200), out="run.zarr"), k=3, restarts=2)
    >>> len(rd.open_clusters("run.zarr").table)
    3
    """
    runs = _open_runs(run, compare)
    path = runs[0].path
    if path is None:
        raise InputError("A run in memory stores no clustering. Keep the result of cluster_series instead.")
    header = stored.read_header(path, header_of(runs[0]).fit_id)
    if header is None:
        raise StoreError(f'{path} has no clustering. Make one with "robustdask cluster-series".')
    return Clusters(*stored.read_clusters(path), header.anomalous, runs)


def is_clustered(run: Run) -> bool:
    """Whether a run stores a clustering of its present fit."""
    return run.path is not None and stored.read_header(run.path, header_of(run).fit_id) is not None


def _open_runs(run: RunLike, compare: RunLike | Sequence[RunLike]) -> list[Run]:
    others: Any = compare if isinstance(compare, list | tuple) else [compare]
    return [as_run(item) for item in (run, *others)]


def _cluster(run: Run, search: ClusterSearch) -> tuple[xr.Dataset, pd.DataFrame]:
    # Days added by an update are left out: their residuals come from an extrapolated trend.
    fit = run.dataset[["residual", "coef"]].isel(day=slice(header_of(run).plan.fit_days))
    return cluster(features(fit)["features"], search, run.path)


def _choose_anomalous(dataset: xr.Dataset, anomalous: int | Sequence[int] | None) -> list[int]:
    if anomalous is None:
        return anomalous_clusters(dataset)
    return check_clusters(anomalous, dataset.sizes["cluster"])


def _cluster_stored(
    path: Path, runs: list[Run], search: ClusterSearch, anomalous: int | Sequence[int] | None, overwrite: bool
) -> Clusters:
    fit_id = header_of(runs[0]).fit_id
    check_not_refitted(runs[0])
    reusable = None
    with suppress(OutputExistsError, StoreError) if overwrite else nullcontext():
        reusable = _read_if_reusable(path, fit_id, search)
    if reusable is None:
        dataset, members = _cluster(runs[0], search)
        settings = asdict(search) | {"k": search.k or dataset.attrs["suggested_k"]}
        chosen = anomalous_clusters(dataset)
        stored.write_clusters(
            path, dataset, members, ClustersHeader(fit_id=fit_id, settings=settings, anomalous=chosen)
        )
    else:
        dataset, members, chosen = reusable
    if anomalous is not None:
        chosen = _choose_anomalous(dataset, anomalous)
        stored.choose_anomalous(path, chosen)
    return Clusters(dataset, members, chosen, runs)


def _read_if_reusable(
    path: Path, fit_id: str, search: ClusterSearch
) -> tuple[xr.Dataset, pd.DataFrame, list[int]] | None:
    """The stored clustering, if there is one. Raises if it is damaged or was made with other settings."""
    header = stored.read_header(path, fit_id)
    if header is None:
        return None
    if header.settings != asdict(search) | {"k": search.k or header.settings["k"]}:
        settings = ", ".join(f"{name}={value}" for name, value in header.settings.items())
        raise OutputExistsError(
            f"{path} is already clustered, with {settings}. Repeat those to use that clustering, or "
            "replace it with --overwrite (overwrite=True)."
        )
    return *stored.read_clusters(path), header.anomalous
