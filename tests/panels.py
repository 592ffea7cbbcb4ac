"""Small panels whose events are known by construction."""

import numpy as np
import pandas as pd

from robustdask.store.panel import make_dataset

FIRST_DAY = pd.Timestamp("2022-01-01")


def dataset(values, ids=None):
    values = np.atleast_2d(values)
    return make_dataset(values, ids or [f"a{row}" for row in range(len(values))], FIRST_DAY)


def noisy(n_series, n_days=400, seed=0):
    """A line, a monthly wave and unit noise."""
    t = np.arange(1, n_days + 1)
    return (
        1000
        + 0.05 * t
        + 4 * np.sin(2 * np.pi * t / 30)
        + np.random.default_rng(seed).normal(size=(n_series, n_days))
    )


def staircases(n_series, n_days=400, seed=0):
    """Flat on most days, with moves of about 100 on the others."""
    rng = np.random.default_rng(seed)
    moves = rng.uniform(-170, 170, (n_series, n_days)) * (rng.random((n_series, n_days)) < 0.25)
    return np.round(5000 + moves.cumsum(axis=1), 2)


def day_numbers(events):
    return (events["day"] - FIRST_DAY).dt.days.tolist()


def berka(folder):
    table = pd.read_csv(folder / "berka" / "closing_balances.csv", index_col=0)
    return make_dataset(table.to_numpy(), table.index.astype(str), table.columns[0])
