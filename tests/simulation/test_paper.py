import numpy as np
import pytest

import robustdask as rd
from benchmarks.simulate import replication
from robustdask.simulation import paper
from robustdask.simulation.random_streams import Stream, generator


@pytest.mark.parametrize("n_series", [40, 600, 3000, 3001, 2_636_027])
def test_noise_has_the_variance_of_the_study_in_a_panel_of_any_size(n_series):
    variance = paper.noise(0, range(min(n_series, 128)), n_series, 1000).var(axis=1)
    assert variance.mean() == pytest.approx(600 * 0.5, rel=0.06)
    assert variance.std() < 0.12 * variance.mean()


@pytest.mark.slow
def test_noise_has_the_covariance_a_u_a():
    a = generator(5, Stream.NOISE).standard_normal((20, 600))
    u = generator(5, Stream.FACTORS).random(600)
    n_days = 20_000
    standard_error = 300 / np.sqrt(n_days)
    error = (np.cov(paper.noise(5, range(20), 600, n_days)) - a @ np.diag(u) @ a.T) / standard_error
    assert error.std() == pytest.approx(1, abs=0.2)


def test_noise_is_independent_in_a_large_panel():
    n_days = 20_000
    correlation = np.corrcoef(paper.noise(5, range(100), paper.MAX_CORRELATED_SERIES + 1, n_days))
    assert correlation[np.triu_indices(100, 1)].std() * np.sqrt(n_days) == pytest.approx(1, abs=0.05)


def test_cycle_is_a_cubic_through_the_control_points_every_30_days():
    early, late = paper.cycle_basis(90)
    np.testing.assert_allclose(early[[13, 14, 29]], [1, 0, 0], atol=1e-12)
    np.testing.assert_allclose(early + late, 1)
    np.testing.assert_allclose(
        early[:30], np.polyval(np.polyfit([0, 14, 15, 30], [1, 1, 0, 0], 3), np.arange(1, 31)), atol=1e-9
    )
    np.testing.assert_array_equal(early[30:], early[:-30])


def test_slope_has_walked_for_a_thousand_days():
    accounts = range(2000)
    signal = paper.paper_block(0, accounts, 10**6, 31) - paper.noise(0, accounts, 10**6, 31)
    slope = (signal[:, 30] - signal[:, 0]) / 30
    assert slope.var() == pytest.approx(1e-3 * 0.5 * 1010, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "size", "published"),
    [("AO", 1, 0.12), ("AO", 1.5, 0.308), ("LSO", 1, 0.530), ("LSO", 1.5, 0.769)],
)
def test_recall_on_raw_data_is_that_of_the_papers_com_rows(kind, size, published):
    found = []
    for seed in range(6):
        values, outlier = replication(seed, kind, size)
        if kind == "LSO":
            values, outlier = np.diff(values), outlier[:, 1:]
        squares = (values - np.median(values, axis=1, keepdims=True)) ** 2
        score = (squares - squares.mean(axis=1, keepdims=True)) / squares.std(axis=1, keepdims=True)
        found.append(score[outlier] > np.quantile(score, 0.9975))
    assert np.mean(found) == pytest.approx(published, abs=0.05)


def test_replication_is_the_lazy_panel_with_spikes_in_its_first_240_series():
    expected = rd.simulate(600, 400, model="paper", seed=2, contamination=0)["balance"].values
    expected[:240, 79] += 1.5 * expected[:240].std(axis=1, ddof=1)
    np.testing.assert_allclose(replication(2, "AO", 1.5)[0], expected, atol=1e-8)
