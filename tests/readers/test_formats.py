"""Databases, lakehouse tables and other formats, as the programs that write them write them."""

import datetime as dt
import decimal
import json
import random
import sqlite3
import sys
from contextlib import closing, suppress

import dask.dataframe as dd
import deltalake
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.orc
import pyarrow.parquet as pq
import pyreadstat
import pytest
import sqlalchemy as sa
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError
from robustdask.readers.formats import open_tables
from robustdask.readers.ingest_report import Report
from robustdask.readers.options import ReadOptions
from robustdask.store import databases
from tests.readers.test_statements import mutated
from tests.readers.workbooks import rows_of, write_ods, write_xls, write_xlsb, write_xlsx

DAYS = [dt.date(2023, 1, 13), dt.date(2023, 1, 15)]
LONG = pd.DataFrame({"account": ["007", "007", "8"], "date": [*DAYS, DAYS[1]], "balance": [1.234, 0.0, -2.5]})
EXPECTED = {"007": [1.234, 1.234, 0], "8": [None, None, -2.5]}
ARROW = pa.table(LONG)
TEXT_DATES = LONG.astype({"date": str})


def write_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as connection:
        frame.astype({"date": str}).to_sql("balances", connection, index=False)


FILES = {
    "Feather": lambda path: LONG.to_feather(path),
    "ORC": lambda path: pyarrow.orc.write_table(ARROW, path),
    "JSON": lambda path: TEXT_DATES.to_json(path, orient="records", indent=1),
    "JSON Lines": lambda path: TEXT_DATES.to_json(path, orient="records", lines=True),
    "JSON by columns": lambda path: TEXT_DATES.to_json(path),
    "JSON split": lambda path: TEXT_DATES.to_json(path, orient="split"),
    "JSON table": lambda path: TEXT_DATES.to_json(path, orient="table", index=False),
    "SQLite": lambda path: write_sqlite(LONG, path),
    "xls": lambda path: write_xls(rows_of(LONG), path),
    "ods": lambda path: write_ods(rows_of(LONG), path),
    "sas7bdat": lambda path: pyreadstat.write_sas7bdat(LONG, path),
    "xpt": lambda path: pyreadstat.write_xport(LONG, path, file_format_version=5),
    "Delta Lake": lambda path: deltalake.write_deltalake(path, ARROW, partition_by="date"),
    "polars": lambda path: pl.from_arrow(ARROW).write_ipc(path),
}


@pytest.mark.parametrize("name", FILES)
def test_the_format_is_told_by_content(balances, tmp_path, name):
    FILES[name](tmp_path / "export")
    assert (balances(tmp_path / "export"), balances.first_day) == (EXPECTED, "2023-01-13")


@pytest.mark.parametrize("name", ["Feather", "ORC", "JSON", "SQLite", "xls", "ods", "sas7bdat", "xpt"])
def test_a_file_that_is_cut_short_is_refused(refusal, tmp_path, name):
    FILES[name](path := tmp_path / "export")
    content = path.read_bytes()
    assert "data.csv" in refusal(content[: len(content) // 3])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ARROW,
        lambda: ARROW.to_reader(1),
        lambda: pyarrow.dataset.dataset(ARROW),
        lambda: pl.from_arrow(ARROW).with_columns(pl.col("account").cast(pl.Categorical)),
        lambda: pl.from_arrow(ARROW).lazy(),
        lambda: dd.from_pandas(TEXT_DATES, npartitions=2),
        lambda: dd.from_pandas(TEXT_DATES.set_index("account"), npartitions=2),
    ],
)
def test_tables_of_other_libraries(balances, make):
    assert balances(make()) == EXPECTED


