"""Tasks over blocks of accounts whose results are not one value for each account."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from typing import Any

import dask.array as da
import numpy as np

from robustdask.methods.fitted_accounts import Arrays

# Such a function gets the position of the block's first account, a mask of the wanted accounts in it, its
# balances and its rows of the state. Those may be the user's own arrays, so it must not change them.
BlockFunction = Callable[[int, np.ndarray, np.ndarray, Arrays], Any]


def block_tasks(
    function: BlockFunction, values: da.Array, state: Mapping[str, da.Array], wanted: np.ndarray
) -> list[Any]:
    """A task for each block of ``values`` (series, day) that has a ``wanted`` account."""
    size = values.chunks[0][0]
    masks = np.split(wanted, range(size, len(wanted), size))
    bits = da.from_array(np.concatenate([np.packbits(mask) for mask in masks]), chunks=-(-size // 8))
    operands = [da.arange(0, len(wanted), size, chunks=1), bits, values, *state.values()]
    indices = [
        ("series", *(f"{n}-{axis}" for axis in range(1, operand.ndim))) for n, operand in enumerate(operands)
    ]
    # One graph for all blocks: building a delayed call for each is slow beside scoring one day.
    blocks = da.blockwise(
        partial(_call_on_block, function, list(state)),
        ("series",),
        *chain.from_iterable(zip(operands, indices, strict=True)),
        align_arrays=False,
        meta=np.empty(0, object),
    )
    return [task for task, mask in zip(blocks.to_delayed(), masks, strict=True) if mask.any()]


def _join_chunks(chunks: Any) -> np.ndarray:
    """The nested lists of chunks that ``blockwise`` gives, as one array. Dask would copy a lone chunk."""
    inner = chunks
    while isinstance(inner, list) and len(inner) == 1:
        inner = inner[0]
    return np.block(chunks) if isinstance(inner, list) else inner


def _call_on_block(
    function: BlockFunction,
    names: list[str],
    start: np.ndarray,
    bits: np.ndarray,
    *chunks: Any,
) -> Any:
    balance, *state = map(_join_chunks, chunks)
    wanted = np.unpackbits(bits, count=len(balance)).view(bool)
    return function(int(start[0]), wanted, balance, dict(zip(names, state, strict=True)))
