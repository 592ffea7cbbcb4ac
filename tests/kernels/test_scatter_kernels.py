import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from robustdask.kernels import medians
from robustdask.kernels.scatter.axes import LEADING_AXES, estimate_along, leading_axes, spatial_median
from robustdask.kernels.scatter.comedian import comedian_tile
from robustdask.kernels.scatter.qn import qn_of_rows, qn_tile
from robustdask.kernels.scatter.scales import location_and_scale
from robustdask.kernels.scatter.tau import tau_of_rows, tau_tile
from tests.reference import scatter as reference
from tests.scatter_data import correlated

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size) ** 3,
    "ties": lambda rng, size: rng.integers(-2, 3, size).astype(float),
    "mostly zero": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.3),
    "two clusters": lambda rng, size: rng.normal(size=size) + 1e9 * rng.integers(0, 2, size),
    "sorted": lambda rng, size: np.sort(rng.exponential(1e-20, size)),
}


@st.composite
def blocks(draw, most_days=800):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = SHAPES[draw(st.sampled_from(list(SHAPES)))](rng, (4, draw(st.integers(2, most_days))))
    rows[:, 2:][rng.random(rows[:, 2:].shape) < draw(st.sampled_from([0, 0.3]))] = np.nan
    return rows


@settings(max_examples=300)
@given(blocks(), st.floats(0, 1), st.floats(-1e12, 1e12), st.floats(0, 1e6))
def test_selection_is_exact_whatever_the_guess(rows, share, guess, gap):
    values, ordered = medians.padded(rows)[0], np.sort(rows[0][~np.isnan(rows[0])])
    work, first = medians.workspace(len(values)), int(share * (len(ordered) - 2))
    assert medians.select(values, first, first, guess, gap, work) == ordered[first]
    assert medians.select(values, first, first + 1, guess, gap, work) == ordered[first : first + 2].mean()


@given(blocks())
def test_comedians_equal_numpy_to_the_last_bit(rows):
    expected = reference.comedian_matrix(rows.T)
    rows = rows - np.nanmedian(rows, axis=1, keepdims=True)
    np.testing.assert_array_equal(comedian_tile(rows), expected)
    np.testing.assert_array_equal(comedian_tile(rows[:3], rows[1:]), expected[:3, 1:])


@pytest.mark.slow
@given(blocks())
def test_tau_matches_its_definition(rows):
    location, scale = reference.by_column(reference.tau, rows.T)
    found = tau_of_rows(rows)
    np.testing.assert_allclose(found[1], scale, rtol=1e-6)
    assert (np.abs(found[0] - location) <= 1e-6 * scale).all()


@pytest.mark.slow
@given(blocks(most_days=300))
def test_qn_matches_its_definition(rows):
    np.testing.assert_allclose(qn_of_rows(rows), reference.by_column(reference.qn, rows.T)[1], rtol=1e-12)


@pytest.mark.parametrize("scale", ["nmad", "tau", "qn"])
def test_consistent_scales_estimate_the_standard_deviation(scale):
    rows = np.random.default_rng(0).normal(5, 3, (200, 730))
    assert location_and_scale(rows, scale)[1].mean() == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(("tile", "estimator"), [(tau_tile, reference.tau), (qn_tile, reference.qn)])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_pairwise_tiles_match_the_identity_of_gnanadesikan_and_kettenring(tile, estimator, missing):
    rng = np.random.default_rng(1)
    rows = np.where(rng.random((5, 130)) < missing, np.nan, rng.normal(size=(5, 130)) + rng.normal(size=130))
    expected = reference.pairwise_matrix(rows.T, estimator)
    np.testing.assert_allclose(tile(rows), expected, atol=1e-10)
    np.testing.assert_allclose(tile(rows[:2], rows[2:]), expected[:2, 2:], atol=1e-10)


@pytest.mark.parametrize("tile", [comedian_tile, tau_tile, qn_tile])
def test_series_with_no_day_in_common_are_uncorrelated(tile):
    assert tile(np.array([[1, -2, np.nan, np.nan], [np.nan, np.nan, 3, -1]]))[0, 1] == 0


@pytest.mark.slow
def test_streaming_finds_the_leading_eigenvectors():
    rng = np.random.default_rng(2)
    values = rng.normal(size=(500, 40)) * np.linspace(3, 1, 40) @ rng.normal(size=(40, 200))
    matrix = comedian_tile(values / np.median(np.abs(values), axis=1, keepdims=True))
    overlap = leading_axes(matrix.dot, values).T @ np.linalg.eigh(matrix)[1][:, ::-1][:, :LEADING_AXES]
    np.testing.assert_allclose(np.abs(overlap), np.eye(LEADING_AXES), atol=1e-3)


def test_streaming_survives_a_matrix_of_low_rank():
    values = np.tile(np.random.default_rng(3).normal(size=(3, 50)), (70, 1))
    axes = leading_axes(comedian_tile(values).dot, values)
    np.testing.assert_allclose(axes.T @ axes, np.eye(LEADING_AXES), atol=1e-10)


def test_distances_under_a_few_axes_are_those_of_the_full_matrix():
    values = correlated(30, 80) / 10
    axes = linalg.orth(np.random.default_rng(4).normal(size=(30, 4)))
    found = estimate_along(axes, values, "mad")
    expected = reference.distances(
        values.T, found.center, found.factor @ found.factor.T + np.diag(found.diagonal)
    )
    np.testing.assert_allclose(np.sqrt(found.squared_distance), expected, rtol=1e-9)


def test_directions_to_the_days_cancel_at_the_spatial_median():
    values = np.random.default_rng(5).exponential(size=(10, 200))
    away = values - spatial_median(values)[:, None]
    np.testing.assert_allclose((away / np.linalg.norm(away, axis=0)).mean(axis=1), 0, atol=1e-5)