@pytest.mark.parametrize("how", ["zarr 2", "zarr 3", "scipy", "h5netcdf"])
def test_files_that_xarray_wrote(balances, tmp_path, how):
    values = [[1.234, 0], [np.nan, -2.5]]
    labels = {"konto": ["007", "8"], "time": pd.to_datetime(DAYS), "Segment": ("konto", ["a", "b"])}
    data = xr.Dataset({"eod": (("konto", "time"), values), "limit": ("konto", [1, 2])}, labels).transpose()
    if how.startswith("zarr"):
        data.assign_coords(
            konto=data["konto"].astype(object), Segment=data["Segment"].astype(object)
        ).to_zarr(tmp_path / "export", zarr_format=int(how[-1]), consolidated=False)
    else:
        data.to_netcdf(tmp_path / "export", engine=how)
    assert balances(tmp_path / "export") == EXPECTED
    assert rd.ingest(tmp_path / "export")["segment"].values.tolist() == ["a", "b"]


def test_nested_json(balances, refusal):
    def account(name, rows):
        return {"iban": name, "transactions": {"booked": rows, "pending": rows[:1]}}

    rows = [{"id": n, "bookingDate": str(day), "value": {"amount": "-1.50"}} for n, day in enumerate(DAYS)]
    content = json.dumps(
        {"date": "2024-01-01", "accounts": [account("A", rows), account("B", rows[1:])]}
    ).encode()
    assert "--table" in refusal(content)
    assert balances(content, table="booked") == {"A": [-1.5, -1.5, -3], "B": [None, None, -1.5]}


@pytest.mark.parametrize("comment", ["# Exported, 1 March", "// Exported", "/* Exported\nby the bank */"])
@pytest.mark.parametrize(("before", "line"), [("", 1), ("[\n", 2)])
def test_a_comment_in_json_is_named(refusal, comment, before, line):
    rest = TEXT_DATES.to_json(orient="records").removeprefix(before.strip())
    assert f"line {line}: there is a comment" in refusal(f"{before}{comment}\n{rest}".encode())


def test_json_in_small_chunks_and_its_limits(balances, refusal, monkeypatch):
    content = TEXT_DATES.to_json(orient="records", indent=1).encode()
    monkeypatch.setattr("robustdask.readers.tables.json_rows._CHUNK", 17)
    assert balances(content) == EXPECTED
    for depth in (70, 5000):
        assert "deeper than the limit" in refusal(b'{"a":' * depth + b"1" + b"}" * depth)
    monkeypatch.setattr("robustdask.readers.tables.json_rows._ROWS_FOR_NAMES", 2)
    assert '"status" could change' in refusal(content.replace(b"-2.5", b'-2.5,"status":"pending"'))
    monkeypatch.setattr("robustdask.readers.tables.json_rows.MAX_JSON_VALUE_BYTES", 20)
    assert "longer than the limit" in refusal(content)


@pytest.mark.parametrize("orient", ["records", "table", "split", "columns"])
def test_damaged_json_gives_only_clear_errors(write, orient):
    rng, content, read = random.Random(orient), TEXT_DATES.to_json(orient=orient).encode(), 0
    for _ in range(150):
        with suppress(InputError):
            for table in open_tables(write(mutated(content, rng)), ReadOptions(), Report()):
                read += len([piece() for piece in table.batch_loaders(range(len(table.names)))])
    assert 0 < read < 150


def test_rows_deleted_from_a_delta_table_stay_deleted(balances, refusal, tmp_path, monkeypatch):
    path = tmp_path / "lake" / "table"
    deltalake.write_deltalake(path, pa.concat_tables([ARROW, pa.table(LONG.assign(account="gone")[:1])]))
    deltalake.DeltaTable(path).delete("account = 'gone'")
    assert balances(path) == balances(path.parent) == EXPECTED
    assert "inside the Delta Lake table" in refusal(path / "*.parquet")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert 'pip install "robustdask[delta]"' in refusal(path)


def test_other_tables_with_a_log_are_not_read_as_plain_files(refusal, write, tmp_path):
    LONG.to_parquet(write(b"", "t/data/a.parquet")), write("{}", "t/metadata/v1.metadata.json")
    assert "Iceberg" in refusal(tmp_path / "t")


