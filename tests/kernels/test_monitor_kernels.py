"""The kernels of ``monitor`` against their plain twins, and the properties that daily scoring rests on."""

from types import SimpleNamespace

import numpy as np
import pytest

import robustdask as rd
from robustdask.kernels import incidents
from robustdask.kernels.monitor import calibration, census, folding, training
from robustdask.kernels.monitor.features import LOOKBACK, N_FEATURES, describe_moves
from robustdask.kernels.monitor.gradient_descent import Descent
from robustdask.kernels.monitor.network import Network, greatest_odds, pad_network
from tests.reference import monitor as reference

UNIT, N_DAYS = 2800.0, 900


@pytest.fixture(scope="module")
def awkward():
    """Accounts that open, close, have gaps short and long, move daily, are overdrawn, or are never known."""
    rng = np.random.default_rng(0)
    balance = rd.simulate(9, N_DAYS, seed=3, openings=0.4, closings=0.2)["balance"].values
    balance[0, 300:320] = balance[1, 400:440] = balance[2] = np.nan
    balance[3] = rng.normal(0, 3000, N_DAYS).cumsum().round(2)
    balance[4, 600:650] = 0
    return balance, rng.random(balance.shape) < 0.8


def features_of(balance, observed, *others, **options):
    return describe_moves(balance, observed, np.full(len(balance), UNIT), *others, **options)


def random_network(rng, hidden):
    shapes = [(N_FEATURES, hidden), (hidden,), (hidden, 9), (9,)]
    return Network(*(rng.normal(0, 0.2, shape).astype(np.float32) for shape in shapes))


@pytest.mark.slow
def test_features_are_those_of_the_plain_twin(awkward):
    common = np.random.default_rng(1).random((N_DAYS, census.N_KINDS)) < 0.02
    found = features_of(*awkward, common)
    assert len(found.row) > 1000
    for row, (balance, observed) in enumerate(zip(*awkward, strict=True)):
        days, expected = reference.features(balance, observed, UNIT, common)
        assert found.day[found.row == row].tolist() == days
        np.testing.assert_allclose(found.values[found.row == row].ravel(), expected.ravel(), atol=1e-3)


@pytest.mark.parametrize("day", [*range(LOOKBACK + 1, N_DAYS - 10, 37), LOOKBACK + 310, LOOKBACK + 420])
def test_a_days_features_need_only_the_lookback_and_no_later_day(awkward, day):
    whole = features_of(*awkward)
    window = features_of(*(one[:, day - LOOKBACK : day + 10] for one in awkward), since=LOOKBACK)
    np.testing.assert_array_equal(window.values, whole.values[(whole.day >= day) & (whole.day < day + 10)])


def test_features_are_the_same_bits_in_another_currency(awkward):
    balance, observed = awkward
    other = describe_moves(balance / 24.37, observed, np.full(len(balance), UNIT / 24.37))
    np.testing.assert_array_equal(other.values, features_of(balance, observed).values)


def test_features_of_absurd_balances_are_finite():
    balance = np.array([[0, 1e300, -1e300, np.inf, 1e-300, 5e4, -np.inf, 0]])
    found = features_of(balance, np.ones(balance.shape, bool))
    assert found.day.tolist() == [1, 2, 4, 5, 7]
    assert np.isfinite(found.values).all()


@pytest.mark.parametrize("since", [0, 310, 440])
def test_the_census_is_that_of_the_plain_twin(awkward, since):
    counts = census.count_moves(awkward[0], np.full(len(awkward[0]), UNIT), since)
    np.testing.assert_array_equal(counts, reference.count_moves(awkward[0], UNIT)[since:])


def test_only_the_day_of_a_fault_is_common_and_a_second_fault_is_not_hidden():
    balance = rd.simulate(1000, 500, contamination=0)["balance"].values
    balance[:, 200:] -= 333
    balance[:, 230:] -= 333
    balance[::5, 400:] = 0
    common = census.common_kinds(census.count_moves(balance, np.full(1000, UNIT), 0))
    assert np.flatnonzero(common.any(axis=1)).tolist() == [200, 230, 400]
    assert reference.kinds(1, 1 - 333 / UNIT, False)[0] in np.flatnonzero(common[200])
    assert common[400, reference.kinds(1, 0, False)[1]]


