"""Applying a model. None of this needs torch."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError, StoreError
from robustdask.kernels import nhar as kernel
from robustdask.methods.nhar_training.train import as_model
from robustdask.store.models import write_model
from tests import panels
from tests.reference import nhar as reference
from tests.reference.procedure import z_scores

RNG = np.random.default_rng(0)
WEIGHTS = kernel.Weights(*(0.2 * RNG.normal(size=shape) for shape in [(2, 10, 3), (2, 10), (2, 10), 2]))
NETWORKS = [reference.network(WEIGHTS, stream) for stream in range(2)]
MODEL = as_model(WEIGHTS._asdict())


@pytest.fixture
def residual():
    values = np.random.default_rng(1).standard_t(3, (5, 203)) * np.logspace(-3, 9, 5)[:, None]
    values[1, :17] = values[2, 50:60] = values[3, -9:] = np.nan
    values[4, :150] = 0
    return values


@pytest.fixture
def balances():
    values = panels.noisy(12)
    values[3, 200] += 30
    values[7, 380] -= 30
    values[9] = np.nan
    return panels.dataset(values)


def test_scores_follow_the_equations(residual, no_compute):
    with no_compute():
        scored = rd.nhar(panels.dataset(residual)["balance"].T.chunk(series=2, day=50), MODEL)
    scored = scored.compute()
    for row, values in enumerate(residual):
        assert scored["scale"][row] == pytest.approx(reference.scale(values))
        for name, errors in zip(
            ("score", "score_diff"), reference.forecast_errors(values, NETWORKS), strict=True
        ):
            np.testing.assert_allclose(scored[name][row], z_scores(errors), atol=1e-9)


def test_training_examples_are_the_forecasts_inputs(residual):
    scaled = (residual / kernel.account_scales(residual)[:, None]).astype(np.float32)
    rows = kernel.examples(scaled, np.tile(np.arange(210), (len(scaled), 1)))
    errors = np.hstack([reference.forecast_errors(one, NETWORKS) / reference.scale(one) for one in residual])
    for stream, f in enumerate(NETWORKS):
        expected = errors[stream, ~np.isnan(errors[1])]
        np.testing.assert_allclose(rows[stream, :, 3] - f(rows[stream, :, :3]), expected, atol=1e-4)


def test_empty_short_and_zero_residuals_have_defined_scores():
    values = np.zeros((3, 100))
    values[0] = values[1, :90] = np.nan
    score = rd.nhar(panels.dataset(values)["balance"], MODEL)["score"].values
    assert np.isnan(score[:2]).all() and (score[2, 30:] == 0).all()


@pytest.mark.slow
def test_a_run_outlives_its_model_file_and_can_lend_its_model(balances, tmp_path):
    write_model(MODEL, tmp_path / "model")
    rd.detect(balances, "nhar", model=tmp_path / "model", out=tmp_path / "run", top=2)
    shutil.rmtree(tmp_path / "model")
    run = rd.open_run(tmp_path / "run")
    assert sorted(panels.day_numbers(run.events)) == [200, 380]
    assert len(run.with_threshold(top=5).events) == 5
    in_memory = rd.detect(balances, "nhar", model=run)
    for model in (MODEL, run, in_memory, run.dataset, tmp_path / "run"):
        np.testing.assert_allclose(rd.nhar(rd.lte(balances), model)["score"], run.dataset["score"], atol=1e-9)


def test_workers_give_the_same_events(balances, scheduler_address):
    local, remote = (
        rd.detect(balances, "nhar", model=MODEL, top=5, scheduler=where)
        for where in (None, scheduler_address)
    )
    pd.testing.assert_frame_equal(local.events, remote.events)


@pytest.mark.slow
def test_new_days_are_scored_with_the_stored_model(balances, tmp_path):
    rd.detect(balances.isel(day=slice(370)), "nhar", model=MODEL, out=tmp_path / "run", top=1)
    rd.update(tmp_path / "run", balances.isel(day=slice(370, None)))
    assert sorted(panels.day_numbers(rd.open_run(tmp_path / "run").events)) == [200, 380]


@pytest.mark.slow
def test_without_torch_a_model_applies_and_training_says_what_to_install(tmp_path):
    write_model(MODEL, tmp_path / "model")
    script = """
import sys
sys.modules["torch"] = None
import robustdask as rd
balances = rd.simulate(20, 200, model="paper")
print(len(rd.detect(balances, "nhar", model="model", top=3).events))
rd.detect(balances, "nhar", out="run")
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "3\n"
    assert 'pip install "robustdask[nhar]"' in result.stderr.splitlines()[-1]
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": MODEL, "train_sample": 5}, "not both"),
        ({"train_sample": 0}, "train_sample must be"),
        ({"train_sample": 0.5}, "train_sample must be"),
        ({"model": 3}, "train_nhar or a path"),
        ({"model": xr.Dataset()}, "not an NHAR model"),
        ({"model": MODEL.isel(lag=[0])}, "sliced"),
        ({"model": MODEL * np.nan}, "missing or infinite"),
    ],
)
def test_bad_options_are_named(balances, options, message):
    with pytest.raises(InputError, match=message):
        rd.detect(balances, "nhar", **options)


def test_other_things_are_not_read_as_models(balances, tmp_path):
    rd.detect(balances, out=tmp_path / "har")
    write_model(MODEL, tmp_path / "newer")
    header = json.loads((tmp_path / "newer" / "zarr.json").read_text())
    header["attributes"]["robustdask"]["format_version"] += 1
    (tmp_path / "newer" / "zarr.json").write_text(json.dumps(header))
    for name, message in {
        "har": "holds no NHAR model",
        "newer": "format version",
        "none": "not exist",
    }.items():
        with pytest.raises(StoreError, match=message):
            rd.nhar(rd.lte(balances), tmp_path / name)
