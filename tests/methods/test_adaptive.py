"""What users are promised of ``method="adaptive"``."""

import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from benchmarks import accuracy_detectors, accuracy_real
from robustdask.errors import InputError
from robustdask.store.panel import make_dataset
from tests import panels

N = 730
DATES = pd.date_range("2021-04-01", periods=N)
AMOUNTS = ["effect", "change", "expected", "usual_low", "usual_high", "usual_effect"]


def panel(balance):
    balance = np.atleast_2d(balance).astype(float)
    return make_dataset(balance, pd.Index(np.arange(len(balance)).astype(str)), np.datetime64("2021-04-01"))


def events(balance, **options):
    """The events in order of time, with ``day`` as a position."""
    found = rd.detect(panel(balance), "adaptive", **options).events
    return found.assign(day=(found["day"] - DATES[0]).dt.days).sort_values(["series", "day"])


def monthly(day, roll="backward"):
    """1 on the days of a monthly payment that is moved off weekends."""
    months = np.arange("2021-03", "2023-05", dtype="datetime64[M]")
    due = np.minimum(months.astype("datetime64[D]") + day - 1, (months + 1).astype("datetime64[D]") - 1)
    return DATES.isin(np.busday_offset(due, 0, roll)).astype(float)


def account(kind):
    rng = np.random.default_rng(0)
    if kind == "noise":
        return 5000 + 0.5 * np.arange(N) + 30 * np.sin(np.arange(N) * 2 * np.pi / 30) + rng.normal(0, 10, N)
    spending = rng.exponential(200, N) * (rng.random(N) < 1 / 3)
    return 5000 + np.cumsum(3000 * monthly(25) - 1000 * monthly(1, "forward") - spending).round(2)


def mixed(n_days=400):
    """Accounts of both dynamics, with events, some of which open, close or lack days."""
    parts = [rd.simulate(40, n_days, model=model, contamination=0.5) for model in ("bank", "paper")]
    balance = np.concatenate([part["balance"].values for part in parts])
    balance[::5, 100:110] = balance[::7, :50] = np.nan
    return balance


@pytest.mark.parametrize("kind", ["noise", "transactions"])
def test_five_large_spikes_do_not_hide_each_other(kind):
    balance, days, signs = account(kind), [71, 160, 169, 470, 651], np.array([1, -1, 1, 1, -1])
    balance[days] += 10_000 * signs
    found = events(balance)
    assert found["day"].tolist() == days
    assert set(found["type"]) == {"AO"}
    np.testing.assert_allclose(found["effect"], 10_000 * signs, rtol=0.1)


@pytest.mark.parametrize(("model", "share"), [("paper", 1.0), ("bank", 0.97)])
def test_five_spikes_are_found_in_varied_accounts(model, share):
    data = rd.simulate(300, model=model, contamination=1, events_per_account=5, kinds="AO", size=8)
    found = rd.true_events(data).merge(rd.detect(data, "adaptive").events, on=["series", "day", "sign"])
    assert (found["series"].value_counts() == 5).sum() >= share * 300


@pytest.mark.parametrize("kind", ["noise", "transactions"])
@pytest.mark.parametrize(
    ("rate", "name"), [(0.0, "AO"), (0.55, "TC"), (0.7, "TC"), (0.8, "TC"), (1.0, "LSO")]
)
def test_an_event_is_one_row_with_its_type_and_size(kind, rate, name):
    balance, size = account(kind), -300 if kind == "noise" else -30_000
    balance[405:] += size * rate ** np.arange(N - 405)
    (found,) = events(balance).itertuples()
    assert (found.day, found.type, found.sign) == (405, name, -1)
    assert found.effect == pytest.approx(size, rel=0.2)
    assert found.change < found.usual_low < found.expected < found.usual_high
    assert 0 < found.usual_effect < abs(found.effect)


def test_an_event_on_pay_day_names_the_pay_as_expected():
    balance, day = 5000 + np.cumsum(3000 * monthly(25) - 2900 * monthly(1)), DATES.get_loc("2022-06-24")
    balance[day:] += 50_000
    (found,) = events(balance).itertuples()
    assert (found.day, found.expected, found.change, found.effect) == (day, 3000, 53_000, 50_000)


