"""Mapping a NumPy function over blocks of whole accounts, by position, with labels attached last."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.store.panel import whole_histories
from robustdask.store.schema import Variable


def map_accounts(
    function: Callable[..., np.ndarray],
    panel: xr.DataArray,
    *per_account: Any,
    shape: tuple[int, ...] = (),
    dtype: Any = np.float64,
) -> da.Array:
    """Lazily call ``function(block, *rows)``, which returns an array of ``shape`` for each account.

    ``per_account`` are arrays whose first axis is the panel's accounts; each call gets its own rows.
    """
    values = whole_histories(panel)
    operands: list[Any] = [values, ("series", "day")]
    for number, array in enumerate(map(da.asarray, per_account)):
        others = [f"in-{number}-{axis}" for axis in range(1, array.ndim)]
        operands += [array.rechunk((values.chunks[0], *array.shape[1:])), ("series", *others)]
    new_axes = {f"out-{axis}": length for axis, length in enumerate(shape)}
    return da.blockwise(
        partial(_call_on_kernel_arrays, function),
        ("series", *new_axes),
        *operands,
        new_axes=new_axes,
        concatenate=True,
        meta=np.empty((0,) * (1 + len(shape)), dtype),
        token=getattr(function, "func", function).__name__.strip("_"),
    )


def _call_on_kernel_arrays(function: Callable[..., np.ndarray], *blocks: np.ndarray) -> np.ndarray:
    return function(*map(as_kernel_array, blocks))


def as_kernel_array(array: np.ndarray) -> np.ndarray:
    """The array if it is contiguous and writable, else a copy. For another kind, numba would compile anew."""
    return np.require(array, requirements=("C", "A", "W"))


def labelled_dataset(panel: xr.DataArray, values: Mapping[Variable, Any], **coords: Any) -> xr.Dataset:
    """A Dataset of declared variables that shares a panel's labels."""
    variables = {variable.name: (variable.dims, data, variable.attrs) for variable, data in values.items()}
    return xr.Dataset(variables, coords=panel.coords).assign_coords(coords)
