"""The detectors that the accuracy benchmark compares, and how their events are matched with planted ones.

Each takes balances (panel, account, day), their first day and a budget, and returns a table of events by
position, with at least that many in each panel.
"""

import warnings
from importlib import import_module

import numpy as np
import pandas as pd

import robustdask as rd
from robustdask.store.panel import make_dataset

# PyOD's detectors that need no neural network and score a panel in about a second. With pandas 3, ADTK's
# detectors of spikes and shifts (PersistAD, LevelShiftAD, AutoregressionAD) stop with a TypeError.
PYOD = {
    "ECOD": "ecod",
    "COPOD": "copod",
    "HBOS": "hbos",
    "PCA": "pca",
    "IForest": "iforest",
    "KNN": "knn",
    "SpectralResidual": "ts_spectral_residual",
}


def dataset(balance, first_day):
    """Balances (account, day) as a Dataset whose ids are the row numbers."""
    return make_dataset(balance, pd.Index(np.arange(len(balance)).astype(str)), first_day)


def by_position(events, first_day):
    """An event table with ``row`` and ``day`` as numbers."""
    row = events["series"].str.lstrip("A").astype(int)
    return events.assign(row=row, day=(events["day"] - pd.Timestamp(first_day)).dt.days)


def ours(method):
    """One of robustdask's methods. An account's scores are its own, so all panels can share one run."""

    def detect(panels, first_day, budget):
        top = 2 * budget * len(panels)
        run = rd.detect(dataset(np.concatenate(panels), first_day), method, top=top, screen=False)
        while True:
            events = by_position(run.events, first_day)
            counts = np.bincount(events["row"] // panels.shape[1], minlength=len(panels))
            if counts.min() >= budget or len(events) < top:
                return events
            top *= 2
            run = run.with_threshold(top=top)

    return detect


def change_z(balance):
    """Each day's change as a z-score among its account's changes; 0 where there is none."""
    change = np.diff(balance, prepend=np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        z = (change - np.nanmean(change, -1, keepdims=True)) / np.nanstd(change, -1, keepdims=True)
    return np.nan_to_num(z, posinf=0, neginf=0)


def peaks(scores, dated_by):
    """One event for each local maximum of (account, day), so that a spike's echo does not use up the budget.

    It is dated a day earlier if that day's ``dated_by`` is over half the peak's: the peak was then the echo.
    """
    before, after = np.roll(scores, 1, axis=1), np.roll(scores, -1, axis=1)
    rows, days = np.nonzero((scores > before) & (scores >= after))
    size = np.abs(dated_by)
    echo = size[rows, days - 1] > size[rows, days] / 2
    echo &= size[rows, days - 1] > size[rows, (days + 1) % size.shape[1]]
    return pd.DataFrame({"row": rows, "day": days - echo, "score": scores[rows, days]})


def z_score(panels, first_day, budget):
    z = change_z(np.concatenate(panels))
    return peaks(np.abs(z), z)


def pyod_model(name):
    """A PyOD detector with its default settings, seeded."""
    model = getattr(import_module(f"pyod.models.{PYOD[name]}"), name)()
    if hasattr(model, "random_state"):
        model.random_state = 0
    return model


def pyod_features(z):
    """Each day's standardised change, and the next day's."""
    return np.column_stack([z.ravel(), np.roll(z, -1, axis=1).ravel()])


def pyod(name):
    """A PyOD detector: a series detector on each account's changes, any other on all of a panel's days."""

    def score(z):
        if PYOD[name].startswith("ts_"):
            return np.array([pyod_model(name).fit(row).decision_scores_ for row in z])
        return pyod_model(name).fit(pyod_features(z)).decision_scores_.reshape(z.shape)

    def detect(panels, first_day, budget):
        z = change_z(panels)
        with warnings.catch_warnings(action="ignore"):
            return peaks(np.concatenate([score(one) for one in z]), np.concatenate(z))

    return detect


def best_of_each(events, panel_size, budget):
    """The ``budget`` highest events of each panel."""
    ranked = events.sort_values("score", ascending=False, kind="stable")
    return ranked.groupby(ranked["row"] // panel_size).head(budget)


def match(truth, events, early=1, late=2):
    """``truth``, with whether each event was ``found``, and with the ``right`` type and sign."""
    pairs = truth.reset_index().merge(events.reindex(columns=["row", "day", "type", "sign"]), on="row")
    lag = pairs["day_y"] - pairs["day_x"]
    pairs = pairs.assign(lag=lag.abs())[lag.between(-early, late)].sort_values("lag").drop_duplicates("index")
    right = (pairs["type_x"] == pairs["type_y"]) & (pairs["sign_x"] == pairs["sign_y"])
    return truth.assign(found=truth.index.isin(pairs["index"]), right=truth.index.isin(pairs["index"][right]))
