"""Any edit of a header is noticed, gives a message, and does not stand in the way of replacing it."""

import json
import shutil
import zipfile
from copy import deepcopy

import pytest

import robustdask as rd
from tests import panels
from tests.release.record_formats import ARCHIVE, SETS

BALANCES = panels.dataset(panels.staircases(4, 130))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    run = rd.detect(
        rd.ingest(BALANCES.isel(day=slice(129)), folder / "bank"), out=folder / "run", screen=False
    )
    rd.update(run, BALANCES.isel(day=[129]))
    rd.scatter(BALANCES["balance"], out=folder / "scatter")
    return folder


def edits(value):
    """Copies of a JSON value, each with one field at any depth changed or taken out."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for edited in edits(value[key]):
                changed = deepcopy(value)
                changed[key] = edited
                yield changed
            changed = deepcopy(value)
            del changed[key]
            yield changed
    elif isinstance(value, bool | int | float):
        yield from (not value,) if isinstance(value, bool) else (value - 1, str(value))
    else:
        yield from (f"{value}x", 7)


def with_each_edit(file):
    metadata = json.loads(text := file.read_text())
    for header in edits(metadata["attributes"]["robustdask"]):
        file.write_text(json.dumps(metadata | {"attributes": {"robustdask": header}}))
        yield header
    file.write_text(text)


@pytest.mark.parametrize("place", ["bank", "run", "run/alerts", "run/fit-*", "scatter"])
@pytest.mark.slow
def test_every_edit_of_one_field_is_caught(made, place):
    count = 0
    for _ in with_each_edit(next(made.glob(place)) / "zarr.json"):
        with pytest.raises(rd.StoreError, match="damaged"):
            rd.info(made / place.partition("/")[0], verify=True)
        count += 1
    assert count > 15 and rd.info(made / place.partition("/")[0], verify=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bank.zarr", "har.zarr"])
def test_an_edit_of_a_header_with_no_checksum_never_gives_a_traceback(tmp_path, name):
    with zipfile.ZipFile(SETS / "1" / ARCHIVE) as packed:
        packed.extractall(tmp_path, [one for one in packed.namelist() if one.startswith(name)])
    refused = 0
    for _ in with_each_edit(tmp_path / name / "zarr.json"):
        try:
            rd.info(tmp_path / name)
        except rd.RobustDaskError:
            refused += 1
    assert refused > 15


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:50],
        lambda text: "[" * 10**5,
        lambda text: text.replace('"kind": "', '"kind": "x'),
        lambda text: text.replace('"kind": "run"', '"kind": "model"').replace(
            '"kind": "balances"', '"kind": "run"'
        ),
        lambda text: text.replace('"complete"', '"compete"'),
    ],
)
def test_a_damaged_header_does_not_block_overwrite(made, tmp_path, damage):
    folder = shutil.copytree(made, tmp_path / "copy")
    for name in ("bank", "run"):
        (folder / name / "zarr.json").write_text(damage((folder / name / "zarr.json").read_text()))
        with pytest.raises(rd.StoreError, match="damaged"):
            rd.info(folder / name)
    with pytest.raises(rd.OutputExistsError, match="--overwrite"):
        rd.ingest(BALANCES, folder / "bank")
    with pytest.warns(UserWarning, match="old store is kept"):
        rd.detect(rd.ingest(BALANCES, folder / "bank", overwrite=True), out=folder / "run", overwrite=True)
    assert len(list(folder.glob("bank.damaged-*/balance/c/0/*"))) == 3
    assert rd.info(folder / "run", verify=True)["fitted_until"] == rd.info(folder / "bank")["last_day"]


def test_another_programs_zarr_is_never_taken_for_a_damaged_store(tmp_path):
    BALANCES.drop_vars("series").to_zarr(tmp_path / "theirs", consolidated=False)
    with pytest.raises(rd.OutputExistsError, match="is not a balance store"):
        rd.ingest(BALANCES, tmp_path / "theirs", overwrite=True)
