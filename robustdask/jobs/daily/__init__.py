"""Daily operation: updates, feed checks, alerts and undo.

Start with ``update``, which calls ``feed`` and ``feed_checks`` to read and check the file, ``scoring`` to
commit the new events as a step of the run, ``log_sync`` to turn that step into alerts, and ``delivery`` to
export them. ``alerts`` and ``decisions`` record what people make of the alerts. ``locking`` and
``catching_up`` finish the work of a command that was stopped.
"""
