"""A small bank and its daily files, for tests of daily operation. Day 0 is the first after the fit."""

import numpy as np
import pandas as pd

import robustdask as rd

ACCOUNTS = [f"a{number}" for number in range(12)]
FIT_DAYS = 62  # so that the first updates cross into a new chunk of days
FIRST_MORNING = pd.Timestamp("2024-03-04")


def date(day):
    return FIRST_MORNING + pd.Timedelta(days=day)


def level(day):
    """What every account holds on a day, apart from its jumps. It changes each day."""
    return 5000.0 + day % 5


def file_of(day, **jumps):
    """A day's extract. ``a3=2000`` puts that account this far above the usual level."""
    balances = [level(day) + jumps.get(account, 0) for account in ACCOUNTS]
    return pd.DataFrame({"account": ACCOUNTS, "date": date(day), "balance": balances})


def as_panel(rows):
    """Rows as an xarray object, which updates take faster than a table."""
    table = rows.pivot(index="account", columns="date", values="balance")
    return table.rename_axis(index="series", columns="day").stack().rename("balance").to_xarray()


def fit(folder):
    """Write the store ``bank`` and its ``run`` into a folder, and return the run's path."""
    history = pd.concat([file_of(day) for day in range(-FIT_DAYS, 0)])
    return rd.detect(rd.ingest(as_panel(history), folder / "bank"), "jumps", out=folder / "run").path


def morning(run, day, *, replace=False, **jumps):
    """Update a run with a day's extract, whose jumps are given as in ``file_of``."""
    return rd.update(run, as_panel(file_of(day, **jumps)), replace=replace)


def day_numbers(days):
    return [(day - FIRST_MORNING).days for day in days]


def balances_of(run):
    return rd.open_balances(run.parent / "bank", origin=True).compute()


def files_in(folder):
    """The content of every file, for checking that a command changed nothing."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def carried_forward(stated, n_days):
    """The plain rule for one account: ``stated`` maps a day to ("balance" or "amount", its value)."""
    values, last = [], np.nan
    for day in range(n_days):
        kind, value = stated.get(day, (None, None))
        last = value if kind == "balance" else round(np.nan_to_num(last) + value, 2) if kind else last
        values.append(last)
    return values
