"""Many short calls of one function, in few tasks. A task costs as much as scoring a block for one day."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask

from robustdask import execution

T = TypeVar("T")

# Enough tasks to keep a machine's threads busy to the end. A large cluster gets more, of the longest size.
_WANTED_TASKS, _MOST_CALLS = 64, 8


def for_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]], label: str) -> list[T]:
    """The results of ``function`` for each tuple of arguments, in order."""
    size = min(-(-len(calls) // _WANTED_TASKS), _MOST_CALLS) or 1
    tasks = [
        dask.delayed(partial(_call_each, function, calls[start : start + size]), traverse=False)()
        for start in range(0, len(calls), size)
    ]
    return [result for results in execution.compute(tasks, label) for result in results]


def _call_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    return [function(*arguments) for arguments in calls]
