"""An ordinary file gives the same balances as its clean twin; an ambiguous one names its flag."""

import pytest

CLEAN = (
    "account,date,balance\n007,2023-01-13,1234.5\n7,2023-01-13,-20\n007,2023-01-15,-2000.25\n7,2023-01-15,3\n"
)
EXPECTED = {"007": [1234.5, 1234.5, -2000.25], "7": [-20, -20, 3]}
SEMICOLONS = CLEAN.replace(",", ";")
TWINS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "empty lines": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes after spaces": '"' + CLEAN.strip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": CLEAN.replace("\n", ",\n").replace("balance,", "balance"),
    "titles": "Balances, all accounts, in EUR, 2023\nExported,2023-02-01\nRows,4\n\n" + CLEAN,
    "group names": "Key,Key,Figures\n" + CLEAN,
    "units": CLEAN.replace("balance\n", "balance\n,,EUR\n"),
    "footers": CLEAN + "Total,,-782.75\n\nGenerated on 2023-02-01 by the bank\n",
    "repeated header": CLEAN.replace("\n007,2023-01-15", "\naccount,date,balance\n007,2023-01-15"),
    "german": SEMICOLONS.replace("account;date;balance", "KONTO-NR. ;Buchungstag;Saldo (EUR)")
    .replace("1234.5", "1.234,50 €")
    .replace("-2000.25", "2.000,25-")
    .encode("cp1252"),
    "czech": SEMICOLONS.replace("account;date;balance", "Číslo účtu;Datum;Zůstatek").encode("cp1250"),
    "russian": CLEAN.replace("account,date,balance", "Счёт,Дата,Остаток").encode("cp1251"),
    "unknown names": CLEAN.replace("account,date,balance", "who,when,eod").replace("7,2", "7x,2"),
    "accountant": CLEAN.replace("-2000.25", '"($2,000.25)"'),
    "day first": CLEAN.replace("2023-01-13", "13/01/23").replace("2023-01-15", "15/01/23"),
    "month first": CLEAN.replace("2023-01-13", "1/13/2023").replace("2023-01-15", "1/15/2023"),
    "yymmdd": CLEAN.replace("2023-01-", "2301"),
    "serials": CLEAN.replace("2023-01-13", "44939").replace("2023-01-15", "44941.75"),
    "line breaks in fields": CLEAN.replace("\n", ',"a,\n""b""\n"\n').replace('"a,\n""b""\n"', "remark", 1),
    "inch marks": CLEAN.replace("\n", ',5" disk\n').replace('5" disk', "remark", 1),
}


@pytest.mark.parametrize("blocks", ["one block", "small blocks"])
@pytest.mark.parametrize("name", TWINS)
def test_twins(balances, request, name, blocks):
    if blocks == "small blocks":
        request.getfixturevalue("small_blocks")
    content = TWINS[name]
    found = balances(content if isinstance(content, bytes) else content.encode())
    assert {one.removesuffix("x"): row for one, row in found.items()} == EXPECTED
    assert balances.first_day == "2023-01-13"


def test_ids_stay_as_written(balances):
    ids = [
        "007",
        "7",
        "7.0",
        "NA",
        "null",
        "12345678901234567890123",
        "=1+1",
        "账户",
        "é",
        "e\u0301",
        "Total",
    ]
    assert [*balances("account,date,balance / " + " / ".join(f"{one},2023-01-13,1" for one in ids))] == ids


def test_ids_that_look_alike_get_a_warning(balances):
    assert len(balances("account,date,balance / A B,2023-01-13,1 / A\u00a0B,2023-01-13,2")) == 2
    assert "look alike" in balances.report


def test_ids_in_a_code_page(balances, refusal):
    rows = "account,date,balance\n{},2023-01-13,1\n"
    assert [*balances(rows.format("Müller").encode("cp1252"))] == ["Müller"]
    assert "read as cp1252" in balances.report
    for name, encoding in [("Иванов", "cp1251"), ("Dvořák", "cp1250"), ("田中", "cp932")]:
        content = rows.format(name).encode(encoding)
        assert "line 2" in refusal(content) and "--encoding" in refusal(content)
        assert [*balances(content, encoding=encoding)] == [name]
    assert "line 2: the text is not utf-8" in refusal(
        rows.format("Müller").encode("cp1252"), encoding="utf-8"
    )


