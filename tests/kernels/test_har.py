import numpy as np
import pytest

import robustdask as rd
from robustdask.kernels import har, scores
from robustdask.methods.detectors.har import Har
from robustdask.methods.trend import Trend
from tests import panels
from tests.reference import procedure


@pytest.fixture(scope="module")
def residual():
    values = np.vstack([panels.noisy(4, 500), panels.staircases(4, 500)])
    return Trend().residuals(values, Trend().fit(values, np.zeros(8)))


@pytest.mark.parametrize("lags", [(1, 7, 30), (1,), (2, 5, 10, 20)])
def test_coefficients_and_scores_match_numpy(residual, lags):
    phi = Har(lags).coefficients(residual, Trend())
    found = Har(lags).fitted_scores(residual, phi)[1]
    for row, coefs, scored in zip(residual, phi, found, strict=True):
        for s, stream in enumerate((row, np.diff(row))):
            x, y = procedure.lagged_means(stream, lags), stream[max(lags) :]
            np.testing.assert_allclose(
                coefs[s], procedure.concentration_step(x, y, coefs[s]), rtol=1e-3, atol=1e-4
            )
            expected = procedure.z_scores(procedure.forecast_errors(stream, coefs[s], lags))
            np.testing.assert_allclose(scored[s, s:], expected, atol=1e-9)
    assert np.isnan(found[:, 1, 0]).all()


@pytest.mark.slow
def test_the_objective_is_close_to_or_below_the_appendix(residual):
    errors = har.forecast_errors(residual, np.array([1, 7, 30]), Har().coefficients(residual, Trend()))
    rng = np.random.default_rng(0)
    for row, error in zip(residual, errors, strict=True):
        phi = procedure.appendix_lte(procedure.lagged_means(row), row[30:], rng)
        assert procedure.objective(error[0]) <= 1.01 * procedure.objective(
            procedure.forecast_errors(row, phi)
        )


def objectives(residual, **options):
    phi = Har().coefficients(residual, Trend(**options))
    errors = har.forecast_errors(residual, np.array(Har().lags), phi)
    return np.array([[procedure.objective(stream) for stream in account] for account in errors])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bank", "paper"])
def test_the_objective_is_no_worse_than_the_appendix_on_98_percent(model):
    values = rd.simulate(500, model=model, contamination=0.5, seed=5)["balance"].values
    values = values[(~np.isnan(values)).sum(axis=1) > 60]
    residual = Trend().residuals(values, Trend().fit(values, np.zeros(len(values))))
    assert np.mean(objectives(residual) <= objectives(residual, search="appendix") * (1 + 1e-6)) >= 0.98


def test_an_account_gets_the_same_fit_whatever_was_fitted_before_it(residual):
    values = residual.copy()
    values[1, :300], values[2, ::7], values[5, 90:], values[6] = np.nan, np.nan, np.nan, 0
    alone = np.vstack([Har().coefficients(row[None], Trend()) for row in values])
    for order in ([6, 0, 7, 2, 1, 4, 3, 5], list(range(7, -1, -1))):
        np.testing.assert_array_equal(Har().coefficients(values[order], Trend()), alone[order])


@pytest.mark.parametrize("days", [slice(300, 301), slice(300, None)], ids=["spike", "shift"])
@pytest.mark.parametrize("size", [1e2, 1e5])
def test_a_move_that_dwarfs_the_noise_leaves_the_fit_as_good_as_the_appendix(days, size):
    x = np.random.default_rng(0).normal(0, 0.05, (10, 730))
    for t in range(1, 730):
        x[:, t] += 0.6 * x[:, t - 1]
    x[:, days] += size
    assert (np.median(objectives(x) / objectives(x, search="appendix"), axis=0) <= 1.001).all()


def test_an_account_that_the_trend_fits_exactly_is_forecast_as_zero():
    residual = np.zeros((1, 400))
    residual[0, [17, 200]], residual[0, 350:] = 500, -80
    np.testing.assert_array_equal(Har().coefficients(residual, Trend()), 0)


def test_a_late_opening_is_the_same_as_a_short_series(residual):
    padded = np.hstack([np.full((8, 77), np.nan), residual, np.full((8, 9), np.nan)])
    short, long = (
        Har().fitted_scores(one, Har().coefficients(one, Trend()))[1] for one in (residual, padded)
    )
    np.testing.assert_allclose(long[..., 77:-9], short, atol=1e-9)
    assert np.isnan(long[..., -9:]).all()


def test_a_gap_costs_only_its_own_days(residual):
    gappy = residual.copy()
    gappy[:, 200:204] = np.nan
    found = Har().fitted_scores(gappy, Har().coefficients(gappy, Trend()))[1]
    assert np.flatnonzero(np.isnan(found[0, 0])).tolist() == [*range(30), *range(200, 204)]


def test_the_appendix_search_is_not_misled_by_a_spike_that_dwarfs_the_noise():
    x = np.random.default_rng(0).normal(0, 0.05, (6, 730))
    for t in range(1, 730):
        x[:, t] += 0.6 * x[:, t - 1]
    x[:, 300] += 1e6
    phi = Har().coefficients(x, Trend(search="appendix"))
    np.testing.assert_allclose(np.median(phi[:, 0], axis=0), [0.6, 0, 0], atol=0.2)


def test_an_infinite_residual_gets_no_coefficients_and_spoils_no_others(residual):
    spoilt = residual.copy()
    spoilt[1, 100], spoilt[1, 480:] = np.inf, np.nan
    expected = Har().coefficients(residual, Trend())
    expected[1] = np.nan
    np.testing.assert_array_equal(Har().coefficients(spoilt, Trend()), expected)


def test_a_perfect_forecast_scores_zero():
    alternating = np.where(np.arange(400) % 2, 0.3, -0.3)[None]
    assert (
        np.nanmax(np.abs(Har().fitted_scores(alternating, Har().coefficients(alternating, Trend()))[1])) == 0
    )


def test_the_tally_matches_numpy():
    values = np.random.default_rng(0).standard_cauchy((30, 2, 100))
    values[:, :, :7], values[3] = np.nan, np.nan
    histogram = np.zeros((2, scores.N_BINS), np.int32)
    peak = scores.tally(values, histogram)
    edges = scores.LOWEST_SCORE + np.arange(scores.N_BINS + 1) / scores.BINS_PER_UNIT
    for s in range(2):
        known = values[:, s][~np.isnan(values[:, s])]
        np.testing.assert_array_equal(histogram[s], np.histogram(known.clip(edges[0], edges[-1]), edges)[0])
    np.testing.assert_array_equal(peak, np.nan_to_num(values, nan=-np.inf).max(axis=2))
