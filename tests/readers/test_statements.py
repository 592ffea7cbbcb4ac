"""The banking standards: what each must give, banks' dialects of them, and damaged files."""

import datetime as dt
import random
import zipfile
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from robustdask.errors import InputError
from robustdask.readers.formats import open_tables
from robustdask.readers.ingest_report import Report
from robustdask.readers.options import ReadOptions
from robustdask.readers.pipeline import read
from tests.readers import standards
from tests.readers.standards import Made

WRITERS = {
    "camt.053.001.02": standards.camt,
    "camt.053.001.08": partial(standards.camt, version="053.001.08"),
    "camt.052.001.06": partial(standards.camt, version="052.001.06"),
    "MT940": standards.mt940,
    "BAI2": standards.bai2,
    "OFX 1": standards.ofx,
    "OFX 2": partial(standards.ofx, version=2),
    "QIF": standards.qif,
}
each_standard = pytest.mark.parametrize("name", WRITERS)


def may(day):
    return dt.date(2023, 5, day)


EARLY = Made("007", 10_000, [(may(15), -2550), (may(15), 50), (may(16), -9000)])
LATE = Made("007", -1500, [(may(18), 100_001)])
OTHER = Made("B2", -500, [(may(16), 700), (may(16), -700), (may(17), 25)])
EXPECTED = {"007": [75, -15, -15, 985.01], "B2": [None, -5, -4.75, -4.75]}


def text(name, *statements):
    return "".join(WRITERS[name](statements or [EARLY, OTHER, LATE]))


@each_standard
def test_several_accounts_and_statements_in_any_encoding(balances, name):
    content = text(name)
    for data in (content.encode(), content.replace("\n", "\r\n").encode("cp1252"), content.encode("utf-16")):
        assert balances(data) == EXPECTED
        assert balances.first_day == "2023-05-15" and "Warning" not in balances.report


@each_standard
def test_folders_and_archives_in_any_order(balances, write, tmp_path, name):
    paths = [write(text(name, one).encode(), f"in/{n}") for n, one in enumerate([LATE, OTHER, EARLY])]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"{path.name}.001")
    assert balances(tmp_path / "in") == balances(tmp_path / "all.zip") == EXPECTED


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "QIF"])
def test_a_statement_that_comes_twice_counts_once(balances, write, name):
    files = [write(text(name).encode(), "a"), write(text(name, EARLY).encode(), "b")]
    for source in (files, text(name, EARLY, OTHER, EARLY, LATE).encode()):
        assert balances(source) == EXPECTED and "Warning" not in balances.report


@each_standard
def test_the_openings_and_the_text_are_given(write, name):
    with read(write(text(name).encode()), keep_transactions=True) as reading:
        assert reading.openings.tolist() == [100, -5] and not reading.relative.any()
        assert np.asarray(reading.origin).tolist() == [[1, 1, 2, 1], [0, 1, 1, 2]]
        assert reading.transactions.rows == 7


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("camt.053.001.02", ">90.00<", ">91.00<"), ("MT940", "D90,00", "D91,00"), ("BAI2", ",9000,", ",9100,")],
)
def test_entries_that_miss_the_closing_balance_get_a_warning(balances, name, old, new):
    assert balances(text(name).replace(old, new).encode()) == EXPECTED
    assert (
        "does not reconcile. Its entries lead to -16.00, and it closes at -15.00" in balances.report
        or name == "BAI2"
    )
    assert "the balance is -15.00 and the amounts lead to -16.00" in balances.report


@each_standard
def test_a_file_that_is_cut_short_is_refused(refusal, name):
    content = text(name)
    assert "cut short" in refusal(content[: content.rindex("Caf")].encode())


def test_one_number_in_two_currencies_is_two_accounts(balances, refusal):
    content = (text("MT940", EARLY) + text("MT940", LATE).replace("EUR", "USD")).encode()
    assert "--id account_currency" in refusal(content)
    assert balances(content, id="account_currency") == {
        "007 EUR": [75, -15, -15, -15],
        "007 USD": [None] * 3 + [985.01],
    }


