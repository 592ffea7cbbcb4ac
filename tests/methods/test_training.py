import numpy as np
import pytest
import xarray as xr

import robustdask as rd
from benchmarks.nhar import clean_day_errors
from robustdask import execution
from robustdask.errors import InputError, OutputExistsError
from robustdask.kernels import nhar as kernel
from robustdask.methods.nhar_training import networks
from robustdask.methods.trend import Trend
from robustdask.store.models import read_model, weights_of
from tests import panels
from tests.reference import nhar as reference

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("torch")]


@pytest.fixture
def torch():
    """It is imported here, so that only the process that runs these tests spends seconds on it."""
    return pytest.importorskip("torch")


@pytest.fixture
def balances():
    return panels.dataset(panels.staircases(40, 200))


def test_the_network_beats_har_on_a_nonlinear_autoregression():
    errors = clean_day_errors(0.0, ["RobNHAR"])
    assert errors["RobNHAR"] < 1.03 and errors["RobNHAR"] < 0.9 * errors["RobHAR"]


def test_trimming_beats_the_plain_loss_when_a_fifth_of_targets_are_contaminated():
    errors = clean_day_errors(0.2)
    assert errors["RobNHAR"] < 1.1 and errors["RobNHAR"] < 0.5 * errors["Plain squared loss"]


def test_the_loss_averages_the_smallest_squares(torch):
    errors = torch.tensor([9.0, -1.0, 2.0, -2.0, 0.0, 2.0, -50.0, 1.0], requires_grad=True)
    loss = networks.trimmed_loss(errors, 0.75)
    loss.backward()
    assert loss.item() == pytest.approx(14 / 6)
    np.testing.assert_allclose(errors.grad, np.array([0, -1, 2, -2, 0, 2, 0, 1]) / 3, rtol=1e-6)


@pytest.mark.usefixtures("short_training")
def test_stored_weights_predict_as_torch_does(balances, tmp_path, torch):
    model = rd.train_nhar(balances, out=tmp_path / "model")
    xr.testing.assert_identical(read_model(tmp_path / "model"), model)
    weights, residual = weights_of(tmp_path / "model"), rd.lte(balances)["residual"].values[:3]

    def in_torch(stream):
        tensors = {name: torch.tensor(one[stream]) for name, one in weights.items()}
        return lambda inputs: networks.forecast(tensors, torch.from_numpy(inputs)).numpy()

    found = kernel.forecast_errors(residual, kernel.account_scales(residual), kernel.Weights(**weights))
    expected = [reference.forecast_errors(row, [in_torch(0), in_torch(1)]) for row in residual]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    with pytest.raises(OutputExistsError):
        rd.train_nhar(balances, out=tmp_path / "model")


@pytest.mark.usefixtures("short_training")
def test_the_model_depends_on_the_seed_and_not_on_order_chunks_or_workers(
    balances, scheduler_address, monkeypatch, torch
):
    state = torch.get_rng_state()
    model = rd.train_nhar(balances, sample=25)
    assert model.attrs["trained_accounts"] == 25 and torch.equal(state, torch.get_rng_state())
    monkeypatch.setattr("robustdask.execution._GROUP_BYTES", 5000)
    shuffled = balances.isel(series=np.random.default_rng(0).permutation(40)).chunk(series=7).transpose()
    xr.testing.assert_identical(rd.train_nhar(shuffled, sample=25), model)
    xr.testing.assert_identical(rd.train_nhar(rd.lte(balances), sample=25), model)
    run = rd.detect(balances, "nhar", train_sample=25, screen=False, scheduler=scheduler_address)
    xr.testing.assert_equal(run.dataset[list(model)], model)
    assert not rd.train_nhar(balances, sample=25, seed=1)["hidden_weight"].equals(model["hidden_weight"])


@pytest.mark.usefixtures("short_training")
def test_rich_accounts_weigh_no_more(balances):
    residual = rd.lte(balances)["residual"].compute()
    xr.testing.assert_identical(
        rd.train_nhar(residual * 2.0 ** np.arange(40)[:, None]), rd.train_nhar(residual)
    )


@pytest.mark.usefixtures("short_training")
def test_only_the_sample_is_fitted(balances, monkeypatch):
    fitted, fit = [], Trend.fit
    monkeypatch.setattr(Trend, "fit", lambda self, *both: fitted.append(len(both[0])) or fit(self, *both))
    rd.detect(balances, "nhar", train_sample=6, screen=False)
    assert sum(fitted) == 6 + 40


@pytest.mark.usefixtures("short_training")
def test_training_stops_early_keeps_its_curve_and_shows_progress(capsys, monkeypatch):
    bars, make = [], execution.progress_bar
    monkeypatch.setattr(execution, "progress_bar", lambda *a: bars.append(make(*a)) or bars[-1])
    with execution.using(progress=True):
        model = rd.train_nhar(panels.dataset(panels.noisy(20)))
    assert bars[-1].desc == "Training" and bars[-1].n == model.sizes["epoch"] < networks._MAX_EPOCHS
    assert (model["training_loss"].count("epoch") > networks._MOST_STALLS).all()
    xr.testing.assert_equal(model["training_loss"].isnull(), model["validation_loss"].isnull())


@pytest.mark.usefixtures("short_training")
def test_bad_accounts_are_skipped_and_huge_spikes_do_no_harm():
    values = panels.noisy(12)
    values[0], values[1], values[2, 5], values[3, 40:], values[4, 100:] = np.nan, 7, np.inf, np.nan, 1
    values[5:, 200] = 1e25
    model = rd.train_nhar(rd.screen(panels.dataset(values)))
    assert model.attrs["trained_accounts"] == 7
    assert (model["validation_loss"].min("epoch") < 5).all()
    xr.testing.assert_equal(rd.detect(panels.dataset(values), "nhar").dataset[list(model)], model)


def test_with_nothing_to_learn_from_training_refuses_and_detect_reports():
    constant = panels.dataset(np.ones((3, 100)))
    with pytest.raises(InputError, match="None of the sampled accounts"):
        rd.train_nhar(constant)
    assert rd.detect(constant, "nhar").summary().excluded == {"constant": 3}


def test_most_events_are_common_to_har_and_nhar():
    balances = rd.simulate(1500).compute()
    shares = rd.agreement(*(rd.detect(balances, method, top=180) for method in ("har", "nhar")))
    assert shares.to_numpy().min() > 0.9
