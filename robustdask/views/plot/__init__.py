"""The paper's figures, and a few more. Each returns matplotlib axes, and reads only what it shows.

A figure of one panel draws on ``ax`` if that is given, and one of several panels on ``axes``.
"""

from robustdask.views.plot.clusters import elbow, profiles
from robustdask.views.plot.distances import covariance, distance
from robustdask.views.plot.events import real_time, timeline
from robustdask.views.plot.histories import account, accounts, scores
from robustdask.views.plot.roc_curves import roc
from robustdask.views.plot.samples import sample
from robustdask.views.plot.thresholds import tail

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
]
