"""What accounts can be grouped by in the explorer: their attributes, and their cluster."""

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from robustdask.errors import StoreError
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.store.attributes import join_attributes
from robustdask.views.evidence import EvidenceReader

# The cluster is offered as one more attribute. No real one has this name, since theirs have no capitals.
_CLUSTER = "Cluster"


@dataclass(frozen=True)
class AccountGroups:
    """The attributes that the filters offer. Only ``values`` and ``values_of`` read all accounts, once."""

    reader: EvidenceReader
    clusters: Clusters | None

    def names(self) -> list[str]:
        """The attributes that there are."""
        names = []
        with suppress(StoreError):  # The other filters work without the store.
            names = sorted(self.reader.accounts.attributes(slice(0, 1)))
        return names if self.clusters is None else [*names, _CLUSTER]

    def values(self, name: str) -> list[str]:
        """The values that one attribute takes."""
        if name == _CLUSTER:
            return list(self._cluster_labels().values())
        return sorted(pd.unique(self.reader.accounts.all_ids_and_attributes[1][name]))

    def values_of(self, name: str, series: pd.Series) -> pd.Series:
        """Some accounts' values of one attribute."""
        accounts = series.to_frame("series")
        if name == _CLUSTER:
            return self.with_clusters(accounts)["cluster"].map(self._cluster_labels()).fillna("")
        ids, attributes = self.reader.accounts.all_ids_and_attributes
        return join_attributes(accounts, ids, {"value": attributes[name]})["value"]

    def with_clusters(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with each account's ``cluster``, which is 0 for one that is in none."""
        if self.clusters is None:
            return table
        cluster = table[["series"]].merge(self.clusters.members[["series", "cluster"]], how="left")["cluster"]
        return table.assign(cluster=cluster.fillna(0).astype(int).to_numpy())

    def _cluster_labels(self) -> dict[int, str]:
        assert self.clusters is not None
        numbers = self.clusters.dataset.get_index("cluster").tolist()
        return {
            number: f"{number} (anomalous)" if number in self.clusters.anomalous else str(number)
            for number in numbers
        }
