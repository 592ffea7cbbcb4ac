"""The figures of ``robustdask.plot``, and the parts of them that the report and the explorer reuse."""
