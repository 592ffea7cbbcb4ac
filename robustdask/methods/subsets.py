"""Subsets of accounts: a seeded sample, or a list of ids."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, check_count
from robustdask.phrases import counted, listed

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_IDS_AT_ONCE = 2**16


def sample_positions(ids: pd.Index, size: int, seed: int) -> np.ndarray:
    """The sorted positions of a random sample: the ``size`` ids with the lowest seeded hashes.

    The same accounts are drawn whatever their order, and a larger sample contains a smaller one.
    """
    key = hashlib.sha256(str(seed).encode()).hexdigest()[:16]
    hashes = [
        pd.util.hash_array(ids[start : start + _IDS_AT_ONCE].to_numpy(object), hash_key=key, categorize=False)
        for start in range(0, len(ids), _IDS_AT_ONCE)
    ]
    return np.sort(np.argsort(np.concatenate(hashes), kind="stable")[:size])


def id_positions(known: pd.Index, wanted: Sequence[str]) -> np.ndarray:
    """The sorted positions of the wanted ids, all of which must be known."""
    if isinstance(wanted, xr.DataArray):
        wanted = wanted.values.ravel().tolist()
    ids = pd.Index([wanted] if isinstance(wanted, str) else list(wanted)).astype(str).unique()
    if not len(ids):
        raise InputError("The list of account ids is empty.")
    positions = np.flatnonzero(known.isin(ids))
    if len(positions) < len(ids):
        absent = ids.difference(known[positions], sort=False).tolist()
        raise InputError(f"The balances lack {counted(len(absent), 'listed account')}: {listed(absent)}.")
    return positions


def subset(
    data: Labelled, *, sample: int | None = None, ids: Sequence[str] | None = None, seed: int = 0
) -> Labelled:
    """Select a seeded random ``sample`` of accounts, or those with the given ``ids``, lazily.

    One text is one id. To give a file of ids, use ``robustdask.detect(ids=)``.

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