def test_sqlite_tables_and_queries(balances, refusal, tmp_path):
    write_sqlite(LONG, path := tmp_path / "bank #1.db")
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("create table notes (text)")
    assert '"balances", "notes"' in refusal(path) and "--table" in refusal(path)
    assert (
        balances(path, table="balances") == balances(f"sqlite:///{path}", table="main.balances") == EXPECTED
    )
    assert balances(path, query="select * from balances where account = '8' and ':a' like '%a';") == {
        "8": [-2.5]
    }
    assert "readonly" in refusal(path, query="delete from balances")
    assert "no table" in refusal(path, table="balances; drop table notes")
    assert "is not a file" in refusal(f"sqlite:///{tmp_path}/none.db") and not (tmp_path / "none.db").exists()


def test_postgresql(balances, refusal, postgres_url, tmp_path, monkeypatch):
    with databases.open_connection(databases.engine_for(postgres_url)) as connection:
        connection.exec_driver_sql('create schema "Mart"')
        connection.exec_driver_sql(
            'create table "Mart".eod (account text, "Date" date, balance numeric(18, 3))'
        )
        connection.execute(
            sa.text('insert into "Mart".eod values (:account, :date, :balance)'), LONG.to_dict("records")
        )
        connection.commit()
    monkeypatch.setattr("robustdask.readers.tables.database._MOST_ROWS", 2)
    assert balances(postgres_url, table="Mart.eod") == EXPECTED
    assert balances(postgres_url, query="""select * from "Mart".eod where account::text like '8%'""") == {
        "8": [-2.5]
    }
    said = [balances.report, refusal(postgres_url, query="select * from nothing"), refusal(postgres_url)]
    assert "does not exist" in said[1]
    refusal(postgres_url, query='with gone as (delete from "Mart".eod returning *) select * from gone')
    rd.ingest(postgres_url, tmp_path / "bank.zarr", table="Mart.eod")
    assert rd.open_balances(tmp_path / "bank.zarr").sizes["series"] == 2
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert sa.make_url(postgres_url).password.encode() not in stored + " ".join(said).encode()


def test_a_mistyped_database_url_does_not_show_its_password(refusal):
    assert "s3c" not in refusal("postgersql://ann:s3c/r@t@127.0.0.1/bank")


def test_midnight_in_rome_as_spark_writes_it(balances, refusal, tmp_path):
    instants = pd.to_datetime(LONG["date"]).dt.tz_localize("Europe/Rome").dt.tz_convert("UTC")
    table = pa.table(LONG.assign(date=instants)).replace_schema_metadata(
        {"org.apache.spark.version": "3.5.0"}
    )
    pq.write_table(table, tmp_path / "spark", use_deprecated_int96_timestamps=True, store_schema=True)
    text = LONG.assign(date=instants.dt.strftime("%Y-%m-%dT%H:%M:%SZ")).to_csv(index=False).encode()
    for source in (tmp_path / "spark", text, LONG.assign(date=instants)):
        assert "--timezone Europe/Rome" in refusal(source)
        assert (balances(source, timezone="Europe/Rome"), balances.first_day) == (EXPECTED, "2023-01-13")
        assert (balances(source, timezone="UTC"), balances.first_day) == (EXPECTED, "2023-01-12")
    balances(LONG.assign(date=instants.dt.tz_localize(None)))
    assert "--timezone" in balances.report
    assert "not a known zone" in refusal(LONG, timezone="Mars/../Rome")


def test_a_time_zone_moves_instants_and_not_dates(balances):
    text = "date,balance / 2023-01-13,1 / 2023-01-15T01:00:00+09:00,2"
    assert (balances(text, timezone="America/Lima"), balances.first_day) == ({"data": [1, 2]}, "2023-01-13")


def test_indexes_as_dask_and_pandas_write_them(balances, tmp_path):
    wide = pd.DataFrame({"date": ["2023-01-13", "2023-01-14"], "A": [1, 2], "B": [3, 4]})
    dd.from_pandas(wide, npartitions=2).to_parquet(tmp_path / "dask")
    assert balances(tmp_path / "dask") == {"A": [1, 2], "B": [3, 4]}
    rows = pd.DataFrame(
        {"date": "2023-01-13", "balance": [5, 6]}, pd.RangeIndex(1001, 1005, 2, name="account")
    )
    rows.to_parquet(tmp_path / "pandas")
    assert pq.read_schema(tmp_path / "pandas").names == ["date", "balance"]
    assert balances(tmp_path / "pandas") == balances(pa.table(rows)) == {"1001": [5], "1003": [6]}


