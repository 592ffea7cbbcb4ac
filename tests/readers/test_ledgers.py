import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from robustdask.readers.options import ReadOptions
from robustdask.readers.pipeline import read


def simulated(seed, accounts=70, days=40, rows=4000):
    """A ledger in random order, and its closes as pandas adds them up in whole cents."""
    rng = np.random.default_rng(seed)
    # Few distinct amounts, so that many days go round in a ring or pass one balance twice.
    cents = rng.choice([-5000, -1010, -10, 10, 1010, 5000], rows)
    ledger = pd.DataFrame({"account": rng.integers(accounts, size=rows).astype(str), "cents": cents})
    ledger["date"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.sort(rng.integers(days, size=rows)), "D")
    ledger["balance"] = ledger.groupby("account")["cents"].cumsum() / 100
    ledger["amount"] = ledger.pop("cents") / 100
    closes = ledger.pivot_table("balance", "account", "date", aggfunc="last").ffill(axis=1)
    return ledger.sample(frac=1, random_state=seed), closes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("style", ["signed", "reversed", "typed", "two columns", "no balance"])
def test_any_row_order_gives_the_true_closes(seed, style, monkeypatch):
    monkeypatch.setattr("robustdask.readers.closes.entries._ENTRIES_AT_ONCE", 1000)
    monkeypatch.setattr(
        "robustdask.readers.closes.entries._CELLS_PER_ENTRY", 4 * seed
    )  # Both ways of sorting.
    ledger, closes = simulated(seed)
    amount = ledger["amount"]
    ledger = {
        "signed": ledger,
        "reversed": ledger.assign(amount=-amount),
        "typed": ledger.assign(amount=amount.abs(), type=np.where(amount < 0, "K1", "K2")),
        "two columns": ledger.drop(columns="amount").assign(debit=-amount[amount < 0], credit=amount.clip(0)),
        "no balance": ledger.drop(columns="balance"),
    }[style]
    with read(ledger) as reading:
        np.testing.assert_array_equal(reading.dataset["balance"].sel(series=[*closes.index]), closes)
        assert reading.report.unreconciled.empty
        assert reading.relative.tolist() == [style == "no balance"] * len(closes)


@pytest.mark.parametrize(
    "text",
    [
        "date,amount / 2023-01-01,10 / 2023-01-02,-3 / 2023-01-02,1",
        "date,debit,credit / 2023-01-01,,10 / 2023-01-02,3,1",
        "date,Money Out (£),Money In (£) / 2023-01-01,0,10 / 2023-01-02,-3, / 2023-01-02,,1",
        "date,Betrag Soll,Betrag Haben / 2023-01-01,,10 / 2023-01-02,3, / 2023-01-02,4, / 2023-01-02,-5,",
        "date,amount,x / 2023-01-01,10,CR / 2023-01-02,3,DR / 2023-01-02,1,CR",
        "date,amount,type / 2023-01-01,10,credit / 2023-01-02,-3,debit / 2023-01-02,1,credit",
        "date,amount,note / 2023-01-01,10,- / 2023-01-02,-3,- / 2023-01-02,1,-",
        "date,amount,balance / 2023-01-02,1,8 / 2023-01-02,3,7 / 2023-01-01,10,10",
        "date,description,value,balance / 2023-01-01,a,10,10 / 2023-01-02,b,1,8 / 2023-01-02,c,-3,7",
        "date,amount,balance / 2023-01-01,4, / 2023-01-01,1,10 / 2023-01-02,1,8 / 2023-01-02,-3,",
        "date,amount,opening balance / 2023-01-02,-2,6 / 2023-01-01,4,6",
        "date,memo,amount / 2023-01-01,Opening balance,6 / 2023-01-01,a,4 / 2023-01-02,b,-2",
        "date,memo,amount / 2023-01-01,a,4 / 2023-01-02,b,-2 / 2023-01-02,Closing balance at 02/01/2023,8",
        "date,memo,amount,balance / 2023-01-01,Saldovortrag,,10 / 2023-01-02,b,-2,8 / ,Total,-2,",
    ],
)
def test_kinds_of_ledger(balances, text):
    assert balances(text) == {"data": [10, 8]}
    assert "do not reconcile" not in balances.report


