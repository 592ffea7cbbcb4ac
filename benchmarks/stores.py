"""The balance store that a benchmark of whole commands runs on."""

import argparse
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import robustdask, run_measured
from robustdask.store.balances import BalanceStore

DAYS = 730


def parse_arguments(description):
    """The arguments of a benchmark that takes a size or a store, or measures accuracy instead."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("series", type=int, nargs="?", default=100_000, help="accounts to simulate")
    parser.add_argument("--store", type=Path, help="use this store and simulate none")
    parser.add_argument("--accuracy", action="store_true", help="print the accuracy tables and time nothing")
    return parser.parse_args()


@contextmanager
def workspace(arguments):
    """A scratch folder, the store, a tiny one on which to compile the kernels, and the size in words."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, tiny = arguments.store or folder / "bank.zarr", folder / "tiny.zarr"
        run_measured(robustdask("simulate", tiny, "--series", 200, "--days", DAYS))
        if arguments.store is None:
            run_measured(robustdask("simulate", store, "--series", arguments.series, "--days", DAYS))
        yield folder, store, tiny, "{:,} x {:,}".format(*BalanceStore.open(store).shape)


def cost_rows(measured):
    """Table rows from names and results of ``run_measured``, each timed against the first."""
    base = next(iter(measured.values()))[0]
    return [
        [name, f"{seconds:.1f}", f"{seconds / base:.2f}", f"{peak / 1e6:,.0f}"]
        for name, (seconds, peak) in measured.items()
    ]
