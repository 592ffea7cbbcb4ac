"""Many short calls of one function, joined into few tasks.

Scheduling one task costs as much as scoring a block of accounts for one day.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask

from robustdask import execution

T = TypeVar("T")

# This many tasks keep one machine's threads busy to the end.
_TARGET_TASKS = 32
# The limit gives a large job more tasks than the target, so that it can spread over a cluster.
_MAX_CALLS_PER_TASK = 12


def map_batches(function: Callable[[Sequence[Any]], T], items: Sequence[Any], label: str) -> list[T]:
    """The results of ``function`` for successive batches of the items, each in a task."""
    size = min(-(-len(items) // _TARGET_TASKS), _MAX_CALLS_PER_TASK) or 1
    batches = (items[start : start + size] for start in range(0, len(items), size))
    return execution.compute(
        [dask.delayed(partial(function, batch), traverse=False)() for batch in batches], label
    )


def map_calls(function: Callable[..., T], calls: Sequence[tuple[Any, ...]], label: str) -> list[T]:
    """The results of ``function`` for each tuple of arguments, in order."""
    return [
        result for results in map_batches(partial(_call_each, function), calls, label) for result in results
    ]


def _call_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    return [function(*arguments) for arguments in calls]
