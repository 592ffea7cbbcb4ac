"""Replay a history morning by morning, and see which cases each method would have reported, and when."""

from robustdask.jobs.studies.backtest.results import Backtest
from robustdask.jobs.studies.backtest.study import backtest

__all__ = ["Backtest", "backtest"]
