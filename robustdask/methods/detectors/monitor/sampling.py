"""Choose and read the accounts that ``monitor`` learns from. The choice goes by id, never by position."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import InputError
from robustdask.methods.block_tasks import block_tasks
from robustdask.methods.fitted_accounts import Arrays
from robustdask.methods.subsets import hash_ids

_LEARNT_FROM = 3000  # accounts; more gave no better network
_LEAST_PER_SEGMENT = 60
# At the default rate these raise 4,000 alerts a year, which fixes the rate to within 2%.
_CALIBRATED_ON = 40_000
_MOST_SEGMENTS = 100


class SampleRows(NamedTuple):
    """The rows to learn from, in random order, and others to calibrate on, of which a small bank has none."""

    learning: np.ndarray
    calibrating: np.ndarray


def segment_names(values: np.ndarray, attribute: str) -> list[str]:
    """The distinct values of an attribute, in order."""
    names = sorted(map(str, pd.unique(values)))
    if len(names) > _MOST_SEGMENTS:
        raise InputError(
            f'The attribute "{attribute}" has {len(names):,} values, and at most {_MOST_SEGMENTS} segments '
            "can be calibrated. Choose a coarser one."
        )
    return names


def segment_codes(values: np.ndarray, names: list[str]) -> np.ndarray:
    """Each value's position among ``names``. One that the fit never saw comes after them all."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    position = {name: number for number, name in enumerate(names)}
    return np.array([position.get(str(value), len(names)) for value in distinct], np.int16)[codes]


def choose_samples(ids: pd.Index, usable: np.ndarray, segment: np.ndarray, seed: int) -> SampleRows:
    """Split the ``usable`` accounts so that every segment is in both parts."""
    hashes, rows = hash_ids(ids, f"{seed % 10**16:016d}"), np.flatnonzero(usable)
    rows = rows[np.argsort(hashes[rows], kind="stable")]
    if len(rows) <= _LEARNT_FROM:
        return SampleRows(rows, rows[:0])
    sizes = np.bincount(segment[rows])[segment[rows]]
    rank = pd.Series(rows).groupby(segment[rows]).cumcount().to_numpy()
    quota = np.minimum(np.maximum(sizes * _LEARNT_FROM // len(rows), _LEAST_PER_SEGMENT), sizes // 2)
    return SampleRows(rows[rank < quota], rows[(rank >= quota) & (rank < quota + _CALIBRATED_ON)])


def mask_of(rows: np.ndarray, count: int) -> np.ndarray:
    """Which of ``count`` accounts are among ``rows``."""
    wanted = np.zeros(count, bool)
    wanted[rows] = True
    return wanted


def read_rows(values: da.Array, origin: da.Array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The balances and origins of some rows, in the order given."""
    tasks = block_tasks(_wanted_rows, values, {"origin": origin}, mask_of(rows, len(values)))
    parts = [(np.empty((0, values.shape[1])), np.empty((0, values.shape[1]), np.uint8))]
    order = np.unique(rows, return_inverse=True)[1]
    balance, origins = (
        np.concatenate(arrays)[order]
        for arrays in zip(*parts, *execution.compute(tasks, "Sampling"), strict=True)
    )
    return balance, origins


def _wanted_rows(
    _: int, wanted: np.ndarray, balance: np.ndarray, state: Arrays
) -> tuple[np.ndarray, np.ndarray]:
    return balance[wanted], state["origin"][wanted]