def test_decimal_ids_are_whole_numbers(balances):
    ids = pa.array(map(decimal.Decimal, ["1000", "1000", "0"]), pa.decimal128(38, 10))
    assert [*balances(ARROW.set_column(0, "account", ids))] == ["1000", "0"]


@pytest.mark.parametrize("folder", ["dt={}", "snapshot={:%Y%m%d}", "year={0:%Y}/month={0.month}/day={0:%d}"])
def test_hive_folders(balances, write, tmp_path, folder):
    for day, rows in LONG.groupby("date"):
        rows.drop(columns="date").to_parquet(write(b"", f"t/{folder.format(day)}/000000_0"))
    write(b"", "t/_SUCCESS"), write(b"PAR1", "t/_metadata"), write('{"a": 1}', "t/manifest.json")
    assert (balances(tmp_path / "t"), balances.first_day) == (EXPECTED, "2023-01-13")


def test_plain_serial_dates_count_from_the_writers_epoch(balances, tmp_path):
    def serials(epoch):
        return LONG.assign(date=[(day - epoch).days for day in LONG["date"]])

    rows = rows_of(serials(dt.date(1904, 1, 1)))
    write_xlsx(rows, tmp_path / "xlsx", is_1904=True), write_xls(rows, tmp_path / "xls", is_1904=True)
    pyreadstat.write_sas7bdat(serials(dt.date(1960, 1, 1)), tmp_path / "sas")
    write_xlsb(rows, tmp_path / "xlsb", is_1904=True)
    write_xlsb(rows_of(serials(dt.date(1899, 12, 30))), tmp_path / "xlsb-1900")
    for name in ("xlsx", "xls", "sas", "xlsb", "xlsb-1900"):
        assert (balances(tmp_path / name), balances.first_day) == (EXPECTED, "2023-01-13")


def test_a_formula_with_no_saved_value_is_no_empty_balance(refusal, tmp_path):
    rows = rows_of(LONG.assign(balance=[1, "=C2+1", 3]))
    write_xlsx(rows, tmp_path / "xlsx"), write_ods(rows, tmp_path / "ods")
    write_xls(rows_of(LONG.assign(balance=["=1+1", 2, 3])), tmp_path / "xls")  # which starts on row 2
    for name in ("xlsx", "ods", "xls"):
        assert 'row 3: column "balance" has a formula with no saved value' in refusal(tmp_path / name)


def test_an_xls_templates_blank_row_of_formulas_is_no_data(balances, tmp_path):
    write_xls([*rows_of(LONG), ["", "", '=IF(A6="";"";1)']], tmp_path / "xls")
    assert balances(tmp_path / "xls") == EXPECTED


def test_limits_of_sheets_and_of_ids_in_headers(refusal, tmp_path):
    write_ods(rows_of(LONG), tmp_path / "ods", repeats=10**9)
    assert "more cells than the limit" in refusal(tmp_path / "ods")
    assert "longer than the limit of 1024" in refusal(f"date,A,{'B' * 2000} / 2023-01-13,1,2")


@pytest.mark.posix
def test_paths_that_cannot_be_read(balances, refusal, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "~$book.xlsx does not exist" in refusal("~$book.xlsx")
    write(TEXT_DATES.to_csv(index=False), "~$book.xlsx")
    assert balances("~$book.xlsx") == EXPECTED
    (tmp_path / "in").mkdir(), (tmp_path / "in" / "loop.csv").symlink_to("loop.csv")
    for source in ("in/loop.csv", "in", "in/*.csv", "in/loop.csv/x"):
        assert "symbolic links" in refusal(source)
    assert "too long" in refusal("x" * 5000) and "cannot be the name" in refusal("a\0b")
    assert "symbolic links" in refusal("date,amount / 2023-01-13,-1", opening="in/loop.csv")
