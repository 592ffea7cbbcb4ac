"""Jobs on the recipe for plain machines: ``dask scheduler`` and two ``dask worker`` processes, with TLS."""

import json
import os
import re
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from string import Template
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr
import yaml
from distributed import Client, KilledWorker, LocalCluster, Security

import robustdask as rd
from robustdask import execution
from robustdask.errors import ClusterError
from robustdask.methods.scatter import tiles
from tests import clusters
from tests.clusters import (
    CHUNKS,
    FIT_DAYS,
    FLAGS,
    KEY,
    OPTIONS,
    RECIPES,
    SECRET,
    assert_same_table,
    finished_chunks,
    wait_for,
)
from tests.commands import invoke

pytestmark = [pytest.mark.posix, pytest.mark.slow]


def command_of(unit, **settings):
    """A systemd unit's command, with this Python's programs and with free ports."""
    line = re.search("^ExecStart=/opt/robustdask/bin/(.*)", (RECIPES / "machines" / unit).read_text(), re.M)[
        1
    ]
    return re.sub(r"\b878[67]\b", "0", Template(line).substitute(settings)).split()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3, expected):
    folder = tmp_path_factory.mktemp("cluster")
    tls, config, contact = (
        clusters.make_certificates(folder / "tls"),
        folder / "dask.yaml",
        folder / "contact.json",
    )
    config.write_text((RECIPES / "dask.yaml").read_text().replace("/etc/robustdask/tls", str(tls)))
    env = clusters.child_environment(DASK_CONFIG=str(config), DASK_TEMPORARY_DIRECTORY=str(folder))
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def start(command, env=env):
            return stack.enter_context(clusters.running_process(command, env=env, stdout=log, stderr=log))

        scheduler = [*command_of("dask-scheduler.service", LISTEN="127.0.0.1"), "--scheduler-file", contact]
        processes = [start(scheduler, {name: one for name, one in env.items() if one not in (KEY, SECRET)})]
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = command_of(
            "dask-worker@.service", LISTEN="127.0.0.1", SCHEDULER=address, THREADS=1, MEMORY="4GiB"
        )
        processes += [start(worker), start(worker)]
        settings = yaml.safe_load(config.read_text())
        with tls_configured(settings):
            client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(
            address=address, client=client, env=env, processes=processes, settings=settings, folder=folder
        )


def tls_configured(settings):
    comm = settings["distributed"]["comm"]
    return dask.config.set({f"distributed.comm.tls.{key}": value for key, value in comm["tls"].items()})


@pytest.fixture
def address(cluster):
    """The scheduler's address, with the certificate in Dask's configuration."""
    with tls_configured(cluster.settings):
        yield cluster.address


@contextmanager
def held_at_second_chunk(client, folder):
    """Each worker fits one chunk, and stays in its second until the block ends. Yields their process ids."""

    def install():
        import time

        from robustdask.methods.analysis import Analysis

        fit, calls = Analysis.fit, []

        def fit_and_pause(*arguments):
            calls.append(1)
            if len(calls) == 2:
                Analysis.fit = fit
                (folder / f"{os.getpid()}.held").touch()
                while not (folder / "go").exists():
                    time.sleep(0.02)
            return fit(*arguments)

        Analysis.fit = fit_and_pause

    def process_ids():
        wait_for(lambda: len(list(folder.glob("*.held"))) == 2)
        return [int(file.stem) for file in folder.glob("*.held")]

    client.wait_for_workers(2, timeout=120)
    client.run(install)
    try:
        yield process_ids
    finally:
        (folder / "go").touch()


def test_everything_listens_on_loopback(cluster):
    assert cluster.address.startswith("tls://")
    assert [clusters.listening_hosts(process) for process in cluster.processes] == [{"127.0.0.1"}] * 3


