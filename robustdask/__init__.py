"""Find spikes and level shifts in millions of daily bank-account balances."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that importing the package loads no kernel, torch or matplotlib.
_HOMES = {
    "RobustDaskError": "errors",
    "Run": "jobs.run",
    "Screening": "methods.screening",
    "agreement": "jobs.agreement",
    "compare_sample": "methods.representation",
    "detect": "jobs.detect",
    "har": "methods.detectors.har",
    "lte": "methods.trend",
    "open_run": "jobs.run",
    "screen": "methods.screening",
    "subset": "methods.subsets",
    "cluster_series": "jobs.cluster",
    "explore": "views.explorer",
    "report": "views.report",
    "open_clusters": "jobs.cluster",
    "open_scatter": "store.scatter",
    "monte_carlo": "jobs.monte_carlo",
    "features": "methods.features",
    "nhar": "methods.detectors.nhar",
    "train_nhar": "methods.training",
    "update": "jobs.update",
    "ingest": "readers.ingest",
    "open_balances": "store.balances",
    "scatter": "methods.scatter",
    "simulate": "simulation.simulate",
    "true_events": "simulation.simulate",
}
__all__ = sorted([*_HOMES, "plot"])


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("robustdask.views.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'robustdask' has no attribute {name!r}")
    return getattr(import_module(f"robustdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


import_module("robustdask.views.accessor")  # registers .robust on xarray objects
