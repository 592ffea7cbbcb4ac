"""Keep Python's collector of cycles from searching, again and again, the objects that imports leave."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Python's default of 700 or 2,000 costs a command a sixth of its start-up. Far more than this would let
# cycles that hold large arrays pile up.
_OBJECTS_BETWEEN_SEARCHES = 30_000


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """A context for work that makes many small objects and keeps them."""
    before = gc.get_threshold()
    if 0 < before[0] < _OBJECTS_BETWEEN_SEARCHES:
        gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