@pytest.mark.parametrize("client", ["no TLS", "no certificate", "only the authority", "another authority"])
def test_a_client_without_the_certificate_is_refused(cluster, undisturbed, tmp_path, client):
    tls = {"ca-file": str(cluster.folder / "tls/ca.pem")} if "authority" in client else {}
    if client == "another authority":
        other = clusters.make_certificates(tmp_path / "other")
        tls |= {"client.cert": str(other / "member.pem"), "client.key": str(other / "member.key")}
    settings = {f"distributed.comm.tls.{key}": value for key, value in tls.items()}
    address = cluster.address.replace("tls", "tcp") if client == "no TLS" else cluster.address
    with dask.config.set(settings | {"distributed.comm.timeouts.connect": "0.5s"}):
        result = invoke(
            "detect", undisturbed / "bank", "--out", tmp_path / "run", "--scheduler", address, code=69
        )
    assert "refused this client" in result.stderr and not (tmp_path / "run").exists()


@pytest.mark.parametrize("storage", ["disk", pytest.param("s3", marks=pytest.mark.systems)])
def test_ingest_detect_update_and_clustering_are_as_on_threads(
    address, cluster, storage, bucket, balances, history, undisturbed, expected, tmp_path
):
    place, on = bucket if storage == "s3" else tmp_path, ("--scheduler", address)
    new = clusters.write_csv(balances.isel(day=slice(FIT_DAYS, None)), tmp_path / "new.csv")
    invoke("ingest", clusters.write_csv(history, tmp_path / "old.csv"), f"{place}/bank.zarr", *on)
    invoke("ingest", tmp_path / "old.csv", tmp_path / "local.zarr")
    local = rd.detect(tmp_path / "local.zarr", out=tmp_path / "local", **OPTIONS)

    before = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    run = rd.detect(f"{place}/bank.zarr", out=f"{place}/run", scheduler=address, **OPTIONS)
    after = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(after[worker] > count for worker, count in before.items())
    assert_same_table(run.events, local.events)
    assert_same_table(
        rd.cluster_series(run.path, k=3, restarts=2, max_k=3, scheduler=address).table,
        rd.cluster_series(local, k=3, restarts=2, max_k=3).table,
    )
    update = rd.update(run, new, scheduler=address)
    assert len(update.events)
    assert_same_table(update.events, rd.update(local, new).events)
    invoke("info", run.path, "--verify", *on)


