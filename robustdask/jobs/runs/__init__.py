"""A run as every job sees it: its fit beside its balances, its events and its summary.

``run`` is the public class. ``fitted`` joins a stored fit to its balances, and ``block_readers`` gives a pass
one block of both at a time. ``event_search`` has the passes that find events, ``selection`` chooses their
thresholds, and ``event_table`` and ``steps`` store them and the changes to them.
"""
