"""Stores and runs in S3."""

import io
import json
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import BusyError, InputError, OutputExistsError, StoreError
from robustdask.jobs import sources
from robustdask.methods.analysis import Analysis
from robustdask.store import arrays, folder, leases, places, staging, zarr_groups
from robustdask.store.balances import BalanceStore, write_balances
from tests.clusters import CHUNKS, FIT_DAYS, FLAGS, KEY, SECRET, assert_same_table, write_csv
from tests.commands import invoke


def test_the_commands_work_from_bucket_to_bucket(s3, bucket, balances, undisturbed, expected, tmp_path):
    new = write_csv(balances.isel(day=slice(FIT_DAYS - 1, None)) + 1, tmp_path / "new.csv")
    s3.put(str(new), f"{bucket}/new.csv")
    local = shutil.copytree(undisturbed, tmp_path / "local")
    invoke("update", local / "run", new, "--replace", "--events", tmp_path / "alerts.csv")

    rd.ingest(rd.open_balances(undisturbed / "bank"), f"{bucket}/data/bank")
    results = [
        invoke(
            "detect",
            f"{bucket}/data/bank",
            "--out",
            f"{bucket}/run",
            *FLAGS,
            "--events",
            f"{bucket}/all.parquet",
        )
    ]
    assert_same_table(
        pd.read_parquet(io.BytesIO(s3.cat(f"{bucket}/all.parquet"))).astype(expected.dtypes), expected
    )
    results += [
        invoke("update", f"{bucket}/run", f"{bucket}/new.csv", "--replace", "--events", f"{bucket}/a.csv")
    ]
    assert "keeps no alert log" in results[-1].stderr
    assert s3.cat(f"{bucket}/a.csv") == (tmp_path / "alerts.csv").read_bytes()

    objects = s3.cat(bucket, recursive=True, on_error="omit")
    assert not [key for key in objects if "/." in key]
    everything = b"".join([*objects.values(), *(result.output.encode() for result in results)])
    assert KEY.encode() not in everything and SECRET.encode() not in everything
    # A copy on disk is a run like any other, and finds the store that was copied with it.
    s3.get(f"{bucket}/", str(tmp_path / "copy"), recursive=True)
    s3.rm(list(objects))
    assert_same_table(
        *(rd.open_run(one / "run").with_threshold(top=30).events for one in (tmp_path / "copy", local))
    )


@pytest.mark.systems
def test_a_run_in_a_bucket_keeps_its_log_in_a_database(bucket, balances, postgres_url, monkeypatch):
    few = balances.isel(series=slice(8), day=slice(64))["balance"].fillna(0).compute()
    few[3, -1] += 10**7
    run = rd.detect(few[:, :-1], out=f"{bucket}/run", screen=False).path
    with pytest.raises(InputError, match="ROBUSTDASK_ALERTS_URL"):
        rd.alerts(run)
    monkeypatch.setenv("ROBUSTDASK_ALERTS_URL", postgres_url)
    [first, *_] = rd.update(run, few[:, -1:]).alerts["alert"]
    rd.review(run, first, verdict="confirmed")
    assert set(rd.undo(run)["status"]) == {"withdrawn"} and rd.refit(run).dataset.sizes["day"] == 63
    assert rd.alerts(run).set_index("alert").loc[first, ["series", "verdict"]].tolist() == [
        few["series"][3],
        "confirmed",
    ]


def test_tasks_carry_no_credentials_and_need_none_to_be_unpickled(gateway, bucket, few):
    stored, path = write_balances(few, f"{bucket}/bank"), BalanceStore.open(f"{bucket}/bank").path
    with folder.locked(path):
        sent = pickle.dumps((stored, path, zarr_groups.open_group(path, "r+")))
    assert KEY.encode() not in sent and SECRET.encode() not in sent
    places.buckets().Buckets.clear_instance_cache()
    with gateway.watching() as requests:
        stored, path, _ = pickle.loads(sent)
    # Without a client, it has not looked for credentials either.
    assert not requests and path.fs._s3 is None
    xr.testing.assert_equal(stored, few)


