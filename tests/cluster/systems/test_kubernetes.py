"""The Kubernetes recipe: the operator's functions start its pods, which use S3 and PostgreSQL."""

import http.client
import io
import json
import os
import random

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from distributed import Client

import robustdask as rd
from tests import clusters, pods
from tests import gateway as faults
from tests.clusters import FIT_DAYS, KEY, OPTIONS, SECRET, assert_same_table, wait_for
from tests.commands import invoke

pytestmark = [pytest.mark.systems, pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def kubernetes(s3, expected, tmp_path_factory):
    """The recipe's cluster with two workers. This process has the certificate too."""
    secrets = {"robustdask-s3": {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET}}
    with pods.stand_in(tmp_path_factory.mktemp("kubernetes"), secrets) as running:
        cluster = pods.manifest("cluster.yaml")
        cluster["spec"]["worker"]["replicas"] = 2
        running.apply(cluster)
        tls = yaml.safe_load(running.config)["distributed"]["comm"]["tls"]
        with (
            dask.config.set({f"distributed.comm.tls.{key}": value for key, value in tls.items()}),
            Client(running.address, set_as_default=False, timeout=120) as running.client,
        ):
            running.client.wait_for_workers(2, timeout=120)
            yield running


def now_and_then(share, seed=0):
    """A choice of faults that hits this share of the requests."""
    draw = random.Random(seed)
    return lambda _: draw.choice(faults.PASSING) if draw.random() < share else None


def status_of(kubernetes, path):
    connection = http.client.HTTPConnection("127.0.0.1", kubernetes.ports[8787], timeout=30)
    connection.request("GET", path)
    return connection.getresponse().status


def test_the_scheduler_has_no_credentials_and_serves_no_dashboard(kubernetes):
    pod = kubernetes.pods["robustdask-scheduler"]
    assert not {KEY, SECRET} & set(pod.environ().values())
    assert [clusters.listening_hosts(one) for one in (pod, *kubernetes.workers.values())] == [
        {"127.0.0.1"}
    ] * 3
    [container] = pods.manifest("cluster.yaml")["spec"]["scheduler"]["spec"]["containers"]
    assert status_of(kubernetes, container["readinessProbe"]["httpGet"]["path"]) == 200
    for page in (
        "/",
        "/status",
        "/info/main/workers.html",
        "/info/main/logs.html",
        "/json/identity.json",
        "/metrics",
    ):
        assert status_of(kubernetes, page) == 404


def test_the_jobs_run_through_faults(
    kubernetes, s3, gateway, bucket, balances, postgres_url, tmp_path, monkeypatch
):
    yesterday = pd.Timestamp.now("UTC").tz_localize(None).normalize() - pd.Timedelta(days=1)
    balances = balances.assign_coords(
        day=pd.date_range(end=yesterday, periods=balances.sizes["day"], unit="s")
    )
    history, last = balances.isel(day=slice(-1)), balances.isel(day=[-1]).copy(deep=True)
    last["balance"][:8] += 10**6
    rd.ingest(history, f"{bucket}/bank.zarr")
    s3.put_file(clusters.write_csv(last, tmp_path / "new.csv"), f"{bucket}/inbox/{yesterday:%F}.csv")
    twin = rd.detect(history, out=tmp_path / "twin")
    monkeypatch.setitem(kubernetes.secrets, "robustdask-alerts", {"ROBUSTDASK_ALERTS_URL": postgres_url})

    with gateway.watching(now_and_then(0.1)):
        for name in ("detect", "update"):
            code, output, log = kubernetes.run(pods.manifest(f"{name}.yaml"), bucket)
            assert code == json.loads(output)["exit_code"] == 0, log
    assert_same_table(
        pd.read_parquet(io.BytesIO(s3.cat(f"{bucket}/events.parquet"))).astype(twin.events.dtypes),
        twin.events,
    )
    wanted = rd.update(twin, tmp_path / "new.csv").alerts
    monkeypatch.setenv("ROBUSTDASK_ALERTS_URL", postgres_url)
    assert set(rd.alerts(f"{bucket}/run.zarr")["series"]) == set(wanted["series"]) != set()
    assert len(pd.read_csv(io.BytesIO(s3.cat(f"{bucket}/alerts/{yesterday:%F}.csv")))) >= len(wanted)


def test_an_outage_gives_a_code_that_the_job_repeats(kubernetes, gateway, bucket, history, monkeypatch):
    rd.ingest(history, f"{bucket}/bank.zarr")
    job, began = pods.manifest("detect.yaml"), []
    pods.pod_of(job)["containers"][0]["env"] = [{"name": "ROBUSTDASK_RETRY_SECONDS", "value": "2"}]
    kubernetes.client.run(lambda: os.environ.update(ROBUSTDASK_RETRY_SECONDS="2"))

    def from_the_first_block(request):
        began.extend([request] * ("/histogram/c." in request.path))
        return faults.busy if began else None

    with gateway.watching(from_the_first_block):
        code, _, log = kubernetes.run(job, bucket)
    kubernetes.client.run(lambda: os.environ.pop("ROBUSTDASK_RETRY_SECONDS"))
    assert code == 74 and "out of reach" in log and "Traceback" not in log
    assert code not in job["spec"]["podFailurePolicy"]["rules"][0]["onExitCodes"]["values"]
    code, _, log = kubernetes.run(job, bucket)
    assert code == 0 and "is locked" in log
    assert_same_table(rd.open_run(f"{bucket}/run.zarr").events, rd.detect(history).events)


def test_a_worker_with_a_wrong_key_is_named(kubernetes, bucket, undisturbed):
    def use(secret):
        from robustdask.store.buckets import Buckets

        os.environ["AWS_SECRET_ACCESS_KEY"] = secret
        Buckets.clear_instance_cache()

    worker = min(kubernetes.client.nthreads())
    kubernetes.client.run(use, "wrong", workers=[worker])
    try:
        result = invoke(
            "detect",
            undisturbed / "bank",
            "--out",
            f"{bucket}/run",
            "--scheduler",
            kubernetes.address,
            code=69,
        )
    finally:
        kubernetes.client.run(use, SECRET, workers=[worker])
    assert f"worker {worker} (StorageDeniedError" in result.stderr


def ledger_of(balances):
    """A transaction for each account and day, with a large one for some accounts on the last days."""
    values = balances["balance"].fillna(0).round(2).to_pandas()
    for number in range(24):
        values.iloc[10 * number, FIT_DAYS + number % 6 :] += 10**6
    amounts = values.diff(axis=1).fillna(values).round(2)
    table = pd.DataFrame({"amount": amounts.stack(), "balance": values.stack().round(2)})
    return table.rename_axis(["account", "date"]).reset_index().assign(description="Transfer")


def test_the_daily_cycle_outlives_killed_workers(
    kubernetes, s3, gateway, bucket, balances, postgres_url, tmp_path, monkeypatch
):
    ledger, days, killed = ledger_of(balances), balances["day"].values, []
    files = [tmp_path / f"{number}.csv" for number in range(4)]
    ledger[ledger["date"] < days[FIT_DAYS]].to_csv(files[0], index=False)
    for file, day in zip(files[1:], days[FIT_DAYS:], strict=False):
        ledger[ledger["date"] == day].to_csv(file, index=False)

    def kill_its_sender(handler, request):
        if not killed and (worker := clusters.process_using_port(request.port, kubernetes.workers.values())):
            killed.append(worker)
            worker.kill()
        handler.answer(*handler.forward(request))

    def cycle(place, **on):
        """What each step of some days' operation shows."""
        bank, run = f"{place}/bank", f"{place}/run"

        def state():
            queue = rd.alerts(run).sort_values(["series", "day"], ignore_index=True)
            rows = rd.transactions(bank, ledger["account"][0]).drop(columns="file")
            stored = rd.open_balances(bank)["balance"].to_pandas()
            return [
                queue[["series", "day", "score", "status", "note"]],
                rd.open_run(run).events,
                rows,
                stored,
            ]

        def through_a_kill(part, step):
            killed.clear()
            kubernetes.client.wait_for_workers(2, timeout=120)
            with gateway.watching(lambda one: kill_its_sender if part in one.path else sometimes(one)):
                step()
            assert killed or not on

        sometimes = now_and_then(0.03)
        rd.ingest(files[0], bank, keep_transactions=True, **on)
        rd.detect(bank, out=run, **OPTIONS, **on)
        through_a_kill("/balance/c/", lambda: rd.update(run, files[1], **on))
        queue = rd.alerts(run, status="open").sort_values(["series", "day"])
        rd.review(run, queue["alert"].iloc[0], verdict="confirmed", note="Called")
        yield state()
        through_a_kill("/histogram/c.", lambda: rd.refit(run, **on))
        rd.update(run, files[2], **on)
        yield state()
        rd.update(run, files[3], **on)
        yield state()
        rd.undo(run, **on)
        yield state()
        invoke("info", bank, "--verify")

    wanted = list(cycle(tmp_path))
    assert len(wanted[3][2]) == FIT_DAYS + 2 and {"open", "confirmed", "withdrawn"} <= set(
        wanted[3][0]["status"]
    )
    monkeypatch.setenv("ROBUSTDASK_ALERTS_URL", postgres_url)
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "60")
    for found, state in zip(cycle(bucket, scheduler=kubernetes.address), wanted, strict=True):
        for table, expected in zip(found, state, strict=True):
            assert_same_table(table, expected)
    assert len(s3.glob(f"{bucket}/bank/transactions/rows-*/index-*")) == 3
    plain = xr.open_zarr(f"{bucket}/bank", consolidated=False)["balance"]
    np.testing.assert_array_equal(plain[:, : FIT_DAYS + 2], wanted[3][3])
    rd.report(f"{bucket}/run", f"{bucket}/report.html")
    assert s3.cat(f"{bucket}/report.html").lower().startswith(b"<!doctype html")


def test_changing_replicas_adds_and_retires_workers(kubernetes, caplog):
    def names():
        return {one["name"] for one in kubernetes.client.scheduler_info(n_workers=-1)["workers"].values()}

    kubernetes.client.wait_for_workers(2, timeout=120)
    before = kubernetes.workers
    held = kubernetes.client.scatter(list(range(10)))
    kubernetes.scale(1)
    [retired] = before.keys() - kubernetes.workers.keys()
    before[retired].wait(60)
    assert names() == kubernetes.workers.keys() and "falling back" not in caplog.text
    assert kubernetes.client.gather(held) == list(range(10)), "the worker did not hand over its results"
    kubernetes.scale(2)
    wait_for(lambda: names() == kubernetes.workers.keys() and len(names()) == 2)
