from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "data_schema" / "examples"


def test_every_example_gives_the_same_balances(balances):
    opening = EXAMPLES / "opening_balances.csv"
    examples = sorted(set(EXAMPLES.glob("*.csv")) - {opening})
    assert len(examples) == 6
    for path in examples:
        found = balances(path, **({"opening": opening} if path.stem == "ledger_amounts" else {}))
        assert found == {
            "007": [1200.5, 1200.5, 3700.5, 3700.5, 2850.5],
            "B-2": [None, 80, 80, -15.25, -15.25],
        }, path.name


def test_an_account_that_leaves_the_daily_extracts_is_closed(balances):
    rows = [
        f"{one},2023-01-{day:02},{day}" for day in (5, 6, 9, 10) for one in "AB" if (one, day) != ("B", 10)
    ]
    text = "account,date,balance / " + " / ".join(rows)
    assert balances(text) == {"A": [5, 6, 6, 6, 9, 10], "B": [5, 6, 6, 6, 9, None]}
    assert balances(text, carry="end")["B"] == [5, 6, 6, 6, 9, 9]
    assert balances(text, carry="never")["B"] == [5, 6, None, None, 9, None]


def test_an_empty_cell_is_unknown_unless_told(balances):
    text = "id,2023-01-01,2023-01-02,2023-01-04,2023-01-05 / A,1,,3,"
    assert balances(text) == {"A": [1, None, None, 3, None]}
    assert "--carry-blanks" in balances.report
    assert balances(text, carry_blanks=True) == {"A": [1, 1, 1, 3, None]}


def test_zeros_are_padding_only_at_the_ends_of_wide_rows(balances):
    text = (
        "id,"
        + ",".join(f"B_{day}_01_2023" for day in range(11, 16))
        + " / A,0,5,0,7,0 / B,,0,1,0, / C,0,0,0,0,0"
    )
    assert balances(text) == {"A": [None, 5, 0, 7, None], "B": [None, 0, 1, 0, None], "C": [0] * 5}
    assert balances(text, zero_padding=False)["A"] == [0, 5, 0, 7, 0]
    long = "date,balance / 2023-01-01,5 / 2023-01-02,0"
    assert balances(long) == {"data": [5, 0]}
    assert balances(long, zero_padding=True) == {"data": [5, None]}


def test_wide_files_join_by_account_and_by_day(balances, write):
    early = write("id,2023-01-02,2023-01-01 / A,2,1 / B,4,3", "a.csv")
    late = write("id,2023-01-02,2023-01-03 / C,8,9 / A,2,7", "b.csv")
    assert balances([early, late]) == {"A": [1, 2, 7], "B": [3, 4, None], "C": [None, 8, 9]}


@pytest.mark.parametrize(
    "text",
    [
        "Name,Account,Opened,2023-01-13,2023-01-14,Total / x,A,2001-01-01,1,2,3"
        " / y,B,2002-01-01,3,4,7 / ,Total,,4,6,10",
        ",20230113,20230114 / A,1,2 / B,3,4 / Made by the bank,,",
        "id,44939,44940 / A,1,2 / B,3,4",
        "id;Saldo 13. Jan 2023;Saldo 14. Jan 2023 / ;EUR;EUR / A;1;2 / B;3;4",
        "id,2023-01-13 00:00:00,2023-01-14 00:00:00 / A,1,2 / B,3,4",
        ",A,B / 2023-01-14,2,4 / 2023-01-13,1,3",
        "Datum,Wochentag,A,B,Summe / 13.01.2023,Fr,1,3,4 / 14.01.2023,Sa,2,4,6",
        ",account,date,balance / 0,A,2023-01-13,1 / 1,A,2023-01-14,2 / 2,B,2023-01-13,3 / 3,B,2023-01-14,4",
        "unique_id,ds,y / A,2023-01-13,1 / A,2023-01-14,2 / B,2023-01-13,3 / B,2023-01-14,4",
    ],
)
def test_layouts_are_recognised(balances, text):
    assert balances(text) == {"A": [1, 2], "B": [3, 4]}
    assert balances.first_day == "2023-01-13"


def test_wide_files_of_many_accounts_in_another_order(balances, write):
    def file(days, accounts):
        rows = (f"{one},{one}{days[0]},{one}{days[1]}" for one in accounts)
        return write(f"id,2023-01-0{days[0]},2023-01-0{days[1]} / " + " / ".join(rows), f"{days}.csv")

    found = balances([file("12", range(200)), file("34", reversed(range(200)))])
    assert found == {str(one): [10 * one + day for day in (1, 2, 3, 4)] for one in range(200)}


def test_account_numbers_that_look_like_dates(balances):
    assert balances("date,230101,44927 / 2023-01-13,1,2") == {"230101": [1], "44927": [2]}


def test_an_account_that_has_not_opened_yet_keeps_its_column(balances):
    assert balances("date,A,B / 2023-01-13,1, / 2023-01-14,2,") == {"A": [1, 2], "B": [None, None]}


def test_accounts_without_any_balance_get_a_warning(balances):
    assert balances("account,date,balance / A,2023-01-13, / B,2023-01-13,0") == {"A": [None], "B": [0]}
    assert "Every balance is empty for 1 of 2 accounts" in balances.report


