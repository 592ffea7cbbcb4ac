"""Each kind of table whose headers mislead: it is read as its figures prove, or refused with a flag."""

import numpy as np
import pandas as pd
import pytest

from robustdask.readers.ingest_report import Concern
from robustdask.readers.pipeline import read

DAYS = [f"2023-05-{day}" for day in range(15, 20)]
AMOUNTS = [-120.5, 40.25, -300.0, 1000.0, -19.75]
BALANCES = [79.5, 119.75, -180.25, 819.75, 800.0]  # From an opening balance of 200.
SUMS = [-120.5, -80.25, -380.25, 619.75, 600.0]
TEXTS = ["Garage", "Tax refund", "Rent for May", "Wages", "Florist"]
SIZES = [*map(abs, AMOUNTS)]
OUT, IN = [-x if x < 0 else "" for x in AMOUNTS], [x if x > 0 else "" for x in AMOUNTS]
FEES = [0.5, 0, 2, 1.25, 0]
GROSS = [amount + fee for amount, fee in zip(AMOUNTS, FEES, strict=True)]


def marks(values, debit, credit):
    return [debit if value < 0 else credit for value in values]


def table(*columns, header=True, step=1):
    """A statement's text. Each column is a header and its cells, and follows the date and the description."""
    names, cells = ["Date", "Details", *columns[::2]], [DAYS, TEXTS, *columns[1::2]]
    rows = [",".join(map(str, row)) for row in zip(*cells, strict=True)][::step]
    return " / ".join([",".join(names)] * header + rows)


PROVED = {
    "columns without known names": ("Summa2", AMOUNTS, "Rest", BALANCES),
    "two such columns of amounts": ("Ut", OUT, "Inn", IN, "Rest", BALANCES),
    "the other party's account": ("Account", [71, 72, "", 74, 71], "Amount", AMOUNTS, "Balance", BALANCES),
    "numbers of transactions": ("Id", [901, 905, 906, 911, 930], "Amount", AMOUNTS, "Balance", BALANCES),
    "an available balance": ("Amount", AMOUNTS, "Balance", [1, 2, 3, 4, 9], "Book balance", BALANCES),
    "an overdraft limit": (
        "Amount",
        AMOUNTS,
        "Available balance",
        [x + 500 for x in BALANCES],
        "Balance",
        BALANCES,
    ),
    "the balance before": ("Amount", AMOUNTS, "Pre", [200, *BALANCES[:-1]], "Post", BALANCES),
    "a foreign amount": ("Amount", [-130, 44, -300, 9, -22], "Charged", AMOUNTS, "Balance", BALANCES),
    "fees without signs": ("Amount", GROSS, "Fee", FEES, "Balance", BALANCES),
    "fees with signs": ("Amount", GROSS, "Levy", [-x for x in FEES], "Balance", BALANCES),
    "fees and types": (
        "Amount",
        [*map(abs, GROSS)],
        "D/C",
        marks(GROSS, "D", "C"),
        "Fee",
        FEES,
        "Balance",
        BALANCES,
    ),
    "fees that are included": ("Amount", AMOUNTS, "Fee", FEES, "Balance", BALANCES),
    "a sign for each figure": (
        *("Amount", SIZES, "S/H", marks(AMOUNTS, "S", "H")),
        *("Balance", [*map(abs, BALANCES)], "S/H", marks(BALANCES, "S", "H")),
    ),
    "a mark on overdrafts": (
        "Debit",
        OUT,
        "Credit",
        IN,
        "Balance",
        [*map(abs, BALANCES)],
        "",
        marks(BALANCES, "DR", ""),
    ),
    "the currency of the price": (
        "Currency",
        ["EUR", "USD", "EUR", "CHF", "EUR"],
        "Amount",
        AMOUNTS,
        "Balance",
        BALANCES,
    ),
}


@pytest.mark.parametrize(("header", "step"), [(True, 1), (False, -1)])
@pytest.mark.parametrize("name", PROVED)
def test_a_running_balance_proves_the_reading(balances, refusal, name, header, step):
    text = table(*PROVED[name], header=header, step=step)
    if (
        name == "an overdraft limit" and not header
    ):  # Both columns follow the amounts, and nothing names either.
        assert "--value" in refusal(text)
        return
    assert balances(text) == {"data": BALANCES}
    assert "in 4 of 4 steps" in balances.report and "Warning" not in balances.report


