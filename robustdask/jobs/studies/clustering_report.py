"""A clustering as users hold it: the paper's table, the anomalous cluster and the watch list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from robustdask.errors import InputError
from robustdask.jobs.runs.run import Run
from robustdask.methods.kmeans import ANOMALOUS_SHARE
from robustdask.phrases import counted
from robustdask.store import exports, folder
from robustdask.store.clusterings import LEFT_OUT

_OVERLAPS = {"Otlrs": None, "LSOs": "LSO", "AOs": "AO"}
_LEGEND = """\
K is a number of clusters, and Unexplained the share of the variance that is left within them.
NumTS, PercTS: the cluster's accounts, and their share of all.
InterClsDis, IntraClsDis: the mean distance of its centre from the other centres, and from its accounts.
Otlrs, LSOs, AOs, after a method: the share of its accounts with any event, a level shift or a spike."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """A run's accounts in clusters. Get one from ``robustdask.cluster_series`` or ``open_clusters``.

    The table and the watch list follow the events that the run had when it was opened.

    Attributes
    ----------
    dataset
        ``center(cluster, feature)`` in standardised features, ``size``, ``spread``, ``feature_mean``,
        ``feature_scale`` and ``elbow(k)``; its attributes are ``suggested_k`` and ``within_variance``.
    members
        Every account's ``series``, ``cluster`` and ``distance`` from its centre, in the run's order. Clusters
        count from 1, the largest; 0 marks an account that the run left out.
    anomalous
        The numbers of the clusters that the watch list is taken from.

    Examples
    --------
    >>> import robustdask as rd
    >>> clusters = rd.cluster_series(rd.detect(rd.simulate(40, 200)), k=3, max_k=3, restarts=1)
    >>> clusters.dataset["center"].shape, len(clusters.members)
    ((3, 69), 40)
    """

    dataset: xr.Dataset
    members: pd.DataFrame
    anomalous: list[int]
    _runs: list[Run]  # the clustered run, then those compared with it

    @cached_property
    def table(self) -> pd.DataFrame:
        """The paper's table, with a row for each cluster.

        ``NumTS`` and ``PercTS`` are its accounts and their percentage of all. ``InterClsDis`` and
        ``IntraClsDis`` are the mean distances of its centre from the other centres and from its accounts. For
        each run, such as ``HAROtlrs``, ``HARLSOs`` and ``HARAOs``, the percentages of its accounts with any
        event, a level shift and a spike follow.
        """
        sizes, centers = self.dataset["size"].values, self.dataset["center"].values
        columns = {
            "NumTS": sizes,
            "PercTS": 100 * sizes / sizes.sum(),
            "InterClsDis": cdist(centers, centers).sum(axis=1) / max(len(centers) - 1, 1),
            "IntraClsDis": self.dataset["spread"].values,
        }
        methods = [run.settings["method"].upper() for run in self._runs]
        for number, (method, run) in enumerate(zip(methods, self._runs, strict=True)):
            earlier = methods[:number].count(method)
            events = self._with_clusters(run)
            for suffix, kind in _OVERLAPS.items():
                flagged = (events[events["type"] == kind] if kind else events).drop_duplicates("series")
                counts = np.bincount(flagged["cluster"], minlength=1 + len(sizes))[1:]
                columns[f"{method}{earlier + 1 if earlier else ''}{suffix}"] = 100 * counts / sizes
        return pd.DataFrame(columns, index=self.dataset.get_index("cluster"))

    @cached_property
    def watch_list(self) -> pd.DataFrame:
        """The accounts of the anomalous clusters that have an event, the highest score first.

        The columns are ``series``, ``cluster``, the number of ``events``, and the ``day``, ``type``,
        ``effect`` and ``score`` of the highest.
        """
        events = self._with_clusters(self._runs[0])
        events = events[events["cluster"].isin(self.anomalous)]
        events = events.assign(events=events.groupby("series")["series"].transform("size"))
        columns = ["series", "cluster", "events", "day", "type", "effect", "score"]
        return events.drop_duplicates("series")[columns].reset_index(drop=True)

    def _with_clusters(self, run: Run) -> pd.DataFrame:
        """A run's events, highest first, with their accounts' clusters."""
        events = run.events.merge(self.members[["series", "cluster"]], on="series")
        if len(run.events) and events.empty:
            raise InputError(f"No account with an event in {run.path or 'the compared run'} is in this run.")
        return events[events["cluster"] != LEFT_OUT]

    def export(self, path: folder.PathLike, *, overwrite: bool = False) -> None:
        """Write the watch list to a file, which ``robustdask.update`` accepts as ``watch``.

        Parameters
        ----------
        path
            A .csv, .parquet or .xlsx file.
        overwrite
            Replace a file that is there.

        Raises
        ------
        InputError
            If the file has another ending.
        OutputExistsError
            If the file exists, and ``overwrite`` is not set.
        """
        exports.export_table(self.watch_list, path, overwrite=overwrite)

    def __repr__(self) -> str:
        sizes, elbow = self.dataset["size"], self.dataset["elbow"].to_series()
        total, n_anomalous = int(sizes.sum()), int(sizes.sel(cluster=self.anomalous).sum())
        formats = {name: ("{:.2f}" if "Dis" in name else "{:.2f}%").format for name in self.table}
        curve = pd.DataFrame({"Unexplained": elbow / elbow.iloc[0]}).rename_axis("K").T
        chosen = ", ".join(map(str, self.anomalous))
        lines = [
            f"Accounts    {len(self.members):,}: {total:,} clustered, {len(self.members) - total:,} left out",
            f"Clusters    {len(sizes)}; the elbow suggests {self.dataset.attrs['suggested_k']}",
            f"Anomalous   {chosen}: {counted(n_anomalous, 'account')} ({n_anomalous / total:.2%})",
            f"Watch list  {len(self.watch_list):,} of them flagged ({len(self.watch_list) / total:.2%})",
            "",
            curve.to_string(float_format="{:.0%}".format),
            "",
            self.table.reset_index().to_string(index=False, formatters=formats | {"NumTS": "{:,}".format}),
            "",
            _LEGEND,
        ]
        if n_anomalous > ANOMALOUS_SHARE * total:
            lines += [
                "",
                "The anomalous cluster is not small. More clusters (--k, k=) may set a small one apart.",
            ]
        return "\n".join(lines)
