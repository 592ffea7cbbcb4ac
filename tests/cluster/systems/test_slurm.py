"""The SLURM recipe on a real SLURM."""

import json
import re
import threading

import pandas as pd
import pytest

import robustdask as rd
from tests import clusters, slurm
from tests.clusters import FLAGS, RECIPES, assert_same_table, wait_for

pytestmark = [pytest.mark.systems, pytest.mark.timeout(600)]

JOBS, PROCESSES = 2, 2


@pytest.fixture
def node(s3, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "200")
    with slurm.running(tmp_path_factory.mktemp("slurm")) as running:
        yield running


def submit(node, folder, bank, jobs, processes):
    """Submit ``detect.sbatch`` with this machine's settings. Returns the job's id."""
    script = (RECIPES / "slurm/detect.sbatch").read_text()
    options = f"--interface {clusters.loopback_interface()} --jobs {jobs}"
    options += f" --cores {processes} --processes {processes}"
    changes = {
        "cluster/": f"{RECIPES}/",
        "--interface ib0 --jobs 10": options,
        "bank.zarr": f"{bank} {' '.join(FLAGS)}",
    }
    for old, new in changes.items():
        assert script.count(old) == 1
        script = script.replace(old, new)
    (folder / "detect.sbatch").write_text(script)
    return node.ask("sbatch", "--parsable", "detect.sbatch", cwd=folder, check=True).strip()


def workers_in(folder):
    return sum(log.read_text().count("Registered to:") for log in folder.glob("dask-worker-*.err"))


def until(event):
    """A fault that only delays a request."""

    def delayed(handler, request):
        event.wait(200)
        handler.answer(*handler.forward(request))

    return lambda _: delayed


def summary_of(node, folder, job):
    wait_for(lambda: not node.ask("squeue", "--noheader"), 200)
    return json.loads(re.search("^{.*", (folder / f"slurm-{job}.out").read_text(), re.M)[0])


def test_several_jobs_of_several_processes_run_a_detection(
    node, gateway, bucket, history, expected, tmp_path
):
    rd.ingest(history, f"{bucket}/bank")
    all_there = threading.Event()
    with gateway.watching(until(all_there)):  # Work would begin with the first worker.
        job = submit(node, tmp_path, f"{bucket}/bank", JOBS, PROCESSES)
        wait_for(lambda: workers_in(tmp_path) == JOBS * PROCESSES, 200)
        all_there.set()
    assert summary_of(node, tmp_path, job)["exit_code"] == 0
    assert sorted(node.jobs().values()) == [
        *[("dask-worker", "CANCELLED")] * JOBS,
        ("robustdask", "COMPLETED"),
    ]
    assert_same_table(rd.open_run(tmp_path / "run.zarr").events, expected)
    assert len(pd.read_parquet(tmp_path / "events.parquet")) == len(expected)
    assert not list(tmp_path.glob(".*")), "the workers' keys were left behind"


def test_the_warning_before_the_time_limit_stops_the_job_and_its_workers(
    node, gateway, bucket, history, tmp_path
):
    rd.ingest(history, f"{bucket}/bank")
    signalled = threading.Event()
    with gateway.watching(until(signalled)) as requests:
        job = submit(node, tmp_path, f"{bucket}/bank", 1, 1)
        wait_for(lambda: requests, 200)
        node.ask("scancel", "--batch", "--signal=TERM", job, check=True)
        assert summary_of(node, tmp_path, job)["exit_code"] == 143
        signalled.set()
    assert sorted(node.jobs().values()) == [("dask-worker", "CANCELLED"), ("robustdask", "FAILED")]
    assert not list(tmp_path.glob(".*"))
