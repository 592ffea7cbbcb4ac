"""Ingest's speed and peak memory in each format, beside those of CSV in the same run.

python -m benchmarks.formats [FORMAT...] [--rows N] [--folder DIR]

Each figure is of the whole command, in a new process. The speed leaves out what the command takes for a
file of a few rows, which is start-up. A sheet holds only so many rows, so workbooks get fewer.
"""

import argparse
import datetime as dt
import shutil
import sqlite3
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.orc
import pyarrow.parquet as pq

from benchmarks.ingest import DAYS, long_rows
from benchmarks.measure import print_table, robustdask, run_measured, scratch
from tests import postgres
from tests.readers import standards, workbooks

FEW_ROWS = DAYS
ENTRIES, STATEMENT_DAYS = 100, 20
MOST_ROWS = {"xlsx": 200_000, "ods": 200_000, "xls": 65_000}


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
    with databases.connected(databases.engine_for(url)) as connection:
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


def measure(name, rows, folder):
    """The seconds and the peak bytes of ingesting a few rows, and then ``rows``."""
    results = []
    with scratch(folder) as place, ExitStack() as stack:
        server = stack.enter_context(postgres.server()) if name == "PostgreSQL" else None
        for count in (FEW_ROWS, rows):
            source = _postgresql(count, server) if server else place / f"rows-{count}"
            if not server:
                WRITERS[name](count, source)
            results.append(run_measured(robustdask("ingest", source, place / "bank.zarr", "--quiet")))
            shutil.rmtree(place / "bank.zarr")
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(WRITERS))
    parser.add_argument("--rows", type=int, default=300_000)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    table = []
    for name in arguments.formats or WRITERS:
        # The formats that Arrow parses are so fast that fewer rows would be lost in the start-up.
        is_quick = name in ("CSV", "Parquet", "Feather", "ORC", "Delta")
        rows = min(max(arguments.rows, 5_000_000 * is_quick), MOST_ROWS.get(name, np.inf))
        (start_up, _), (seconds, peak) = measure(name, rows, arguments.folder)
        table.append([name, rows, rows / max(seconds - start_up, 1e-3), peak])
    print_table(
        ["Format", "Rows", "Thousand rows a second", f"Time beside {table[0][0]}", "Peak memory (GB)"],
        [
            [name, f"{rows:,}", f"{speed / 1e3:,.0f}", f"{table[0][2] / speed:.1f}", f"{peak / 1e9:.2f}"]
            for name, rows, speed, peak in table
        ],
    )


if __name__ == "__main__":
    main()
