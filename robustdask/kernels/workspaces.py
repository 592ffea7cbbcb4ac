"""Scratch memory for the searches: aligned, and kept by each thread from one call to the next.

Allocating a search's thirty arrays takes as long as fitting ten accounts. Without that cost, a job can pass
accounts through the kernels in groups small enough to stay in the processor's cache.
"""

import math
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_LINE = 128  # The bytes in the pair of cache lines that a processor fetches together.
_KEPT = 4  # How many results each thread keeps of each function.


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Flat zeros on cache lines of their own: no vector straddles two, and no other thread writes to one."""
    size, margin = math.prod(shape), _LINE // np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * margin, dtype)
    start = -raw.__array_interface__["data"][0] % _LINE // raw.itemsize
    return raw[start : start + size]


def _key(value: Any) -> Hashable:
    """What tells an argument from others. An array goes by its contents."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    return tuple(map(_key, value)) if isinstance(value, tuple) else value


def reused_by_thread(allocate: F) -> F:
    """Have a function return the same memory when the same thread calls it again with equal arguments.

    The memory then holds whatever its last user left there.
    """
    of_thread = threading.local()

    @wraps(allocate)
    def reuse(*arguments: Any) -> Any:
        kept, key = vars(of_thread).setdefault("kept", {}), _key(arguments)
        if key not in kept:
            if len(kept) == _KEPT:
                del kept[next(iter(kept))]
            kept[key] = allocate(*arguments)
        return kept[key]

    return cast(F, reuse)
