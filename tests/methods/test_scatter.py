import dask.array as da
import numpy as np
import pytest

import robustdask as rd
from robustdask.errors import InputError
from robustdask.kernels.scatter import mrcd
from robustdask.methods.scatter import request_checks, tiles
from tests.reference import scatter as reference
from tests.scatter_data import assert_estimate, correlated, labelled

ROBUST = ["com", "ogk", "mrcd"]
METHODS = [*ROBUST, "feau"]
SHAPES = pytest.mark.parametrize("shape", [(9, 120), (26, 20)], ids=["few series", "many series"])
SCALES = pytest.mark.parametrize(("scale", "estimator"), [("tau", reference.tau), ("qn", reference.qn)])


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_SMALLEST_TILE", 7)


def assert_matches(result, values, center, covariance):
    assert_estimate(result, center, covariance, reference.distances(values.T, center, covariance), 1e-7)


@SHAPES
@pytest.mark.parametrize("passes", [1, 2, 3])
def test_com_is_the_result_of_any_number_of_the_papers_passes(shape, passes):
    values = correlated(*shape)
    assert_matches(rd.scatter(labelled(values)), values, *reference.com(values.T, passes))


@pytest.mark.slow
@SHAPES
@SCALES
def test_ogk_matches_the_reference(shape, scale, estimator):
    values = correlated(*shape)
    result = rd.scatter(labelled(values), method="ogk", scale=scale)
    assert_matches(result, values, *reference.ogk(values.T, estimator))


@SHAPES
@SCALES
@pytest.mark.parametrize("target", ["identity", "equicorrelation", "matrix"])
@pytest.mark.slow
def test_mrcd_matches_the_reference(shape, scale, estimator, target):
    values, index = correlated(*shape), np.arange(shape[0])
    if target == "equicorrelation":
        matrix = np.where(index[:, None] == index, 1, reference.average_correlation(values.T))
    else:
        matrix = 0.6 ** np.abs(index[:, None] - index) if target == "matrix" else None
    result = rd.scatter(
        labelled(values), method="mrcd", scale=scale, target=matrix if target == "matrix" else target
    )
    center, covariance, rho, subset = reference.mrcd(values.T, estimator, matrix)
    np.testing.assert_array_equal(np.flatnonzero(result["subset"]), subset)
    assert result.attrs["rho"] == pytest.approx(rho)
    assert_matches(result, values, center, covariance)


def test_mrcd_on_all_days_has_the_mean_and_a_condition_number_of_50():
    values = correlated(26, 20)
    result = rd.scatter(labelled(values), method="mrcd", subset_fraction=1)
    unit = reference.by_column(reference.tau, values.T)[1]
    np.testing.assert_allclose(result["center"], values.mean(axis=1))
    assert np.linalg.cond(result["covariance"].values / np.outer(unit, unit)) == pytest.approx(50)


def test_concentration_steps_factorise_nothing_larger_than_the_days(monkeypatch):
    sizes, cholesky = [], np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: sizes.append(len(matrix)) or cholesky(matrix))
    mrcd.mrcd(correlated(300, 20), [np.arange(15)])
    assert set(sizes) == {20}


@SHAPES
def test_feau_matches_the_reference(shape):
    values = correlated(*shape)
    assert_matches(rd.scatter(labelled(values), method="feau"), values, *reference.feau(values.T))


@pytest.mark.parametrize("method", ROBUST)
def test_results_follow_each_series_unit_and_not_its_position_or_chunks(method):
    values, order = correlated(9, 120), np.random.default_rng(0).permutation(9)
    unit = 10.0 ** np.arange(-4, 5)
    plain = rd.scatter(labelled(values), method=method).isel(series=order, other=order)
    moved = labelled(values[order] * unit[:, None] - unit[:, None]).T.chunk(series=2, day=50)
    covariance = plain["covariance"].values * np.outer(unit, unit)
    center = (plain["center"].values - 1) * unit
    assert_estimate(rd.scatter(moved, method=method), center, covariance, plain["distance"].values)


@pytest.mark.parametrize("method", ROBUST)
def test_huge_outliers_barely_move_the_scatter(method):
    values = np.random.default_rng(0).normal(size=(6, 300))
    values[:, :15] = np.random.default_rng(1).normal(0, 1e9, (6, 15))
    result = rd.scatter(labelled(values), method=method)
    assert np.abs(result["covariance"]).max() < 2
    assert np.abs(result["center"]).max() < 0.4


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("eigen", ["exact", "streamed"])
def test_distance_peaks_on_the_day_when_many_series_moved_a_little(method, eigen):
    values = np.random.default_rng(0).normal(size=(40, 200))
    values[:, 77] += 2
    assert int(np.argmax(rd.scatter(labelled(values), method=method, eigen=eigen)["distance"].values)) == 77


@pytest.mark.slow
@pytest.mark.parametrize("method", ["com", "ogk"])
def test_streaming_is_recorded_definite_and_close_to_exact(method, monkeypatch):
    monkeypatch.setattr(tiles, "_SMALLEST_TILE", 64)
    monkeypatch.setattr(request_checks, "EXACT_UP_TO", 300)
    panel = labelled(correlated(300, 100))
    exact, streamed = rd.scatter(panel, method=method), rd.scatter(panel, method=method, eigen="streamed")
    assert (exact.attrs["eigen"], exact.attrs["eigenvectors"]) == ("exact", 300)
    assert (streamed.attrs["eigen"], streamed.attrs["eigenvectors"]) == ("streamed", 32)
    assert np.linalg.eigvalsh(streamed["covariance"].values).min() > 0
    unit = np.sqrt(np.diag(exact["covariance"].values))
    assert np.abs((streamed["center"] - exact["center"]).values / unit).mean() < 0.1
    assert np.median(streamed["distance"].values / exact["distance"].values) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ROBUST)
