"""How accounts like one moved while it did."""

from dataclasses import dataclass

import numpy as np

from robustdask.phrases import amount, counted

_MOST_PEERS = 200
# Percentiles of fewer accounts would say nothing.
_FEWEST_PEERS = 5


@dataclass(frozen=True)
class Peers:
    """The change in balance since the eve of an incident, on each of ``days``, of an account and its peers.

    Eight in ten peers lie between ``low`` and ``high``. ``as_far`` of them moved at least as far, the same
    way, as the account did at its farthest during the incident.
    """

    days: np.ndarray
    own: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    count: int
    as_far: int
    sentence: str


def compare(
    days: np.ndarray, own: np.ndarray, others: np.ndarray, incident: slice, group: str = ""
) -> Peers | None:
    """An account against those ``others`` (account, day) whose balance on the eve was nearest to its own.

    ``group`` names what they all share. An account that had no balance on the eve starts from zero.
    """
    eve = incident.start - 1
    if eve < 0 or np.isnan(own[incident]).all():
        return None
    start = np.nan_to_num(own[eve])
    candidates = np.flatnonzero(np.isfinite(others[:, eve : incident.stop]).all(axis=1))
    if len(candidates) < _FEWEST_PEERS:
        return None
    nearest = np.argsort(np.abs(others[candidates, eve] - start), kind="stable")[:_MOST_PEERS]
    peers = others[candidates[nearest]]
    changes, own = peers - peers[:, [eve]], own - start
    farthest = own[incident][np.nanargmax(np.abs(own[incident]))]
    way = -1 if farthest < 0 else 1
    as_far = int(((way * changes[:, incident]).max(axis=1) >= abs(farthest)).sum())
    low, median, high = _percentiles(changes, (0.1, 0.5, 0.9))
    sentence = (
        f"This account {'fell' if way < 0 else 'rose'} by {amount(abs(farthest), '')}. Of "
        f"{counted(len(peers), 'account')} with {group + ' and ' if group else ''}the nearest balances, "
        f"{as_far or 'none'} moved as far on those days, and the median change was "
        f"{amount(median[incident.stop - 1])}."
    )
    return Peers(days, own, low, median, high, len(peers), as_far, sentence)


def _percentiles(values: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Of each column's known values, by the nearest rank. ``nanquantile`` would loop over the columns."""
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=0), np.rint(np.outer(shares, last)).astype(int), axis=0)
