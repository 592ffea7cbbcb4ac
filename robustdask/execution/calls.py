"""Many short calls of one function, in few tasks. A task costs as much as scoring a block for one day."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask

from robustdask import execution

T = TypeVar("T")

# Enough tasks to keep a machine's threads busy to the end. A large cluster gets more, of the longest size.
_WANTED_TASKS, _MOST_CALLS = 32, 12


def for_batches(function: Callable[[Sequence[Any]], T], items: Sequence[Any], label: str) -> list[T]:
    """The results of ``function`` for successive batches of the items, each in a task."""
    size = min(-(-len(items) // _WANTED_TASKS), _MOST_CALLS) or 1
    batches = (items[start : start + size] for start in range(0, len(items), size))
    return execution.compute(
        [dask.delayed(partial(function, batch), traverse=False)() for batch in batches], label
    )


def for_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]], label: str) -> list[T]:
    """The results of ``function`` for each tuple of arguments, in order."""
    return [
        result for results in for_batches(partial(_call_each, function), calls, label) for result in results
    ]


def _call_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    return [function(*arguments) for arguments in calls]
