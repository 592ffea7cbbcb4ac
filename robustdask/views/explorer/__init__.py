"""The notebook explorer, in which an analyst works through a run's alerts.

``app`` is the widget, and the only part that needs the ``notebook`` extra. It carries requests from the page
in ``static`` to a ``session``, which lists rows through ``queues`` and ``account_groups``, and answers with
the JSON of ``payloads``. On the page's side, start with ``static/controller.js``.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from robustdask.errors import InputError, RobustDaskError
from robustdask.jobs.runs.run import RunLike, as_run
from robustdask.jobs.studies.clustering import is_clustered, open_clusters
from robustdask.jobs.studies.clustering_report import Clusters

if TYPE_CHECKING:
    from robustdask.views.explorer.app import Explorer

_REQUIRED_PACKAGES = ("ipywidgets", "anywidget", "itables", "plotly")


def explore(run: RunLike, clusters: Clusters | None = None, *, by: str | None = None) -> "Explorer":
    """Work a run's alerts in a notebook: a queue, the evidence on each alert, and a key for each verdict.

    It opens on the alerts that are new since the last review, or on the events of a run that has no alerts.
    Verdicts, notes and snoozes go to the run's log at once. Needs the ``notebook`` extra.

    Parameters
    ----------
    run
        A run, or its path.
    clusters
        A result of ``robustdask.cluster_series`` to filter by. By default the one stored in the run, if any.
    by
        The reviewer. By default the name of the user who runs the kernel.

    Returns
    -------
    Explorer
        An ipywidgets box. Its ``queue`` is the table that it lists, and its ``selection`` is the table of the
        events that pass the filters.

    Raises
    ------
    RobustDaskError
        If the ``notebook`` extra is not installed.
    InputError
        If ``clusters`` is not a result of ``robustdask.cluster_series``.
    StoreError
        If there is no finished run at the path.

    Examples
    --------
    >>> import robustdask as rd
    >>> explorer = rd.explore(rd.detect(rd.simulate(20, 200), top=3))
    >>> len(explorer.selection)
    3
    """
    if missing := [name for name in _REQUIRED_PACKAGES if find_spec(name) is None]:
        raise RobustDaskError(f'The explorer needs {", ".join(missing)}: pip install "robustdask[notebook]"')
    from robustdask.jobs.daily.alerts import reviewer_name
    from robustdask.views.explorer.app import Explorer
    from robustdask.views.explorer.session import Session

    if clusters is not None and not isinstance(clusters, Clusters):
        raise InputError(f"Expected a result of robustdask.cluster_series, not {type(clusters).__name__}.")
    run = as_run(run)
    if clusters is None and is_clustered(run):
        clusters = open_clusters(run)
    return Explorer(Session(run, clusters, None if by is None else reviewer_name(by)))