def test_a_stray_byte_does_not_spoil_the_ids(balances):
    assert [*balances("account,date,balance,note\n账户,2023-01-13,1,caf".encode() + b"\xe9\n")] == ["账户"]


def test_ambiguous_dates(balances, refusal):
    rows = "date,balance / 03/04/2023,1 / 04/04/2023,2"
    assert 'line 2: "03/04/2023" in column "date" is ambiguous' in refusal(rows)
    assert "--date-format dmy or --date-format mdy" in refusal(rows)
    assert balances(rows, date_format="dmy") == {"data": [1, 2]}
    assert len(balances(rows, date_format="mdy")["data"]) == 32
    assert balances(rows.replace("/04/", ".04.")) == {"data": [1, 2]}


def test_ambiguous_numbers(balances, refusal):
    rows = "date;balance / 2023-01-01;5 / 2023-01-02;1.234"
    assert 'line 3: "1.234" in column "balance" is ambiguous' in refusal(rows)
    assert "--decimal" in refusal(rows)
    assert balances(rows, decimal=",") == {"data": [5, 1234]}
    assert balances(rows, decimal=".") == {"data": [5, 1.234]}


def test_the_last_row_of_a_long_file_can_settle_the_spellings(balances, small_blocks):
    rows = " / ".join(f"A{number};01/02/2023;1.234" for number in range(500))
    found = balances(f"account;date;balance / {rows} / Z;13/02/2023;0,5")
    assert (found["A0"][0], found["Z"][-1], balances.first_day) == (1234, 0.5, "2023-02-01")


def test_extracts_settle_the_order_of_dates_together(balances, write):
    files = [write(f"account,date,balance / A,{day}/01/2023,{day}", f"{day}.csv") for day in (11, 12, 13)]
    assert balances(files) == {"A": [11, 12, 13]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,31/02/2023,1", '"31/02/2023" in column "date" is not a date'),
        ("A,01/14/2023,1", '"01/14/2023" in column "date" is not spelled like the other dates'),
        ("A,2023-02-01,1", "is not spelled like the other dates"),
        ("A,14/01/0223,1", "is not a date from 1900 to 2199"),
        ("A,,1", '"" in column "date" is not a date'),
        ("A,14/01/2023,abc", '"abc" in column "balance" is not a number'),
        ('A,14/01/2023,"1,5"', '"1,5" in column "balance" is not a number (the decimal mark is "."'),
        ("A,14/01/2023,1,234.50", "the row has 4 fields and the header has 3"),
        ("A,14/01/2023", "the row has 2 fields and the header has 3"),
        (",14/01/2023,1", 'the account in column "account" is empty'),
        ("A" * 2000 + ",14/01/2023,1", "longer than the limit of 1024 bytes"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_row_is_named_by_line_and_column(balances, refusal, small_blocks, row, message):
    good = " / ".join(f'"B\n{number}",{13 + number % 9}/01/2023,1.5' for number in range(100))
    rows = f"Title / account,date,balance / {good} /  / {row} / C,20/01/2023,2"
    assert "data.csv, line 204: " in refusal(rows) and message in refusal(rows)
    assert len(balances(rows, skip_bad_rows=True)) == 101
    assert "1 unreadable" in balances.report


def test_an_open_quote_does_not_swallow_rows(refusal):
    rows = 'account,date,balance,note / A,2023-01-01,1,"cut / A,2023-01-02,2,x / A,2023-01-03,3,"y"'
    assert "a quote opens a field and is not closed" in refusal(
        rows.replace("note /", "note / B,2023-01-01,1,z /")
    )


def test_a_second_table_with_other_columns_is_refused(refusal):
    rows = "date,debit,credit / 2023-01-01,1, / date,credit,debit / 2023-01-02,1,"
    assert "line 3: a second header" in refusal(rows)
