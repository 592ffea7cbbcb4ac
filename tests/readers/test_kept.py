"""What a store keeps for the analyst: the accounts' attributes, and a ledger's transactions."""

import shutil
import warnings
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError, StoreError
from robustdask.readers.pipeline import read
from robustdask.store.balances import BalanceStore
from tests import kills
from tests.readers import standards
from tests.readers.test_statements import EARLY, LATE

DAYS = pd.date_range("2023-01-01", periods=130)
SEGMENTS = {"A": "retail", "B": "retail", "C": "firm"}


def attributes(data):
    return {
        name: data[name].values.tolist() for name in data.coords if data[name].dims == ("series",) != (name,)
    }


@pytest.fixture(scope="module")
def ledger():
    """Two payments a day for each of three accounts, with a great one for C on the last day."""
    rows = pd.MultiIndex.from_product([DAYS, SEGMENTS, range(2)], names=["date", "account", "n"]).to_frame(
        False
    )
    cents = np.random.default_rng(0).integers(-5000, 5000, len(rows))
    cents[-1] = 10**8
    rows["amount"], rows["balance"] = cents / 100, pd.Series(cents).groupby(rows["account"]).cumsum() / 100
    rows["memo"] = [f"=text {row}" for row in range(len(rows))]
    return rows.drop(columns="n").assign(Segment=rows["account"].map(SEGMENTS))


def test_spare_columns_that_stay_with_an_account_are_attributes(write):
    rows = [
        "A,2023-01-14,1,private,007,x,0.5,1",
        "A,2023-01-13,1,retail,007,y,0.5,2",
        "B,2023-01-13,2,,12,z,1.5,3",
    ]
    found = rd.ingest(write(" / ".join(["account,date,balance,Segment,Office Code,clerk,rate,row", *rows])))
    assert attributes(found) == {"segment": ["private", ""], "office_code": ["007", "12"]}
    wide = rd.ingest(write("Account,Method,2023-01-13,2023-01-14,Total / A,post,1,2,3 / B,web,3,4,7"))
    assert attributes(wide) == {"account_method": ["post", "web"]}


def test_attributes_from_a_second_file(write, capsys):
    rows = write("konto,date,balance,branch / 007,2023-01-13,1,North / 8,2023-01-13,2,South")
    table = write("Konto;Product;Branch / 007;Giro;East / 9;Loan;West", "accounts.csv")
    assert attributes(rd.ingest(rows, attributes=table)) == {
        "branch": ["East", "South"],
        "product": ["Giro", ""],
    }
    assert "no row for 1 of 2 accounts" in capsys.readouterr().err
    with pytest.raises(InputError, match=r'line 3: account "8" has "b".*"a" in another row'):
        rd.ingest(rows, attributes=write("account,tier / 8,a / 8,b", "twice.csv"))
    with pytest.raises(InputError, match="lists none of the accounts"):
        rd.ingest(rows, attributes=pd.DataFrame({"account": [7], "tier": "a"}))


@pytest.mark.slow
def test_a_business_day_dataset_gives_the_same_events_as_its_store(tmp_path):
    data = rd.simulate(12, 300, seed=1)["balance"].compute()
    data = data.sel(day=data["day"].dt.dayofweek < 5).assign_coords(tier=("series", np.arange(12) % 2))
    data = data.rename(series="account", day="time")
    rd.ingest(data, tmp_path / "bank.zarr"), data.to_dataset().to_netcdf(tmp_path / "bank.nc")
    direct, stored, read = (
        rd.detect(one, top=20, screen=False) for one in (data, tmp_path / "bank.zarr", tmp_path / "bank.nc")
    )
    pd.testing.assert_frame_equal(direct.events, stored.events)
    pd.testing.assert_frame_equal(direct.events, read.events)
    assert direct.events["tier"].tolist() == [str(int(one[1:]) % 2) for one in direct.events["series"]]
    assert attributes(direct.dataset) == {"tier": ["0", "1"] * 6}