@pytest.mark.systems
def test_tiles_and_the_study_run_on_the_active_client(cluster, history, bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_SMALLEST_TILE", 16)
    panel = history["balance"].dropna("series")[:40]
    design = {"replications": 2, "methods": "com", "series": 10, "days": 100}
    with dask.config.set(scheduler=cluster.client):
        scatter, study = rd.scatter(panel, out=f"{bucket}/cov").compute(), rd.monte_carlo(tmp_path, **design)
    np.testing.assert_array_equal(scatter["pairwise"], rd.scatter(panel)["pairwise"])
    assert_same_table(study.table, rd.monte_carlo(**design).table)


def test_workers_never_need_the_clients_own_files(address, cluster, history, bucket, tmp_path):
    def block_reading_of_spills(on):
        from robustdask.readers.spill import Spill

        Spill.read, Spill.kept = (None, Spill.read) if on else (Spill.kept, None)

    file = clusters.write_csv(history.isel(series=slice(70)), tmp_path / "old.csv")
    new = clusters.write_csv(history.isel(series=slice(70), day=[-1]), tmp_path / "new.csv")
    cluster.client.run(block_reading_of_spills, True)
    try:
        runs = [rd.detect(file, out=out, scheduler=address, **OPTIONS) for out in (None, f"{bucket}/run")]
        rd.update(runs[1], new, scheduler=address)
    finally:
        cluster.client.run(block_reading_of_spills, False)
    assert_same_table(runs[0].events, runs[1].events)


def test_a_worker_with_another_version_is_named(address, cluster, undisturbed, tmp_path):
    worker = min(cluster.client.nthreads())

    def set_version(version):
        __import__("robustdask").__version__ = version

    cluster.client.run(set_version, "0.0.1", workers=[worker])
    try:
        with pytest.raises(ClusterError, match=f"worker {worker} has robustdask 0.0.1"):
            rd.detect(undisturbed / "bank", out=tmp_path / "run", scheduler=address)
    finally:
        cluster.client.run(set_version, rd.__version__, workers=[worker])
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("hidden", ["output", "input", "stale input"])
def test_a_worker_that_sees_other_storage_is_named(address, cluster, undisturbed, history, tmp_path, hidden):
    ours, theirs, worker = tmp_path / "ours", tmp_path / "theirs", min(cluster.client.nthreads())
    bank = shutil.copytree(undisturbed / "bank", ours / "bank")
    if hidden == "stale input":
        rd.ingest(history + 1, theirs / "bank")

    def redirect_to_other_folder(on):
        import io

        def opened(file, *more, **options):
            return io.kept(
                file if isinstance(file, int) else str(file).replace(str(ours), str(theirs)), *more, **options
            )

        io.open, io.kept = (opened, io.open) if on else (io.kept, None)

    source, out = (undisturbed / "bank", ours / "run") if hidden == "output" else (bank, tmp_path / "run")
    cluster.client.run(redirect_to_other_folder, True, workers=[worker])
    try:
        with pytest.raises(ClusterError, match=f"1 of 2 workers cannot see {ours}.*{worker}"):
            rd.detect(source, out=out, scheduler=address)
    finally:
        cluster.client.run(redirect_to_other_folder, False, workers=[worker])
    assert not out.exists()


@pytest.fixture(scope="module")
def many_chunks(history, tmp_path_factory):
    """A store with enough chunks that each worker gets several, and its events."""
    copies = [history.assign_coords(series=history["series"] + str(copy)) for copy in range(3)]
    bank = tmp_path_factory.mktemp("many") / "bank"
    return bank, rd.detect(rd.ingest(xr.concat(copies, "series"), bank), **OPTIONS).events


@pytest.mark.parametrize("rerun", ["resumes", pytest.param("has other settings", marks=pytest.mark.systems)])
def test_the_tasks_of_a_killed_client_do_not_reach_the_rerun(cluster, many_chunks, tmp_path, rerun):
    (bank, events), run = many_chunks, tmp_path / "run"
    command = [
        sys.executable,
        "-m",
        "robustdask",
        "detect",
        bank,
        "--out",
        run,
        "--scheduler",
        cluster.address,
    ]
    flags = FLAGS if rerun == "resumes" else (*FLAGS, "--degree", "0")
    with held_at_second_chunk(cluster.client, tmp_path) as wait_until_held:
        with clusters.running_process([*command, *flags], env=cluster.env) as client:
            wait_until_held()
            assert "Another process" in invoke("detect", bank, "--out", run, *flags, code=75).stderr
            client.send_signal(signal.SIGKILL)
            client.wait()
        done = finished_chunks(run)
        rd.detect(bank, out=run, overwrite=rerun != "resumes", **OPTIONS)
        written = finished_chunks(run)
    wait_for(lambda: not any(cluster.client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
    assert len(done) == 2 and len(written) == 3 * CHUNKS
    assert (done.items() <= written.items()) == (rerun == "resumes")
    assert finished_chunks(run) == written
    assert_same_table(rd.open_run(run).with_threshold(quantile=OPTIONS["quantile"]).events, events)


def test_a_killed_worker_changes_nothing(address, cluster, many_chunks, tmp_path):
    bank, events = many_chunks
    with ThreadPoolExecutor(1) as pool:
        with held_at_second_chunk(cluster.client, tmp_path) as wait_until_held:
            job = pool.submit(rd.detect, bank, out=tmp_path / "run", scheduler=address, **OPTIONS)
            os.kill(wait_until_held()[0], signal.SIGKILL)
        assert_same_table(job.result(timeout=120).events, events)


def test_a_cluster_that_fails_gives_a_plain_error():
    with pytest.raises(ClusterError, match=r"4 workers died .* more memory"), execution.using():
        raise KilledWorker("fit", SimpleNamespace(address="tls://127.0.0.1:1"), 3)

    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "security": Security(),
    }
    with LocalCluster(n_workers=0, **options) as empty, ThreadPoolExecutor(1) as pool:

        def job():
            with execution.using(scheduler=empty.scheduler_address):
                pytest.fail("work began without a worker")

        with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
            waiting = pool.submit(job)
            wait_for(lambda: empty.scheduler.tasks)
            empty.close()
            with pytest.raises(ClusterError, match="scheduler was lost"):
                waiting.result(timeout=60)
