"""What the public functions read from a set of stored things, as plain values."""

import json

import numpy as np

import robustdask as rd

RUNS = ("har", "adaptive", "nhar", "com")
THINGS = (*RUNS, "clusters", "model", "scatter", "study")
ADDED_IN_SET_2 = ("alerts", "monitor", "ledger")
STUDY = {"methods": "ar", "series": 5, "days": 120}
# A long array is represented by this many of its values, evenly spaced, and by the total of all of them.
_SAMPLED = 12


def contents(folder, thing):
    """One of ``THINGS`` in ``folder``, read whole."""
    if thing in RUNS:
        found = _run(rd.open_run(folder / f"{thing}.zarr"))
    elif thing == "alerts":
        changes = rd.alerts(folder / "har.zarr", after=0)
        found = _table(
            changes.assign(**{name: changes[name].map(str) for name in ("reviewed_at", "changed_at")})
        )
    elif thing == "monitor":  # A later release must score new days with the stored network as this one did.
        found = _table(rd.update(folder / "monitor.zarr").events.drop(columns="reason"))
    elif thing == "ledger":
        found = _dataset(rd.open_balances(folder / "ledger.zarr", origin=True))
        found["transactions"] = _table(rd.transactions(folder / "ledger.zarr", "A0000003").astype(str))
    elif thing == "clusters":
        found = _clusters(rd.open_clusters(folder / "har.zarr"))
    elif thing == "model":
        # Changes stand in for residuals, since a later release may fit a better trend.
        changes = rd.open_balances(folder / "bank.zarr")["balance"].diff("day")
        found = _dataset(rd.nhar(changes, folder / "model.zarr"))
    elif thing == "scatter":
        found = _dataset(rd.open_scatter(folder / "scatter.zarr"))
    else:
        study = rd.monte_carlo(folder / "study", replications=1, **STUDY)
        found = {"table": _table(study.table), "roc": {name: _array(one) for name, one in study.roc.items()}}
    return json.loads(json.dumps(found), parse_constant=lambda _: None)


def _run(run):
    summary = run.summary().to_dict()
    return {
        "summary": summary,
        "settings": run.settings,
        "events": _table(run.events),
        "excluded": _table(run.excluded[["series", "status"]]),
        "dataset": _dataset(run.dataset),
    }


def _clusters(clusters):
    return {
        "anomalous": clusters.anomalous,
        "members": _table(clusters.members),
        "table": _table(clusters.table),
        "watch_list": _table(clusters.watch_list),
        "dataset": _dataset(clusters.dataset),
    }


def _table(table):
    return {name: _plain(column.to_numpy()) for name, column in table.items()}


def _dataset(dataset):
    variables = sorted(dataset.compute().variables.items())
    return {name: {"dims": one.dims, **_array(one.values)} for name, one in variables}


def _array(values):
    values = np.asarray(values)
    places = np.unique(np.linspace(0, values.size - 1, min(values.size, _SAMPLED)).astype(int))
    found = {"shape": values.shape, "sample": _plain(values.ravel()[places])}
    if values.dtype.kind in "iuf":
        finite = values[np.isfinite(values)]
        found |= {"finite": finite.size, "total_size": float(np.abs(finite).sum(dtype=float))}
    return found


def _plain(values):
    return (values.astype("datetime64[D]").astype(str) if values.dtype.kind == "M" else values).tolist()