@pytest.mark.parametrize("hidden", [50, 200])
def test_the_network_is_its_plain_twin_whatever_is_computed_beside_a_move(hidden):
    rng = np.random.default_rng(hidden)
    network, features = random_network(rng, hidden), rng.normal(0, 2, (33, N_FEATURES)).astype(np.float32)
    odds = greatest_odds(pad_network(network), features)
    np.testing.assert_allclose(odds, reference.odds(network, features).max(axis=1), atol=1e-4)
    np.testing.assert_array_equal(
        odds, [greatest_odds(pad_network(network), one[None])[0] for one in features]
    )


def test_the_gradient_is_the_slope_of_the_loss():
    rng = np.random.default_rng(0)
    network, way = (Network(*(one.astype(float) for one in random_network(rng, 8))) for _ in range(2))
    batch = rng.normal(size=(20, N_FEATURES)), rng.random(20), rng.integers(9, size=7)
    ahead, behind = (
        reference.cross_entropy(Network(*(a + step * b for a, b in zip(network, way, strict=True))), *batch)
        for step in (1e-7, -1e-7)
    )
    slope = sum((a * b).sum() for a, b in zip(reference.gradient(network, *batch), way, strict=True))
    assert slope == pytest.approx((ahead - behind) / 2e-7, rel=1e-5)


def test_alerts_are_counted_once_for_each_run_of_flagged_days():
    rng = np.random.default_rng(0)
    row, day = np.nonzero(rng.random((6, 200)) < 0.3)
    odds = rng.normal(-8, 8, len(row))
    expected = [reference.count_alerts(odds, row, day, one) for one in calibration.LOG_ODDS_GRID[::48]]
    assert calibration.count_alerts(odds, row, day)[::48].tolist() == expected


