"""Tables for other programs: text stays text, dates are dates, and money has no noise."""

import io
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import robustdask as rd
from robustdask.jobs.sources import read_ids
from robustdask.jobs.studies.backtest.cases import read_cases
from robustdask.store import exports, money, workbooks

TEXTS = [
    *("=1+1", "+1", "-1", "@A1", "{=A1}", "007", "1e5", "TRUE", "#N/A", "'a", " a ", "http://example.com"),
    *("<b>x</b>", "<r><t>x</t></r>", "_x0041_", "a\x01b", "a\nb", "账户"),
]


def cells_of(table):
    return list(openpyxl.load_workbook(io.BytesIO(exports.as_bytes(table, ".xlsx"))).active.iter_rows())


@pytest.mark.parametrize("dtype", ["str", object, "category"])
def test_text_stays_text_in_any_kind_of_column(dtype):
    table = pd.DataFrame({"=name": pd.Series(TEXTS, dtype=dtype)})
    assert {(cell.data_type, cell.hyperlink, cell.quotePrefix) for [cell] in cells_of(table)} == {
        ("s", None, True)
    }
    assert workbooks.read_workbook(exports.as_bytes(table, ".xlsx"))["=name"].tolist() == TEXTS
    written = pd.read_csv(io.BytesIO(exports.as_bytes(table, ".csv")), dtype=str, keep_default_na=False)[
        "'=name"
    ]
    assert not written.str.match("[=+@-]").any() and written.map(exports.restore_text).tolist() == TEXTS


def test_each_value_is_a_cell_of_its_own_type():
    table = pd.DataFrame(
        {
            "day": np.array(["2024-02-29", "NaT", "1850-01-01"], "datetime64[s]"),
            "at": pd.to_datetime(["2024-03-01 00:30"] * 3).tz_localize("Europe/Rome"),
            "effect": [61_000.1 - 121_900.1, np.nan, np.inf],
            "mixed": [date(2024, 1, 2), True, "=1"],
            "card": [4_000_000_000_000_001, 7, -7],
        }
    )
    _, first, second, third = cells_of(table)
    moment = datetime(2024, 2, 29, 23, 30)
    assert [one.value for one in first] == [
        datetime(2024, 2, 29),
        moment,
        -60_900,
        datetime(2024, 1, 2),
        "4000000000000001",
    ]
    assert [one.value for one in second] == [None, moment, None, True, 7]
    assert [one.value for one in third] == ["1850-01-01 00:00:00", moment, "inf", "=1", -7]
    assert [one.number_format for one in first[:3:2]] == ["yyyy-mm-dd", "#,##0.00##"]
    assert b",'=1," in exports.as_bytes(table, ".csv") and b",-60900.0," in exports.as_bytes(table, ".csv")


def test_a_workbook_has_no_time_in_it_and_loses_no_row(monkeypatch):
    table = pd.DataFrame({"number": range(5)})
    first = exports.as_bytes(table, ".xlsx")
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert exports.as_bytes(table, ".XLSX") == first
    assert openpyxl.load_workbook(io.BytesIO(first)).properties.modified.year == 2000
    monkeypatch.setattr(workbooks, "_ROWS_PER_SHEET", 2)
    sheets = pd.read_excel(io.BytesIO(exports.as_bytes(table, ".xlsx")), sheet_name=None, engine="openpyxl")
    assert [one["number"].tolist() for one in sheets.values()] == [[0, 1], [2, 3], [4]]
    assert [cell.value for [cell] in cells_of(table[:0])] == ["number"]


def test_what_cannot_be_written_is_named_and_leaves_no_file(tmp_path):
    for table, name, message in [
        (pd.DataFrame({"memo": ["x" * 40_000]}), "a.xlsx", '"memo" has 40,000 characters'),
        (pd.DataFrame(), "a.xls", ".xlsx, .csv or .parquet"),
        ([1], "a.csv", "not list"),
    ]:
        with pytest.raises(rd.InputError, match=message):
            rd.export_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_exported_lists_are_read_back(tmp_path):
    day = pd.Timestamp("2024-03-01")
    rd.export_table(
        pd.DataFrame({"series": TEXTS, "first_day": day, "last_day": day}), tmp_path / "list.xlsx"
    )
    cases = read_cases(tmp_path / "list.xlsx")
    assert read_ids(tmp_path / "list.xlsx") == cases["series"].tolist() == TEXTS and set(
        cases["last_day"]
    ) == {day}
    (tmp_path / "list.xlsx").write_bytes(b"series")
    for read in (read_ids, read_cases):
        with pytest.raises(rd.InputError, match="xlsx"):
            read(tmp_path / "list.xlsx")


@given(st.integers(-(10**11), 10**11), st.integers(10**4, 10**11), st.sampled_from([0, 2, 3, 8]))
def test_a_difference_of_balances_is_the_decimal_one(units, move, decimals):
    before, after = (Decimal(one).scaleb(-decimals) for one in (units, units - move))
    assert money.remove_noise([float(after) - float(before)])[0] == float(after - before)


@given(st.floats())
@example(5e-324)
def test_no_value_moves_by_more_than_noise(value):
    np.testing.assert_allclose(money.remove_noise([value]), value, rtol=1e-8)
    np.testing.assert_allclose(money.round_estimates([value]), value, rtol=6e-7)


def test_an_estimate_is_shortened_and_an_exact_sum_is_not():
    assert money.round_estimates([60_901.234567, 1.23456789, 12_345.678, 0]).tolist() == [
        60_901.23,
        1.234568,
        12_345.678,
        0,
    ]
