"""Beyond the paper: catch an incident by the next morning, within a budget of alerts.

``detector`` holds the options and meets the detector contract. To fit, ``preparing`` learns from the accounts
that ``sampling`` chooses, and keeps what ``stored`` declares. Each day, ``scoring`` scores the moves,
``incident_events`` folds the flagged ones into events, and ``reasons`` puts those into words. The numerical
work is in ``kernels.monitor``, and the method is described in docs/methods/monitor.md.
"""

from robustdask.methods.detectors.monitor.detector import Monitor

__all__ = ["Monitor"]
