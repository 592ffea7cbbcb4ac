"""Storage that fails: for a moment, for longer, or by refusing to delete."""

import errno
import io
import os
import subprocess
import sys
from collections import Counter
from itertools import cycle
from pathlib import Path

import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import BusyError, InputError, StorageError
from robustdask.readers.tables import files
from robustdask.store import disk, folder, outages, places
from robustdask.store.balances import write_balances
from tests import gateway as faults
from tests.clusters import assert_same_table
from tests.commands import invoke


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "0")


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "60")


def table_of(balances):
    table = balances["balance"].to_series().dropna().reset_index()
    return table.set_axis(["account", "date", "balance"], axis=1)


def test_pauses_grow_and_end_with_their_time(monkeypatch):
    now, taken = [0.0], []
    monkeypatch.setattr(outages.time, "monotonic", lambda: now[0])
    for pause in outages.pauses(60):
        taken.append(pause)
        now[0] += pause
    assert sum(taken) == pytest.approx(60) and taken[:7] == sorted(taken[:7])
    assert taken[0] <= 0.05 and 2.5 <= max(taken) <= 5


def test_a_wrong_setting_is_named(monkeypatch):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "soon")
    with pytest.raises(InputError, match="ROBUSTDASK_RETRY_SECONDS must be a number"):
        outages.call_with_retries(int, "nowhere")


@pytest.mark.parametrize("fault", faults.PASSING)
def test_every_kind_of_request_outlasts_a_passing_fault(s3, gateway, bucket, fault, patient):
    path, fails = folder.locate(f"{bucket}/thing"), cycle([fault, None])
    with gateway.watching(lambda _: next(fails)) as requests:
        disk.write(path / "a", b"content")
        disk.link_or_copy(path, path / "copy", ["a"])
        disk.delete(path, ["a"])
        assert disk.files_under(path) == ["copy/a"] and (path / "copy/a").read_bytes() == b"content"
    assert {one.method for one in requests} == {"GET", "HEAD", "PUT", "POST"}


@pytest.mark.parametrize("fault", [faults.busy, faults.dropped, faults.denied])
def test_a_lasting_fault_exits_with_74_and_never_means_absent(gateway, bucket, fault, impatient):
    path = folder.locate(f"{bucket}/thing")
    with gateway.watching(lambda _: fault):
        for command in (
            ["info", path],
            ["detect", f"{bucket}/a.csv", "--out", path],
            ["ingest", f"{bucket}/*.csv", path],
        ):
            assert bucket in invoke(*command, code=74).stderr
        for question in (path.exists, path.is_file, path.is_dir, lambda: list(path.iterdir())):
            with pytest.raises(PermissionError if fault is faults.denied else StorageError):
                question()


def test_clearing_up_after_an_outage_does_not_wait_again(gateway, bucket, monkeypatch):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "0.5")
    path = folder.locate(f"{bucket}/thing")
    with gateway.watching(lambda _: faults.busy) as requests:
        for name in "ab":
            with pytest.raises(StorageError, match="out of reach"):
                (path / name).read_bytes()
    tries = Counter(one.path[-1] for one in requests)
    assert tries["a"] > 1 and tries["b"] == 1
    assert not path.exists()


