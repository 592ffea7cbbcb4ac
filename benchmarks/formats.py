"""Ingest's speed in each format beside that of CSV, and its peak memory.

python -m benchmarks.formats speed|memory [FORMAT...] [--folder DIR]

Speed is of a warm process, up to a finished store. Memory is of the whole command, for 10 million rows or
for as many as a sheet holds; the five banking standards take some minutes each.
"""

import argparse
import datetime as dt
import sqlite3
import sys
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.orc
import pyarrow.parquet as pq

import robustdask as rd
from benchmarks.ingest import DAYS, long_rows
from benchmarks.measure import best_time, print_table, robustdask, run_measured, scratch
from robustdask import execution
from tests import postgres
from tests.readers import standards, workbooks

FEW_ROWS = DAYS
ENTRIES, STATEMENT_DAYS = 100, 20
SHEET_ROWS = {"xlsx": 1_000_000, "ods": 1_000_000, "xls": 65_000}
# Enough for each to take a second or two.
TIMED_ROWS = dict.fromkeys(("CSV", "Parquet", "Feather", "ORC", "Delta"), 3_000_000)
TIMED_ROWS |= dict.fromkeys(("JSON-Lines", "JSON", "SQLite", "PostgreSQL", "SAS"), 300_000)
TIMED_ROWS |= dict.fromkeys(SHEET_ROWS, 30_000)


def _batches(rows):
    for table in long_rows(rows):
        yield from table.set_column(0, "account", table["account"].cast(pa.string())).to_batches(2**16)


def _arrow(writer, rows, path):
    with writer(str(path), next(_batches(FEW_ROWS)).schema) as file:
        for batch in _batches(rows):
            file.write(batch)


def _orc(rows, path):
    with pyarrow.orc.ORCWriter(str(path)) as file:
        for batch in _batches(rows):
            file.write(pa.Table.from_batches([batch]))


def _delta(rows, path):
    import deltalake

    schema = next(_batches(FEW_ROWS)).schema
    deltalake.write_deltalake(path, pa.RecordBatchReader.from_batches(schema, _batches(rows)))


def _frames(rows):
    for batch in _batches(rows):
        yield batch.set_column(1, "date", batch["date"].cast(pa.string())).to_pandas()


def _json_lines(rows, path):
    with path.open("w") as file:
        file.writelines(frame.to_json(orient="records", lines=True) for frame in _frames(rows))


def _json(rows, path):
    with path.open("w") as file:
        for number, frame in enumerate(_frames(rows)):
            file.write(("," if number else "[") + frame.to_json(orient="records")[1:-1])
        file.write("]")


def _sqlite(rows, path):
    with closing(sqlite3.connect(path)) as connection:
        for frame in _frames(rows):
            frame.to_sql("balances", connection, index=False, if_exists="append")


def _sas(rows, path):
    import pyreadstat

    frame = pa.Table.from_batches(_batches(rows)).to_pandas()
    frame["date"] = (frame["date"].to_numpy("datetime64[D]") - np.datetime64("1960-01-01")).astype(float)
    pyreadstat.write_sas7bdat(frame, path, variable_format={"date": "DATE9."})


def _sheet(write, rows, path):
    write(workbooks.rows_of(pa.Table.from_batches(_batches(rows)).to_pandas()), path)


def _statements(write, rows, path):
    """A statement of 100 entries over 20 days for each account."""
    rng = np.random.default_rng(0)
    days = [dt.date(2023, 5, 1 + entry * STATEMENT_DAYS // ENTRIES) for entry in range(ENTRIES)]

    def made(account):
        cents = rng.integers(1, 10**6, ENTRIES) * rng.choice([-1, 1], ENTRIES)
        return standards.Made(f"DE{account:020}", 10**6, list(zip(days, cents.tolist(), strict=True)))

    with path.open("w", encoding="utf-8") as file:
        file.writelines(write(map(made, range(rows // ENTRIES))))


def _postgresql(rows, server):
    from robustdask.store import databases

    url = postgres.new_database(server)
    with databases.open_connection(databases.engine_for(url)) as connection:
        connection.exec_driver_sql(
            f"create table balances as select (n / {DAYS})::text as account, date '2022-01-01' + mod(n, "
            f"{DAYS}) as date, (random() * 1e5)::numeric(18, 2) as balance from generate_series(0, "
            f"{rows - 1}) as n"
        )
        connection.commit()
    return url


WRITERS = {
    "CSV": partial(_arrow, pyarrow.csv.CSVWriter),
    "Parquet": partial(_arrow, pq.ParquetWriter),
    "Feather": partial(_arrow, pa.ipc.new_file),
    "ORC": _orc,
    "Delta": _delta,
    "JSON-Lines": _json_lines,
    "JSON": _json,
    "SQLite": _sqlite,
    "PostgreSQL": None,
    "SAS": _sas,
    "xlsx": partial(_sheet, workbooks.write_xlsx),
    "xls": partial(_sheet, workbooks.write_xls),
    "ods": partial(_sheet, workbooks.write_ods),
    "camt": partial(_statements, standards.camt),
    "MT940": partial(_statements, standards.mt940),
    "BAI2": partial(_statements, standards.bai2),
    "OFX": partial(_statements, standards.ofx),
    "QIF": partial(_statements, standards.qif),
}


@contextmanager
def source(name, rows, folder):
    """A source with about so many rows, and the path for its store."""
    with scratch(folder) as place:
        if name == "PostgreSQL":
            with postgres.server() as server:
                yield _postgresql(rows, server), place / "bank.zarr"
        else:
            WRITERS[name](rows, place / "rows")
            yield place / "rows", place / "bank.zarr"


def speed(names, folder):
    found = {}
    for name in names:
        rows = TIMED_ROWS.get(name, 50_000)
        with source(name, rows, folder) as (given, store), execution.using(progress=False):
            found[name] = rows, rows / best_time(partial(rd.ingest, given, store, overwrite=True), 2)
    first = found[names[0]][1]
    print_table(
        ["Format", "Rows", "Thousand rows a second", f"Time a row, beside {names[0]}"],
        [
            [name, f"{rows:,}", f"{rate / 1e3:,.0f}", f"{first / rate:.1f}"]
            for name, (rows, rate) in found.items()
        ],
    )


def memory(names, folder):
    table = []
    for name in names:
        rows = SHEET_ROWS.get(name, 10_000_000)
        with source(name, rows, folder) as (given, store):
            peak = run_measured(robustdask("ingest", given, store, "--quiet"))[1]
        table.append([name, f"{rows:,}", f"{peak / 1e9:.2f}"])
        print(*table[-1], file=sys.stderr, flush=True)
    print_table(["Format", "Rows", "Peak memory (GB)"], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "memory"])
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(WRITERS))
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    {"speed": speed, "memory": memory}[arguments.part](arguments.formats or [*WRITERS], arguments.folder)


if __name__ == "__main__":
    main()