SUMMED = {
    "out and in": ("Cash Out", OUT, "Cash In", IN),
    "two columns with their own signs": ("P", [x if x < 0 else "" for x in AMOUNTS], "Q", IN),
    "payments called values": ("Value", AMOUNTS),
    "spending": ("Spent", [-x for x in AMOUNTS]),
    "the bank's signs": ("Type", marks(AMOUNTS, "DEBIT", "CREDIT"), "Amount", [-x for x in AMOUNTS]),
    "D and K": ("Amount", SIZES, "X", marks(AMOUNTS, "D", "K")),
    "other words": ("Way", marks(AMOUNTS, "Expense", "Income"), "Amount", SIZES),
    "gross, fee and net": ("Gross", GROSS, "Fee", [-x for x in FEES], "Net", AMOUNTS),
    "no fee is charged": ("Amount", AMOUNTS, "Fee", [0] * 5),
    "a foreign amount": (
        "Amount",
        [-130, 44, -300, 9, -22],
        "Ccy",
        ["USD", "USD", "EUR", "GBP", "CHF"],
        "Cost EUR",
        AMOUNTS,
    ),
    "payees and their accounts": (
        "Payee",
        [*"ABCAB"],
        "IBAN",
        ["XX1", "XX2", "XX3", "XX1", "XX2"],
        "Amount",
        AMOUNTS,
    ),
    "payees without accounts": ("Payee", [*"ABCDE"], "Account", [51, "", 53, "", 55], "Amount", AMOUNTS),
    "numbers of transactions": ("ID", [901, 905, 906, 911, 930], "Amount", AMOUNTS),
    "two cards on one account": (
        "Card No.",
        ["XXXX-1111", "XXXX-2222"] * 2 + ["XXXX-1111"],
        "Amount",
        AMOUNTS,
    ),
    "a remark on the balance": ("In the balance", ["Yes"] * 5, "Amount", AMOUNTS),
    "an empty column of balances": ("Value", AMOUNTS, "Balance", [""] * 5),
    "numbers of statements": ("Kontoauszug", ["2023/041"] * 3 + ["2023/042"] * 2, "Amount", AMOUNTS),
    "a code that is always D": ("X", ["D"] * 5, "Amount", AMOUNTS),
    "one unknown status": ("Amount", AMOUNTS, "Status", ["Teljesült"] * 5),
}


@pytest.mark.parametrize("name", SUMMED)
def test_ledgers_without_a_balance(balances, name):
    assert balances(table(*SUMMED[name])) == {"data": SUMS}


@pytest.mark.parametrize(
    ("columns", "flag", "options"),
    [
        (("Amount", GROSS, "Fee", FEES), "--fee", {"fee": "Fee"}),
        (("Amount", GROSS, "Fee", [-x for x in FEES]), "--fee", {"fee": "Fee"}),
        (("Amount", AMOUNTS, "Fee", FEES), "--amount", {"amount": "Amount"}),
        (("Source", ["Checking", "Savings"] * 2 + ["Checking"], "Amount", AMOUNTS), "--id", {"id": False}),
        (("P", OUT, "Q", IN), "--debit", {"debit": "P", "credit": "Q"}),
        (("Amount", SIZES, "Way", marks(AMOUNTS, "Ki", "Be")), "--debit-types", {"debit_types": "Ki"}),
        (("IBAN", ["XX1", "XX2", "XX3", "XX4", "XX5"], "Amount", AMOUNTS), "--no-id", {"id": False}),
        (("Ref", ["5500123", "5500987"] * 2 + ["5500123"], "Amount", AMOUNTS), "--id", {"id": False}),
        (("Original amount", [-130, 44, -300, 9, -22], "Sum2", AMOUNTS), "--amount", {"amount": "Sum2"}),
    ],
)
def test_two_readings_that_remain_are_refused_with_the_flag(balances, refusal, columns, flag, options):
    assert flag in refusal(table(*columns))
    assert balances(table(*columns), **options) == {"data": SUMS}


def test_a_status_that_is_not_known_is_not_taken_as_booked(balances, refusal):
    text = table("Amount", AMOUNTS, "Status", ["Posted", "Posted", "Queued", "Posted", "Awaiting approval"])
    assert 'line 4: the status "Queued"' in refusal(text) and "--booked" in refusal(text)
    assert balances(text, booked="posted") == {"data": [-120.5, -80.25, -80.25, 919.75]}
    assert balances(text.replace("Queued", "Settled")) == {"data": SUMS[:4]}