@pytest.mark.parametrize(
    "url",
    [
        f"s3://{KEY}:{SECRET}@b/run",
        f"s3://{KEY}:{SECRET}/more@b/run",
        f"s3://b/run?Signature={SECRET}",
        f"ftp://127.0.0.1/{SECRET}",
    ],
)
def test_a_url_with_a_secret_is_refused_and_not_shown(s3, url, undisturbed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bank = undisturbed / "bank"
    for command in (
        ["detect", bank, "--out"],
        ["simulate"],
        ["update"],
        ["monte-carlo"],
        ["events", "run", "--events"],
    ):
        result = invoke(*command, url, "--json", code=1)
        assert "URL" in result.stderr and SECRET not in result.output
    assert not list(tmp_path.iterdir())


def test_a_wrong_place_is_named(s3, bucket, few):
    with pytest.raises(StoreError, match="s3://no-such-bucket cannot be opened"):
        write_balances(few, "s3://no-such-bucket/bank")
    with pytest.raises(InputError, match="s3://bucket/name"):
        write_balances(few, bucket)
    with pytest.raises(InputError, match="A URL was given"):
        write_balances(few, Path(f"{bucket}/bank"))
    with pytest.raises(StoreError, match="does not exist"):
        rd.open_run(f"{bucket}/run")
    s3.pipe(f"{bucket}/notes/mine.txt", b"mine")
    with pytest.raises(OutputExistsError, match="not a balance store"):
        write_balances(few, f"{bucket}/notes", overwrite=True)


def test_a_store_is_replaced_only_by_a_whole_one(s3, bucket, few):
    path = f"{bucket}/bank"
    stored = write_balances(few, path)
    neighbour = write_balances(few, f"{path}2")
    with pytest.raises(OutputExistsError, match="overwrite"):
        write_balances(few, path)
    failing = few.copy(
        data={
            "balance": few["balance"]
            .chunk()
            .data.map_blocks(lambda _: 1 / 0, dtype=float, meta=few["balance"].data)
        }
    )
    with pytest.raises(ZeroDivisionError):
        write_balances(failing, path, overwrite=True)
    xr.testing.assert_equal(rd.open_balances(path), few)
    xr.testing.assert_equal(write_balances(stored + 1, path, overwrite=True), few + 1)
    xr.testing.assert_equal(neighbour, few)
    assert not [key for key in s3.find(bucket) if "/." in key]


def test_a_first_write_that_fails_leaves_nothing_under_its_name(s3, bucket, few):
    failing = few["balance"].chunk().data.map_blocks(lambda _: 1 / 0, dtype=float, meta=few["balance"].data)
    with pytest.raises(ZeroDivisionError):
        write_balances(few.copy(data={"balance": failing}), f"{bucket}/bank")
    assert s3.find(f"{bucket}/bank") == []


def test_the_remains_of_a_killed_write_are_not_a_store_and_do_not_block(s3, bucket, few):
    write_balances(few + 1, f"{bucket}/bank")
    s3.pipe({f"{bucket}/bank/.unfinished": b"", f"{bucket}/bank/balance/c/9/9": b""})
    s3.rm(f"{bucket}/bank/zarr.json")
    with pytest.raises(StoreError, match="unfinished"):
        rd.open_balances(f"{bucket}/bank")
    xr.testing.assert_equal(write_balances(few, f"{bucket}/bank"), few)
    assert not s3.exists(f"{bucket}/bank/balance/c/9/9")


@pytest.mark.systems
def test_a_stopped_run_resumes(bucket, undisturbed, expected, monkeypatch):
    fit, calls = Analysis.fit, []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Analysis, "fit", counted)
    arguments = ("detect", undisturbed / "bank", "--out", f"{bucket}/run", *FLAGS, "--workers", 1)
    invoke(*arguments, code=130)
    assert "Resuming: 2 of 4" in invoke(*arguments).stderr and len(calls) == CHUNKS + 1
    assert_same_table(rd.open_run(f"{bucket}/run").events, expected)


def test_a_damaged_object_is_named(s3, bucket, few):
    stored, chunk = write_balances(few, f"{bucket}/bank"), f"{bucket}/bank/balance/c/0/0"
    whole = s3.cat(chunk)
    for content in (whole[:-7], whole[:40] + bytes([whole[40] ^ 1]) + whole[41:], b"", None):
        s3.rm(chunk) if content is None else s3.pipe(chunk, content)
        with pytest.raises(StoreError, match=f"{bucket}/bank/balance is damaged"):
            stored.compute()


def test_a_live_writer_keeps_its_lock(bucket, few):
    with folder.locked(folder.locate(f"{bucket}/bank")), pytest.raises(BusyError, match="Another process"):
        write_balances(few, f"{bucket}/bank")
    write_balances(few, f"{bucket}/bank")


