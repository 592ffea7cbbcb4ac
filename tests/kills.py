"""Stopping a job at a chosen change to the disk or the log, as a kill would."""

import os
from contextlib import contextmanager

import pytest
import sqlalchemy as sa


class Killed(BaseException):
    """Nothing in the package catches this, and no later change gets through either."""


class ChangeCounter:
    """Counts the changes that a job makes, and kills it at the first one that is not allowed."""

    def __init__(self, changes):
        self.allowed, self.made = changes, 0

    def count(self):
        if self.made >= self.allowed:
            raise Killed
        self.made += 1


@contextmanager
def killed_after(changes=10**9):
    """Let this many renames, links, deletions and SQL commits happen, and no more. Yields their count."""
    counter = ChangeCounter(changes)

    def counted(function):
        def call(target, *arguments, **options):
            # The system frees a dead process's locks.
            if not str(target).endswith((".lock", ".writer")):
                counter.count()
            return function(target, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in [
            (os, "replace"),
            (os, "rename"),
            (os, "link"),
            (os, "unlink"),
            (sa.Connection, "commit"),
        ]:
            patch.setattr(owner, name, counted(getattr(owner, name)))
        yield counter


def run_until_killed(job, changes):
    """Run a job with only this many changes allowed, and say whether it was killed before its end."""
    try:
        with killed_after(changes):
            job()
    except Killed:
        return True
    return False
