"""Stopping a job at a chosen change to the disk or the log, as a kill would."""

import os
from contextlib import contextmanager

import pytest
import sqlalchemy as sa


class Killed(BaseException):
    """Nothing in the package catches this, and no later change gets through either."""


class Budget:
    def __init__(self, changes):
        self.left, self.spent = changes, 0

    def spend(self):
        if self.spent >= self.left:
            raise Killed
        self.spent += 1


@contextmanager
def killed_after(changes=10**9):
    """Let this many renames, links, deletions and SQL commits happen, and no more. Yields their count."""
    budget = Budget(changes)

    def counted(function):
        def call(target, *arguments, **options):
            # The system frees a dead process's locks.
            if not str(target).endswith((".lock", ".writer")):
                budget.spend()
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
        yield budget


def dies(job, changes):
    """Run a job, and say whether it was killed."""
    try:
        with killed_after(changes):
            job()
    except Killed:
        return True
    return False
