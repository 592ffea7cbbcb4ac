"""Full disks, damaged chunks, signals and second writers, on local threads."""

import errno
import json
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

import robustdask as rd
from robustdask import execution
from robustdask.errors import BusyError, ClusterError, StoreError, redact_urls
from robustdask.execution import progress
from robustdask.jobs.fitting import fit as fitting
from robustdask.store import arrays, disk, exports, folder, locks, zarr_groups
from tests import clusters
from tests.clusters import CHUNKS, FIT_DAYS, FLAGS, OPTIONS, assert_same_table, finished_chunks
from tests.commands import invoke

DAMAGE = {
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-5]),
    "flipped": lambda file: file.write_bytes(with_flipped_bit(file.read_bytes())),
    "deleted": lambda file: file.unlink(),
}
SLOW_COMMAND = """
import signal, time
from robustdask.cli import main
from robustdask.methods.analysis import Analysis
from robustdask.store.locks import _held

fit, calls = Analysis.fit, []

def slow(*arguments):
    calls.append(1)
    while len(calls) == 3 and _held:
        time.sleep(0.02)
    return fit(*arguments)

Analysis.fit = slow
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


def with_flipped_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.fixture
def copy(undisturbed, tmp_path):
    numbers = count()
    return lambda: shutil.copytree(undisturbed, tmp_path / str(next(numbers)))


@pytest.fixture(scope="module")
def new_days(balances, tmp_path_factory):
    return clusters.write_csv(
        balances.isel(day=slice(FIT_DAYS, None)), tmp_path_factory.mktemp("new") / "a.csv"
    )


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_array_is_named_or_changes_nothing(copy, undisturbed, balances, damage):
    def results(place):
        run = rd.open_run(place / "run")
        yield run.events
        yield run.with_threshold(top=50).events
        yield rd.update(run, balances.isel(day=slice(FIT_DAYS, None))).events

    wanted, named = list(results(copy())), []
    files = (file.relative_to(undisturbed) for file in undisturbed.rglob("*") if file.is_file())
    chunks = filter(
        None, (re.fullmatch(r"(.*)/c[/.][\d/.]+", file.as_posix()) for file in sorted(files, reverse=True))
    )
    for array, first_chunk in {Path(chunk[1]): chunk[0] for chunk in chunks}.items():
        place = copy()
        DAMAGE[damage](place / first_chunk)
        try:
            for found, one in zip(results(place), wanted, strict=True):
                assert_same_table(found, one)
        except StoreError as error:
            assert f"{array} is damaged" in str(error)
            named.append(array.name)
    assert {"balance", "series", "coef", "histogram"} <= set(named)
    (events,) = (place := copy()).glob("run/events/*")
    DAMAGE[damage](events)
    with pytest.raises(StoreError, match=f"{events.name} is (damaged|missing)"):
        next(results(place))


@pytest.mark.parametrize("damage", DAMAGE)
def test_detect_names_a_damaged_balance_and_resumes_once_it_is_restored(copy, expected, damage):
    place = copy()
    chunk = place / "bank/balance/c/2/1"
    whole = chunk.read_bytes()
    DAMAGE[damage](chunk)
    arguments = ("detect", place / "bank", "--out", place / "again", *FLAGS)
    assert str(chunk) in invoke(*arguments, code=1).stderr
    chunk.write_bytes(whole)
    invoke(*arguments)
    assert_same_table(rd.open_run(place / "again").events, expected)


def test_a_flipped_digit_in_a_study_is_named(tmp_path):
    design = {"replications": 1, "methods": "ar", "series": 10, "days": 100}
    rd.monte_carlo(tmp_path, **design)
    file = tmp_path / "replications/0.json"
    file.write_text(re.sub(r"(?<=\[)[2-9]", lambda digit: str(int(digit[0]) ^ 1), file.read_text(), count=1))
    with pytest.raises(StoreError, match=r"0\.json is damaged"):
        rd.monte_carlo(tmp_path, **design)


@pytest.mark.slow
@pytest.mark.parametrize("job", ["ingest", "detect", "update"])
def test_a_full_disk_is_named_and_the_rerun_ends_well(copy, new_days, job, monkeypatch):
    write, writes_left = disk.write, [0]

    def write_until_full(*arguments, **options):
        writes_left[0] -= 1
        if writes_left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments, **options)

    def attempt(place, writes, code):
        writes_left[0] = writes
        arguments = {
            "ingest": (new_days, place / "out"),
            "detect": (place / "bank", "--out", place / "out", *FLAGS),
            "update": (place / "run", new_days),
        }
        return invoke(job, *arguments[job], "--workers", 1, code=code)

    def result(place):
        if job == "ingest":
            return rd.open_balances(place / "out")["balance"].to_pandas()
        return rd.open_run(place / ("out" if job == "detect" else "run")).events

    monkeypatch.setattr(disk, "write", write_until_full)
    attempt(whole := copy(), 1000, 0)
    needed = 1000 - writes_left[0]
    for writes in (0, needed // 3, 2 * needed // 3, needed - 1):
        place = copy()
        assert "The disk is full" in attempt(place, writes, 74).stderr
        attempt(place, 1000, 0)
        assert_same_table(result(place), result(whole))


@pytest.mark.slow
def test_alerts_outlive_a_stop_before_their_file_is_written(copy, new_days, monkeypatch):
    def update(place, name="alerts.csv", code=0):
        invoke("update", place / "run", new_days, "--events", place / name, "--overwrite", code=code)
        return code or (place / name).read_text().splitlines()

    def stop(*arguments, **options):
        raise KeyboardInterrupt

    wanted, place = update(copy()), copy()
    with monkeypatch.context() as patch:
        patch.setattr(exports, "as_bytes", stop)
        update(place, code=130)
    assert update(place) == update(place) == wanted and len(wanted) > 1
    assert update(place, "other.csv") == wanted[:1]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.posix
def test_a_signal_stops_cleanly_and_the_rerun_resumes(undisturbed, expected, tmp_path, stop):
    run = tmp_path / "run"
    arguments = ("detect", undisturbed / "bank", "--out", run, *FLAGS, "--workers", 1, "--json")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with clusters.running_process([sys.executable, "-c", SLOW_COMMAND, *arguments], **pipes) as process:
        clusters.wait_for(lambda: len(finished_chunks(run)) == 2)
        assert clusters.listening_hosts(process) == set()
        process.send_signal(stop)
        output, log = process.communicate(timeout=60)
    assert process.returncode == json.loads(output)["exit_code"] == 128 + stop
    assert f"Stopped by {stop.name}" in log and "Traceback" not in log

    done, result = finished_chunks(run), invoke(*arguments)
    assert len(done) == 2 and done.items() <= finished_chunks(run).items()
    assert_same_table(rd.open_run(run).events, expected)
    summary = json.loads(result.stdout)
    assert (summary["exit_code"], summary["error"], summary["result"]["events"]) == (0, None, len(expected))
    assert re.search(rf"^\d{{4}}-\S+Z Fitting: chunk {CHUNKS - 2}/{CHUNKS - 2}, ", result.stderr, re.M)
    assert "\r" not in result.stderr


def test_only_long_steps_are_logged_from_python_and_none_when_quiet(undisturbed, capsys, monkeypatch):
    def log():
        with execution.progress_bar("Counting", 3) as bar:
            bar.update(2)
        return capsys.readouterr().err

    assert log() == ""
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    assert "Counting: chunk 2/3" in log()
    assert invoke("info", undisturbed / "bank", "--verify", "--quiet").stderr == ""


def test_messages_lose_the_secrets_in_urls():
    message = 'No "https://me:p/w@host/a?Signature=x&b=y" here. Why? See s3://b/c.'
    assert redact_urls(message) == 'No "https://host/a" here. Why? See s3://b/c.'


def test_balances_that_change_during_a_run_are_not_mixed(copy, history, monkeypatch):
    place, fit = copy(), fitting.fit_blocks

    def then_replace(*arguments):
        fit(*arguments)
        rd.ingest(history * 2, place / "bank", overwrite=True)

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="were replaced"):
        patch.setattr(fitting, "fit_blocks", then_replace)
        rd.detect(place / "bank", out=place / "again", **OPTIONS)
    assert_same_table(
        rd.detect(place / "bank", out=place / "again", **OPTIONS).events,
        rd.detect(history * 2, **OPTIONS).events,
    )


@pytest.mark.usefixtures("short_training")
def test_an_unfinished_fit_is_resumed_only_with_the_attribute_that_it_learned_from(
    history, tmp_path, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    def unfinished_fit(segments):
        rd.ingest(
            history.assign_coords(kind=("series", list(segments) * 64)), tmp_path / "bank", overwrite=True
        )
        with pytest.raises(KeyboardInterrupt):
            rd.detect(tmp_path / "bank", "monitor", out=tmp_path / "run", segment="kind")
        [found] = tmp_path.glob("run/fit-*")
        return found

    monkeypatch.setattr(fitting, "fit_blocks", stop)
    assert unfinished_fit("abab") == unfinished_fit("abab") != unfinished_fit("aabb")


def test_a_write_needs_the_lock_and_the_version_that_it_was_sent_with(copy, monkeypatch):
    path = copy() / "bank"
    with folder.locked(path):
        sent = pickle.loads(pickle.dumps(zarr_groups.open_group(path, "r+")["balance"]))
        arrays.write(sent, 0, 1.0)
        with monkeypatch.context() as patch, pytest.raises(ClusterError, match="a worker has robustdask 9"):
            patch.setattr(rd, "__version__", "9")
            arrays.write(sent, 0, 2.0)
    with folder.locked(path), pytest.raises(BusyError, match="no longer holds"):
        arrays.write(sent, 0, 3.0)
    assert (rd.open_balances(path)["balance"][0] == 1).all()


@pytest.mark.posix
def test_a_new_writer_waits_for_a_write_that_has_begun(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_DRAIN_SECONDS", 0.05)
    with folder.locked(tmp_path / "run"):
        write = locks.fenced_by(locks.fences_of(tmp_path / "run"))
        write.__enter__()
    with pytest.raises(BusyError, match="still writing"), folder.locked(tmp_path / "run"):
        pass
    write.__exit__(None, None, None)
    with folder.locked(tmp_path / "run"):
        assert locks.fences_of(tmp_path / "run/coef")[0].is_held()


@pytest.mark.posix
def test_rival_writers_never_overlap_and_leave_no_file(tmp_path):
    inside, seen = [], []

    def rival(_):
        while len(seen) < 100:
            with suppress(BusyError), folder.locked(tmp_path / "run"):
                inside.append(1)
                time.sleep(0.001)
                seen.append(len(inside))
                inside.pop()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(rival, range(3)))
    assert set(seen) == {1} and not list(tmp_path.iterdir())