@pytest.mark.slow
def test_attributes_select_accounts(ledger):
    assert rd.detect(ledger, where={"Segment": "retail"}).dataset["series"].values.tolist() == ["A", "B"]
    assert rd.detect(ledger, where=["segment=firm", "segment=retail"]).summary().accounts == 3
    for where, message in (
        ({"tier": 1}, 'no attribute "tier"'),
        ("segment=x", '"firm", "retail"'),
        ("x", "NAME=VALUE"),
    ):
        with pytest.raises(InputError, match=message):
            rd.detect(ledger, where=where)


@pytest.mark.slow
def test_attributes_and_transactions_through_updates_and_undo(ledger, tmp_path):
    store, run, last = tmp_path / "bank.zarr", tmp_path / "run.zarr", ledger[ledger["date"] == DAYS[-1]]

    def kept(account="C"):
        return rd.transactions(run, account, start=DAYS[-2])["memo"].tolist()

    rd.ingest(ledger[: -len(last)], store, keep_transactions=True)
    rd.detect(store, out=run, top=3)
    before = kept()
    today = pd.concat([last.replace("firm", "corporate"), last[:1].assign(account="D", Segment="new")])
    rd.update(run, today), rd.update(run, today)
    assert kept() == [*before, *last["memo"][-2:]] and len(kept("D")) == 1
    assert attributes(rd.open_balances(store)) == {"segment": ["retail", "retail", "corporate", "new"]}
    alerts, opened = rd.alerts(run), rd.open_run(run)
    assert alerts.loc[alerts["series"] == "C", "segment"].tolist() == ["corporate"]
    assert opened.events.loc[0, "segment"] == opened.dataset["segment"].values[2] == "corporate"

    rd.update(run, last[-2:-1].assign(memo="corrected", Segment=""), replace=True)
    assert kept() == [*before, "corrected"]
    with pytest.warns(rd.FeedWarning, match="does not follow on"):
        rd.update(run, last[-1:].assign(Segment=""), replace=True)
    assert kept() == [*before, "corrected", last["memo"].iloc[-1]]  # It goes on from the day's last balance.
    rd.update(run, last[:2], attributes=pd.DataFrame({"account": ["B"], "branch": "East"}))
    assert attributes(rd.open_balances(store))["branch"] == ["", "East", "", ""]
    for _ in range(4):
        rd.undo(run)
    assert kept() == before and attributes(rd.open_balances(store)) == {"segment": [*SEGMENTS.values()]}
    assert len(list(store.glob("attributes-*"))) == len(list(store.glob("transactions/rows-*"))) == 1
    with warnings.catch_warnings(action="error"):
        assert xr.open_zarr(store, consolidated=False)["balance"].shape == (3, len(DAYS) - 1)


@pytest.mark.slow
def test_any_accounts_days_come_back_as_the_ledger_had_them(tmp_path, monkeypatch):
    for name, size in (("store.transactions._ROWS_PER_GROUP", 7), ("store.transactions._IDS_PER_GROUP", 5)):
        monkeypatch.setattr(f"robustdask.{name}", size)
    monkeypatch.setattr("robustdask.readers.closes.entries._ENTRIES_AT_ONCE", 500)
    monkeypatch.setattr("robustdask.readers.tables.delimited.BLOCK_BYTES", 2**13)
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"account": rng.integers(150, size=4000).astype(str), "date": rng.choice(DAYS, 4000)})
    rows["account"] = rng.choice(["", "é", "口"], 150)[rows["account"].astype(int)] + rows["account"]
    rows["type"], rows["amount"] = rng.choice(["DR", "CR"], 4000), rng.integers(1, 9999, 4000) / 100
    rows["status"], rows["memo"] = (
        rng.choice(["booked"] * 9 + ["pending"], 4000),
        [f"0{row}" for row in range(4000)],
    )
    rows.to_csv(tmp_path / "ledger.csv", index=False)
    rd.ingest(tmp_path / "ledger.csv", tmp_path / "bank.zarr", keep_transactions=True)
    for account in rows["account"].unique()[::4]:
        start, until = sorted(rng.choice(DAYS, 2))
        wanted = rows[
            (rows["account"] == account) & rows["date"].between(start, until) & (rows["status"] == "booked")
        ]
        wanted = wanted.sort_values("date", kind="stable")
        found = rd.transactions(tmp_path / "bank.zarr", account, start=start, until=until)
        assert found["memo"].tolist() == wanted["memo"].tolist() and (found["line"] == wanted.index + 2).all()
        assert (
            found["amount"].tolist()
            == wanted["amount"].where(wanted["type"] == "CR", -wanted["amount"]).tolist()
        )


