"""The paper's Monte Carlo study."""

from robustdask.jobs.studies.monte_carlo.study import Study, monte_carlo

__all__ = ["Study", "monte_carlo"]
