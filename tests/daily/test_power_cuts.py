"""What a header commits is on the disk before the header is, and the header is before the command ends."""

import os
from pathlib import Path

import pandas as pd
import pytest

import robustdask as rd
from tests.mornings import as_panel, balances_of, file_of, morning

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="it follows Linux's inodes"),
]


class Disk:
    """What a power cut would leave: the content and the names that have been synced, by inode."""

    def __init__(self, root):
        self.root, self.synced, self.commits = root, {}, 0
        for path in (root, *root.rglob("*")):
            self.sync(path)

    def sync(self, path):
        self.synced[path.stat().st_ino] = self.content(path)

    @staticmethod
    def content(path):
        return {one.name: one.stat().st_ino for one in path.iterdir()} if path.is_dir() else path.read_bytes()

    def at_risk(self, folder):
        def is_safe(path):
            inode = path.stat().st_ino
            is_named = self.synced.get(path.parent.stat().st_ino, {}).get(path.name) == inode
            return is_named and (path.is_dir() or self.synced.get(inode) == path.read_bytes())

        # SQLite syncs its own file, and drafts are not committed.
        ours = [path for path in folder.rglob("*") if path.suffix not in (".sqlite", ".partial")]
        return [path for path in ours if not is_safe(path)]


@pytest.fixture
def disk(run, monkeypatch):
    disk, fsync, replace = Disk(run.parent), os.fsync, os.replace

    def synced(descriptor):
        disk.sync(Path(f"/proc/self/fd/{descriptor}"))
        fsync(descriptor)

    def replaced(source, target):
        source, target = Path(source), Path(target)
        if target.name == "zarr.json" and target.parent in (run, run.parent / "bank"):
            assert disk.at_risk(target.parent) == []
            disk.commits += 1
        if (
            target.exists()
            and target.suffix != ".nbi"  # numba's cache, when a kernel has yet to be compiled
            and ".next" not in target.parts
            and not target.parent.name.startswith(("fit-", "prep"))
        ):
            assert disk.synced.get(source.stat().st_ino) == source.read_bytes(), target
        replace(source, target)

    monkeypatch.setattr(os, "fsync", synced)
    monkeypatch.setattr(os, "replace", replaced)
    return disk


@pytest.mark.slow
def test_every_commit_would_survive_a_power_cut(run, disk):
    new_account = pd.concat([file_of(0, a2=3000), file_of(3)[:1].assign(account="new")])
    for job in [
        lambda: morning(run, 2, a1=3000),
        lambda: rd.update(run, as_panel(new_account)),
        lambda: rd.undo(run),
        lambda: rd.refit(run).export(run / "exports/events.csv"),
        lambda: rd.open_run(run).with_threshold(top=1, save=True),
        lambda: rd.ingest(balances_of(run) + 1, run.parent / "bank", overwrite=True),
    ]:
        commits = disk.commits
        job()
        assert disk.commits > commits and disk.at_risk(run.parent) == []


def test_a_resumed_fit_does_not_trust_a_block_that_a_power_cut_emptied(run, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr("robustdask.jobs.fitting.fit.select_events", None)
        rd.detect(run.parent / "bank", "jumps", out=run.with_name("new"))
    next(run.with_name("new").glob("fit-*/largest/c.0")).write_bytes(b"")
    assert set(
        rd.detect(run.parent / "bank", "jumps", out=run.with_name("new")).dataset["largest"].values
    ) == {4}
