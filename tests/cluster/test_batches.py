"""Tasks in batches give the same results, from fewer tasks."""

import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import robustdask as rd
from robustdask import execution
from robustdask.execution import batches
from robustdask.store import fits
from robustdask.store.runs import RunStore
from tests.clusters import CHUNKS, OPTIONS, assert_same_table


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def executed(client, monkeypatch):
    """How many tasks the cluster has run for this test, which computes on it."""
    monkeypatch.setattr(batches, "_PARTS_OF_A_SHARE", 1)
    [worker] = client.cluster.workers.values()
    before = worker.state.executed_count
    with dask.config.set(scheduler=client):
        yield lambda: worker.state.executed_count - before


def test_results_keep_their_order_and_a_shared_input_is_made_once(executed):
    values = np.arange(200).reshape(20, 10)
    blocks, shared = (
        (da.from_array(values, chunks=(1, 10)) * 2).to_delayed(False).ravel(),
        dask.delayed(int)("7"),
    )
    found = execution.compute([dask.delayed(np.add)(block, shared) for block in blocks], "Adding")
    np.testing.assert_array_equal(np.concatenate(found), 2 * values + 7)
    assert executed() == 1 + 2  # the shared input, and batches of 16 and 4


@pytest.mark.parametrize("kind", ["shared work", "large", "repeated", "annotated", "persisted", "scattered"])
@pytest.mark.slow
def test_other_graphs_are_left_to_dask(client, executed, kind):
    values = da.arange(4, chunks=1)
    with dask.annotate(**({"retries": 1} if kind == "annotated" else {})):
        values = {
            "shared work": lambda: values - values.min(),
            "large": lambda: values + da.zeros((4, 70), chunks=1).sum(axis=1),
            "persisted": values.persist,
            "scattered": lambda: values.map_blocks(np.add, client.scatter(0), dtype=int),
        }.get(kind, lambda: values + 0)()
    tasks, wanted = list(values.to_delayed(False)), [0, 1, 2, 3]
    if kind == "repeated":
        tasks, wanted = tasks * 2, wanted * 2
    assert batches.join_into_batches(tasks, 1, "Test") is None
    assert np.concatenate(execution.compute(tasks, "Test")).tolist() == wanted


def test_the_largest_batches_run_first_and_the_last_are_single(client, executed, monkeypatch):
    monkeypatch.setattr(batches, "_PARTS_OF_A_SHARE", 3)
    tasks = [dask.delayed(time.monotonic, pure=False)() for _ in range(100)]
    sizes = list(batches.join_into_batches(tasks, 1, "Test").sizes.values())
    assert sum(sizes) == 100 and sizes[0] == 16 and sizes[-3:] == [1, 1, 1] and len(sizes) < 20
    began = execution.compute(tasks, "Test")
    assert max(began[:64]) < min(began[-3:])


def test_an_error_in_a_batch_is_raised_as_it_is(executed):
    with pytest.raises(ZeroDivisionError):
        execution.compute([dask.delayed(divmod)(1, number) for number in (1, 0)], "Dividing")


def test_a_detection_takes_one_task_for_each_pass(executed, undisturbed, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(fits, "_BLOCKS_PER_SLAB", CHUNKS // 2)
    run = rd.detect(undisturbed / "bank", out=tmp_path / "run", **OPTIONS)
    assert executed() <= 2 + 3  # the histograms, the peaks and the statuses are gathered too
    assert_same_table(run.events, expected)
    assert RunStore.open(run.path).header.statuses == RunStore.open(undisturbed / "run").header.statuses
