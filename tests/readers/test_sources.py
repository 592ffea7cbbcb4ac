import bz2
import datetime as dt
import decimal
import gzip
import lzma
import zipfile

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import robustdask as rd
from robustdask import execution
from robustdask.errors import InputError, OutputExistsError

TEXT = b"account,date,balance\n007,2023-01-13,1.234\n007,2023-01-15,0.5\n"
EXPECTED = {"007": [1.234, 1.234, 0.5]}
DAYS = pd.to_datetime(["2023-01-13", "2023-01-15"])
LONG = pd.DataFrame({"account": "007", "date": DAYS, "balance": [1.234, 0.5]})
WIDE = LONG.pivot(index="account", columns="date", values="balance")


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd])
def test_compression_is_told_by_content(balances, refusal, pack):
    assert balances(pack(TEXT)) == EXPECTED
    assert "damaged or cut short" in refusal(pack(TEXT)[:-9])


def test_folders_globs_archives_and_urls(balances, write, tmp_path):
    header, first, second = TEXT.splitlines(keepends=True)
    files = [
        write(header + first, "in [1]/a.csv"),
        write(gzip.compress(header + second), "in [1]/b/b.csv.gz"),
    ]
    write(header, "in [1]/holiday.csv"), write(b"x", "in [1]/notes.md"), write(b"\0", "in [1]/.DS_Store")
    assert balances(tmp_path / "in [1]") == EXPECTED
    assert "notes.md" in balances.report and "holiday.csv has no rows" in balances.report
    assert balances([str(tmp_path / "in*/**/*.gz"), *files]) == EXPECTED
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in files:
            archive.write(path, path.name)
    assert balances(tmp_path / "all.zip") == EXPECTED
    fsspec.filesystem("memory").pipe({"/bank/a.csv": header + first, "/bank/b.csv": header + second})
    assert balances("memory://bank") == balances("memory://bank/*.csv") == EXPECTED


def test_urls_that_differ_only_in_their_query_are_two_files(balances):
    header, *rows = TEXT.splitlines(keepends=True)
    files = {f"memory://query/export?part={part}": header + row for part, row in enumerate(rows)}
    fsspec.filesystem("memory").pipe(files)
    assert balances([*files, *files]) == EXPECTED
    assert "2 used, 0 skipped" in balances.report and "part=" not in balances.report


def test_sources_that_cannot_be_read(refusal, tmp_path):
    assert "does not exist" in refusal(tmp_path / "none.csv")
    assert "No file matches" in refusal(tmp_path / "*.csv")
    assert "holds no CSV" in refusal(tmp_path)
    assert "cannot be opened" in refusal("nonsense://x.csv")
    assert "Cannot read a ndarray" in refusal(np.ones((2, 2)))
    assert "is not text" in refusal(bytes(range(32)) * 9)
    assert "damaged" in refusal(b"PAR1 cut short")
    assert "damaged" in refusal(b"PK\3\4 cut short")
    assert "damaged or encrypted" in refusal(b"\xd0\xcf\x11\xe0")


def test_limits(refusal, monkeypatch):
    assert "line 4: the line is longer than the limit" in refusal(TEXT + b"x" * 9_000_000)
    assert "line 30002: the line is longer" in refusal(TEXT + TEXT[21:42] * 29_998 + b"x" * 13_000_000)
    assert "the limit is 100,000" in refusal(b"a," * 100_001 + b"\n1,2\n")
    monkeypatch.setattr("robustdask.readers.tables.files.EXPANSION_ALLOWANCE", 10**6)
    assert "limit on expanded size" in refusal(gzip.compress(TEXT + b"\n" * 10**7))
    monkeypatch.setattr("robustdask.readers.ingest.MAX_CELLS_IN_MEMORY", 2)
    assert "Give ingest a store" in refusal(TEXT)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.astype({"account": "category", "date": str}),
        LONG.assign(date=[20230113, 20230115]),
        LONG.assign(date=(DAYS + pd.Timedelta(hours=23)).tz_localize("America/New_York")),
        LONG.assign(date=DAYS.date, balance=[decimal.Decimal("1.234"), decimal.Decimal("0.5")]),
        LONG.set_index(["account", "date"]),
        LONG.set_axis([7, 3]),
        WIDE.rename(columns=str),
    ],
)
def test_data_frames_and_their_parquet_files(balances, tmp_path, frame):
    frame.to_parquet(tmp_path / "data.parquet")
    assert balances(frame) == balances(tmp_path / "data.parquet") == EXPECTED
    assert balances.first_day == "2023-01-13"


