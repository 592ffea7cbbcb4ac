"""Find spikes and level shifts in millions of daily bank-account balances.

The names here and in ``robustdask.plot`` are public. Every other module may change in any release.

Examples
--------
>>> import robustdask as rd
>>> len(rd.detect(rd.simulate(20, 200), top=3).events)
3
"""

from importlib import import_module

from robustdask.garbage_collection import collecting_rarely as _collecting_rarely

__version__ = "0.2.0"

# Each name is imported on first use, so that importing the package loads no kernel, torch or matplotlib.
# __init__.pyi lists the same names.
_HOMES = {
    "BusyError": "errors",
    "ClusterError": "errors",
    "FeedWarning": "errors",
    "InputError": "errors",
    "OutputExistsError": "errors",
    "RobustDaskError": "errors",
    "StoreError": "errors",
    "agreement": "jobs.studies.agreement",
    "Backtest": "jobs.studies.backtest",
    "backtest": "jobs.studies.backtest",
    "cluster_series": "jobs.studies.clustering",
    "open_clusters": "jobs.studies.clustering",
    "Clusters": "jobs.studies.clustering_report",
    "detect": "jobs.fitting.detect",
    "info": "jobs.info",
    "Study": "jobs.studies.monte_carlo",
    "monte_carlo": "jobs.studies.monte_carlo",
    "Run": "jobs.runs.run",
    "open_run": "jobs.runs.run",
    "Summary": "jobs.runs.summary",
    "update": "jobs.daily.update",
    "Update": "jobs.daily.update_report",
    "alerts": "jobs.daily.alerts",
    "review": "jobs.daily.alerts",
    "snooze": "jobs.daily.alerts",
    "transactions": "jobs.daily.transactions",
    "undo": "jobs.daily.undo",
    "refit": "jobs.fitting.refit",
    "har": "methods.detectors.har",
    "nhar": "methods.detectors.nhar",
    "features": "methods.features",
    "compare_sample": "methods.sample_comparison",
    "scatter": "methods.scatter",
    "Screening": "methods.screening",
    "screen": "methods.screening",
    "subset": "methods.subsets",
    "train_nhar": "methods.nhar_training",
    "lte": "methods.trend",
    "ingest": "readers.ingest",
    "simulate": "simulation.simulate",
    "true_events": "simulation.simulate",
    "true_incidents": "simulation.simulate",
    "open_balances": "store.balances",
    "export_table": "store.exports",
    "open_scatter": "store.scatter",
    "case_file": "views.case_file",
    "explore": "views.explorer",
    "report": "views.report",
}
__all__ = sorted([*_HOMES, "plot"])


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("robustdask.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'robustdask' has no attribute {name!r}")
    return getattr(import_module(f"robustdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


with _collecting_rarely():
    import_module("robustdask.views.accessor")  # registers .robust on xarray objects
