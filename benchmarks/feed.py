"""Give the real Berka days to a store one at a time, and count the warnings of the feed checks.

python -m benchmarks.feed [FORM]... [--from 1993-07-01] [--until 1998-12-31]
"""

import argparse

import pandas as pd

import robustdask as rd
from benchmarks.measure import print_table, real_data, scratch
from robustdask import execution
from robustdask.jobs.daily.feed import read_feed
from robustdask.jobs.daily.feed_checks import check_feed
from robustdask.readers.options import ReadOptions
from robustdask.store import appending
from robustdask.store.balances import BalanceStore
from robustdask.store.folder import locked

FORMS = ("openings", "balances", "ledger", "amounts")
LEDGER_OPTIONS = {"debit_types": "VYDAJ,VYBER", "date_format": "%y%m%d"}


def rows_by_day(data, form):
    """The rows of one form of the data, the day of each, and the options that read them."""
    if form in ("ledger", "amounts"):
        rows = pd.read_csv(data / "berka/ledger.csv", sep=";", dtype=str)
        rows = rows.drop(columns="balance") if form == "amounts" else rows
        return rows, pd.to_datetime(rows["date"], format="%y%m%d"), LEDGER_OPTIONS
    name = "first_accounts.parquet" if form == "openings" else "closing_balances.csv"
    rows = rd.ingest(data / "berka" / name)["balance"].to_series().dropna().reset_index()
    return rows, rows["day"], {}


def replay(data, form, folder, start, until):
    """The warnings that the days from ``start`` to ``until`` draw, and how many files there were."""
    rows, days, options = rows_by_day(data, form)
    rd.ingest(rows[days < start], folder / "bank", **options)
    later, found = sorted(set(days[days.between(start, until)])), []
    with locked(folder / "bank"):
        store = appending.for_writing(BalanceStore.open(folder / "bank"))
        for day in later:  # These are the steps of an update, less the scoring, which the checks do not use.
            incoming = read_feed(rows[days == day], ReadOptions(**options), store)
            found += [f"{day:%Y-%m-%d}: {warning}" for warning in check_feed(store, incoming)]
            store, _ = appending.apply(appending.plan(store, incoming, replace_values=False), None)
    return found, len(later)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    parser.add_argument("--from", dest="start", default="1993-07-01")
    parser.add_argument("--until", default="1998-12-31")
    arguments, table = parser.parse_args(), []
    for form in arguments.forms or FORMS:
        with scratch() as folder, execution.using(progress=False):
            found, days = replay(real_data(), form, folder, arguments.start, arguments.until)
        print(*found, sep="\n", flush=True)
        table.append([form, days, len(found)])
    print_table(["Feed", "Files", "Warnings"], table)


if __name__ == "__main__":
    main()