@pytest.mark.parametrize(("keeps", "label"), [(True, "Text kept"), (False, "Not used")])
def test_a_spare_column_is_reported_as_unused_only_if_it_is_not_kept(write, keeps, label):
    ledger = write(b"account,date,amount,memo\nA,2024-01-30,5.50,Wages\nA,2024-01-31,-2.25,Lunch\n")
    with read(ledger, keep_transactions=keeps) as reading:
        assert [name for name, text in reading.report.facts if "memo" in text] == [label]


def test_statements_keep_their_entries_and_damage_is_noticed(write, tmp_path):
    store = tmp_path / "bank.zarr"
    rd.ingest(write("".join(standards.camt([EARLY, LATE])).encode()), store, keep_transactions=True)
    found = rd.transactions(store, "007", until="2023-05-15")
    assert found[["amount", "balance", "description"]].values.tolist() == [
        [-25.5, 74.5, "Café & bar"],
        [0.5, 75, "Café & bar"],
    ]
    assert rd.transactions(store, "007", start="2024-01-01").empty
    with pytest.raises(InputError, match='no account "7"'):
        rd.transactions(store, "7")
    for pattern, message in (
        ("transactions/*/part-*", "transactions"),
        ("attributes-*/*.parquet", "attributes"),
    ):
        next(store.glob(pattern)).write_bytes(b"PAR1")
        with pytest.raises(StoreError, match=message):
            BalanceStore.open(store).verify()
    with pytest.raises(StoreError, match="damaged"):
        rd.transactions(store, "007")


@pytest.mark.slow
@pytest.mark.parametrize("standard", [standards.camt, standards.mt940, standards.bai2, standards.ofx])
def test_detect_and_update_read_statements(write, tmp_path, standard):
    cents = np.random.default_rng(2).integers(1, 5000, len(DAYS)).tolist()
    history = standards.Made("007", 100, list(zip(DAYS.date[:-1], cents, strict=False)))
    today = standards.Made("007", history.closing, [(DAYS.date[-1], -cents[-1])])
    old, new = (write("".join(standard([one])).encode(), str(one.last)) for one in (history, today))
    result = rd.update(rd.detect(old, out=tmp_path / "run.zarr"), new, strict=True)
    assert result.run.dataset["balance"].values[0, -2:].tolist() == [
        history.closing / 100,
        today.closing / 100,
    ]


def test_transactions_need_a_ledger_and_a_store_that_keeps_them(ledger, tmp_path):
    with pytest.raises(InputError, match="only balances"):
        rd.ingest(ledger[["account", "date", "balance"]][::2], tmp_path / "a.zarr", keep_transactions=True)
    with pytest.raises(InputError, match="kept in a store"):
        rd.ingest(ledger, keep_transactions=True)
    rd.ingest(ledger, tmp_path / "a.zarr")
    with pytest.raises(InputError, match="--keep-transactions"):
        rd.transactions(tmp_path / "a.zarr", "A")


@pytest.mark.slow
def test_a_killed_update_keeps_each_transaction_once(ledger, tmp_path):
    last = ledger[ledger["date"] == DAYS[-1]]
    rd.ingest(ledger[: -len(last)], tmp_path / "start/bank", keep_transactions=True)
    rd.detect(tmp_path / "start/bank", out=tmp_path / "start/run", top=3)
    expected = ledger.loc[ledger["account"] == "C", "memo"].tolist()
    for changes in count(0, 2):
        run = shutil.copytree(tmp_path / "start", tmp_path / str(changes)) / "run"
        assert kills.run_until_killed(partial(rd.update, run, last), changes)
        is_committed = rd.open_balances(run.parent / "bank").sizes["day"] == len(DAYS)
        assert (rd.transactions(run.parent / "bank", "C")["memo"].tolist() == expected) == is_committed
        rd.update(run, last)
        assert rd.transactions(run, "C")["memo"].tolist() == expected
        if is_committed:
            break