WRITERS = {
    "parquet": lambda table, file: table.to_parquet(file),
    "orc": lambda table, file: table.astype(str).to_orc(file),
    "csv.gz": lambda table, file: table.to_csv(file, index=False),
    "csv.zip": lambda table, file: table.to_csv(file, index=False),
    "xlsx": lambda table, file: table.to_excel(file, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_outage_within_a_file_is_not_damage(s3, gateway, bucket, few, suffix, tmp_path, impatient):
    WRITERS[suffix](table_of(few), tmp_path / f"a.{suffix}")
    s3.put_file(tmp_path / f"a.{suffix}", url := f"{bucket}/a.{suffix}")

    def reads():
        return sum(one.method == "GET" and one.path.endswith(suffix) for one in gateway.requests)

    with gateway.watching():
        xr.testing.assert_equal(rd.ingest(url), rd.ingest(tmp_path / f"a.{suffix}"))
        count = reads()
    assert count > 1
    for last in range(count):
        with (
            gateway.watching(lambda _, last=last: faults.busy if reads() > last else None),
            pytest.raises(StorageError, match="out of reach"),
        ):
            rd.ingest(url)


def test_a_file_from_a_web_server_outlasts_a_passing_fault(gateway, few, monkeypatch, patient):
    content = table_of(few).to_parquet()

    def serve(handler, request):
        first, _, last = request.headers.get("Range", "bytes=0-").removeprefix("bytes=").partition("-")
        part = content[int(first) : int(last or len(content)) + 1]
        handler.answer(206 if "Range" in request.headers else 200, part)

    answers = cycle([faults.busy, faults.busy, serve])
    with gateway.watching(lambda _: next(answers)):
        xr.testing.assert_equal(rd.ingest(f"{gateway.url}/a.parquet"), rd.ingest(table_of(few)))
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "0")
    with gateway.watching(lambda _: faults.busy), pytest.raises(StorageError, match="503"):
        rd.ingest(f"{gateway.url}/a.parquet")


@pytest.mark.parametrize("suffix", ["parquet", "csv.gz", "xlsx"])
def test_a_failing_disk_is_not_damage(few, suffix, tmp_path, monkeypatch):
    class Failing(io.FileIO):
        def read(self, size=-1):
            if size != 8:  # Its first bytes, which tell its format, can still be read.
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    WRITERS[suffix](table_of(few), tmp_path / f"a.{suffix}")
    monkeypatch.setattr(files, "_open_local", lambda path, _: Failing(path))
    assert (
        "Input/output error" in invoke("ingest", tmp_path / f"a.{suffix}", tmp_path / "bank", code=74).stderr
    )


def test_an_outage_in_another_programs_zarr_is_not_bad_input(s3, gateway, bucket, few, tmp_path, impatient):
    few.to_zarr(tmp_path / "theirs.zarr", zarr_format=2, consolidated=False)
    s3.put(str(tmp_path / "theirs.zarr"), f"{bucket}/theirs.zarr", recursive=True)
    xr.testing.assert_equal(rd.ingest(f"{bucket}/theirs.zarr"), few)
    for name in ("day/.zarray", "balance/0.0"):
        with (
            gateway.watching(lambda one, name=name: faults.busy if one.path.endswith(name) else None),
            pytest.raises(StorageError),
        ):
            rd.ingest(f"{bucket}/theirs.zarr")


def test_a_web_server_that_drops_its_zarr_is_not_bad_input(gateway, tmp_path):
    with gateway.watching(lambda _: faults.dropped):
        invoke("ingest", f"{gateway.url}/theirs.zarr", tmp_path / "bank", code=74)


@pytest.mark.systems
def test_an_outage_in_a_delta_table_is_not_bad_input(s3, gateway, bucket, few, tmp_path, monkeypatch):
    from deltalake import write_deltalake

    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    write_deltalake(tmp_path / "table", table_of(few).astype(str))
    s3.put(str(tmp_path / "table"), f"{bucket}/table", recursive=True)
    # In another process, since the library holds the GIL while it waits for the proxy.
    command = [sys.executable, "-m", "robustdask", "ingest", f"{bucket}/table", tmp_path / "bank"]
    for suffix, code in (("0.json", 74), (".parquet", 74), ("no such name", 0)):
        with gateway.watching(lambda one, suffix=suffix: faults.busy if one.path.endswith(suffix) else None):
            result = subprocess.run(command, capture_output=True, text=True, timeout=200)
        assert result.returncode == code, result.stderr


@pytest.mark.parametrize("fault", [faults.denied, faults.ignored])
def test_a_deletion_that_fails_is_an_error(s3, gateway, bucket, fault, impatient):
    s3.pipe({f"{bucket}/thing/{name}": b"" for name in "ab"})
    with (
        gateway.watching(lambda one: fault if one.deletes else None),
        pytest.raises(StorageError, match=r"thing/a (cannot be deleted|is still there)"),
    ):
        places.erase(folder.locate(f"{bucket}/thing"))


def test_a_deletion_that_was_ignored_once_is_sent_again(s3, gateway, bucket, patient):
    s3.pipe({f"{bucket}/thing/{name}": b"" for name in "ab"})
    first_answer = iter([faults.ignored])
    with gateway.watching(lambda one: next(first_answer, None) if one.deletes else None) as requests:
        disk.delete(folder.locate(f"{bucket}/thing"), ["a", "b"])
    assert sum(one.deletes for one in requests) == 2 and s3.find(bucket) == []


def test_a_role_that_may_not_delete_never_gets_the_old_fit(gateway, bucket, few, tmp_path):
    bank, run = write_balances(few, tmp_path / "bank"), f"{bucket}/run"
    old = rd.detect(bank, out=run, screen=False, top=5).events
    wanted = rd.detect(bank, screen=False, top=5, degree=0, lags=(1,)).events
    assert not wanted.equals(old)
    with (
        gateway.watching(lambda one: faults.denied if one.deletes else None),
        pytest.raises(PermissionError, match="must be allowed to delete"),
    ):
        rd.detect(bank, out=run, screen=False, top=5, degree=0, lags=(1,), overwrite=True)
    assert_same_table(rd.open_run(run).events, wanted)


def test_a_write_is_not_tried_again_once_its_lease_is_lost(s3, gateway, bucket, patient):
    path = folder.locate(f"{bucket}/run")

    def taken_over(handler, request):
        s3.pipe(f"{bucket}/.run.lock", b'{"token": "successor"}')
        faults.busy(handler, request)

    with (
        folder.locked(path),
        gateway.watching(
            lambda one: taken_over if one.method == "PUT" and one.path.endswith("zarr.json") else None
        ),
        pytest.raises(BusyError, match="no longer holds"),
    ):
        folder.write_fields(path, {})
    assert not path.exists()


def test_a_local_file_that_stays_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("shutil.rmtree", lambda *_, **__: None)
    with pytest.raises(StorageError, match="file cannot be deleted"):
        places.erase(tmp_path)


@pytest.mark.parametrize("is_windows", [True, False])
def test_on_windows_a_file_that_is_open_elsewhere_is_waited_for(few, tmp_path, monkeypatch, is_windows):
    """Each rename and deletion fails at first, as it does there while another process has the file open."""
    refused = set()

    def refusing_once(method):
        def refusing(path, *arguments, **options):
            if (method, path) not in refused and Path(path).suffix not in (".lock", ".writer"):
                refused.add((method, path))
                raise PermissionError(errno.EACCES, "The process cannot access the file")
            return method(path, *arguments, **options)

        return refusing

    for owner, name in ((Path, "rename"), (os, "replace"), (Path, "unlink")):
        monkeypatch.setattr(owner, name, refusing_once(getattr(owner, name)))
    monkeypatch.setattr(outages, "_FIRST_PAUSE", 1e-4)
    monkeypatch.setattr(disk, "_SHARING_SECONDS", 10 * is_windows)
    if not is_windows:
        with pytest.raises(PermissionError):
            write_balances(few, tmp_path / "bank")
        return
    write_balances(few, tmp_path / "bank")
    xr.testing.assert_equal(write_balances(few + 1, tmp_path / "bank", overwrite=True), few + 1)
    assert len({method for method, _ in refused}) == 3