def test_a_file_without_accounts_is_named_after_itself(balances, write):
    files = [write(f"date,balance / 2023-01-1{day},{day}", f"part.{day}.CSV") for day in (3, 4)]
    assert balances(files) == {"part.3": [3, None], "part.4": [None, 4]}
    assert balances(files, single_account="mine") == {"mine": [3, 4]}


def test_the_date_may_be_in_the_file_name(balances, write, tmp_path):
    for day in (3, 4):
        write(f"account,balance / A,{day} / Total,{day}", f"extracts/balances_2023011{day}.csv")
    assert balances(tmp_path / "extracts") == {"A": [3, 4]}


def test_the_latest_time_closes_the_day(balances):
    text = "time,balance / 1/13/2023 1:00 PM,3 / 1/13/2023 12:30 AM,1 / 1/13/2023 11:00 AM,2"
    assert balances(text + " / 1/14/2023 9:00 AM,4") == {"data": [3, 4]}
    assert "2 followed by a later balance" in balances.report


def test_duplicates_must_agree(balances, refusal):
    text = "account,date,balance / A,2023-01-01,1 / B,2023-01-01,5 / A,2023-01-01,"
    assert balances(text + "1.0") == {"A": [1], "B": [5]}
    assert "2 used, 1 skipped 1 repeated" in balances.report
    message = refusal(text + "2")
    assert all(part in message for part in ("line 4", "line 2", '"A"', "2023-01-01", "disagree"))


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        (
            "date,balance,available balance / 2023-01-01,1,2",
            "--value",
            {"value": "Available Balance"},
            {"data": [2]},
        ),
        ("date,balance,balance / 2023-01-01,1,2", "--value", {"value": "3"}, {"data": [2]}),
        (
            "date,A,B balance / 2023-01-01,1,2",
            "--layout wide",
            {"layout": "wide"},
            {"A": [1], "B balance": [2]},
        ),
        ("from,to,balance / 2023-01-01,2023-01-02,1", "--date", {"date": "to"}, {"data": [1]}),
        ("account,konto,date,balance / A,B,2023-01-01,1", "--id", {"id": "konto"}, {"B": [1]}),
        ("id,date,amount / 1,2023-01-01,-1 / 2,2023-01-02,3", "--no-id", {"id": False}, {"data": [-1, 2]}),
        ("id,BAL_20230101,FEE_20230101 / A,1,2", "--value", {"value": "bal"}, {"A": [1]}),
        (
            "date,memo,value / 2023-01-01,a,-1 / 2023-01-02,b,3",
            "--amount",
            {"amount": "value"},
            {"data": [-1, 2]},
        ),
        (
            "date,memo,spent,got / 2023-01-01,a,1, / 2023-01-02,b,,3",
            "--debit",
            {"debit": "spent", "credit": "got"},
            {"data": [-1, 2]},
        ),
        ("account,date,balance / ,2023-01-01,1", "--no-id", {"id": False}, {"data": [1]}),
        ("date,balance / 50101,1", "--date-format", {"date_format": "ymd"}, {"data": [1]}),
        ("date,amount / 2023-01-01,-1 / Account: 2 / 2023-01-01,3", "--no-id", {"id": False}, {"data": [2]}),
        (
            "date,balance / 2023-01-01,1 / 2023-01-02,2 / date,balance,x / 2023-01-03,3,x",
            "--header-line",
            {"header_line": 4},
            {"data": [3]},
        ),
        (
            "A,2023-01-01,1 / A,2023-01-02,2",
            "--header-line 0",
            {"header_line": 0, "id": 1, "date": 2, "value": 3},
            {"A": [1, 2]},
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(balances, refusal, text, flag, options, expected):
    assert flag in refusal(text)
    assert balances(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,B_27_02_2023,B_28_02_2023,B_31_02_2023 / A,1,2,3", '"B_31_02_2023" of column 4 is not a date'),
        ("id,2023-01-01,2023-01-O2,2023-01-03 / A,1,2,3", '"2023-01-O2" of column 3 stands among dates'),
        ("id,2023-01-01,2023-01-02 / A,1,2 / B,3,x", 'line 3: "x" in column "2023-01-02" is not a number'),
        ("id,2023-01-01 / A,1 / B,x", 'line 3: "x" in column "2023-01-01" is not a number'),
        ("2023-01-01,2023-01-02 / 1,2 / 3,4", "no column that names their accounts"),
        ("account,date,balance / A,2023-01-01,high", 'line 2: "high" in column "balance" is not a number'),
        ("account,date,balance / A,soon,1", 'line 2: "soon" in column "date" is not a date'),
        ("account,balance / A,1", "no dates were found"),
        ("account,date,balance / ", "no rows of data"),
        (" / ", "is empty"),
    ],
)
def test_unusable_tables(refusal, text, message):
    assert message in refusal(text)


def test_a_mistyped_year_is_refused_by_line(balances, refusal):
    text = "date,balance / 2023-01-01,1 / {}-01-02,2 / 2023-01-03,3"
    assert "line 3: the date 2032-01-02 is 9 years" in refusal(text.format(2032))
    assert "line 3: the date 1923-01-02" in refusal(text.format(1923))
    assert "at most 100 years" in refusal(text.format(2132), max_gap=10**6)
    assert balances(text.format(2032), max_gap=4000)["data"][-1] == 2
