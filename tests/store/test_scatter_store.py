import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import robustdask as rd
from robustdask import execution
from robustdask.errors import OutputExistsError, StoreError
from robustdask.methods.scatter import request_checks, tiles
from robustdask.store.scatter import open_scatter
from tests.scatter_data import correlated, labelled

PANEL = labelled(correlated(20, 60))

_KILLED_AT_THE_FIFTH_TILE = """
import os, sys
import robustdask as rd
from robustdask import execution
from robustdask.methods.scatter import tiles
from tests.scatter_data import correlated, labelled

tile, lives = tiles.TILES["mad"], [1] * 4
tiles.TILES["mad"] = lambda *blocks: (lives.pop(), tile(*blocks))[1] if lives else os._exit(9)
tiles._SMALLEST_TILE = 7
with execution.using(workers=1):
    rd.scatter(labelled(correlated(20, 60)), out=sys.argv[1])
"""


@pytest.fixture(autouse=True)
def _three_tiles_across(monkeypatch):
    monkeypatch.setattr(tiles, "_SMALLEST_TILE", 7)


@pytest.fixture
def computed(monkeypatch):
    """Grows by one for each comedian tile that is computed."""
    calls, tile = [], tiles.TILES["mad"]
    monkeypatch.setitem(tiles.TILES, "mad", lambda *blocks: calls.append(1) or tile(*blocks))
    return calls


def tile_files(path):
    return sorted((path / "pairwise").glob("c/*/[0-9]"))


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in ("com", "ogk", "mrcd", "feau")] + [{"eigen": "streamed"}],
    ids=str,
)
def test_a_store_holds_what_memory_would(options, tmp_path, no_compute):
    expected = rd.scatter(PANEL, **options)
    rd.scatter(PANEL, out=tmp_path / "cov.zarr", **options)
    with no_compute():
        stored = open_scatter(tmp_path / "cov.zarr")
    # Eigenvectors have no sign, so factors may differ where covariances agree.
    xr.testing.assert_allclose(stored.drop_vars("factor"), expected.drop_vars("factor"), rtol=1e-8)
    assert stored.attrs == expected.attrs
    plain = xr.open_zarr(tmp_path / "cov.zarr", consolidated=False)
    np.testing.assert_array_equal(plain["distance"].sel(day="2024-01-05"), stored["distance"][4])


def test_only_one_triangle_is_computed_and_stored(tmp_path, computed):
    rd.scatter(PANEL, out=tmp_path / "cov.zarr")
    assert len(computed) == 6
    assert [file.parent.name + file.name for file in tile_files(tmp_path / "cov.zarr")] == (
        ["00", "01", "02", "11", "12", "22"]
    )


@pytest.mark.slow
def test_finished_tiles_survive_a_kill_and_a_damaged_one_is_redone(tmp_path, computed, pytestconfig):
    path = tmp_path / "cov.zarr"
    command = [sys.executable, "-c", _KILLED_AT_THE_FIFTH_TILE, path]
    assert subprocess.run(command, cwd=pytestconfig.rootpath, check=False).returncode == 9
    with pytest.raises(StoreError, match="unfinished"):
        open_scatter(path)
    with pytest.raises(OutputExistsError, match="other data or options"):
        rd.scatter(PANEL + 1, out=path)
    first, *others = tile_files(path)
    assert len(others) == 3
    first.write_bytes(first.read_bytes()[:-9])

    resumed = rd.scatter(PANEL, out=path)
    assert len(computed) == 3
    np.testing.assert_array_equal(resumed["pairwise"], rd.scatter(PANEL)["pairwise"])


def test_a_finished_store_is_reopened_and_replaced_only_on_request(tmp_path, computed):
    path = tmp_path / "cov.zarr"
    center = rd.scatter(PANEL, out=path)["center"].values
    np.testing.assert_array_equal(rd.scatter(PANEL, out=path)["center"], center)
    assert len(computed) == 6
    with pytest.raises(OutputExistsError, match="overwrite"):
        rd.scatter(PANEL, out=path, method="ogk")
    np.testing.assert_allclose(rd.scatter(PANEL + 1, out=path, overwrite=True)["center"], center + 1)


def test_a_folder_of_something_else_is_never_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(OutputExistsError, match="not a scatter store"):
        rd.scatter(PANEL, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_lost_tile_is_an_error_and_not_a_gap(tmp_path):
    result = rd.scatter(PANEL, out=tmp_path / "cov.zarr")
    tile_files(tmp_path / "cov.zarr")[1].unlink()
    with pytest.raises(StoreError, match="missing"):
        result["pairwise"].compute()


def test_large_panels_stream_unasked_and_alike_on_a_cluster(tmp_path, monkeypatch, scheduler_address):
    monkeypatch.setattr(request_checks, "EXACT_UP_TO", 19)
    local = rd.scatter(PANEL, out=tmp_path / "local.zarr").compute()
    with execution.using(scheduler=scheduler_address):
        remote = rd.scatter(PANEL.chunk(series=6), out=tmp_path / "remote.zarr").compute()
    assert remote.attrs["eigen"] == "streamed"
    xr.testing.assert_allclose(remote, local, rtol=1e-10)
