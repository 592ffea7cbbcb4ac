import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from benchmarks.simulate import beside_berka, likeness
from robustdask.simulation import bank
from robustdask.simulation.random_streams import Stream, generator
from tests.reference import accounts as reference


@pytest.fixture(scope="module")
def clean():
    return rd.simulate(2000, contamination=0)["balance"].values


@pytest.mark.slow
def test_kernel_matches_a_plain_ledger():
    first_day, n_days, seed = np.datetime64("2023-12-30"), 400, 0
    dates = pd.date_range(first_day - bank.RUN_IN_DAYS, periods=bank.RUN_IN_DAYS + n_days).date
    activity, rng = bank.calendar(first_day, n_days).activity, generator(seed, Stream.TRANSACTIONS)
    accounts = bank.draw_accounts(seed, range(64), n_days, bank.Turnover())
    expected = np.array([reference.ledger(account, dates, activity, rng) for account in accounts])[
        :, -n_days:
    ]
    assert np.isnan(expected[:, 0]).any() and np.isnan(expected[:, -1]).any()
    assert (accounts["wakes"] > accounts["sleeps"]).any()
    np.testing.assert_allclose(
        bank.bank_block(seed, range(64), first_day, n_days, bank.Turnover()), expected, atol=0.05, rtol=0
    )


@pytest.mark.parametrize(
    ("day_of_month", "rule", "expected"),
    [
        (31, 0, ["01-31", "02-29", "03-31"]),
        (31, 1, ["01-31", "02-29", "03-29"]),
        (31, 2, ["01-01", "01-31", "02-29"]),
        (10, 1, ["01-10", "02-09", "03-08"]),
    ],
)
def test_payments_follow_month_ends_and_weekends(day_of_month, rule, expected):
    # 31 December 2023 and 31 March 2024 were Sundays, and the model knows no holidays.
    days = pd.date_range("2024-01-01", "2024-03-31")
    due = bank.calendar(np.datetime64("2024-01-01"), len(days)).due[rule, bank.RUN_IN_DAYS :]
    assert list(days[due & (1 << day_of_month) != 0].strftime("%m-%d")) == expected


def test_balances_are_whole_cents_even_with_events():
    balance = rd.simulate(200, contamination=1, events_per_account=3)["balance"].values
    np.testing.assert_array_equal(balance, balance.round(2))
    assert (balance != balance.round()).mean() > 0.8


def test_some_accounts_open_close_or_sleep_and_none_has_a_gap(clean):
    is_open = ~np.isnan(clean)
    assert 0.04 < (~is_open[:, 0]).mean() < 0.1
    assert 0.02 < (~is_open[:, -1]).mean() < 0.08
    assert 0.02 < (np.ptp(clean[:, 400:550], axis=1) == 0).mean() < 0.08
    assert np.diff(is_open).sum(axis=1).max() == 1
    assert is_open.mean(axis=1).min() >= 1 / 3


def test_about_two_in_five_accounts_fail_screening(clean):
    assert likeness(clean)["Share of accounts that fail screening"] == pytest.approx(0.4, abs=0.05)


def test_balances_do_not_drift_over_twenty_years():
    balance = rd.simulate(500, 7305, contamination=0)["balance"].values
    growth = balance[:, -365:].mean(axis=1) / balance[:, 365:730].mean(axis=1)
    low, median, high = np.nanquantile(growth, [0.05, 0.5, 0.95])
    assert low > 0.5 and 0.95 < median < 1.05 and high < 2


def test_accounts_look_like_the_berka_accounts(real_data):
    real, simulated = beside_berka(real_data)
    assert simulated == pytest.approx(real, rel=0.25)