def test_series_without_a_scale_or_data_leave_the_others_alone(method):
    good = correlated(6, 100)
    odd = np.full((5, 100), 7.0)
    odd[0, [10, 20, 30]] = 9, 3, 107  # a MAD of zero
    odd[2], odd[3, 5] = np.nan, np.inf
    odd[4] = np.where(np.arange(100) < 60, np.nan, np.arange(100.0))
    alone = rd.scatter(labelled(good), method=method)
    result = rd.scatter(labelled(np.vstack([good, odd])), method=method)
    covariance = result["covariance"].values

    assert result["joint"].values.tolist() == [True] * 6 + [False] * 5
    np.testing.assert_allclose(covariance[:6, :6], alone["covariance"], rtol=1e-10)
    np.testing.assert_array_equal(result["center"][6:], [7, 7, np.nan, np.nan, 79.5])
    np.testing.assert_array_equal(np.diag(covariance)[6:10], [4**2, 0, np.nan, np.nan])
    assert not covariance[:6, [6, 7, 10]].any()
    added = result["distance"].values ** 2 - alone["distance"].values ** 2
    np.testing.assert_allclose(added[[0, 10, 20, 30]], [0, 0.5**2, 1, 25**2], atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_days_that_no_series_has_are_skipped(method):
    values = correlated(8, 100)
    spaced = np.full((8, 200), np.nan)
    spaced[:, ::2] = values
    expected, result = (rd.scatter(labelled(one), method=method) for one in (values, spaced))
    assert result["distance"][1::2].isnull().all()
    np.testing.assert_allclose(result["distance"][::2], expected["distance"])
    np.testing.assert_allclose(result["covariance"], expected["covariance"])


def test_pairs_use_the_days_that_both_series_have():
    values = correlated(9, 120)
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    result = rd.scatter(labelled(values))
    expected = reference.comedian_matrix(values.T / reference.mad(values.T))
    np.testing.assert_allclose(result["pairwise"], expected, atol=1e-12)
    assert np.isfinite(result["distance"]).all()


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("eigen", ["exact", "streamed"])
def test_duplicate_series_leave_the_scatter_definite(method, eigen):
    values = correlated(8, 100)
    result = rd.scatter(labelled(values[[0, 0, 0, *range(8)]]), method=method, eigen=eigen)
    assert np.linalg.eigvalsh(result["covariance"].values).min() > 0
    np.testing.assert_allclose(result["center"][:4], result["center"].values[0])
    assert np.median(result["distance"].values) < 10


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "values",
    [correlated(1, 30), correlated(3, 4), np.ones((3, 30))],
    ids=["one series", "four days", "constant"],
)
def test_the_smallest_panels_have_finite_results(method, values):
    for eigen in ("auto", "streamed") if method in ROBUST else ("auto",):
        result = rd.scatter(labelled(values), method=method, eigen=eigen)
        assert all(np.isfinite(result[name]).all() for name in ("covariance", "center", "distance"))


@pytest.mark.parametrize("method", METHODS)
def test_a_panel_without_values_gives_nan(method):
    result = rd.scatter(labelled(np.full((3, 30), np.nan)), method=method)
    assert all(result[name].isnull().all() for name in ("covariance", "center", "distance"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mcd"}, '"com", "ogk", "mrcd", "feau"'),
        ({"scale": "tau"}, '"mad", "nmad"'),
        ({"eigen": "fast"}, '"streamed"'),
        ({"method": "feau", "scale": "mad"}, "no scale"),
        ({"target": "identity"}, 'belong to the method "mrcd"'),
        ({"method": "mrcd", "subset_fraction": 0.2}, "between 0.5 and 1"),
        ({"method": "mrcd", "subset_fraction": "0.8"}, "between 0.5 and 1"),
        ({"method": "mrcd", "target": np.eye(2)}, "3 by 3"),
        ({"method": "mrcd", "target": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"method": "mrcd", "target": -np.eye(3)}, "positive definite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        rd.scatter(labelled(correlated(3, 30)), **options)


@pytest.mark.parametrize(
    ("series", "options", "advice"),
    [
        (200_000, {"method": "com"}, '161.2 GB of disk.*at most 100,000.*"har"'),
        (20_000, {"method": "mrcd"}, 'at most 10,000.*the method "com"'),
        (20_000, {"method": "ogk", "scale": "qn"}, 'Use "tau"'),
        (20_000, {"eigen": "exact"}, 'eigen="streamed"'),
        (6_000, {}, "give a path as out"),
    ],
)
def test_oversized_requests_are_refused_before_any_work(series, options, advice, no_compute):
    panel = labelled(da.zeros((series, 730)))
    with no_compute(), pytest.raises(InputError, match=f"GB of memory.*{advice}"):
        rd.scatter(panel, **options)


def test_a_request_beyond_the_machine_is_refused(monkeypatch, tmp_path):
    com = request_checks.make_plan(30_000, "com")
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**9)
    with pytest.raises(InputError, match=r"This machine has 1\.0 GB"):
        request_checks.check_size(com, 30_000, 730)
    with pytest.raises(InputError, match="has room for"):
        request_checks.check_room(com, 10**8, 730, tmp_path / "cov.zarr")
