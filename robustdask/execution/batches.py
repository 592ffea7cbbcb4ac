"""Fewer and larger tasks for a cluster, whose one scheduler spends about 2 ms on each.

A job makes a dozen tasks for a block of accounts: one reads each array, and one does the work. No other
block needs them, so they travel as one, and in a large job several blocks travel together.
"""

import re
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.core
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

Graph = dict[Any, Any]

# A result that needs more tasks than this has parallel work of its own.
_MOST_STEPS = 64
# A worker that dies loses its batch, and the last batches end unevenly.
_LARGEST_BATCH = 8
# Enough to share out evenly, also among workers that have yet to join.
_FEWEST_BATCHES, _BATCHES_PER_THREAD = 128, 4


@dataclass(frozen=True)
class Batches:
    """A graph in which each of the ``sizes``' keys yields a list of that many results."""

    graph: Graph
    sizes: dict[str, int]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Small graphs, each with the key of its result. They run in turn, so one block is in memory."""

    graphs: list[tuple[Graph, Any]]
    shared: list[Key]

    def __call__(self, *values: Any) -> list[Any]:
        return [
            dask.core.get(graph, [key], dict(zip(self.shared, values, strict=True)))[0]
            for graph, key in self.graphs
        ]


def in_batches(tasks: Sequence[Any], threads: int, label: str) -> Batches | None:
    """Delayed tasks in batches. None if they are few, or share more than their first inputs."""
    graph = _merged(task.dask for task in tasks) if len(tasks) >= threads else None
    if graph is None:
        return None
    ancestries = []
    for task in tasks:
        if (ancestry := _ancestry(graph, task.key)) is None:
            return None
        ancestries.append(ancestry)
    uses = Counter(key for ancestry in ancestries for key in ancestry)
    for task, ancestry in zip(tasks, ancestries, strict=True):
        if uses[task.key] > 1 or any(needs and uses[key] > 1 for key, needs in ancestry.items()):
            return None

    size = min(max(len(tasks) // max(_FEWEST_BATCHES, _BATCHES_PER_THREAD * threads), 1), _LARGEST_BATCH)
    name = f"{re.sub(r'[^a-z]+', '_', label.lower())}-{uuid.uuid4().hex}"
    batches = Batches({key: graph[key] for key, count in uses.items() if count > 1}, {})
    for start in range(0, len(tasks), size):
        part = ancestries[start : start + size]
        shared = list({key: None for ancestry in part for key in ancestry if uses[key] > 1})
        graphs = [
            ({key: graph[key] for key in ancestry if uses[key] == 1}, task.key)
            for task, ancestry in zip(tasks[start : start + size], part, strict=True)
        ]
        key = f"{name}-{start}"
        batches.graph[key] = Task(key, _Batch(graphs, shared), *map(TaskRef, shared))
        batches.sizes[key] = len(graphs)
    return batches


def _merged(graphs: Iterable[Mapping[Any, Any]]) -> Graph | None:
    """All tasks in one graph. None if some have annotations, such as the workers that may run them."""
    layers = {id(one): one for graph in graphs for one in getattr(graph, "layers", {"": graph}).values()}
    merged: Graph = {}
    for layer in layers.values():
        if getattr(layer, "annotations", None):
            return None
        merged.update(layer.items())
    return merged


def _ancestry(graph: Graph, result: Key) -> dict[Key, bool] | None:
    """The keys that a result needs, each with whether it needs others.

    None if they are many, or if one is data that the cluster holds already.
    """
    from distributed import futures_of

    found: dict[Key, bool] = {}
    waiting = [result]
    while waiting:
        if (key := waiting.pop()) in found:
            continue
        if key not in graph or len(found) == _MOST_STEPS:
            return None
        node = graph[key]
        if isinstance(node, GraphNode):
            needs: Any = node.dependencies
        elif futures_of(node):
            return None
        else:
            needs = dask.core.get_dependencies(graph, task=node)
        if key in needs:
            return None
        found[key] = bool(needs)
        waiting += needs
    return found
