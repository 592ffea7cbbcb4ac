"""What earlier releases stored still opens, holds the same, and can be worked with."""

import json
import re
import shutil
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from tests.release.contents import ADDED_IN_SET_2, RUNS, STUDY, THINGS, contents
from tests.release.record_formats import ARCHIVE, SETS, make

ALL_SETS = sorted(path for path in SETS.iterdir() if path.name.isdecimal())
# Scores are computed anew, partly in single precision, and processors round sums differently.
TOLERANCE = {"rel": 1e-4, "abs": 1e-4}
# Where a format version is declared alone: the kind that it is for, or None if no file outlives a command.
LONE_VERSIONS = {
    "robustdask.store.leases": None,
    "robustdask.cli.unattended": None,
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=ALL_SETS, ids=lambda path: path.name)
def kept(request):
    """A set, with its expected contents."""
    return request.param


@pytest.fixture
def folder(kept, tmp_path):
    """The set's stored things, away from where they were made."""
    shutil.unpack_archive(kept / ARCHIVE, tmp_path)
    return tmp_path


def expected(kept, thing):
    return json.loads((kept / f"{thing}.json").read_text(encoding="utf-8"))


def assert_holds(found, wanted, where):
    """A later release may add to what it returns, but not take away or change."""
    if isinstance(wanted, dict):
        assert wanted.keys() <= found.keys(), f"{where} has lost {wanted.keys() - found.keys()}"
        for key, value in wanted.items():
            assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), where
        for number, value in enumerate(wanted):
            assert_holds(found[number], value, f"{where}[{number}]")
    else:
        assert found == (pytest.approx(wanted, **TOLERANCE) if isinstance(wanted, float) else wanted), where


def events_of(events):
    return set(zip(events["series"], events["day"].dt.strftime("%Y-%m-%d"), events["type"], strict=True))


def test_the_balances_are_those_that_went_in(kept, folder):
    table = pd.read_csv(kept / "balances.csv", index_col="day", parse_dates=True)
    path = folder / "bank.zarr"
    for dataset in (rd.open_balances(path), xr.open_zarr(path, consolidated=False)):
        assert dataset["series"].values.tolist() == table.columns.tolist()
        np.testing.assert_array_equal(dataset["day"], table.index)
        np.testing.assert_array_equal(dataset["balance"], table.T)


@pytest.mark.parametrize("thing", THINGS)
def test_a_stored_thing_holds_what_it_held(kept, folder, thing):
    assert_holds(contents(folder, thing), expected(kept, thing), thing)


@pytest.mark.slow
@pytest.mark.parametrize("kept", ALL_SETS[1:], ids=lambda path: path.name)
@pytest.mark.parametrize("thing", ADDED_IN_SET_2)
def test_a_thing_that_the_first_release_lacked_holds_what_it_held(kept, folder, thing):
    assert_holds(contents(folder, thing), expected(kept, thing), thing)


@pytest.mark.slow
def test_alerts_and_verdicts_are_kept_and_a_run_without_a_log_gains_one(kept, folder):
    path = folder / "har.zarr"
    assert rd.alerts(path).empty == (kept.name == "1")
    earlier, events = rd.alerts(path, after=0), rd.open_run(path).events
    last = rd.open_balances(folder / "bank.zarr")["balance"].isel(day=[-1]).compute()
    day = last.assign_coords(day=last["day"] + np.timedelta64(1, "D")) + 5000 * (last["series"] == "a4")
    rd.update(path, day.rename("balance"))
    assert rd.alerts(path, since="2023-07-21", status="open")["series"].tolist() == ["a4"]
    rd.undo(path)
    pd.testing.assert_frame_equal(rd.open_run(path).events, events)
    assert rd.refit(path).summary().accounts == last.sizes["series"]
    assert rd.info(path, verify=True)["format_version"] > 1 and not (path / "coef").exists()
    assert rd.alerts(path, after=0)["cursor"].tolist()[: len(earlier)] == earlier["cursor"].tolist()
    assert rd.alerts(path, since="2023-07-21")["status"].tolist() == ["withdrawn"]