@pytest.mark.parametrize("label", ["Pending", "PENDING: Hotel", "Pending card payment", "Authorization hold"])
def test_any_column_may_say_that_a_row_is_pending(balances, label):
    text = table("Amount", AMOUNTS).replace("Rent for May", label)
    assert balances(text) == {"data": [-120.5, -80.25, -80.25, 919.75, 900]}


def test_a_pending_row_that_the_balance_runs_through_counts(balances):
    statuses = ["Completed", "Completed", "Pending", "Completed", "Pending"]
    assert balances(table("Net", AMOUNTS, "Status", statuses, "Balance", BALANCES)) == {"data": BALANCES}


def test_a_card_with_positive_purchases_gets_a_warning(balances):
    text = table("Amount", [20, 30.5, 5, -55.5, 1]).replace("Wages", "PAYMENT - THANK YOU")
    assert balances(text)["data"][1] == 50.5 and '--debit "Amount"' in balances.report
    assert balances(text, debit="Amount") == {"data": [-20, -50.5, -55.5, 0, -1]}


def test_a_dated_total_is_no_payment(balances):
    assert balances(table("Amount", AMOUNTS) + " / 2023-05-31,Total,600") == {"data": SUMS}


@pytest.mark.slow
def test_evidence_beyond_the_sample_still_counts(refusal, small_blocks):
    rows = " / ".join(["A1001,2023-05-15,-1,0,Posted"] * 300)
    text = f"Acct Key,Date,Amount,Fee,Status / {rows} / "
    assert "line 302: there is a fee" in refusal(text + "A1001,2023-05-16,-1,2,Posted")
    assert 'line 302: the status "Queued"' in refusal(text + "A1001,2023-05-16,-1,0,Queued")
    assert '--id "Acct Key"' in refusal(text + "A1002,2023-05-16,-1,0,Posted")


def two_accounts(header, first, second, ids=("77-1001", "77-2002")):
    rows = [
        f"{one},{day},{x}"
        for day, *pair in zip(DAYS, first, second, strict=True)
        for one, x in zip(ids, pair, strict=True)
    ]
    return " / ".join([header, *rows])


def test_accounts_under_an_unknown_header_are_kept_apart(balances):
    rows = [f"{amount},{balance}" for amount, balance in zip(AMOUNTS, BALANCES, strict=True)]
    other = [f"7.5,{1000 + 7.5 * day}" for day in range(5)]
    found = balances(two_accounts("Pot,Date,Amount,Balance", rows, other, ("Daily", "Holiday")))
    assert found == {"Daily": BALANCES, "Holiday": [1000, 1007.5, 1015, 1022.5, 1030]}
    found = balances(two_accounts("Acc. Nbr,Date,Amount", AMOUNTS, [1, 2, 3, 4, 5]))
    assert found == {"77-1001": SUMS, "77-2002": [1, 3, 6, 10, 15]}
    changes = "Depot,Date,Balance / " + " / ".join(
        f"D-{70 + day % 2}01,{DAYS[day]},{day + 9000 * (day % 2)}" for day in range(5)
    )
    assert balances(changes) == {"D-7001": [0, 0, 2, 2, 4], "D-7101": [None, 9001, 9001, 9003, 9003]}


def test_the_own_account_is_told_from_the_other_partys(balances):
    text = table("Payee", [*"ABCAB"], "Account", [51, 52, 53, 51, 52], "Amount", AMOUNTS, "IBAN", ["XX9"] * 5)
    assert balances(text) == {"XX9": SUMS}


def test_a_days_feed_has_each_account_once(balances):
    rows = " / ".join(f"2023-05-15,{TEXTS[row]},{row}01,{AMOUNTS[row]}" for row in range(5))
    assert balances(f"Date,Payee,Account,Amount / {rows}") == {f"{row}01": [AMOUNTS[row]] for row in range(5)}


@pytest.mark.parametrize("others", [(55, 55), (55, 66), (55, "")])
def test_a_days_feed_keeps_its_accounts_whatever_the_figures_suggest(balances, others):
    rows = [f"1,2023-05-15,700,700,{others[0]}", f"2,2023-05-15,900,1600,{others[1]}"]
    assert balances(" / ".join(["account_id,date,amount,balance,account", *rows])) == {
        "1": [700],
        "2": [1600],
    }


