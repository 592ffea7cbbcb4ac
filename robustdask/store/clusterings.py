"""A run's clustering, in a sub-folder of the run with a header of its own."""

from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr
import zarr
from msgspec.structs import replace

from robustdask.errors import StoreError
from robustdask.store import folder, staging, zarr_groups, zarr_tables
from robustdask.store.headers import ClustersHeader
from robustdask.store.schema import Variable, declare

FOLDER = "clusters"
# The cluster number of accounts that the run did not analyse.
LEFT_OUT = 0

CLUSTERS = declare(
    Variable("center", ("cluster", "feature"), "float64", "mean of the standardised features"),
    Variable("size", ("cluster",), "int64", "number of accounts"),
    Variable("spread", ("cluster",), "float64", "mean distance of the accounts from the centre"),
    Variable("feature_mean", ("feature",), "float64", "subtracted in standardising"),
    Variable("feature_scale", ("feature",), "float64", "divided by in standardising"),
    Variable("elbow", ("k",), "float64", "within-cluster variance with k clusters, estimated on the sample"),
)
MEMBERS = declare(
    Variable("series", ("series",), "str", "account id"),
    Variable(
        "cluster", ("series",), "int32", "cluster, from 1 for the largest; 0 if the account was left out"
    ),
    Variable("distance", ("series",), "float64", "distance from the cluster's centre"),
)


def write_clusters(run: Path, dataset: xr.Dataset, members: pd.DataFrame, header: ClustersHeader) -> None:
    """Store a clustering in place of any other. The caller holds the run's lock."""
    with staging.atomic_folder(run / FOLDER) as draft:
        group = zarr_groups.create_group(draft)
        zarr_tables.write_dataset(group, dataset)
        zarr_tables.write_table(group.create_group("members"), members, MEMBERS)
        folder.write_header(draft, header)


def choose_anomalous(run: Path, anomalous: list[int]) -> None:
    """Store which clusters are watched. The caller holds the run's lock."""
    staging.finish_replacement(run / FOLDER)
    header = folder.read_header(run / FOLDER, ClustersHeader)
    folder.write_header(run / FOLDER, replace(header, anomalous=anomalous))


def read_header(run: Path, fit_id: str) -> ClustersHeader | None:
    """The header of the clustering of this fit, or None if it has none."""
    path = run / FOLDER
    if folder.is_vacant(path):
        return None
    fields = None
    with suppress(StoreError):
        fields = folder.peek(path)
    if fields is None:
        raise StoreError(f"{path} is damaged. Cluster again with --overwrite (overwrite=True).")
    if fields.get("complete") is False:  # A refit was stopped while it removed the old fit's clustering.
        return None
    header = folder.read_header(path, ClustersHeader)
    return header if header.fit_id == fit_id else None


def read_clusters(run: Path) -> tuple[xr.Dataset, pd.DataFrame]:
    """The ``CLUSTERS`` and ``MEMBERS`` that ``write_clusters`` stored."""
    group = zarr_groups.open_group(run / FOLDER)
    members = group.get("members")
    if not isinstance(members, zarr.Group):
        raise StoreError(f"{run / FOLDER} is damaged: its members are missing.")
    return zarr_tables.read_dataset(group), zarr_tables.read_table(members, MEMBERS)
