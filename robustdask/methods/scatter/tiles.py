"""The pairwise matrix as Dask tasks, one for each tile of its upper triangle, and its eigenvectors."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import dask
import numpy as np
import zarr

from robustdask import execution
from robustdask.kernels.scatter.axes import all_axes, leading_axes
from robustdask.kernels.scatter.estimators import TILES
from robustdask.phrases import counted
from robustdask.store import arrays
from robustdask.store.scatter import Draft, has_tile, read_tile, tile_slices

# The largest tile is 8 MB and half a second of work; the smallest still hides Dask's cost for a task.
_SMALLEST_TILE, _LARGEST_TILE, _TILES_ACROSS = 256, 1024, 8
# Each task of a streamed product returns a whole partial result, so there are few. Their number is fixed
# so that the order of the additions, and so the result, does not depend on the workers.
PRODUCT_TASKS = 8


@dataclass
class TiledAxes:
    """An ``AxesFinder`` that writes its tiles to ``draft``, or without one keeps them in ``matrix``."""

    streamed: bool
    draft: Draft | None = None
    matrix: np.ndarray | None = None
    n_axes: int | None = None

    def __call__(self, values: np.ndarray, scale: str) -> np.ndarray:
        tile = tile_size(len(values))
        if self.draft is None:
            self.matrix = _compute_in_memory(values, scale, tile)
            axes = leading_axes(self.matrix.dot, values) if self.streamed else all_axes(self.matrix)
        else:
            array = _compute_in_store(self.draft, values, scale, tile)
            axes = (
                leading_axes(partial(_multiply, array), values)
                if self.streamed
                else all_axes(_read_whole_matrix(array))
            )
        self.n_axes = axes.shape[1]
        return axes


def tile_size(series: int) -> int:
    """How many series a tile has on a side."""
    size = _SMALLEST_TILE
    while size < _LARGEST_TILE and size * _TILES_ACROSS < series:
        size *= 2
    return min(size, series)


def _upper_triangle(series: int, tile: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(-(-series // tile)), 2))


def _compute_in_memory(values: np.ndarray, scale: str, tile: int) -> np.ndarray:
    spans = [slice(start, start + tile) for start in range(0, len(values), tile)]
    blocks = [dask.delayed(values[span], traverse=False) for span in spans]
    places = _upper_triangle(len(values), tile)
    tasks = [dask.delayed(TILES[scale])(blocks[i], None if i == j else blocks[j]) for i, j in places]
    matrix = np.empty((len(values), len(values)))
    for (i, j), result in zip(places, execution.compute(tasks, "Pairwise tiles"), strict=True):
        matrix[spans[i], spans[j]], matrix[spans[j], spans[i]] = result, result.T
    return matrix


def _compute_in_store(draft: Draft, values: np.ndarray, scale: str, tile: int) -> zarr.Array:
    array = draft.pairwise(len(values), tile)
    source, target = (
        dask.delayed(shared, traverse=False) for shared in (draft.standardised(values, tile), array)
    )
    tasks = [
        dask.delayed(_write_tile)(source, target, scale, *place)
        for place in _upper_triangle(len(values), tile)
    ]
    kept = execution.compute(tasks, "Pairwise tiles").count(False)
    if kept:
        execution.notice(f"Resumed: {kept} of {counted(len(tasks), 'tile')} had already been finished.")
    return array


def _write_tile(source: zarr.Array, target: zarr.Array, scale: str, row: int, column: int) -> bool:
    """Compute and write a tile unless it is there already; say whether it was computed."""
    if has_tile(target, row, column):
        return False
    rows, columns = tile_slices(target, row, column)
    tile = TILES[scale](arrays.read(source, rows), None if row == column else arrays.read(source, columns))
    arrays.write(target, (rows, columns), tile)
    return True


def _read_whole_matrix(array: zarr.Array) -> np.ndarray:
    matrix = np.empty(array.shape)
    for place in _upper_triangle(array.shape[0], array.chunks[0]):
        rows, columns = tile_slices(array, *place)
        tile = read_tile(array, *place)
        matrix[rows, columns], matrix[columns, rows] = tile, tile.T
    return matrix


def _multiply(array: zarr.Array, vectors: np.ndarray) -> np.ndarray:
    """``matrix @ vectors``, reading each tile once."""
    places = _upper_triangle(array.shape[0], array.chunks[0])
    source, operand = dask.delayed(array, traverse=False), dask.delayed(vectors, traverse=False)
    tasks = [
        dask.delayed(_multiply_tiles)(source, places[first::PRODUCT_TASKS], operand)
        for first in range(min(PRODUCT_TASKS, len(places)))
    ]
    product, *others = execution.compute(tasks, "Streaming eigenvectors")
    return sum(others, start=product)


def _multiply_tiles(array: zarr.Array, places: list[tuple[int, int]], vectors: np.ndarray) -> np.ndarray:
    product = np.zeros(vectors.shape)
    for row, column in places:
        rows, columns = tile_slices(array, row, column)
        tile = read_tile(array, row, column)
        product[rows] += tile @ vectors[columns]
        if row != column:
            product[columns] += tile.T @ vectors[rows]
    return product