def test_a_silent_writer_loses_its_lock_and_can_write_no_more(bucket, few, monkeypatch):
    path = write_balances(few, f"{bucket}/bank") and folder.locate(f"{bucket}/bank")
    with monkeypatch.context() as patch:
        patch.setattr(leases._Lease, "renew_until", lambda *_: None)
        silent = folder.locked(path)
        silent.__enter__()
    group = zarr_groups.open_group(path, "r+")
    with folder.locked(path):
        with pytest.raises(BusyError, match="no longer holds"):
            arrays.write(group["balance"], 0, 1.0)
        with pytest.raises(BusyError, match="no longer holds"):
            folder.write_fields(path, {})
        silent.__exit__(None, None, None)
        assert leases.holder(path.with_name(".bank.lock")) is not None
    xr.testing.assert_equal(rd.open_balances(path), few)


@pytest.mark.parametrize("left", [None, json.dumps({"token": "dead", "seconds": 0.2})])
def test_of_two_writers_that_saw_the_same_lock_one_wins(s3, bucket, left, monkeypatch):
    path, write, both, turn = (
        folder.locate(f"{bucket}/run"),
        leases._Lease._write,
        threading.Barrier(2),
        threading.Lock(),
    )
    if left:
        s3.pipe(f"{bucket}/.run.lock", left.encode())

    def together(*arguments):
        both.wait(60)
        with turn:  # moto, unlike S3, does not compare and write in one step
            return write(*arguments)

    def wins(token):
        with suppress(BusyError):
            leases._Lease(path.with_name(".run.lock"), token).acquire(path)
            return token

    monkeypatch.setattr(leases._Lease, "_write", together)
    with ThreadPoolExecutor(2) as pool:
        assert list(filter(None, pool.map(wins, "ab"))) == [leases.holder(path.with_name(".run.lock"))]


@pytest.mark.parametrize("name", ["n*", "n[1]", pytest.param("n#1 %31+", marks=pytest.mark.systems)])
def test_a_name_is_never_a_pattern(s3, bucket, few, name):
    """Its neighbour ``n1`` has every file that the store of that name ever has."""
    path = f"{bucket}/{name}"
    write_balances(few, f"{bucket}/n1")
    key = bucket.removeprefix("s3://")
    s3.pipe({f"{key}/n1/{mark}": b"" for mark in (".unfinished", ".next/zarr.json", ".next/balance/c/0/0")})
    before = s3.find(f"{bucket}/n1", detail=True)
    for addend in (1, 2):
        stored = write_balances(few + addend, path, overwrite=True)
    xr.testing.assert_equal(stored, few + 2)
    assert sources.is_store_path(path)
    staging.remove(folder.locate(path), "balances")
    assert s3.find(bucket, detail=True) == before


def test_no_call_of_the_file_system_takes_a_pattern(s3, bucket, tmp_path):
    system, key = places.bucket_of(folder.locate(f"{bucket}/a*"))
    s3.pipe(f"{bucket}/a1/file", b"other")
    for call_ in (
        system.cat,
        partial(system.copy, path2=f"{key}2"),
        partial(system.get, lpath=str(tmp_path)),
    ):
        with pytest.raises(FileNotFoundError):
            call_(f"{key}/file")
    system.rm(key, recursive=True)
    system.rm(f"{key}/file")
    assert s3.cat(bucket + "/a1/file") == b"other" and len(s3.find(bucket)) == 1
    with pytest.raises(InputError, match="must not hold ::"):
        folder.locate(f"{bucket}/a::memory")


def test_clearing_up_spares_the_users_files_and_other_stores(s3, bucket, few):
    s3.pipe({f"{bucket}/data/.unfinished": b"", f"{bucket}/data/notes.txt": b"mine"})
    inner = write_balances(few, f"{bucket}/data/series")
    staging._leave_only_the_mark(folder.locate(f"{bucket}/data"))
    xr.testing.assert_equal(inner, few)
    s3.pipe(f"{bucket}/data/series/notes.txt", b"mine")
    staging.remove(folder.locate(f"{bucket}/data/series"), "balances")
    assert [key.partition("/data/")[2] for key in s3.find(bucket)] == [
        ".unfinished",
        "notes.txt",
        "series/notes.txt",
    ]


def test_a_study_is_kept_and_resumed_in_a_bucket(s3, bucket, monkeypatch):
    flags = ("--methods", "ar", "--series", 10, "--days", 100)
    invoke("monte-carlo", f"{bucket}/study[1]", "--replications", 1, *flags)
    names = {key.partition("study[1]/")[2] for key in s3.find(bucket)}
    assert names == {"study.json", "replications/0.json", "table.csv", "roc.csv", "roc.png"}
    design = {"replications": 1, "methods": "ar", "series": 10, "days": 100}
    wanted = rd.monte_carlo(**design).table
    monkeypatch.setattr("robustdask.jobs.studies.monte_carlo.study.replicate", None)
    assert_same_table(rd.monte_carlo(f"{bucket}/study[1]", **design).table, wanted)
