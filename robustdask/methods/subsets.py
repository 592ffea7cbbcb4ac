"""Subsets of accounts: a seeded sample, or a list of ids."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, check_count
from robustdask.phrases import counted, listed
from robustdask.store.ids import positions

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_IDS_AT_ONCE = 2**16  # Hashing makes a Python string of each.


def sample_positions(ids: pd.Index, size: int, seed: int) -> np.ndarray:
    """The sorted positions of a random sample: the ``size`` ids with the lowest seeded hashes.

    The same accounts are drawn whatever their order, and a larger sample contains a smaller one.
    """
    key = hashlib.sha256(str(seed).encode()).hexdigest()[:16]
    return np.sort(np.argsort(hash_ids(ids, key), kind="stable")[:size])


def hash_ids(ids: pd.Index, key: str) -> np.ndarray:
    """A hash of each id, under a ``key`` of 16 characters."""
    hashes = [
        pd.util.hash_array(ids[start : start + _IDS_AT_ONCE].to_numpy(object), hash_key=key, categorize=False)
        for start in range(0, len(ids), _IDS_AT_ONCE)
    ]
    return np.concatenate(hashes)


def id_positions(known: pd.Index, wanted: Sequence[str]) -> np.ndarray:
    """The sorted positions of the wanted ids, all of which must be known."""
    if isinstance(wanted, xr.DataArray):
        wanted = wanted.values.ravel().tolist()
    ids = pd.Index([wanted] if isinstance(wanted, str) else list(wanted)).astype(str).unique()
    if not len(ids):
        raise InputError("The list of account ids is empty.")
    rows = np.flatnonzero(positions(ids, known) >= 0)  # An id that the data repeats has all its rows.
    if absent := ids[positions(known[rows], ids) < 0].tolist():
        raise InputError(f"The balances lack {counted(len(absent), 'listed account')}: {listed(absent)}.")
    return rows


def subset(
    data: Labelled, *, sample: int | None = None, ids: Sequence[str] | None = None, seed: int = 0
) -> Labelled:
    """Select a seeded random sample of accounts, or those with some ids, lazily.

    Parameters
    ----------
    data
        Any Dataset or DataArray with the dimension ``series``.
    sample
        How many accounts to draw. A larger sample with the same seed contains a smaller one.
    ids
        The accounts to keep. One text is one id. To give a file of ids, use ``robustdask.detect``.
    seed
        Seeds the sample, which does not depend on the order of the accounts.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Those accounts, in their order in ``data``. With neither ``sample`` nor ``ids``, all of them.

    Raises
    ------
    InputError
        If both are given, the sample is larger than the data, or ``ids`` is empty or has an unknown id.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.subset(rd.simulate(1000), sample=50).sizes["series"]
    50
    """
    if sample is not None and ids is not None:
        raise InputError("Give a sample size or a list of ids, not both.")
    if ids is not None:
        return data.isel(series=id_positions(data.get_index("series").astype(str), ids))
    if sample is None:
        return data
    check_count("sample", sample, 1)
    if sample > data.sizes["series"]:
        raise InputError(f"sample, {sample:,}, exceeds the number of accounts, {data.sizes['series']:,}.")
    return data.isel(series=sample_positions(data.get_index("series").astype(str), sample, seed))