@pytest.mark.parametrize("history", ["never used", "interest only", "active at first"])
def test_a_dormant_account_that_is_emptied_is_found(history):
    balance = {
        "never used": np.full(N, 8000.0),
        "interest only": 8000 * 1.002 ** np.cumsum(DATES.day == 1),
        "active at first": account("transactions")[np.minimum(np.arange(N), 300)],
    }[history]
    balance[680:] *= 0.1
    assert events(balance)[["day", "type", "sign"]].to_numpy().tolist() == [[680, "LSO", -1]]


def test_a_fee_does_not_wake_a_dormant_account():
    assert events(8000 - 15 * (np.arange(N) > 600)).empty


@pytest.mark.parametrize("business_days_only", [False, True])
def test_pay_and_rent_that_move_around_weekends_are_fully_expected(business_days_only):
    rolls = ("backward", "forward")
    moves = [3000 * monthly(day, roll) - 1100 * monthly(15, roll) for day in range(1, 32) for roll in rolls]
    balance = 5000 + np.cumsum(moves, axis=1)
    if business_days_only:
        balance[:, DATES.day_of_week >= 5] = np.nan
    assert events(balance, false_alarm_rate=12).empty


def test_weekly_and_fortnightly_pay_is_learned_by_weekday():
    fridays = DATES.day_of_week == 4
    balance = np.cumsum([500 * fridays, 1000 * (fridays & (np.arange(N) % 14 < 7))], axis=1)
    learned = rd.detect(panel(balance), "adaptive").dataset["fortnightly"].to_pandas()
    assert learned[[5, 12]].sum(axis=1).tolist() == learned.sum(axis=1).tolist() == [1000, 1000]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "bank"])
def test_clean_accounts_raise_about_the_stated_rate_of_alarms(model):
    clean = rd.simulate(2000, model=model, contamination=0).compute()
    assert rd.detect(clean, "adaptive").events["series"].nunique() <= 0.02 * 2000
    years = clean["balance"].count().item() / 365.25
    assert 0.05 < len(rd.detect(clean, "adaptive", false_alarm_rate=0.1).events) / years < 0.15


def test_the_dynamics_are_told_apart():
    rng = np.random.default_rng(0)
    noise, by_month = rng.standard_normal(N), 3 * np.sin(DATES.day.to_numpy() * 2 * np.pi / 31)
    balance = [noise.cumsum(), account("transactions") + noise, noise + by_month, account("noise")]
    assert rd.detect(panel(balance), "adaptive").dataset["dynamics"].values.tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("kind", ["noise", "transactions"])
def test_an_event_near_the_end_is_scored_but_not_yet_typed(kind):
    balance = np.tile(account(kind), (3, 1))
    for row, day in enumerate((N - 1, N - 5, N - 6)):
        balance[row, day:] += 30_000
    found = events(balance)
    assert found["day"].tolist() == [N - 1, N - 5, N - 6]
    assert found["type"].tolist() == ["unclassified", "unclassified", "LSO"]


@pytest.mark.slow
def test_results_do_not_depend_on_order_chunks_or_currency():
    data = panel(mixed())
    run = rd.detect(data, "adaptive", false_alarm_rate=1)
    changed = (data * 0.037).isel(series=slice(None, None, -1)).chunk(series=7, day=90)
    other = rd.detect(changed, "adaptive", false_alarm_rate=1)
    assert len(run.events) > 40
    pd.testing.assert_frame_equal(other.events, run.events.assign(**(run.events[AMOUNTS] * 0.037)), atol=1e-6)
    np.testing.assert_allclose(other.dataset["score"][::-1], run.dataset["score"], atol=1e-6)
    alone = rd.detect(data.isel(series=[3, 47]), "adaptive").dataset["score"]
    np.testing.assert_array_equal(alone, run.dataset["score"][[3, 47]])


