import numpy as np
import pytest

from robustdask.kernels import scores
from robustdask.methods import thresholds
from tests.reference import procedure


def histogram(values):
    counts = np.zeros((2, scores.N_BINS), np.int32)
    scores.tally(np.stack([values, values])[None], counts)
    return counts


@pytest.mark.parametrize("seed", range(6))
def test_tail_fits_match_numpy(seed):
    rng = np.random.default_rng(seed)
    values = np.concatenate([procedure.z_scores(rng.standard_t(3 + 4 * seed, 400)) for _ in range(300)])
    expected = [procedure.tail_threshold(values, shape) for shape in ("linear", "pareto")]
    assert thresholds.tail_thresholds(histogram(values)) == pytest.approx(expected)


@pytest.mark.parametrize("quantile", [0.9, 0.9975, 0.9995])
def test_quantiles_flag_the_stated_share(quantile):
    values = procedure.z_scores(np.random.default_rng(0).normal(size=200_000))
    limit = thresholds.quantile_thresholds(histogram(values), quantile)[0]
    assert np.mean(values >= limit) == pytest.approx(1 - quantile, rel=0.02)


def test_a_tail_too_short_to_fit_flags_its_last_bin():
    assert thresholds.tail_thresholds(histogram(np.r_[np.full(99, -0.1), 9.9])) == (9.8, 9.8)


def test_no_scores_flag_nothing():
    assert thresholds.tail_thresholds(histogram(np.full(5, np.nan))) == (np.inf, np.inf)
