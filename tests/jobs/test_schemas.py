import json
from pathlib import Path

import zarr

import robustdask as rd
from robustdask.jobs.schemas import documents

FOLDER = Path(__file__).parents[2] / "data_schema"


def test_the_committed_files_are_current():
    committed = {file.name: file.read_text(encoding="utf-8") for file in FOLDER.glob("*.json")}
    assert committed == documents(), "Run: python -m robustdask.jobs.schemas data_schema"


def test_a_run_holds_what_its_schema_says(tmp_path):
    run = rd.detect(rd.simulate(20, 200), out=tmp_path / "run", top=2)
    declared = json.loads((FOLDER / "run.json").read_text(encoding="utf-8"))
    arrays = declared["arrays"] | declared["arrays_by_method"]["har"]
    stored = dict(zarr.open_group(next(run.path.glob("fit-*")), mode="r").arrays())
    assert {name: (list(one.metadata.dimension_names), str(one.dtype)) for name, one in stored.items()} == {
        name: (one["dims"], one["dtype"]) for name, one in arrays.items()
    }
    assert list(run.events) == list(
        json.loads((FOLDER / "events.json").read_text(encoding="utf-8"))["columns"]
    )
