from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import robustdask as rd
from robustdask.methods.trend import Trend
from tests import panels
from tests.reference import procedure


def residuals(values, **options):
    values, trend = np.ascontiguousarray(np.atleast_2d(values)), Trend(**options)
    return trend.residuals(values, trend.fit(values, np.zeros(len(values))))


def objectives(values, **options):
    return np.array([procedure.objective(row) for row in residuals(values, **options)])


@pytest.mark.parametrize(
    "options", [{}, {"degree": 0, "periods": ()}, {"degree": 3, "periods": (7, 30, 15, 91.3)}]
)
@pytest.mark.parametrize("n_days", [64, 129, 730])
def test_the_fit_is_least_squares_on_its_own_smallest_residuals(options, n_days):
    values, trend = panels.noisy(5, n_days), Trend(**options)
    x = procedure.regressors(n_days, trend.degree, trend.periods)
    for y, coef in zip(values, trend.fit(values, np.zeros(5)), strict=True):
        np.testing.assert_allclose(x @ coef, x @ procedure.concentration_step(x, y, coef), atol=1e-4)


def test_full_coverage_is_ordinary_least_squares():
    y, x = panels.staircases(1)[0], procedure.regressors(400)
    np.testing.assert_allclose(residuals(y, coverage=1)[0], y - x @ np.linalg.lstsq(x, y)[0], atol=1e-3)


def test_the_objective_is_no_worse_than_the_numpy_appendix():
    values, x, rng = panels.staircases(8, 730), procedure.regressors(730), np.random.default_rng(0)
    expected = np.array([procedure.objective(y - x @ procedure.appendix_lte(x, y, rng)) for y in values])
    assert (objectives(values) <= expected).all()
    assert np.median(objectives(values, search="appendix") / expected) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bank", "paper"])
def test_the_objective_is_no_worse_than_the_appendix_on_98_percent(model):
    values = rd.simulate(300, model=model, contamination=0.5, seed=5)["balance"].values
    values = values[(~np.isnan(values)).sum(axis=1) > 60]
    assert np.mean(objectives(values) <= objectives(values, search="appendix") * (1 + 1e-6)) >= 0.98


def test_the_same_holds_on_real_accounts(real_data):
    balance = panels.berka(real_data)["balance"].values
    values = np.vstack([balance[:, :730], balance[:, 730:1460], balance[:, 1460:2190]])
    assert np.mean(objectives(values) <= objectives(values, search="appendix") * (1 + 1e-6)) >= 0.98


@pytest.mark.parametrize("size", [50, 1e4, 1e9])
@pytest.mark.parametrize("where", ["scattered", "start", "end"])
def test_a_fifth_of_gross_errors_leaves_the_fit_in_place(where, size):
    clean = panels.noisy(20, 730)
    days = {
        "scattered": np.random.default_rng(1).choice(730, 146, replace=False),
        "start": slice(146),
        "end": slice(-146, None),
    }
    spoilt = clean.copy()
    spoilt[:, days[where]] += size
    truth = 1000 + 0.05 * np.arange(1, 731) + 4 * np.sin(2 * np.pi * np.arange(1, 731) / 30)
    assert np.abs(spoilt - residuals(spoilt) - truth).max() < 2


def test_missing_days_are_left_out():
    y = panels.noisy(1, 730)[0]
    y[np.random.default_rng(2).random(730) < 0.3] = np.nan
    y[:500] = np.nan
    known, x = ~np.isnan(y), procedure.regressors(730)
    coef = Trend().fit(y[None], np.zeros(1))[0]
    np.testing.assert_allclose(
        x[known] @ coef, x[known] @ procedure.concentration_step(x[known], y[known], coef), atol=1e-4
    )
    np.testing.assert_array_equal(np.isnan(residuals(y)[0]), ~known)


def test_an_account_gets_the_same_fit_whatever_was_fitted_before_it():
    values = np.vstack([panels.staircases(6, 500), np.full((2, 500), 7.0)])
    values[[0, 3, 6], ::7], values[[1, 4], :400] = np.nan, np.nan
    alone = np.vstack([residuals(row) for row in values])
    for order in ([6, 0, 7, 2, 1, 4, 3, 5], range(7, -1, -1)):
        np.testing.assert_array_equal(residuals(values[order]), alone[order])


def test_residuals_match_numpy():
    values, x = panels.noisy(3, 101), procedure.regressors(101)
    values[0, [5, 99]] = np.nan
    coef = np.random.default_rng(0).normal(size=(3, 7))
    coef[2] = np.nan
    np.testing.assert_allclose(Trend().residuals(values, coef), values - coef @ x.T, atol=1e-9)


def test_weekly_balances_cannot_show_a_weekly_cycle():
    y = np.where(np.arange(730) % 7 == 3, panels.noisy(1, 730)[0], np.nan)
    coef = Trend().fit(y[None], np.zeros(1))[0]
    assert coef[3:5].tolist() == [0, 0]
    assert np.nanstd(residuals(y)) < 1.5


@pytest.mark.parametrize(
    "line", [lambda t: 0 * t, lambda t: 1234.56 + 0 * t, lambda t: 1e6 - 12.5 * t + 0.01 * t**2]
)
def test_an_exact_fit_leaves_exact_zeros(line):
    extra = np.zeros(400)
    extra[[17, 200]], extra[350:] = 500, -80
    residual = residuals(line(np.arange(400.0)) + extra)[0]
    np.testing.assert_array_equal(residual == 0, extra == 0)
    np.testing.assert_allclose(residual, extra, atol=1e-6)


def test_cents_survive_beside_a_trend_of_billions():
    noise = np.random.default_rng(3).normal(0, 0.05, 730)
    assert np.abs(residuals(2e9 + 1e6 * np.arange(730) + noise)[0] - noise).max() < 0.05


def test_a_fit_owes_nothing_to_another_design_that_used_its_memory():
    values, designs = panels.noisy(3, 400), [(7, 30), (5, 91)]
    with ThreadPoolExecutor(1) as new_thread:
        expected = new_thread.submit(residuals, values, periods=designs[1]).result()
    residuals(values, periods=designs[0])
    np.testing.assert_array_equal(residuals(values, periods=designs[1]), expected)


def test_threads_that_fit_at_once_do_not_share_memory():
    values = panels.staircases(200, 400)
    with ThreadPoolExecutor(4) as threads:
        found = np.vstack(list(threads.map(residuals, np.split(values, 8))))
    np.testing.assert_array_equal(found, residuals(values))
