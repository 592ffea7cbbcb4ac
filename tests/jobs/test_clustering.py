import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import robustdask as rd
from benchmarks.clustering import full_k_means, heavy_tailed
from robustdask.cli import main
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs.studies import clustering as job
from robustdask.methods import kmeans
from robustdask.store import folder, header_json, scratch_rows
from tests import panels

ODD = ["007", "=1+1", "NA", *(f"odd{number}" for number in range(9))]
QUICK = {"max_k": 5, "restarts": 3}


@pytest.fixture(scope="module")
def balances():
    """Two kinds of ordinary account, a dozen that swing widely, and one with no data. Some have a spike."""
    values = np.vstack([panels.noisy(12, seed=1), panels.noisy(250), panels.staircases(150), panels.noisy(1)])
    values[:12] += np.random.default_rng(2).normal(0, 4000, (12, 400))
    values[:8, 150] += 1e5
    values[12:22, 250] += 30
    values[-1] = np.nan
    return panels.dataset(values, ODD + [f"a{row}" for row in range(401)])


@pytest.fixture(scope="module")
def _stored(balances, tmp_path_factory):
    return rd.detect(balances, top=18, out=tmp_path_factory.mktemp("cluster") / "run").path


@pytest.fixture
def path(_stored, tmp_path):
    return shutil.copytree(_stored, tmp_path / "run")


@pytest.fixture
def small_memory(monkeypatch):
    """The sample, the slabs and the groups are all much smaller than the data."""
    monkeypatch.setattr(kmeans, "_FARTHEST", 60)
    monkeypatch.setattr(kmeans, "_TYPICAL", 240)
    monkeypatch.setattr(scratch_rows, "_SLAB_BYTES", 30_000)
    monkeypatch.setattr("robustdask.execution._GROUP_BYTES", 30_000)


def test_a_planted_group_is_the_anomalous_cluster_and_its_flagged_accounts_the_watch_list(path):
    clusters = rd.cluster_series(path)
    members = clusters.members
    assert set(members["series"][members["cluster"].isin(clusters.anomalous)]) == set(ODD)
    assert set(clusters.watch_list["series"]) == set(ODD[:8])
    assert members["series"][members["cluster"] == 0].tolist() == ["a400"]


