"""Each kind of figure in the paper, and a few more.

Every function returns matplotlib axes, and reads only what it shows, so drawing an account takes about as
long in a run of millions as in a small one. A figure of one panel draws on ``ax`` if that is given, and one
of several panels on ``axes``. A run can be given by its path.

A store records no currency. To name yours, call ``set_ylabel`` on the result.
"""

from robustdask.views.figures.cluster_profiles import elbow, profiles
from robustdask.views.figures.distances import covariance, distance
from robustdask.views.figures.events import real_time, timeline
from robustdask.views.figures.histories import account, accounts, scores
from robustdask.views.figures.roc_curves import roc
from robustdask.views.figures.samples import sample
from robustdask.views.figures.thresholds import tail
from robustdask.views.figures.workloads import workload

__all__ = [
    "account",
    "accounts",
    "covariance",
    "distance",
    "elbow",
    "profiles",
    "real_time",
    "roc",
    "sample",
    "scores",
    "tail",
    "timeline",
    "workload",
]