def test_camt_dialects(balances):
    content = text("camt.053.001.02", EARLY)
    pending = "<Ntry><Amt>5</Amt><CdtDbtInd>DBIT</CdtDbtInd><Sts>PDNG</Sts></Ntry></Stmt>"
    details = "<NtryDtls><TxDtls><Amt>77</Amt><CdtDbtInd>CRDT</CdtDbtInd></TxDtls></NtryDtls><Sts>"
    for changed in (
        content.replace("</Stmt>", pending),
        content.replace("<Sts>", f"<RvslInd>true</RvslInd>{details}"),
        content.replace("<IBAN>007</IBAN>", "<Othr><Id>007</Id></Othr>"),
        content.replace("<BookgDt><Dt>", "<BookgDt><DtTm>").replace(
            "</Dt></BookgDt>", "T23:30:00+02:00</DtTm></BookgDt>"
        ),
        content.replace("BookgDt", "ValDt"),
        content.replace("PRCD", "ITBD"),
        content.replace("PRCD", "OPAV"),
        "\n\n"
        + content.replace("<", "<c:")
        .replace("<c:/", "</c:")
        .replace("<c:?", "<?")
        .replace("xmlns", "xmlns:c"),
    ):
        assert balances(changed.encode()) == {"007": [75, -15]} and "Warning" not in balances.report


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Document", '<!DOCTYPE d [<!ENTITY a SYSTEM "file:///nothing">]><Document', "DOCTYPE"),
        ("&amp;", "&a;", "undefined entity"),
        ("Café", "<a>" * 70, "deeper than the limit of 64"),
        ("Café", "x" * 9_000_000, "longer than the limit of 8 MiB"),
        ("BOOK", "HELD", 'line 7: the status "HELD"'),
        ("25.50", "25,5x", 'line 7: "25,5x" is not an amount'),
        ("2023-05-15", "2023-02-31", "is not a date"),
    ],
    ids=lambda text: text[:12],
)
def test_camt_that_is_refused(refusal, old, new, message):
    assert message in refusal(text("camt.053.001.02").replace(old, new, 1).encode())


def test_the_size_of_a_statement_has_a_limit(refusal, monkeypatch):
    monkeypatch.setattr("robustdask.readers.statements.statement.MAX_STATEMENT_ENTRIES", 2)
    assert "more entries than the limit of 2" in refusal(text("MT940").encode())


def test_mt940_dialects(balances):
    content = text("MT940", EARLY)
    for changed in (
        "{1:F01BANKXX}{2:O940}{4:\n" + content.replace("-\n", "-}{5:{CHK:0}}"),
        "BANKNL2A\n940\n" + content.replace("\n", "  \n\n"),
        content.replace("\n", "@@"),
        content.replace("0515D25,50", "0515RC25,5").replace("0515C0,50", "0515RDR0,5"),
        content.replace("D90,00NTRFNONREF", "D000090,NTRF" + "long reference " * 3 + "//B\nmore"),
        content.replace(",", "."),
        content.replace("D230516EUR", "D230516"),
        content.replace("2305160516", "230519"),
        content.replace("2305150515D", "2305010515D"),
        content.replace("& bar", "at 10\n:20:15 and 11\n:62:00"),
        content.replace(
            ":61:230516", ":62M:C230516EUR75,\n-\n:20:R\n:25:007\n:60M:C230516EUR75,\n:61:230516"
        ),
    ):
        assert balances(changed.encode()) == {"007": [75, -15]} and "Warning" not in balances.report


def test_mt940_books_across_new_year_and_on_30_february(balances):
    head = ":20:R / :25:A / :60F:C{}EUR1, / :61:{}C1,NTRF / :62F:C{}EUR2,"
    for days, booked in (
        (("221229", "2301021230", "221230"), "2022-12-30"),
        (("230227", "230230", "230228"), "2023-02-28"),
    ):
        assert (balances(head.format(*days)), balances.first_day) == ({"A": [2]}, booked)


def bai(*records, currency="USD", status=1):
    return " / ".join(
        [
            "01,B,C,230601,0600,1,,,2/",
            f"02,C,B,{status},230515,,{currency},/",
            *records,
            "98,0,1,4/",
            "99,0,1,6/",
        ]
    )


def test_bai2_dialects(balances, refusal):
    assert balances(bai("03,A,,015,1234,,/", "49,1234,2/", currency="JPY")) == {"A": [1234]}
    assert balances(bai("03,A,KWD,015,-1234/", "49,-1234,2/").replace(" / ", "").encode()) == {"A": [-1.234]}
    entries = ["16,930,300,V,230516,,R/", "88,a, b/c", "16,970,100,S,1,2,3", "16,890,,,,,note"]
    assert balances(bai("03,A,,100,300,1,D,1,0,300,010,500,,,/", "88,045,1,,/", *entries, "49,1201,7/")) == {
        "A": [7]
    }
    assert "Warning" not in balances.report
    assert "test data" in refusal(bai("03,A,,015,1,,/", "49,1,2/", status=4))
    balances(bai("03,A,,015,1,,/", "49,2,2/"))
    assert "control total" in balances.report


def test_bai2_balances_without_entries_are_not_gaps(balances):
    days = [
        bai(f"03,A,,015,{day}00,,/", f"49,{day}00,2/").replace("230515", f"2305{day}")
        for day in range(15, 20)
    ]
    assert balances(" / ".join(days)) == {"A": [15, 16, 17, 18, 19]} and "Warning" not in balances.report