def test_the_kinds_of_a_days_payments_are_not_accounts(balances):
    rows = ["in,500,1500", "out,-200,1600", "in,300,1800", "out,-150,1450"]
    text = " / ".join(["account,date,way,amount,balance", *(f"A,2023-05-15,{row}" for row in rows)])
    assert balances(text.replace("in,", "x,").replace("out,", "y,")) == {"A": [1450]}


def test_row_numbers_beside_the_account(balances):
    rows = " / ".join(f"{row + 1},C{row % 2},{DAYS[row // 2]},{row}" for row in range(4))
    assert balances(f"id,client_id,date,balance / {rows}") == {"C0": [0, 2], "C1": [1, 3]}


def test_a_column_gives_the_sign_of_daily_balances(balances, refusal):
    def text(header, debit, credit):
        rows = [f"{abs(x)},{mark}" for x, mark in zip(BALANCES, marks(BALANCES, debit, credit), strict=True)]
        return two_accounts(f"Account,Date,Balance,{header}", rows, [f"5,{debit}"] * 5)

    expected = {"77-1001": BALANCES, "77-2002": [-5] * 5}
    assert balances(text("X", "D", "C")) == balances(text("Side", "Debit", "Credit")) == expected
    assert "--debit-types" in refusal(text("Sign", "T", "J"))
    assert balances(text("Side", "T", "J"), type="Side", debit_types="T") == expected
    assert balances(text("Last movement", "Debit", "Credit"))["77-2002"] == [5] * 5
    cards = two_accounts("Account,Date,Balance,Card", ["1,Debit"] * 5, ["2,Credit"] * 5)
    assert "--type" in refusal(cards)
    assert balances(cards, value="Balance") == {"77-1001": [1] * 5, "77-2002": [2] * 5}


def test_balances_that_are_called_amounts_are_not_added_up(balances, refusal):
    levels = [5000, 5100.5, 4900, 4950, 5200]
    kinds = [
        f"{kind},{x + more}"
        for x in levels
        for kind, more in (("Closing booked", 0), ("Closing available", 70))
    ]
    text = two_accounts("Account,Date,Kind,Amount", kinds[::2], kinds[1::2], ("A", "A"))
    assert balances(text) == {"A": levels}
    assert "5 of another kind of balance" in balances.report
    bare = two_accounts("Account,Date,Amount", levels, levels)
    assert "--value" in refusal(bare)
    assert balances(bare, value="Amount")["77-1001"] == levels


def test_daily_balances_with_their_changes_stay_balances(balances):
    rows = [f"A,{day},{x},{amount}" for day, x, amount in zip(DAYS, BALANCES, AMOUNTS, strict=True)]
    text = " / ".join(["account,date,balance,delta", *rows, *(f"B,{day},5,0" for day in DAYS[:3])])
    assert balances(text) == {"A": BALANCES, "B": [5, 5, 5, None, None]}


def test_one_account_has_one_currency(refusal):
    message = refusal("account,date,ccy,balance / A,2023-05-15,EUR,1 / A,2023-05-16,SEK,11")
    assert 'line 3: account "A" has rows in "EUR" and in "SEK"' in message and "currency" in message


def test_the_day_that_an_account_was_opened_is_not_the_day_of_its_balance(balances, refusal, write):
    text = "account,date opened,balance / A,2019-03-04,1 / B,2021-07-30,2"
    assert "opened" in refusal(text) and "--date" in refusal(text)
    for name in ("extract_2023-05-15.csv", "dt=2023-05-15/part.csv"):
        assert (balances(write(text, name)), balances.first_day) == ({"A": [1], "B": [2]}, "2023-05-15")
    assert balances("account,opening date,bal date,balance / A,2019-03-04,2023-05-15,1") == {"A": [1]}
    assert balances.first_day == "2023-05-15"


