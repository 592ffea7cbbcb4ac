"""A run of ``adaptive`` says which constants scored it, and a release with others says that it has."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import robustdask as rd
from robustdask.kernels.adaptive import constants
from tests.release.record_formats import ARCHIVE, SETS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::robustdask.FeedWarning")


@pytest.fixture(params=["this release", "the first release"])
def path(request, tmp_path):
    """A stored run. One of the first release has no record of its constants."""
    shutil.unpack_archive(SETS / "1" / ARCHIVE, tmp_path)
    if request.param == "this release":
        rd.refit(tmp_path / "adaptive.zarr")
    return tmp_path / "adaptive.zarr"


def update_with_a_jump(path):
    last = rd.open_balances(path.parent / "bank.zarr")["balance"].isel(day=[-1]).compute()
    day = last.assign_coords(day=last["day"] + np.timedelta64(1, "D")) + 5000 * (last["series"] == "a3")
    return rd.update(path, day.rename("balance"))


def test_a_run_stores_the_constants_by_name(tmp_path):
    rd.detect(rd.simulate(5, 100), "adaptive", out=tmp_path / "run")
    stored = rd.open_run(tmp_path / "run").dataset["constants"].to_series()
    assert stored[["reach", "heavy_tail", "flow_share_1"]].tolist() == [30, 3.5, 0.25]
    assert stored.to_dict() == constants.as_stored()


def test_the_first_releases_constants_stay_on_record():
    """If this fails, enter the old value of the constant that changed in ``_FIRST_RELEASE``."""
    values = {name: f"{value:.10g}" for name, value in constants.of_first_release().items()}
    assert hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16] == "56cf4853870bc1fb"


def test_an_update_with_the_same_constants_gives_no_warning(path):
    assert "a3" in set(update_with_a_jump(path).events["series"])


@pytest.mark.slow
def test_an_update_with_other_constants_works_and_warns_until_a_refit(path, monkeypatch):
    monkeypatch.setattr(constants, "HEAVY_TAIL", 4.0)
    monkeypatch.setattr(constants, "_FIRST_RELEASE", {"heavy_tail": 3.5})
    with pytest.warns(UserWarning, match=r"heavy_tail from 3\.5 to 4\.0.*refit"):
        assert "a3" in set(update_with_a_jump(path).events["series"])
    assert rd.refit(path).dataset["constants"].sel(constant="heavy_tail") == 4
    update_with_a_jump(path)