@pytest.mark.parametrize(
    "row",
    [
        "2023-01-03,-50,,Pending",
        "2023-01-02,-50,-42,DECLINED",
        "Pending,-50,,",
        "2023-01-03,-50,,",
        "2023-01-02,-50,,",
    ],
)
def test_pending_rows_are_left_out_and_counted(balances, row):
    text = f"date,amount,balance,status / {row} / 2023-01-02,-2,8,booked / 2023-01-01,10,10,booked"
    assert balances(text) == {"data": [10, 8]}
    assert "2 used, 1 skipped 1 pending" in balances.report


def test_rows_under_a_pending_heading_are_left_out(balances, refusal, request):
    text = "date,amount / Pending transactions / " + "2023-01-03,-5 / " * 9 + "Posted / 2023-01-01,-1"
    assert balances(text) == {"data": [-1]}
    request.getfixturevalue("small_blocks")
    assert "go on too far" in refusal(text)


def test_a_day_without_a_balance_counts_only_if_the_next_balance_includes_it(balances):
    text = "date,amount,balance / 2023-01-01,10,10 / 2023-01-02,-4, / 2023-01-03,-1,"
    assert balances(text + "5") == {"data": [10, 6, 5]}
    assert balances(text + "9") == {"data": [10, 10, 9]}


def test_unknown_types_without_a_balance_need_the_flag(balances, refusal):
    text = "date,amount,type / 2023-01-01,10,P / 2023-01-02,2,V"
    assert '"P", "V"' in refusal(text) and "--debit-types" in refusal(text)
    assert balances(text, debit_types=["v"]) == {"data": [10, 8]}
    assert "relative" in balances.report
    assert "none of --debit-types" in refusal(text, debit_types="W")


def test_debit_types_may_be_numbers(balances):
    text = "date,amount,type / 2023-01-01,10,1 / 2023-01-02,2,2"
    assert balances(text, debit_types=[2]) == balances(text, debit_types=2) == {"data": [10, 8]}


def test_days_that_do_not_reconcile_are_reported(write):
    rows = ["01,10,10", "02,-2,8", "03,-1,101", "03,2,102", "04,1,102"]
    with read(write("date,amount,balance / " + " / ".join(f"2023-01-{row}" for row in rows))) as reading:
        assert reading.dataset["balance"].values.tolist() == [[10, 8, 101, 102]]
        (gap,) = reading.report.unreconciled.to_dict("records")
        assert (gap["day"], gap["gap"], gap["place"][-6:]) == (pd.Timestamp("2023-01-03"), 92, "line 4")
        assert "2023-01-03" in str(reading.report)


def test_a_ledger_that_mostly_fails_to_reconcile_is_refused(balances, refusal):
    text = "date,amount,balance / " + " / ".join(f"2023-01-0{day},1,{day * 10}" for day in range(1, 6))
    assert "do not reconcile with the amounts on 4 of 4 days" in refusal(text)
    assert (
        balances(text, allow_unreconciled=True)
        == balances(text, layout="long")
        == {"data": [10, 20, 30, 40, 50]}
    )


def test_opening_balances(balances, refusal, write):
    text = "account,date,amount / 007,2023-01-01,-1 / 7,2023-01-02,2 / new,2023-01-02,3"
    expected = {"007": [99, 99], "7": [50, 52], "new": [None, 3], "idle": [9.5, 9.5]}
    assert balances(text, opening={"007": 100, "7": 50, "idle": 9.5}) == expected
    assert "levels of 1 account are relative" in balances.report
    assert (
        balances(text, opening=write("Konto;Anfangssaldo / 007;100 / 7;50 / idle;9,5", "o.csv")) == expected
    )
    assert balances("date,amount / 2023-01-01,-1", opening="10.5") == {"data": [9.5]}
    assert "for 3 accounts" in refusal(text, opening=5)
    assert "None of the ledger's accounts" in refusal(text, opening={"x": 1})
    assert "second opening balance" in refusal(text, opening=write("account,balance / 7,1 / 7,2", "o.csv"))


