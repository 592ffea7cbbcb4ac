"""The notebook explorer. Only its ``app`` and ``controls`` need ipywidgets."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from robustdask.errors import InputError, RobustDaskError
from robustdask.jobs.runs.run import RunLike, as_run
from robustdask.jobs.studies.clustering import is_clustered, open_clusters
from robustdask.jobs.studies.clustering_report import Clusters

if TYPE_CHECKING:
    from robustdask.views.explorer.app import Explorer


def explore(run: RunLike, clusters: Clusters | None = None) -> "Explorer":
    """Browse a run's events in a notebook: filter them, and see each one's account and why it stands out.

    Needs the ``notebook`` extra. Nothing done in the explorer changes the stored run.

    Parameters
    ----------
    run
        A run, or its path.
    clusters
        A result of ``robustdask.cluster_series`` to filter by. By default the one stored in the run, if any.

    Returns
    -------
    Explorer
        An ipywidgets box. Its ``selection`` is the table of the events that pass the filters.

    Examples
    --------
    >>> import robustdask as rd
    >>> explorer = rd.explore(rd.detect(rd.simulate(20, 200), top=3))
    >>> len(explorer.selection)
    3
    """
    if find_spec("ipywidgets") is None:
        raise RobustDaskError('The explorer needs ipywidgets: pip install "robustdask[notebook]"')
    from robustdask.views.explorer.app import Explorer

    if clusters is not None and not isinstance(clusters, Clusters):
        raise InputError(f"Expected a result of robustdask.cluster_series, not {type(clusters).__name__}.")
    run = as_run(run)
    if clusters is None and is_clustered(run):
        clusters = open_clusters(run)
    return Explorer(run, clusters)
