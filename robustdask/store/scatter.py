"""The scatter store: a pairwise matrix in tiles, and the estimate that was made from it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from robustdask.errors import StoreError
from robustdask.store import arrays, disk, folder, header_json, staging, zarr_groups
from robustdask.store.headers import ScatterHeader
from robustdask.store.schema import BALANCES, DAY_ENCODING, Variable, declare

SCATTER = declare(
    BALANCES["series"],
    BALANCES["day"],
    Variable("center", ("series",), "float64", "location of each series"),
    Variable("factor", ("series", "component"), "float64", "F in covariance = F F' + diag(diagonal)"),
    Variable("diagonal", ("series",), "float64", "variance that each series shares with no other"),
    Variable("distance", ("day",), "float64", "Mahalanobis distance of the day from the centre"),
    Variable("joint", ("series",), "bool", "whether the series was estimated together with the others"),
    Variable("subset", ("day",), "bool", "MRCD only: whether the day is in the best subset"),
    Variable(
        "pairwise",
        ("row", "column"),
        "float64",
        "robust correlation of the joint series; tiles below the diagonal are not stored",
    ),
)
COVARIANCE = Variable("covariance", ("series", "other"), "float64", "robust scatter matrix")
# The tasks that compute the tiles read this array. It is deleted when the store is finished.
STANDARDISED = Variable("standardised", ("row", "time"), "float64", "the joint series, centred and scaled")
# A run of a distance method stores these variables, and no matrix.
DISTANCE_RUN = declare(
    Variable("center", ("series", "stream"), "float64", "location of the levels and of the differences"),
    Variable("distance", ("day",), "float64", "Mahalanobis distance of the day's levels"),
    Variable("distance_diff", ("day",), "float64", "Mahalanobis distance of the day's differences"),
)

_RESULTS = ("center", "factor", "diagonal", "distance", "joint", "subset")
_ROWS_PER_CHUNK = 1024


@dataclass(frozen=True)
class Draft:
    """A scatter store that this process is writing. ``key`` identifies its data and options."""

    path: Path
    group: zarr.Group
    key: str

    def pairwise(self, size: int, tile: int) -> zarr.Array:
        """The array of tiles, with those that an interrupted run finished."""
        if "pairwise" in self.group:
            array = arrays.require(self.group, SCATTER["pairwise"])
            if array.chunks == (tile, tile):
                return array
        return arrays.create(self.group, SCATTER["pairwise"], (size, size), (tile, tile))

    def standardised(self, values: np.ndarray, tile: int) -> zarr.Array:
        """Put the standardised series where every worker can read them."""
        array = arrays.create(self.group, STANDARDISED, values.shape, (tile, values.shape[1]))
        for start in range(0, len(values), tile):
            arrays.write(array, slice(start, start + tile), values[start : start + tile])
        return array

    def finish(self, panel: xr.DataArray, results: Mapping[str, np.ndarray], attrs: dict[str, Any]) -> None:
        """Write the labels and the results, and commit."""
        labels = {
            "series": np.array(panel.get_index("series").tolist(), dtype=np.dtypes.StringDType()),
            "day": panel["day"].values.astype("datetime64[D]").astype(np.int32),
        }
        for name, values in {**labels, **results}.items():
            chunks = (_ROWS_PER_CHUNK, *values.shape[1:]) if values.ndim > 1 else values.shape
            extra = DAY_ENCODING if name == "day" else None
            arrays.write(arrays.create(self.group, SCATTER[name], values.shape, chunks, extra), ..., values)
        if STANDARDISED.name in self.group:
            del self.group[STANDARDISED.name]
        disk.sync_tree(self.path)
        folder.write_header(self.path, ScatterHeader(key=self.key, attrs=attrs))


@contextmanager
def writing(path: Path, key: str, *, overwrite: bool) -> Iterator[Draft | None]:
    """Lock ``path``, and yield the draft of a scatter store to fill there.

    A store that was begun with the same ``key`` is resumed. If it was also finished, None is yielded.
    """
    with folder.locked(path):
        staging.finish_replacement(path)
        header: header_json.Fields = {}
        with suppress(StoreError):
            header = stored if (stored := folder.peek(path)) and header_json.is_intact(stored) else {}
        finished = bool(header.get("complete"))
        if header.get("key") != key or (finished and overwrite):
            hint = " It was made from other data or options."
            folder.check_replaceable(path, "scatter", overwrite=overwrite, hint=hint)
            with staging.atomic_folder(path) as empty:
                folder.write_header(empty, ScatterHeader(complete=False, key=key))
            finished = False
        yield None if finished else Draft(path, zarr_groups.open_group(path, "r+"), key)


def tile_slices(array: zarr.Array, row: int, column: int) -> tuple[slice, slice]:
    """The cells of one tile."""
    size = array.chunks[0]
    return slice(row * size, (row + 1) * size), slice(column * size, (column + 1) * size)


def read_tile(array: zarr.Array, row: int, column: int) -> np.ndarray:
    """One tile of the symmetric matrix, on either side of the diagonal."""
    if row > column:
        return read_tile(array, column, row).T
    return arrays.read(array, tile_slices(array, row, column))


def has_tile(array: zarr.Array, row: int, column: int) -> bool:
    """Whether a tile was written whole. It is one file with a checksum, so it needs no other mark."""
    try:
        read_tile(array, row, column)
    except StoreError:
        return False
    return True


def open_scatter(path: folder.PathLike) -> xr.Dataset:
    """Open the estimate that ``robustdask.scatter`` wrote to ``out``.

    Parameters
    ----------
    path
        The store's folder, on a local disk or in object storage.

    Returns
    -------
    xarray.Dataset
        What ``robustdask.scatter`` returned, as lazy arrays: ``covariance(series, other)``,
        ``center(series)``, ``distance(day)`` and the covariance's factors.

    Raises
    ------
    StoreError
        If there is no finished scatter store at ``path``, or it is damaged.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.scatter(rd.simulate(series=5, days=90)["balance"], out="cov.zarr")
    >>> open_scatter("cov.zarr")["covariance"].shape
    (5, 5)
    """
    path = folder.locate(path)
    header = folder.read_header(path, ScatterHeader)
    group = zarr_groups.open_group(path)
    token = f"{path} {header.key}"
    names = [name for name in _RESULTS if name != "subset" or "rho" in header.attrs]
    results: dict[str, Any] = {
        name: arrays.lazy(arrays.require(group, SCATTER[name]), token) for name in names if name != "joint"
    }
    results["joint"] = arrays.read(arrays.require(group, SCATTER["joint"]))
    if "eigen" in header.attrs:
        array = arrays.require(group, SCATTER["pairwise"])
        results["pairwise"] = da.map_blocks(
            _TileReader(array),
            chunks=da.core.normalize_chunks(array.chunks, array.shape),
            dtype=float,
            meta=np.empty((0, 0)),
            name=f"pairwise-{da.core.tokenize(token)}",
        )
    ids = pd.Index(arrays.read(arrays.require(group, SCATTER["series"])).astype(object))
    days = arrays.read(arrays.require(group, SCATTER["day"])).astype("datetime64[D]")
    return scatter_dataset(ids, pd.DatetimeIndex(days).as_unit("s"), results, header.attrs)


class _TileReader:
    """Reads the tile for one block of the lazy pairwise matrix."""

    def __init__(self, array: zarr.Array) -> None:
        self.array = array

    def __call__(self, block_id: tuple[int, int] = (0, 0)) -> np.ndarray:
        return read_tile(self.array, *block_id)


def scatter_dataset(
    ids: pd.Index, days: pd.Index, results: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label the results, and add the covariance as a lazy view of its factor."""
    factor = da.asarray(results["factor"]).rechunk((_ROWS_PER_CHUNK, -1))
    diagonal = da.asarray(results["diagonal"]).rechunk(_ROWS_PER_CHUNK)
    position = da.arange(len(ids), chunks=_ROWS_PER_CHUNK)
    inputs = (factor, "ik", factor, "jk", diagonal, "i", position, "i", position, "j")
    covariance = da.blockwise(_covariance_tile, "ij", *inputs, concatenate=True, meta=np.empty((0, 0)))
    variables = {COVARIANCE.name: (COVARIANCE.dims, covariance, COVARIANCE.attrs)}
    for name, values in results.items():
        variables[name] = (SCATTER[name].dims, da.asarray(values), SCATTER[name].attrs)
    coords = {"series": ids, "other": ids, "day": days}
    if "pairwise" in results:
        coords["row"] = coords["column"] = ids[results["joint"]]
    return xr.Dataset(variables, {dim: index.rename(dim) for dim, index in coords.items()}, dict(attrs))


def _covariance_tile(
    left: np.ndarray, right: np.ndarray, diagonal: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    return left @ right.T + np.where(rows[:, None] == columns, diagonal[:, None], 0)