@pytest.mark.parametrize(
    "data",
    [
        WIDE,
        WIDE.rename_axis(index=None, columns=None),
        WIDE.T,
        WIDE.T["007"],
        WIDE.T.to_period("D"),
        WIDE.stack(),
        LONG.assign(balance=[1.234, "0,5"]),
        [LONG[:1], LONG[1:]],
        xr.DataArray(WIDE),
        xr.DataArray(WIDE.T).to_dataset(name="eod").chunk(),
    ],
)
def test_objects(balances, data):
    assert balances(data) == EXPECTED


@pytest.mark.parametrize("kind", [pd.DataFrame, xr.DataArray])
def test_max_gap_holds_for_tables_and_arrays_alike(balances, refusal, kind):
    assert "2023-01-15 is 2 days from the next one" in refusal(kind(WIDE), max_gap=1)
    assert balances(kind(WIDE), max_gap=2) == EXPECTED
    assert "--max-gap must be a whole number" in refusal(kind(WIDE), max_gap=0)


def test_options_for_files_do_not_apply_to_arrays(refusal):
    assert "--header-line is for files" in refusal(xr.DataArray(WIDE), header_line=0)


def test_ids_that_are_numbers(balances, refusal):
    assert [*balances(LONG.assign(account=2**60))] == [str(2**60)]
    assert [*balances(LONG.assign(account=7.0))] == ["7"]
    assert [*balances(WIDE.reset_index(drop=True))] == ["0"]
    assert "may have lost digits" in refusal(LONG.assign(account=1.2345e22))
    assert 'row 2: "inf" in column "balance"' in refusal(LONG.assign(balance=[1, np.inf]))


def test_partitioned_parquet(balances, tmp_path):
    pq.write_to_dataset(pa.table(LONG.astype({"date": str})), tmp_path / "table", partition_cols=["date"])
    assert balances(tmp_path / "table") == EXPECTED


def test_workbooks(balances, refusal, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "this export"])
    sheet = book.create_sheet("Data")
    for row in (["Balances"], [], [None, "Konto", "Datum", "Saldo"], [None, 7, dt.date(2023, 1, 13), 1.234]):
        sheet.append(row)
    sheet["B4"].number_format = "000"
    sheet.append([None, "007", dt.datetime(2023, 1, 15), "0,5 €"])
    book.save(path := tmp_path / "book.xlsx")
    assert balances(path) == EXPECTED
    book.copy_worksheet(sheet)["D5"] = "#REF!"
    book.save(path)
    assert "--sheet" in refusal(path)
    assert balances(path, sheet="Data") == EXPECTED
    assert 'row 5: "#REF!" in column "Saldo"' in refusal(path, sheet="Data Copy")


def test_a_failure_leaves_nothing_and_replaces_nothing(write, tmp_path):
    store, bad = tmp_path / "out" / "bank.zarr", write(TEXT + b"007,2023-01-15,9\n", "bad.csv")
    with pytest.raises(InputError):
        rd.ingest(bad, store)
    assert "balance" not in rd.ingest(write(TEXT), store, dry_run=True)
    assert not [path for path in store.parent.iterdir() if path.suffix != ".lock"]
    rd.ingest(write(TEXT), store)
    with pytest.raises(OutputExistsError):
        rd.ingest(LONG, store)
    with pytest.raises(InputError):
        rd.ingest(bad, store, overwrite=True)
    assert rd.open_balances(store)["balance"].values.tolist() == [EXPECTED["007"]]


def test_a_shuffled_file_of_many_blocks_on_threads_and_on_a_cluster(tmp_path, scheduler_address, monkeypatch):
    monkeypatch.setattr("robustdask.readers.tables.delimited.BLOCK_BYTES", 2**16)
    monkeypatch.setattr("robustdask.store.panel._MOST_SERIES", 128)
    monkeypatch.setattr("robustdask.readers.lazy_panel._FEWEST_CELLS", 1)
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [range(1000), pd.date_range("2023-01-01", periods=60)], names=["id", "day"]
    )
    rows = pd.Series(rng.normal(size=len(index)), index, name="balance").sample(frac=0.5, random_state=0)
    rows.to_csv(tmp_path / "rows.csv")
    expected = rows.unstack().sort_index(axis=1).ffill(axis=1)
    for number, where in enumerate([{"workers": 1}, {"workers": 3}, {"scheduler": scheduler_address}]):
        with execution.using(**where):
            found = rd.ingest(tmp_path / "rows.csv", tmp_path / f"{number}.zarr")["balance"]
        np.testing.assert_array_equal(found.sel(series=[*expected.index.astype(str)]), expected)