def test_ofx_dialects(balances):
    content = text("OFX 1", EARLY)
    pending = "</BANKTRANLIST><BANKTRANLISTP><STMTTRNP><TRNAMT>-5</STMTTRNP></BANKTRANLISTP>"
    stated = "<STMTTRN><DTPOSTED>20230515<TRNAMT>100.00<NAME>Saldo Anterior</STMTTRN><STMTTRN>"
    for changed in (
        content.replace("\n", ""),
        content.replace(".", ","),
        content.replace("STMTRS", "CCSTMTRS").replace("BANKACCT", "CCACCT"),
        content.replace("</BANKTRANLIST>", pending),
        content.replace("<STMTTRN>", stated, 1),
        content.replace(
            "<MEMO>", "<BANKACCTTO><ACCTID>9</BANKACCTTO><!-- <TRNAMT>1 --><MEMO><![CDATA[<b>]]>"
        ),
        content.replace("0515\n", "0515233000.000[-5:EST]\n"),
        content.replace("</STMTTRN>", ""),
        content.replace("<TRNAMT>-", "<TRNAMT>"),
        content.replace("-15.00\n<DTASOF>20230516", "75.00\n<DTASOF>20230515"),
    ):
        assert balances(changed.encode()) == {"007": [75, -15]}


def test_ofx_accounts_that_share_a_number_stay_apart(balances):
    content = text("OFX 1", EARLY, OTHER).replace("B2", "007\n<ACCTTYPE>SAVINGS")
    assert [*balances(content.encode())] == ["007", "007 SAVINGS"]


def test_instants_in_statements_follow_the_time_zone(balances):
    content = text("OFX 1", LATE).replace("0518\n", "0517230000\n").encode()
    assert (balances(content, timezone="Europe/Rome"), balances.first_day) == (
        {"007": [985.01]},
        "2023-05-18",
    )


def test_qif_dialects(balances, refusal):
    lists = "!Type:Cat / NRent / DHome / E / ^ / "
    rows = (
        "!Type:CCard / D 3/ 4' 3 / U-1,200.50 / T-1,200.50 / SRent / $-1000 / SFood / $-200.50 / ^ / "
        "D4/4/2003 / T2 / ^"
    )
    assert "--date-format" in refusal(lists + rows)
    assert balances(lists + rows, date_format="dmy") == {"data": [-1200.5, -1198.5]}
    assert balances("!Type:Bank / D13.04.2003 / T-1.200,50 / ^") == {"data": [-1200.5]}


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(data)), rng.randrange(len(content))
        pieces = [
            b"",
            bytes([rng.randrange(256)]),
            content[other : other + rng.randint(1, 60)],
            b"9" * 30,
            "²٣".encode(),
        ]
        data[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(
            [*pieces, *(bytes([one]) for one in b"\n,-/<>:0")]
        )
    return bytes(data)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WRITERS if name[-2:] not in ("08", "06")])
def test_damaged_files_give_only_clear_errors(write, name):
    rng, content, outcomes = random.Random(name), text(name).encode(), []
    for trial in range(100):
        path = write(mutated(content, rng))
        outcomes.append("refused")
        with suppress(InputError):
            if trial % 20:  # Most trials stop after the parser, which is quick.
                for table in open_tables(path, ReadOptions(), Report()):
                    [piece() for piece in table.batch_loaders(range(len(table.names)))]
            else:
                with read(path) as reading:
                    reading.dataset.compute()
            outcomes[-1] = "read"
    assert set(outcomes) == {"read", "refused"}


def test_a_camt_booking_time_falls_on_its_day_in_the_banks_zone(balances, refusal):
    entry = "<Ntry><Amt>{}</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts>BOOK</Sts><BookgDt>{}</BookgDt></Ntry>"

    def statement(moment):
        entries = entry.format(10, "<Dt>2024-03-04</Dt>") + entry.format(5, f"<DtTm>{moment}</DtTm>")
        return (
            '<?xml version="1.0"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.02">'
            f"<BkToCstmrStmt><Stmt><Acct><Id><IBAN>A</IBAN></Id></Acct>{entries}</Stmt></BkToCstmrStmt>"
            "</Document>"
        ).encode()

    options = {"timezone": "Europe/Berlin", "opening": 0}
    assert balances(statement("2024-03-04T23:30:00Z"), **options) == {"A": [10, 15]}
    assert balances(statement("2024-03-04T23:30:00"), **options) == {"A": [15]}
    assert "not a date and time" in refusal(statement("2024-03-04T25:30:00Z"), **options)