@pytest.mark.slow
def test_a_stored_fit_takes_any_threshold(tmp_path):
    rd.detect(panel(mixed()), "adaptive", out=tmp_path / "run.zarr")
    run = rd.open_run(tmp_path / "run.zarr")
    more = run.with_threshold(top=len(run.events) + 30).events
    assert len(more) == len(run.events) + 30
    pd.testing.assert_frame_equal(more.head(len(run.events)), run.events)
    np.testing.assert_array_equal(run.dataset["peak"][:, 0], run.dataset["score"].max("day"))
    share = len(run.with_threshold(quantile=0.99).events) / run.dataset["score"].count().values
    assert share == pytest.approx(0.01, rel=0.05)


def test_odd_accounts_get_finite_scores():
    days, rng = np.arange(N), np.random.default_rng(0)
    balance = [
        0.1 * days,
        np.sin(days * 2 * np.pi / 30),
        (-1.0) ** days,
        5.0 * (days == N - 1),
        5.0 * (days == 0),
        np.where(days < 365, rng.standard_normal(N), 0),
        np.where(days % 9 == 0, rng.standard_normal(N), np.nan),
        np.where(abs(days - 365) > 300, days > 365, np.nan),
        1e12 + rng.standard_normal(N),
        1e-12 * rng.standard_normal(N),
        np.where(days == 300, 1e14, rng.standard_normal(N)),
    ]
    run = rd.detect(panel(balance), "adaptive")
    score, has_change = run.dataset["score"].values, np.isfinite(np.diff(balance))
    assert np.isfinite(score[:, 1:][has_change]).all()
    assert np.isfinite(run.dataset["peak"]).all()
    assert np.isnan(score[np.isnan(balance)]).all()
    assert run.events["series"].value_counts().to_dict() == {"3": 1, "4": 1, "10": 1}


@pytest.mark.slow
def test_updates_find_and_retype_what_the_stored_fit_gives_on_the_whole_history(tmp_path):
    balance = mixed(460)
    balance[[1, 41], 399:] += 1e6
    balance[[2, 42], 430] -= 1e6
    data = panel(balance)
    run = rd.detect(data.isel(day=slice(400)), "adaptive", out=tmp_path / "run.zarr", false_alarm_rate=0.5)
    assert (run.events["type"][run.events["day"] == DATES[399]] == "unclassified").sum() >= 2
    for start, stop in [(400, 401), (401, 431), (431, 460)]:
        run = rd.update(run, data.isel(day=slice(start, stop))).run
    types = run.events.set_index(["series", "day"])["type"]
    planted = [("1", DATES[399]), ("41", DATES[399]), ("2", DATES[430]), ("42", DATES[430])]
    assert types[planted].tolist() == ["LSO", "LSO", "AO", "AO"]
    whole = run.with_threshold().events
    pd.testing.assert_frame_equal(
        *(one[one["day"] >= DATES[395]].reset_index(drop=True) for one in (run.events, whole))
    )


@pytest.mark.parametrize("rate", [0, -1, 13, np.nan, "often", True, None])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(InputError, match="alerts per account and year"):
        rd.detect(panel(account("noise")), "adaptive", false_alarm_rate=rate)


def test_events_planted_in_real_accounts_are_found_and_typed(real_data):
    detect = accuracy_detectors.ours("adaptive")
    cells = [
        accuracy_real.trial(detect, m, accuracy_real.in_deviations(k), 2) for m, k in accuracy_real.CELLS
    ]
    cells = [cell[cell["group"] == "held out"] for cell in cells]
    assert np.mean([cell["found"].mean() for cell in cells]) >= 0.65
    assert pd.concat(cells).query("found")["right"].mean() >= 0.9


@pytest.mark.slow
def test_the_summary_warns_where_the_stated_rate_does_not_hold():
    def warnings(values):
        return " ".join(rd.detect(panels.dataset(values), "adaptive").summary().notes)

    rng = np.random.default_rng(0)
    assert "times as many events as false_alarm_rate" in warnings(1000 + rng.standard_t(5, (150, 730)))
    assert warnings(1000 + rng.normal(size=(150, 730))) == ""
    assert "Fit a year or more" in warnings(panels.staircases(5, 180))