@pytest.mark.slow
def test_the_table_follows_its_definitions(path, balances):
    run = rd.open_run(path)
    other = rd.detect(balances.isel(series=slice(None, None, -1)), top=60)
    clusters = rd.cluster_series(run, k=4, compare=[other], **QUICK)
    features = rd.features(run.dataset)["features"].to_pandas().dropna()
    points = (features - features.mean()) / features.std(ddof=0)
    labels = clusters.members.set_index("series")["cluster"][points.index]
    centers = points.groupby(labels).mean()
    np.testing.assert_allclose(clusters.dataset["center"], centers, atol=1e-4)
    for number, row in clusters.table.iterrows():
        own, center = points[labels == number], centers.loc[number]
        expected = {
            "NumTS": len(own),
            "PercTS": 100 * len(own) / 412,
            "InterClsDis": np.linalg.norm(centers.drop(number) - center, axis=1).mean(),
            "IntraClsDis": np.linalg.norm(own - center, axis=1).mean(),
        }
        for name, events in {"HAR": run.events, "HAR2": other.events}.items():
            expected[f"{name}Otlrs"] = 100 * own.index.isin(events["series"]).mean()
            for kind in ("LSO", "AO"):
                flagged = events["series"][events["type"] == kind]
                expected[f"{name}{kind}s"] = 100 * own.index.isin(flagged).mean()
        assert row.to_dict() == pytest.approx(expected, abs=1e-3)
    assert clusters.table["NumTS"].is_monotonic_decreasing
    assert clusters.dataset["elbow"][0] == pytest.approx(69, rel=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("small_memory")
@pytest.mark.parametrize("k", [3, 5])
def test_a_tenth_of_heavy_tailed_accounts_leads_within_one_percent_of_full_k_means(k):
    run = rd.detect(heavy_tailed(rd.simulate(3000, 365)), screen=False, top=1)
    found = rd.cluster_series(run, k=k, max_k=2).dataset.attrs["within_variance"]
    assert found == pytest.approx(full_k_means(rd.features(run.dataset)["features"].values, k), rel=0.01)


@pytest.mark.usefixtures("small_memory")
def test_order_and_workers_change_nothing(balances, scheduler_address):
    shuffled = balances.isel(series=np.random.default_rng(0).permutation(413))
    first = rd.cluster_series(rd.detect(balances), k=4, workers=1, **QUICK)
    second = rd.cluster_series(rd.detect(shuffled), k=4, scheduler=scheduler_address, **QUICK)
    xr.testing.assert_allclose(first.dataset, second.dataset, atol=1e-4)
    pd.testing.assert_frame_equal(
        *(one.members.set_index("series").sort_index() for one in (first, second)), atol=1e-4
    )


@pytest.mark.parametrize(
    ("elbow", "k"),
    [([100, 50, 30, 29, 28], 3), ([100, 50, 49, 40, 39], 4), ([100, 99, 98], 2), ([100, 9], 2)],
)
def test_the_suggested_k_is_the_last_worthwhile_one(elbow, k):
    assert kmeans.suggest_k(np.array(elbow, float)) == k


@pytest.mark.parametrize(
    ("sizes", "expected"), [([900, 80, 19, 1], [3, 4]), ([900, 50, 49, 2], [4]), ([400, 300, 200, 100], [4])]
)
def test_far_clusters_are_joined_while_they_are_few(sizes, expected):
    values = {"size": ("cluster", sizes), "center": (("cluster", "feature"), [[0.1], [2], [-9], [30]])}
    clusters = xr.Dataset(values | {"spread": ("cluster", [1, 1, 1, 1])}, {"cluster": [1, 2, 3, 4]})
    assert kmeans.anomalous_clusters(clusters) == expected


def test_a_loose_cluster_lies_farther_out_than_a_tight_one_beside_it():
    values = {"size": ("cluster", [80, 20]), "spread": ("cluster", [4, 9])}
    clusters = xr.Dataset(values | {"center": (("cluster", "feature"), [[8], [-7]])}, {"cluster": [1, 2]})
    assert kmeans.anomalous_clusters(clusters) == [2]


def test_a_stored_clustering_is_reused_and_keeps_the_users_choice(path, monkeypatch):
    first = rd.cluster_series(path, k=4, **QUICK)
    with monkeypatch.context() as patch:
        patch.setattr(job, "cluster", None)
        shutil.move(path / "balances", path.parent / "away")
        assert rd.cluster_series(path, anomalous=[2, 1], overwrite=True, **QUICK).anomalous == [1, 2]
        again = rd.open_clusters(path)
        shutil.move(path.parent / "away", path / "balances")
    xr.testing.assert_identical(again.dataset, first.dataset)
    pd.testing.assert_frame_equal(again.members, first.members)
    assert again.anomalous == [1, 2] and not again.watch_list["series"].isin(ODD).any()
    with pytest.raises(OutputExistsError, match="k=4"):
        rd.cluster_series(path, k=3, **QUICK)
    assert len(rd.cluster_series(path, k=3, overwrite=True, **QUICK).table) == 3


def test_the_watch_list_follows_a_new_threshold(path):
    rd.cluster_series(path, **QUICK)
    run = rd.open_run(path).with_threshold(top=3, save=True)
    assert rd.open_clusters(path).watch_list["series"].tolist() == [
        s for s in run.events["series"] if s in ODD
    ]


@pytest.mark.slow
def test_stale_busy_newer_and_damaged_things_are_refused(path, balances):
    with pytest.raises(StoreError, match="no clustering"):
        rd.open_clusters(path)
    with folder.locked(path), pytest.raises(StoreError, match="Another process"):
        rd.cluster_series(path)
    rd.cluster_series(path, **QUICK)
    (path / "clusters" / "center" / "c" / "0" / "0").write_bytes(b"not the centres")
    with pytest.raises(StoreError, match="damaged"):
        rd.open_clusters(path)
    rd.cluster_series(path, overwrite=True, **QUICK)
    file = path / "clusters" / "zarr.json"
    original = file.read_text()
    for change, message in (({"format_version": 99}, "version 99"), ({"fit_id": "other"}, "no clustering")):
        header = json.loads(original)
        header["attributes"]["robustdask"] = header_json.with_checksum(
            header["attributes"]["robustdask"] | change
        )
        file.write_text(json.dumps(header))
        with pytest.raises(StoreError, match=message):
            rd.open_clusters(path)
    old = rd.open_run(path)
    rd.detect(balances, out=path, overwrite=True)
    with pytest.raises(StoreError, match="has changed"):
        rd.cluster_series(old)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1}, "k must be"),
        ({"k": 2.5}, "k must be"),
        ({"k": 500}, "too few for 500"),
        ({"restarts": 0}, "restarts must be"),
        ({"k": 3, "anomalous": 4}, "from 1 to 3"),
        ({"anomalous": "x", **QUICK}, "cluster numbers"),
        ({"compare": [5]}, "Expected a run"),
    ],
)
def test_bad_options_are_named(path, options, message):
    with pytest.raises(InputError, match=message):
        rd.cluster_series(path, **options)


@pytest.mark.filterwarnings("error")
def test_few_and_repeated_accounts():
    repeated = rd.detect(panels.dataset(np.repeat(panels.staircases(3), [5, 3, 1], axis=0)), top=2)
    assert rd.cluster_series(repeated).table["NumTS"].tolist() == [5, 3, 1]
    with pytest.raises(InputError, match="at least 2 analysed"):
        rd.cluster_series(rd.detect(panels.dataset(np.ones((3, 100)))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["watch.csv", "watch.parquet"])
def test_the_command_exports_a_watch_list_that_update_accepts(path, balances, name):
    watch = str(path.parent / name)
    arguments = [
        "cluster-series",
        str(path),
        "--restarts",
        "3",
        "--compare",
        str(path),
        "--watch-list",
        watch,
    ]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and "HAR2AOs" in result.stdout and "Wrote 8 accounts" in result.stdout
    assert "already exists" in CliRunner().invoke(main, arguments).stderr

    last = balances.isel(day=[-1])
    rd.update(path, (last + 1e6).assign_coords(day=last["day"] + np.timedelta64(1, "D")), watch=watch)
    events = rd.open_run(path).events
    assert set(events["series"][events["day"] > last["day"].values[0]]) == set(ODD[:8])