STATED = {
    "a dated title": ("Balance on 19.05.2023:,800.00", ""),
    "one cell": ("Closing balance: 800.00 EUR", ""),
    "an opening title": ("Opening balance,200 / Available balance,950", ""),
    "two dated titles": ("Saldo 15.05.2023,200.00 / Saldo 19.05.2023,800.00", ""),
    "labels above figures": ("Beginning balance,Ending balance / 200.00,800.00", ""),
    "a footer": ("", ",Previous balance,200.00 / ,New balance,800.00"),
    "a footer of its own width": ("", "Solde au 19/05/2023,800.00"),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("name", STATED)
def test_a_stated_balance_gives_the_levels(balances, name, step):
    above, below = STATED[name]
    assert balances(" / ".join([above, table("Amount", AMOUNTS, step=step), below])) == {"data": BALANCES}
    assert "is stated as" in balances.report and "Warning" not in balances.report


def concerns(path):
    with read(path) as reading:
        return [warning.concern for warning in reading.report.warnings]


def test_a_footer_may_have_its_figure_before_its_label(balances):
    assert balances("Date,Amount,Details / 2023-05-15,-1,Cafe / ,9,Closing balance") == {"data": [9]}


def test_doubts_about_stated_balances_are_warnings_with_types(write):
    rows = table("Amount", AMOUNTS)
    assert concerns(write(rows)) == [Concern.RELATIVE_LEVELS]
    assert concerns(write(f"Balance on 30.06.2023,800 / {rows}")) == [Concern.STATED_BALANCE]
    assert concerns(write(f"Opening balance,200 / Closing balance,900 / {rows}")) == [Concern.UNRECONCILED]


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("Balance at the start", "Balance at the end"),
        ("Saldo", "Saldo"),
        ("Входящий остаток", "Исходящий остаток"),
        ("Nyitó", "Záró"),
    ],
)
def test_rows_that_state_a_balance_are_not_payments(balances, first, last):
    header, *rows = table("Amount", AMOUNTS).split(" / ")
    rows = [f"{DAYS[0]},{first},200.01", *rows, f"{DAYS[-1]},{last},800.01"]
    for ordered in (rows, rows[::-1]):
        assert balances(" / ".join([header, *ordered])) == {"data": [round(x + 0.01, 2) for x in BALANCES]}


@pytest.mark.parametrize("payee", ["Balance transfer", "Saldo", "Saldo fattura 12"])
def test_a_payment_may_mention_a_balance(balances, payee):
    assert balances(table("Amount", AMOUNTS).replace("Rent for May", payee)) == {"data": SUMS}


@pytest.mark.parametrize("heading", ["Account: {}", "Konto,{}", "Savings plan {}"])
def test_sections_are_accounts(balances, heading, small_blocks):
    rows = table("Amount", AMOUNTS)
    text = f"{heading.format(4400123)} / Opening balance,200 / {rows} /  / {heading.format(4400987)} / {rows}"
    assert balances(text) == {"4400123": BALANCES, "4400987": SUMS}
    assert (
        balances(text.replace("4400987", "4400123").replace("2023-05-1", "2023-05-0", 5))["data"][-1] == 1400
    )


def test_sections_under_other_titles_are_not_merged(refusal):
    rows = table("Amount", AMOUNTS)
    assert '"Savings" may start another account' in refusal(f"Current / {rows} / Savings / {rows}")


def test_dates_take_their_year_from_the_period(balances, refusal):
    rows = "Date,Details,Amount,Balance / 30 Dec,a,-1,9 / 02 Jan,b,-2,7"
    assert balances(f"From 15/12/2022 to 14/01/2023 / {rows}") == {"data": [9, 9, 9, 7]}
    assert balances.first_day == "2022-12-30"
    assert "have no year" in refusal(rows)


def test_a_running_balance_shows_the_order_of_day_and_month(balances):
    days = ["04/01/2023", "09/01/2023", "02/02/2023", "07/02/2023", "01/03/2023"]
    rows = " / ".join(f"{day},{a},{b}" for day, a, b in zip(days, AMOUNTS, BALANCES, strict=True))
    assert balances(f"date,amount,balance / {rows}")["data"][-1] == 800
    assert balances.first_day == "2023-01-04"


@pytest.mark.parametrize("seed", range(6))
def test_any_order_of_nameless_columns_gives_the_true_closes(balances, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"a": rng.choice(["North", "South", "West"][: seed % 3 + 1], 60)})
    rows["d"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.sort(rng.integers(25, size=60)), "D")
    cents = pd.Series(rng.integers(-90_000, 90_000, 60))
    rows["m"], rows["b"] = cents / 100, cents.groupby(rows["a"]).cumsum() / 100
    rows["n"], rows["t"] = rng.integers(10**6, size=60) / 100, rng.choice(TEXTS, 60)
    closes = rows.pivot_table("b", "a", "d", aggfunc="last").T.asfreq("D").ffill().T
    found = balances(rows[rng.permutation(rows.columns)][:: rng.choice([1, -1])])
    np.testing.assert_array_equal(np.array([found[one] for one in sorted(found)], float), closes)
