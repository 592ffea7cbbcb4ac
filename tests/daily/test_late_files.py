"""Late and corrected files: any order of arrival ends in the same store."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import robustdask as rd
from robustdask.jobs.daily.feed import _numbering_of_store
from robustdask.store import appending, folder
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import align
from robustdask.store.schema import Origin
from tests.mornings import FIT_DAYS, balances_of, carried_forward, date, file_of, level, morning

pytestmark = pytest.mark.filterwarnings("ignore::robustdask.FeedWarning")

ACCOUNTS = ["a1", "a2", "new", "newer"]
MONEY = st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)
ROWS = st.dictionaries(
    st.sampled_from(ACCOUNTS), st.tuples(st.sampled_from(["balance", "amount"]), MONEY), min_size=1
)


def append(path, day, rows):
    panel = xr.DataArray([[value] for _, value in rows.values()], {"series": list(rows), "day": [date(day)]})
    with folder.locked(path):
        store = appending.for_writing(BalanceStore.open(path))
        incoming = align(
            store,
            panel,
            _numbering_of_store(store).of_ids(panel.get_index("series")),
            max_gap=20,
            relative=np.array([kind == "amount" for kind, _ in rows.values()]),
        )
        return appending.apply(appending.plan(store, incoming, replace_values=False), None)[1]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(0, 5), ROWS), min_size=2, max_size=5, unique_by=lambda file: file[0]))
def test_files_in_any_order_give_what_the_plain_rule_gives(template, tmp_path_factory, files):
    path = shutil.copytree(template / "bank", tmp_path_factory.mktemp("order") / "bank")
    for day, rows in files:
        append(path, day, rows)
    revision = rd.info(path)["revision"]
    append(path, *files[0])
    assert rd.info(path)["revision"] == revision
    stored = rd.open_balances(path, origin=True).isel(day=slice(FIT_DAYS - 1, None)).compute()
    origins = {"balance": Origin.OBSERVED, "amount": Origin.SUMMED, None: Origin.CARRIED}
    for account in {account for _, rows in files for account in rows}:
        stated = {0: ("balance", level(-1))} if account.startswith("a") else {}
        stated |= {day + 1: rows[account] for day, rows in files if account in rows}
        found, n_days = stored.sel(series=account), stored.sizes["day"]
        np.testing.assert_array_equal(found["balance"], carried_forward(stated, n_days))
        assert found["origin"].values.tolist() == [
            origins[stated.get(day, [None])[0]] for day in range(n_days)
        ]


def ledger(day, amount):
    return pd.DataFrame({"account": ["a1"], "date": date(day), "amount": amount})


@pytest.mark.slow
def test_a_late_and_a_corrected_ledger_repair_the_sums_up_to_the_next_stated_balance(run):
    rd.update(run, ledger(2, -100.25))
    morning(run, 4)
    late = rd.update(run, ledger(0, 14_200.0))
    assert (late.appended.replaced_values, late.appended.repaired_values) == (1, 3)
    with pytest.raises(rd.InputError, match="--replace"):
        rd.update(run, ledger(0, 200.0))
    rd.update(run, ledger(0, 200.0), replace=True)
    found = balances_of(run)["balance"].sel(series="a1").values[-5:] - level(-1)
    assert found.tolist() == [200, 200, 99.75, 99.75, level(4) - level(-1)]
    assert rd.open_run(run).events.empty and rd.alerts(run, status="open").empty


def test_a_correction_stops_at_an_observed_balance_even_if_that_is_the_same(run):
    for day in (0, 2):
        rd.update(run, file_of(0).assign(date=date(day)))
    morning(run, 0, a1=7, replace=True)
    assert (balances_of(run)["balance"].sel(series="a1").values[-3:] - level(0)).tolist() == [7, 7, 0]


@pytest.mark.slow
def test_ingest_records_origins_and_history_is_repaired_only_with_leave(template, tmp_path):
    history = pd.concat([ledger(day, 10.0) for day in (-30, -20, -1)])
    rd.ingest(history, tmp_path / "bank", opening=100)
    run = rd.detect(tmp_path / "bank", "jumps", out=tmp_path / "run").path
    assert balances_of(run)["origin"].values[0, 9:12].tolist() == [
        Origin.CARRIED,
        Origin.SUMMED,
        Origin.CARRIED,
    ]
    with pytest.raises(rd.InputError, match="--replace"):
        rd.update(run, ledger(-25, 5.0))
    rd.update(run, ledger(-25, 5.0), replace=True)
    whole = rd.ingest(pd.concat([history, ledger(-25, 5.0)]), tmp_path / "whole", opening=100)
    xr.testing.assert_equal(balances_of(run), rd.open_balances(tmp_path / "whole", origin=True))
    assert whole["balance"].values[0, -1] == 135


def test_a_runs_own_copy_of_some_accounts_keeps_their_origins(run, tmp_path):
    morning(run, 2)
    part = rd.detect(run.parent / "bank", "jumps", ids=["a3", "a1"], out=tmp_path / "part").path
    copy = rd.open_balances(part / "balances", origin=True)
    xr.testing.assert_equal(copy, balances_of(run).sel(series=copy["series"]))