def test_calibrated_scores_are_reached_at_their_rates_by_fresh_moves():
    rng, n_days = np.random.default_rng(0), 2_000_000
    seen, fresh = rng.normal(-6, 3, (2, n_days // 5))
    rows = np.arange(len(seen))
    table = calibration.score_table(calibration.count_alerts(seen, rows, rows), n_days)
    assert (np.diff(table) >= 0).all()
    scores = calibration.look_up_scores(fresh, table[None], 0 * rows)
    for rate in (0.05, 0.1, 2):
        assert (scores >= calibration.score_of_rate(rate)).sum() / n_days * 365.25 == pytest.approx(
            rate, rel=0.2
        )


def folded(*flags, cap=99):
    """Each flag is (account, day, reach, score, size)."""
    account, day, reach, score, size = map(np.array, zip(*flags, strict=True))
    columns = folding.Flags(
        account, day, day, reach, score * 1.0, size * 1.0, size * 1.0, day >= 0, np.zeros(len(day), bool)
    )
    return folding.fold(columns, 9, cap)


def test_an_incident_grows_until_a_separate_one_begins():
    result = folded(
        (0, 10, 10, 4, 50), (0, 12, 10, 6, 90), (0, 30, 30, 4, 5), (0, 50, 50, 4, 80), (0, 99, 99, 4, 1)
    )
    assert result.first.tolist() == [0, 0, 0, 3, 4]
    assert (result.last_day[0], result.score[0], result.explained_by[0]) == (30, 6, 1)


def test_a_weak_alert_does_not_hide_a_grave_one():
    assert folded((0, 10, 10, 2.4, 50), (0, 15, 10, 5, 90)).first.tolist() == [0, 1]


def test_a_flag_that_the_cap_held_back_tries_again_and_growth_is_never_held():
    result = folded((0, 1, 1, 6, 9), (1, 1, 1, 5, 9), (1, 2, 1, 7, 9), (0, 2, 1, 4, 9), cap=1)
    assert result.first.tolist() == [0, folding.HELD_BACK, 2, 0]


@pytest.mark.parametrize("pattern", incidents.PATTERNS)
def test_a_planted_incident_adds_its_moves_and_leaves_the_fit_and_unsuited_accounts_alone(pattern):
    clean = rd.simulate(128, 400, contamination=0, openings=0.5)["balance"].values
    balance, start = clean.copy(), np.full(128, 260)
    uniforms = np.random.default_rng(0).random((128, incidents.N_DRAWS))
    moves = incidents.plant(balance, start, pattern, incidents.typical_sizes(clean), uniforms, 150)
    suits = moves.any(axis=1)
    assert suits.any() and (moves[suits, 0] != 0).all()
    np.testing.assert_array_equal(balance[~suits], clean[~suits])
    np.testing.assert_array_equal(
        balance[:, : 150 if pattern == "waking" else 260], clean[:, : 150 if pattern == "waking" else 260]
    )
    extra = np.diff(balance - clean)[suits, 259 : 259 + incidents.INCIDENT_DAYS]
    np.testing.assert_allclose(extra[np.isfinite(extra)], moves[suits][np.isfinite(extra)], atol=1e-6)
    if pattern == "waking":
        assert not np.diff(balance[suits, 215:260]).any()


def test_steps_of_training_are_those_of_the_plain_twin():
    rng = np.random.default_rng(0)
    initial = random_network(rng, 20)
    batches = [
        (
            rng.standard_normal((30, N_FEATURES), np.float32),
            rng.random(30, np.float32),
            rng.integers(9, size=7),
        )
        for _ in range(60)
    ]
    descent = Descent(initial, 30, len(batches))
    descent.step(*batches[0])
    for found, expected in zip(descent.gradient, reference.gradient(initial, *batches[0]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    for batch in batches[1:]:
        descent.step(*batch)
    for found, expected in zip(descent.network, reference.descend(initial, batches), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_batch_is_filled_with_standardised_and_jittered_rows():
    features, jitter, batch = np.random.default_rng(0).standard_normal((3, 9, N_FEATURES), np.float32)
    centre, spread, rows, expected = features.mean(0), features.std(0), np.array([8, 0, 8]), batch.copy()
    expected[2:5] = (features[rows] - centre) / spread + jitter[2:5]
    assert training.fill_batch(batch, 2, features, rows, centre, spread, jitter) == 5
    np.testing.assert_array_equal(batch, expected)


@pytest.mark.parametrize("day", [1, 310, 430, N_DAYS - 5])
def test_planting_sees_the_history_and_adds_the_moves_that_the_plain_twins_do(awkward, day):
    balance, start = awkward[0].copy(), day + np.arange(len(awkward[0])) % 3
    expected = [reference.history_before(*account) for account in zip(balance, start, strict=True)]
    np.testing.assert_array_equal(np.transpose(incidents._history_before(balance, start)[1:5]), expected)
    moves = np.random.default_rng(day).normal(size=(len(balance), incidents.INCIDENT_DAYS))
    extra = [np.pad(row, (first, N_DAYS))[:N_DAYS].cumsum() for row, first in zip(moves, start, strict=True)]
    incidents.add_moves(balance, start, moves)
    np.testing.assert_array_equal(balance, awkward[0] + extra)


@pytest.mark.parametrize("cap", [1, 99])
@pytest.mark.parametrize("seed", range(3))
def test_incidents_are_those_of_the_plain_twin(seed, cap):
    rng = np.random.default_rng(seed)
    day, account = np.array(np.nonzero(rng.random((400, 9)) < 0.12)).copy()
    is_alert, named = rng.random((2, len(day))) < [[0.1], [0.6]]
    size, reach = rng.lognormal(0, 1, len(day)), day - rng.integers(12, size=len(day))
    score, change = rng.uniform(2, 4, len(day)), size * rng.random(len(day)) ** 4
    flags = folding.Flags(account, day, day + 5 * is_alert, reach, score, size, change, named, is_alert)
    records = [
        SimpleNamespace(position=position, **dict(zip(flags._fields, values, strict=True)))
        for position, values in enumerate(zip(*flags, strict=True))
    ]
    (fates, expected), result = reference.fold(records, cap), folding.fold(flags, 9, cap)
    names = {folding.HELD_BACK: "held back", folding.ALREADY_REPORTED: "already reported"}
    assert [names.get(first, first) for first in result.first] == fates
    assert "already reported" in fates and ("held back" in fates) == (cap == 1)
    for incident in expected:
        found = [column[incident.position] for column in result[1:]]
        assert found == [incident.last_day, incident.score, incident.explained_by.position]
