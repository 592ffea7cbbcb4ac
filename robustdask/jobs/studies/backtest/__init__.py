"""Replay a history morning by morning, and see which cases each method would have reported, and when.

``study`` is the entry. It takes the ``cases``, has ``replay`` find each morning's alerts, and returns the
tables of ``results``.
"""

from robustdask.jobs.studies.backtest.results import Backtest
from robustdask.jobs.studies.backtest.study import backtest

__all__ = ["Backtest", "backtest"]
