"""Score a block's moves with what the fit has learnt."""

from typing import NamedTuple

import numpy as np

from robustdask.errors import StoreError
from robustdask.kernels.monitor import calibration, patterns
from robustdask.kernels.monitor.features import describe_moves
from robustdask.kernels.monitor.network import Network, greatest_odds, pad_network
from robustdask.methods.detectors.monitor.stored import FEATURES_VERSION
from robustdask.methods.fitted_accounts import Accounts, Arrays
from robustdask.store.schema import Origin

# With the stated defaults, a rule that is met exactly has the default rate's score, and a move that is a
# tenth stronger is taken to be twice as rare.
_DECADES_PER_STRENGTH = 3.0
_CELLS_AT_A_TIME = 60_000  # whose features stay in the cache until the network reads them


class ScoredMoves(NamedTuple):
    """Moves, by account and then by day."""

    row: np.ndarray
    day: np.ndarray
    score: np.ndarray


def observed_days(state: Arrays) -> np.ndarray:
    """The days on which an unchanged balance shows that the account was still."""
    origin = state["origin"]
    return np.ones(origin.shape, bool) if state["carried_is_still"] else origin != np.uint8(Origin.CARRIED)


def segments_of(state: Arrays, count: int) -> np.ndarray:
    """Each account's row of the stored tables. The last row is the whole bank's."""
    return state.get("peer_group", np.full(count, len(state["unit"]) - 1))


def move_odds(balance: np.ndarray, state: Arrays, offset: int, since: int) -> ScoredMoves:
    """The moves from day ``since``, with a network's log odds in place of a score, or 0 without one."""
    if state["features_version"] != FEATURES_VERSION:
        raise StoreError("This run was fitted by a later release of robustdask. Upgrade, or refit it.")
    observed, unit = observed_days(state), state["unit"][segments_of(state, len(balance))]
    common, fitted_until = state["common"][offset : offset + balance.shape[1]], state["fitted_days"] - offset
    stored = list(zip(*(state.get(name, ()) for name in Network._fields), strict=True))
    # The first network judges the days after the fit.
    networks = [pad_network(Network(*arrays)) for arrays in (stored if since < fitted_until else stored[:1])]
    rows_at_a_time, parts = max(_CELLS_AT_A_TIME // (balance.shape[1] - since), 1), []
    for start in range(0, len(balance), rows_at_a_time):
        rows = slice(start, start + rows_at_a_time)
        values, row, day = describe_moves(balance[rows], observed[rows], unit[rows], common, since)
        odds = greatest_odds(networks[0], values) if networks else np.zeros(len(row))
        for number in range(1, len(networks)):
            held_out = (state["fit_network"][rows][row] == number) & (day < fitted_until)
            odds[held_out] = greatest_odds(networks[number], values[held_out])
        parts.append((row + start, day.copy(), odds))
    return ScoredMoves(*map(np.concatenate, zip(*parts, strict=True)))


def score_moves(accounts: Accounts, since: int) -> ScoredMoves:
    """The score of each move from day ``since``."""
    state, moves = accounts.state, move_odds(accounts.balance, accounts.state, accounts.offset, since)
    if state["calibrated"]:
        segment = segments_of(state, len(accounts.balance))[moves.row]
        return moves._replace(score=calibration.look_up_scores(moves.score, state["score_table"], segment))
    strength = name_patterns(accounts, moves.row, moves.day).finding.strength
    beyond = _DECADES_PER_STRENGTH * np.where(strength < 1, strength - 1, np.log(np.maximum(strength, 1)))
    return moves._replace(score=np.maximum(calibration.score_of_rate(calibration.DEFAULT_RATE) + beyond, 0))


def name_patterns(accounts: Accounts, row: np.ndarray, day: np.ndarray) -> patterns.NamedMoves:
    """``patterns.name_patterns`` for some moves of a block."""
    unit = accounts.state["unit"][segments_of(accounts.state, len(accounts.balance))]
    return patterns.name_patterns(accounts.balance, observed_days(accounts.state), unit, row, day)
