"""The Monte Carlo study of section 3 of the paper.

``study`` is the entry. It runs each ``replication``, keeps it in a ``study_folder``, and sums them up in
``tables``.
"""

from robustdask.jobs.studies.monte_carlo.study import Study, monte_carlo

__all__ = ["Study", "monte_carlo"]
