"""Find spikes and level shifts in millions of daily bank-account balances.

The names here and in ``robustdask.plot`` are public. Every other module may change in any release.

Examples
--------
>>> import robustdask as rd
>>> len(rd.detect(rd.simulate(20, 200), top=3).events)
3
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Each name is imported on first use, so that importing the package loads no kernel, torch or matplotlib.
_HOMES = {
    "BusyError": "errors",
    "ClusterError": "errors",
    "InputError": "errors",
    "OutputExistsError": "errors",
    "RobustDaskError": "errors",
    "StoreError": "errors",
    "agreement": "jobs.agreement",
    "cluster_series": "jobs.clustering",
    "open_clusters": "jobs.clustering",
    "Clusters": "jobs.clustering_report",
    "detect": "jobs.detect",
    "info": "jobs.info",
    "Study": "jobs.monte_carlo",
    "monte_carlo": "jobs.monte_carlo",
    "Run": "jobs.run",
    "open_run": "jobs.run",
    "Summary": "jobs.summary",
    "update": "jobs.update",
    "Update": "jobs.update_report",
    "har": "methods.detectors.har",
    "nhar": "methods.detectors.nhar",
    "features": "methods.features",
    "compare_sample": "methods.representation",
    "scatter": "methods.scatter",
    "Screening": "methods.screening",
    "screen": "methods.screening",
    "subset": "methods.subsets",
    "train_nhar": "methods.training",
    "lte": "methods.trend",
    "ingest": "readers.ingest",
    "simulate": "simulation.simulate",
    "true_events": "simulation.simulate",
    "open_balances": "store.balances",
    "open_scatter": "store.scatter",
    "explore": "views.explorer",
    "report": "views.report",
}
__all__ = sorted([*_HOMES, "plot"])

if TYPE_CHECKING:  # The same names, for type checkers and editors.
    from robustdask import plot as plot
    from robustdask.errors import BusyError as BusyError
    from robustdask.errors import ClusterError as ClusterError
    from robustdask.errors import InputError as InputError
    from robustdask.errors import OutputExistsError as OutputExistsError
    from robustdask.errors import RobustDaskError as RobustDaskError
    from robustdask.errors import StoreError as StoreError
    from robustdask.jobs.agreement import agreement as agreement
    from robustdask.jobs.clustering import cluster_series as cluster_series
    from robustdask.jobs.clustering import open_clusters as open_clusters
    from robustdask.jobs.clustering_report import Clusters as Clusters
    from robustdask.jobs.detect import detect as detect
    from robustdask.jobs.info import info as info
    from robustdask.jobs.monte_carlo import Study as Study
    from robustdask.jobs.monte_carlo import monte_carlo as monte_carlo
    from robustdask.jobs.run import Run as Run
    from robustdask.jobs.run import open_run as open_run
    from robustdask.jobs.summary import Summary as Summary
    from robustdask.jobs.update import update as update
    from robustdask.jobs.update_report import Update as Update
    from robustdask.methods.detectors.har import har as har
    from robustdask.methods.detectors.nhar import nhar as nhar
    from robustdask.methods.features import features as features
    from robustdask.methods.representation import compare_sample as compare_sample
    from robustdask.methods.scatter import scatter as scatter
    from robustdask.methods.screening import Screening as Screening
    from robustdask.methods.screening import screen as screen
    from robustdask.methods.subsets import subset as subset
    from robustdask.methods.training import train_nhar as train_nhar
    from robustdask.methods.trend import lte as lte
    from robustdask.readers.ingest import ingest as ingest
    from robustdask.simulation.simulate import simulate as simulate
    from robustdask.simulation.simulate import true_events as true_events
    from robustdask.store.balances import open_balances as open_balances
    from robustdask.store.scatter import open_scatter as open_scatter
    from robustdask.views.explorer import explore as explore
    from robustdask.views.report import report as report
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return import_module("robustdask.plot")
        if name not in _HOMES:
            raise AttributeError(f"module 'robustdask' has no attribute {name!r}")
        return getattr(import_module(f"robustdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


import_module("robustdask.views.accessor")  # registers .robust on xarray objects
