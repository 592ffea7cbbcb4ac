import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.store.balances import write_balances
from robustdask.store.exports import export_table
from tests import panels

IDS = ["007", "7", "NA", "12345678901234567890123", "счёт 口座"]


@pytest.fixture
def balances():
    values = panels.staircases(5, 200) + 123456789.01
    values[:, :70] = np.nan
    return panels.dataset(values, IDS)


@pytest.fixture
def path(balances, tmp_path):
    write_balances(balances, tmp_path / "bank.zarr")
    return tmp_path / "bank.zarr"


def test_a_store_gives_back_exactly_what_it_got(balances, path, no_compute):
    with no_compute():
        opened = rd.open_balances(path)
    xr.testing.assert_equal(opened, balances)


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_plain_xarray_opens_it(balances, path):
    plain = xr.open_zarr(path)
    assert plain["series"].values.tolist() == IDS
    np.testing.assert_array_equal(plain["day"], balances["day"])
    np.testing.assert_array_equal(plain["balance"], balances["balance"])


@pytest.mark.parametrize("damage", ["flip", "truncate", "delete"])
@pytest.mark.parametrize("chunk", ["balance/c/0/0", "balance/c/0/2", "series/c/0"])
def test_a_damaged_chunk_is_an_error(path, damage, chunk):
    data = bytearray((path / chunk).read_bytes())
    data[len(data) // 2] ^= 1
    (path / chunk).write_bytes(data if damage == "flip" else data[: len(data) // 2])
    if damage == "delete":
        (path / chunk).unlink()
    with pytest.raises(StoreError, match="damaged"):
        rd.open_balances(path).compute()


def edit(file, change):
    metadata = json.loads(file.read_text())
    change(metadata)
    file.write_text(json.dumps(metadata))


def test_a_later_format_is_refused(path):
    edit(path / "zarr.json", lambda metadata: metadata["attributes"]["robustdask"].update(format_version=99))
    with pytest.raises(StoreError, match="format version 99"):
        rd.open_balances(path)


def test_the_schema_is_checked(path):
    edit(path / "balance" / "zarr.json", lambda metadata: metadata.update(data_type="float32"))
    with pytest.raises(StoreError, match="should be float64"):
        rd.open_balances(path)


def test_other_paths_are_not_stores(tmp_path):
    with pytest.raises(StoreError, match="not a robustdask balance store"):
        rd.open_balances(tmp_path)
    with pytest.raises(StoreError, match="does not exist"):
        rd.open_balances(tmp_path / "nothing")


def test_a_failed_write_leaves_the_old_store(balances, path):
    def fail(block):
        raise RuntimeError("disk on fire")

    with pytest.raises(OutputExistsError):
        write_balances(balances, path)
    failing = balances.chunk().balance
    with pytest.raises(RuntimeError, match="on fire"):
        write_balances(
            failing.copy(data=failing.data.map_blocks(fail, meta=np.empty((0, 0)))), path, overwrite=True
        )
    xr.testing.assert_equal(rd.open_balances(path), balances)
    assert not list(path.parent.glob(".*partial"))


def test_a_fresh_open_has_fresh_task_names(balances, path):
    before = rd.open_balances(path)["balance"].data.name
    assert write_balances(balances + 1, path, overwrite=True)["balance"].data.name != before


def test_exported_text_cannot_run_as_a_formula(tmp_path):
    table = pd.DataFrame({"series": ["=1+1", "-7", "@a", "'q", "007"], "effect": [-1.5] * 5})
    export_table(table, tmp_path / "events.csv")
    export_table(table, tmp_path / "events.parquet")
    assert (tmp_path / "events.csv").read_text().split()[1:] == [
        "'=1+1,-1.5",
        "'-7,-1.5",
        "'@a,-1.5",
        "''q,-1.5",
        "007,-1.5",
    ]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "events.parquet"), table)
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        export_table(table, tmp_path / "events.xls")
