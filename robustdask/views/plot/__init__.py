"""Figures of a run. Each function takes and returns matplotlib axes, and reads only what it shows."""

from robustdask.views.plot.accounts import account, accounts

__all__ = ["account", "accounts"]