def test_overlapping_statements(balances, refusal, write):
    rows = ["2023-01-01,10,10", "2023-01-02,-1,9", "2023-01-02,-1,8", "2023-01-03,5,13"]

    def files(last):
        return [
            write(" / ".join([f"date,amount,{last}", *part]), f"{len(part)}/a.csv")
            for part in (rows[:2], rows[1:])
        ]

    assert balances(files("balance")) == {"a": [10, 8, 13]}
    assert "1 repeated in another file" in balances.report
    assert balances(files("unnamed")) == {"a": [10, 8, 13]}
    rows = [row.rpartition(",")[0] + ",x" for row in rows]
    assert "--overlaps" in refusal(files("other"))
    assert balances(files("other"), overlaps="drop") == {"a": [10, 8, 13]}
    assert balances(files("other"), overlaps="keep") == {"a": [10, 7, 12]}


def test_currencies_are_not_added_up(balances, refusal):
    text = "account,date,amount,currency / A,2023-01-01,-1,EUR / B,2023-01-01,1,USD / A,2023-01-01,-1,USD"
    assert 'line 4: account "A" has rows in "EUR" and in "USD"' in refusal(text)
    assert balances(text, id="account") == {"A": [-2], "B": [1]}


def test_one_day_of_transactions_leaves_other_days_and_levels_to_the_caller(write):
    path = write("account,date,amount / A,2023-01-01,-1.1 / A,2023-01-01,-2.2 / B,2023-01-02,0")
    options = ReadOptions(carry="never", zero_padding=False)
    with read(path, options, earlier=lambda ids, day: np.zeros(len(ids))) as reading:
        np.testing.assert_array_equal(reading.dataset["balance"], [[-3.3, np.nan], [np.nan, 0]])
        assert reading.relative.all() and "relative" not in str(reading.report)


def test_the_berka_ledger_gives_its_closing_balances(real_data):
    expected = pd.read_csv(real_data / "berka/closing_balances.csv", index_col=0, dtype={"account_id": str})
    shuffled = pd.read_csv(real_data / "berka/ledger.csv", sep=";", dtype=str).sample(frac=1, random_state=0)
    for source in ("berka/ledger.csv", "berka/closing_balances.csv", None):
        found = rd.ingest(shuffled if source is None else real_data / source)["balance"]
        np.testing.assert_array_equal(found.sel(series=[*expected.index]), expected)


@pytest.mark.parametrize(
    ("name", "closes"),
    [
        ("de_ing", {"2018-12-09": 319.9, "2018-12-20": 109.9, "2018-12-28": 150}),
        ("uk_lloyds", {"2017-01-05": 22356.23, "2017-04-07": 24783.51, "2017-05-25": 26300.89}),
        ("fr_caisse_epargne", {"2020-04-17": -10.5, "2020-04-20": 13.5, "2020-05-15": -140.36}),
    ],
)
def test_public_statements(real_data, name, closes):
    found = rd.ingest(real_data / "statements" / f"{name}.csv")["balance"]
    assert found.sel(day=[*closes]).values.tolist() == [[*closes.values()]]


def test_the_inconsistent_public_statement_is_refused_by_line(real_data, refusal):
    message = refusal(real_data / "statements/us_schwab_checking.csv")
    assert "5 of 9 days" in message and "2021-11-01" in message and "line 16" in message


def test_the_export_layout_loses_its_padding(real_data):
    found = rd.ingest(real_data / "isp/export_layout.csv")["balance"]
    assert found.sel(day=["2021-01-01", "2023-04-01"]).isnull().all()
    assert found.sel(day=slice("2021-04-01", "2023-03-31")).notnull().mean() > 0.99
