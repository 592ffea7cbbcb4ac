"""Making Python's garbage collector run less often while many lasting objects are made, as by imports."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# With Python's default of 700 or 2,000, collections take a sixth of a command's start-up. A far higher
# threshold would let reference cycles that hold large arrays pile up.
_OBJECTS_BETWEEN_COLLECTIONS = 30_000


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Raise the collector's threshold for the enclosed work, unless it is higher or switched off."""
    thresholds = gc.get_threshold()
    if 0 < thresholds[0] < _OBJECTS_BETWEEN_COLLECTIONS:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
