"""Fewer and larger tasks for a cluster, whose one scheduler spends some milliseconds on each.

A job makes a dozen tasks for a block of accounts: one reads each array, and one does the work. No other
block needs them, so they travel as one, and in a large job several blocks travel together.
"""

import re
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.core
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

Graph = dict[Any, Any]

# A result that needs more tasks than this has parallel work of its own, which a batch would serialise.
_MAX_TASKS_PER_RESULT = 64
# Batches stay small, because a worker that dies loses its whole batch, and one that joins late cannot take
# over a batch that has begun.
_MAX_BATCH_SIZE = 16
# A batch takes at most this part of a thread's share of what is left, so that all threads end together.
_PARTS_OF_A_SHARE = 3


@dataclass(frozen=True)
class Batches:
    """A graph of batches. ``sizes`` maps each batch's key to the length of the list of results it yields."""

    graph: HighLevelGraph
    sizes: dict[str, int]


@dataclass(frozen=True, eq=False)
class _Batch:
    """A task that computes several small graphs in turn, so that only one block is in memory.

    Each graph comes with the key of its result. The task's arguments are the values of the ``shared`` keys.
    """

    graphs: list[tuple[Graph, Any]]
    shared: list[Key]

    def __call__(self, *values: Any) -> list[Any]:
        return [
            dask.core.get(graph, [key], dict(zip(self.shared, values, strict=True)))[0]
            for graph, key in self.graphs
        ]


def join_into_batches(tasks: Sequence[Any], threads: int, label: str) -> Batches | None:
    """Join delayed tasks into batches, for a cluster with this many threads.

    The result is None, and the tasks are left to Dask, if there are fewer than threads or if they share
    anything but inputs that have no dependencies of their own.
    """
    graph = _merge_graphs(task.dask for task in tasks) if len(tasks) >= threads else None
    if graph is None:
        return None
    ancestries = []
    for task in tasks:
        if (ancestry := _find_ancestors(graph, task.key)) is None:
            return None
        ancestries.append(ancestry)
    uses = Counter(key for ancestry in ancestries for key in ancestry)
    for task, ancestry in zip(tasks, ancestries, strict=True):
        if uses[task.key] > 1 or any(
            has_dependencies and uses[key] > 1 for key, has_dependencies in ancestry.items()
        ):
            return None

    name = f"{re.sub(r'[^a-z]+', '_', label.lower())}-{uuid.uuid4().hex}"
    inputs = {key: graph[key] for key, count in uses.items() if count > 1}
    batches = {}
    sizes = {}
    for part in _batch_slices(len(tasks), threads):
        shared = list({key: None for ancestry in ancestries[part] for key in ancestry if key in inputs})
        graphs = [
            ({key: graph[key] for key in ancestry if key not in inputs}, task.key)
            for task, ancestry in zip(tasks[part], ancestries[part], strict=True)
        ]
        key = f"{name}-{part.start}"
        batches[key] = Task(key, _Batch(graphs, shared), *map(TaskRef, shared))
        sizes[key] = len(graphs)
    # Dask would name a plain dictionary by hashing all that is in it, which costs more than the tasks do.
    layers = {"inputs": inputs, name: MaterializedLayer(batches, annotations={"priority": sizes.get})}
    return Batches(HighLevelGraph(layers, {"inputs": set(), name: {"inputs"}}), sizes)


def _batch_slices(count: int, threads: int) -> Iterator[slice]:
    """The tasks of each batch. The batches shrink towards the end, and the largest run first."""
    start = 0
    while start < count:
        size = min(max((count - start) // (_PARTS_OF_A_SHARE * threads), 1), _MAX_BATCH_SIZE)
        yield slice(start, start + size)
        start += size


def _merge_graphs(graphs: Iterable[Mapping[Any, Any]]) -> Graph | None:
    """All tasks in one graph. None if some have annotations, such as the workers that may run them."""
    layers = {
        id(layer): layer for graph in graphs for layer in getattr(graph, "layers", {"": graph}).values()
    }
    merged: Graph = {}
    for layer in layers.values():
        if getattr(layer, "annotations", None):
            return None
        merged.update(layer.items())
    return merged


def _find_ancestors(graph: Graph, result: Key) -> dict[Key, bool] | None:
    """The keys that a result depends on, itself included, each with whether it has dependencies.

    The result is None if there are too many, or if one is data that the cluster already holds.
    """
    from distributed import futures_of

    ancestors: dict[Key, bool] = {}
    stack = [result]
    while stack:
        if (key := stack.pop()) in ancestors:
            continue
        if key not in graph or len(ancestors) == _MAX_TASKS_PER_RESULT:
            return None
        node = graph[key]
        if isinstance(node, GraphNode):
            dependencies: Any = node.dependencies
        elif futures_of(node):
            return None
        else:
            dependencies = dask.core.get_dependencies(graph, task=node)
        if key in dependencies:
            return None
        ancestors[key] = bool(dependencies)
        stack += dependencies
    return ancestors
