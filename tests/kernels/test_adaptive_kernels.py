"""The adaptive detector's kernels against their plain references."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import robustdask as rd
from robustdask.kernels.adaptive import constants, cycles, noise, order_statistics, records
from robustdask.methods.detectors.adaptive import Adaptive
from robustdask.methods.detectors.base import Accounts
from robustdask.methods.trend import Trend
from robustdask.store.schema import EVENT_TYPES
from tests.reference import adaptive as reference

FIRST_DAY = np.datetime64("2021-04-01")


def fitted(balance):
    state, scores = Adaptive().fit(Accounts(balance, balance, {}, Trend(), FIRST_DAY))
    return Accounts(balance, balance, state, Trend(), FIRST_DAY), scores


def test_types_are_the_schemas():
    codes = records.UNCLASSIFIED, records.SPIKE, records.SHIFT, records.DECAY
    assert [EVENT_TYPES[code] for code in codes] == ["unclassified", "AO", "LSO", "TC"]


@pytest.mark.slow
@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40), st.integers(1, 6))
def test_order_statistics_match_a_sort(values, rank):
    values, largest = np.array(values, float), np.full(rank, -np.inf)
    assert order_statistics.low_median(values) == np.sort(values)[(len(values) - 1) // 2]
    for value in values:
        order_statistics.keep_largest(largest, value)
    assert largest[: len(values)].tolist() == sorted(values, reverse=True)[:rank]


def test_the_trimmed_deviation_ignores_outliers_of_any_size():
    values = np.random.default_rng(0).standard_normal(500)
    spoiled = np.r_[values, np.nan, 10.0 ** np.arange(1, 9)]
    assert order_statistics.trimmed_deviation(spoiled) == pytest.approx(np.sqrt(np.mean(values**2)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "short", "business days", "gaps", "card and wages"])
def test_transactions_match_the_reference(kind):
    n_days, rng = 130 if kind == "short" else 500, np.random.default_rng(1)
    balance = rd.simulate(12, n_days, contamination=0.7, events_per_account=3, size=2)["balance"].values
    dates = pd.date_range(FIRST_DAY, periods=n_days)
    if kind == "business days":
        balance[:, dates.day_of_week >= 5] = np.nan
    elif kind == "gaps":
        balance[rng.random(balance.shape) < 0.1] = np.nan
        balance[:, 200:212] = balance[:, 300:345] = np.nan
    elif kind == "card and wages":
        balance += (4000 * (np.arange(n_days) % 14 == 1) - rng.gamma(4, 70, balance.shape)).cumsum(1)
    accounts, scores = fitted(balance)
    events = pd.DataFrame(Adaptive().find_events(accounts, scores, (1, 1)))
    assert {reference.SPIKE, reference.SHIFT, reference.DECAY} <= set(events["type"])
    for row in range(len(balance)):
        learned, score, types, effect = reference.transactions(balance[row], dates)
        for name, value in learned.items():
            np.testing.assert_allclose(accounts.state[name][row], value, rtol=1e-6, atol=1e-8, err_msg=name)
        np.testing.assert_allclose(scores[row], [score, score], atol=1e-6)
        own = events[(events["row"] == row) & (events["type"] != 0)]
        np.testing.assert_array_equal(own["type"], types[own["day"]])
        np.testing.assert_allclose(own["effect"], effect[own["day"]])


def test_the_three_tests_are_least_squares():
    rng = np.random.default_rng(2)
    level = 1000 + 0.3 * np.arange(150) + rng.standard_normal(150)
    level[rng.random(150) < 0.15] = np.nan
    tests = noise.empty_tests(150)
    noise.run_tests(level, 10, 140, 10, 140, tests)
    for shape in range(3):
        effect, weight, slope = np.transpose(
            [reference.regression(level, t, shape + 1, 10, 140) for t in range(10, 140)]
        )
        # The kernel's decay runs on past the window, where it is under 0.7 ** 30 of its size.
        tolerance = 1e-6 if shape < 2 else 0.01
        np.testing.assert_allclose(tests.weight[shape, 10:140], weight, atol=tolerance)
        np.testing.assert_allclose(
            tests.effect[shape, 10:140][weight > 0], effect[weight > 0], atol=tolerance
        )
        np.testing.assert_allclose(tests.slope[shape, 10:140][weight > 0], slope[weight > 0], atol=tolerance)


@pytest.mark.parametrize("seed", range(2))
def test_retesting_only_the_neighbours_finds_what_retesting_all_days_does(seed):
    rng, days = np.random.default_rng(seed), np.arange(170)
    level = 0.2 * days + rng.standard_normal(170)
    for day, rate in zip(rng.choice(days[5:], 5, replace=False), (0.0, 1.0, 1.0, 0.7, 0.3), strict=True):
        level[day:] += rng.choice([-1, 1]) * rng.uniform(5, 40) * rate ** days[: 170 - day]
    wanted, day_scores = reference.search(level, 1.0), records.empty_day_scores(170)
    noise.find_events(level, np.ones(3), np.ones(170), day_scores)
    removed = np.flatnonzero(
        (day_scores.score > constants.REMOVAL_SQUARED_Z) | (day_scores.type != reference.SPIKE)
    )
    assert len(wanted) >= 4
    assert {day: day_scores.type[day] for day in removed} == wanted


def test_a_small_shift_is_dated_on_common_days():
    rng, days, moved = np.random.default_rng(4), np.arange(90), 0
    for _ in range(40):
        level = 0.2 * days + 2.5 * (days >= 45) + rng.standard_normal(90)
        level[rng.random(90) < 0.1] = np.nan
        fits = [reference.regression(level, t, reference.SHIFT) for t in days]
        peak = np.argmax([weight * effect**2 for effect, weight, _ in fits])
        wanted, day_scores = reference.shift_day(level, peak, 0, 90), records.empty_day_scores(90)
        # Wide scales for the other shapes leave the shift's test alone in the field.
        noise.find_events(level, np.array([100, 0.5, 100]), np.ones(90), day_scores)
        assert day_scores.type[wanted] == reference.SHIFT
        moved += day_scores.type[peak] != reference.SHIFT
    assert moved > 0


@pytest.mark.parametrize("n", [7, 30, 31])
@pytest.mark.parametrize("error", [0.01, 0.7, 5.0])
def test_shrinking_matches_the_fourier_transform(n, error):
    means = 3 * np.sin(np.arange(n) * 2 * np.pi / n) + np.random.default_rng(n).standard_normal(n)
    means[2] += 4
    wanted = reference.shrunk(means, error)
    cycles.shrink_cycle(means, error)
    np.testing.assert_allclose(means, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "most"), [("absent", 0.3), ("smooth", 0.4), ("one day", 1), ("rough", 1.05)]
)
def test_shrinking_brings_means_nearer_to_the_cycle_and_spares_a_rough_one(kind, most):
    rng, days = np.random.default_rng(5), np.arange(30)
    cycle = {
        "absent": np.zeros(30),
        "smooth": 10 * np.sin(days * 2 * np.pi / 30),
        "one day": 6.0 * (days == 4),
        "rough": 5 * rng.standard_normal(30),
    }[kind]
    means = cycle + rng.standard_normal((300, 30))
    for one in means:
        cycles.shrink_cycle(one, 1.0)
    assert np.mean((means - cycle) ** 2) < most


def test_cycles_and_noise_match_the_reference():
    dates, rng = pd.date_range(FIRST_DAY, periods=400), np.random.default_rng(3)
    days = np.arange(400)
    balance = 0.5 * days + 3 * np.sin(days * 2 * np.pi / 30) + (days % 7 == 2) + rng.uniform(-2, 2, (1, 400))
    state = fitted(balance)[0].state
    month, week, deviation = reference.cycles(balance[0], dates)
    assert state["dynamics"] == records.NOISE_BY_30_DAYS
    np.testing.assert_allclose(state["monthly"][0, :30], month, atol=1e-9)
    np.testing.assert_allclose(state["fortnightly"][0], [*week, *week], atol=1e-9)
    assert state["noise_scale"].min() == pytest.approx(deviation)


@pytest.mark.parametrize("freedom", [60.0, 700.0])
def test_the_score_is_the_tail_of_students_t(freedom):
    for z in (2.5, 4.0, 6.0, 12.0):
        chance = constants.BONFERRONI_FACTOR * 2 * stats.t.sf(z, freedom)
        assert noise.score_of_squared_z(z * z, freedom) == pytest.approx(-np.log10(chance), abs=0.03)


@pytest.mark.parametrize(
    ("kind", "dynamics"),
    [("jumps", 2), ("gaps", 2), ("heavy", 2), ("bending", 2), ("monthly", 1), ("walk", 0), ("paid", 0)],
)
def test_the_model_of_noise_matches_the_reference(kind, dynamics):
    dates, days, rng = pd.date_range(FIRST_DAY, periods=400), np.arange(400), np.random.default_rng(1)
    additions = {
        "jumps": 40.0 * (days >= 150) - 30 * (days == 300),
        "gaps": np.where(rng.random(400) < 0.1, np.nan, 0),
        "heavy": 2 * rng.standard_t(3, 400),
        "bending": 4 * np.sin(days / 20),
        "monthly": 8 * np.sin(dates.day.to_numpy() / 5) - 3 * np.sin(days * 2 * np.pi / 30),
        "walk": rng.normal(0, 3, 400).cumsum(),
        "paid": 20 * (dates.day == 5).cumsum(),
    }
    balance = 0.5 * days + 3 * np.sin(days * 2 * np.pi / 30) + rng.normal(size=400) + additions[kind]
    state = fitted(balance[None])[0].state
    as_transactions = reference.transactions(balance, dates)[0]
    expected = reference.noise_model(
        balance, dates, [as_transactions["monthly"], as_transactions["fortnightly"]]
    )
    assert state["dynamics"] == dynamics and (expected is None) == (dynamics == 0)
    for name, values in (expected or {}).items():
        # The kernel's decaying shape runs on past the window, where 0.7 ** 30 of it is left.
        rtol = 10 * 0.7**30 if name == "noise_scale" else 1e-7
        np.testing.assert_allclose(np.ravel(state[name])[: np.size(values)], values, rtol, 1e-8, err_msg=name)
