import dask.array as da
import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from robustdask.errors import InputError
from robustdask.methods.detectors.distance import differences
from robustdask.methods.scatter import tiles
from robustdask.store.panel import make_dataset
from tests.reference import scatter as reference
from tests.scatter_data import labelled

REFERENCES = {"com": reference.com, "ogk": reference.ogk, "mrcd": reference.mrcd, "feau": reference.feau}


@pytest.fixture
def balances():
    """Noisy trends, with a spike in account 2, a level shift in account 5 and no data in account 7."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(10, 200)) + rng.normal(0, 0.02, (10, 1)) * np.arange(200)
    values[2, 90] += 25
    values[5, 170:] -= 25
    values[7] = np.nan
    return labelled(values).to_dataset()


@pytest.mark.parametrize("method", REFERENCES)
@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.slow
def test_scores_and_distances_are_the_papers_on_levels_and_differences(balances, method, raw):
    found = rd.detect(balances, method=method, raw=raw, screen=False).dataset.compute()
    assert found["score"][7].isnull().all()
    found = found.drop_isel(series=7)
    levels = found["balance" if raw else "residual"].values.T
    for suffix, first, values in (("", 0, levels), ("_diff", 1, np.diff(levels, axis=0))):
        center, covariance = REFERENCES[method](values)[:2]
        expected = reference.cell_scores(values, center, covariance)
        np.testing.assert_allclose(found[f"score{suffix}"].values.T[first:], expected, atol=1e-6)
        expected = reference.distances(values, center, covariance)
        np.testing.assert_allclose(found[f"distance{suffix}"][first:], expected, rtol=1e-6)
    assert np.isnan(found["distance_diff"][0])


@pytest.mark.parametrize("method", REFERENCES)
def test_planted_events_are_found_and_typed(balances, method):
    events = rd.detect(balances, method=method, top=2, screen=False).events.sort_values("series")
    assert events[["series", "day", "type", "sign", "method"]].values.tolist() == [
        ["0002", balances.get_index("day")[90], "AO", 1, method],
        ["0005", balances.get_index("day")[170], "LSO", -1, method],
    ]


@pytest.mark.slow
def test_a_stored_run_resumes_its_tiles_and_then_drops_them(balances, tmp_path, monkeypatch):
    calls, tile = [], tiles.TILES["mad"]

    def fails_on_the_differences(*blocks):
        calls.append(1)
        if len(calls) == 2:
            raise RuntimeError("stopped")
        return tile(*blocks)

    monkeypatch.setitem(tiles.TILES, "mad", fails_on_the_differences)
    stored = rd.ingest(balances, tmp_path / "bank.zarr")
    options = {"method": "com", "eigen": "streamed", "screen": False, "top": 5}
    with pytest.raises(RuntimeError, match="stopped"):
        rd.detect(stored, out=tmp_path / "run.zarr", **options)
    rd.detect(stored, out=tmp_path / "run.zarr", **options)
    assert len(calls) == 3
    assert not list((tmp_path / "run.zarr").rglob("pairwise"))
    run = rd.open_run(tmp_path / "run.zarr")
    assert run.dataset.attrs["eigen"] == "streamed"
    pd.testing.assert_frame_equal(run.events, rd.detect(balances, **options).events)


def test_a_run_with_no_analysed_account_has_no_events():
    run = rd.detect(labelled(np.ones((3, 200))).to_dataset(), method="com")
    assert run.events.empty
    assert run.dataset["distance"].isnull().all()


def test_differences_reach_back_over_gaps():
    found = differences(np.array([[np.nan, 1, 3, np.nan, np.nan, 8]]))
    np.testing.assert_array_equal(found, [[np.nan, np.nan, 2, np.nan, np.nan, 5]])


def test_too_many_accounts_are_refused_before_any_work(no_compute):
    balances = make_dataset(da.zeros((20_000, 730)), np.arange(20_000).astype(str), "2024-01-01")
    with no_compute(), pytest.raises(InputError, match="GB of memory"):
        rd.detect(balances, method="mrcd")


@pytest.mark.parametrize("method", ["com", "ogk", "mrcd"])
def test_real_accounts_have_a_finite_centre_and_distances(real_data, method):
    table = pd.read_csv(real_data / "berka" / "closing_balances.csv", index_col=0)
    found = rd.detect(labelled(table.values[:, 1460:2190]).to_dataset(), method=method, screen=False).dataset
    assert np.isfinite(found["distance_diff"][1:]).all()
    assert (np.abs(found["center"][:, 0]) < found["residual"].std("day")).values.mean() > 0.95