@pytest.mark.slow
def test_every_checksum_holds(folder):
    kinds = {rd.info(path, verify=True)["kind"] for path in folder.glob("*.zarr")}
    assert kinds == {"balances", "run", "model", "scatter"}


@pytest.mark.parametrize("method", RUNS)
def test_a_run_takes_a_new_threshold(folder, method):
    path = folder / f"{method}.zarr"
    rd.open_run(path).with_threshold(top=3, save=True)
    found = events_of(rd.open_run(path).events)
    assert len(found) == 3 and {("007", "2023-05-01", "AO"), ("7", "2023-06-01", "LSO")} <= found


@pytest.mark.parametrize("method", ["har", "adaptive", "nhar"])
def test_a_run_scores_the_next_day(folder, method):
    last = rd.open_balances(folder / "bank.zarr")["balance"].isel(day=[-1]).compute()
    day = last.assign_coords(day=last["day"] + np.timedelta64(1, "D")) + 5000 * (last["series"] == "a3")
    result = rd.update(folder / f"{method}.zarr", day.rename("balance"))
    assert result.appended.new_days == 1 and ("a3", "2023-07-21", "unclassified") in events_of(result.events)
    # The day before, the adaptive run had scored only a watch list, which left this account out.
    assert {"NA", "007", "7"} <= set(result.run.events["series"])
    assert rd.info(folder / "bank.zarr", verify=True)["last_day"] == "2023-07-21"


@pytest.mark.slow
def test_a_run_is_reported_and_its_clustering_reused(kept, folder):
    page = rd.report(folder / "har.zarr", folder / "report.html", top=1).read_text(encoding="utf-8")
    assert f'Account <span class="id">{expected(kept, "har")["events"]["series"][0]}</span>' in page
    clusters = rd.cluster_series(folder / "har.zarr", max_k=3, restarts=2, anomalous=[1, 2])
    assert clusters.members["cluster"].tolist() == expected(kept, "clusters")["members"]["cluster"]
    assert {"007", "7"} <= set(rd.open_clusters(folder / "har.zarr").watch_list["series"])


def test_a_model_makes_a_new_run_and_a_study_grows(folder):
    run = rd.detect(folder / "bank.zarr", "nhar", model=folder / "model.zarr", top=3)
    assert ("007", "2023-05-01", "AO") in events_of(run.events)
    assert set(rd.monte_carlo(folder / "study", replications=2, **STUDY).table["replications"]) == {2}


def stored_versions(archive):
    with zipfile.ZipFile(archive) as packed:
        for name in packed.namelist():
            if name.endswith("study.json"):
                yield "study", json.loads(packed.read(name))["format_version"]
            elif name.endswith("zarr.json"):
                header = json.loads(packed.read(name)).get("attributes", {}).get("robustdask")
                if header:
                    yield header["kind"], header["format_version"]


def declared_versions():
    package = Path(rd.__file__).parent
    for file in package.rglob("*.py"):
        module = ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        for name in re.findall(
            r"^(?:\w+, )*(\w*FORMAT_VERSIONS?)\b.* = ", file.read_text("utf-8"), re.MULTILINE
        ):
            value = getattr(import_module(module), name)
            yield from (
                value.items() if isinstance(value, dict) else [(LONE_VERSIONS.get(module, module), value)]
            )


def test_every_format_version_in_the_code_has_a_fixture():
    declared = {(kind, version) for kind, version in declared_versions() if kind is not None}
    stored = {one for kept in ALL_SETS for one in stored_versions(kept / ARCHIVE)}
    assert {kind for kind, _ in stored} <= {kind for kind, _ in declared}, "A declaration was not found."
    assert declared <= stored, f"Make a new set: python -m tests.release.record_formats {len(ALL_SETS) + 1}"


def test_a_set_names_no_real_folder_and_is_never_replaced(kept):
    with zipfile.ZipFile(kept / ARCHIVE) as packed:
        text = "".join(packed.read(name).decode() for name in packed.namelist() if name.endswith(".json"))
    assert set(re.findall(r'"(/\w+)', text)) == {"/elsewhere"}
    with pytest.raises(SystemExit, match="never replaced"):
        make(kept)
