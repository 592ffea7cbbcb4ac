"""An account's change in balance beside that of its *peers*, the accounts whose balances were nearest."""

from dataclasses import dataclass

import numpy as np

from robustdask.phrases import amount, counted

_MAX_PEERS = 200
# Percentiles of fewer accounts would say nothing.
_MIN_PEERS = 5


@dataclass(frozen=True)
class Peers:
    """The change in balance since the day before an incident, on each of ``days``.

    Attributes
    ----------
    account
        The change in the account itself.
    low, median, high
        The 10th, 50th and 90th percentiles of the change in its peers.
    count
        The number of peers.
    moved_as_far
        How many peers moved at least as far, in the same direction, as the account did during the incident.
    sentence
        The comparison in words.
    """

    days: np.ndarray
    account: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    count: int
    moved_as_far: int
    sentence: str


def compare_with_peers(
    days: np.ndarray, account: np.ndarray, others: np.ndarray, incident: slice, group: str = ""
) -> Peers | None:
    """Compare one account's balances with those of its peers among ``others``, which is (account, day).

    ``incident`` selects the flagged days, and the *eve* is the day before them. ``group`` says in words what
    all the accounts share. An account that had no balance on the eve starts from zero. The result is None if
    too few accounts are known on those days.
    """
    eve = incident.start - 1
    if eve < 0 or np.isnan(account[incident]).all():
        return None
    eve_balance = np.nan_to_num(account[eve])
    candidates = np.flatnonzero(np.isfinite(others[:, eve : incident.stop]).all(axis=1))
    if len(candidates) < _MIN_PEERS:
        return None
    nearest = np.argsort(np.abs(others[candidates, eve] - eve_balance), kind="stable")[:_MAX_PEERS]
    peers = others[candidates[nearest]]
    changes, account = peers - peers[:, [eve]], account - eve_balance
    farthest = account[incident][np.nanargmax(np.abs(account[incident]))]
    direction = -1 if farthest < 0 else 1
    moved_as_far = int(((direction * changes[:, incident]).max(axis=1) >= abs(farthest)).sum())
    low, median, high = _percentiles(changes, (0.1, 0.5, 0.9))
    sentence = (
        f"This account {'fell' if direction < 0 else 'rose'} by {amount(abs(farthest), '')}. Of "
        f"{counted(len(peers), 'account')} with {group + ' and ' if group else ''}the nearest balances, "
        f"{moved_as_far or 'none'} moved as far on those days, and the median change was "
        f"{amount(median[incident.stop - 1])}."
    )
    return Peers(days, account, low, median, high, len(peers), moved_as_far, sentence)


def _percentiles(values: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Nearest-rank percentiles of each column's known values. ``np.nanquantile`` would be far slower."""
    last_rank = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    return np.take_along_axis(
        np.sort(values, axis=0), np.rint(np.outer(shares, last_rank)).astype(int), axis=0
    )
