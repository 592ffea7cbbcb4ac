"""Beyond the paper: catch an incident by the next morning, within a budget of alerts. See docs/monitor.md."""

from robustdask.methods.detectors.monitor.detector import Monitor

__all__ = ["Monitor"]
