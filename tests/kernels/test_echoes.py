"""The kernels that turn flagged days into events, against their plain twins."""

import numpy as np
import pytest

from robustdask.kernels import echoes
from tests.reference import echoes as reference


def random_case(rng, n_days):
    """Noise with spikes, shifts, still spells and gaps, and scores that echo each move as a forecast's do."""
    shape = (12, n_days)
    spikes, shifts = rng.normal(0, 15, (2, *shape)) * (rng.random((2, *shape)) < 0.03)
    residual = rng.normal(size=shape) * (rng.random((12, 1)) < 0.7) + spikes + shifts.cumsum(axis=1)
    moves = np.diff(residual, axis=1, prepend=residual[:, :1])
    errors = np.stack([moves + 0.3 * np.roll(moves, 7, axis=1), moves - 0.8 * np.roll(moves, 1, axis=1)], 1)
    scores = ((errors + rng.normal(size=errors.shape)) ** 2).round()  # Whole numbers make ties.
    scores[rng.random(scores.shape) < 0.05] = np.nan
    residual[rng.random(shape) < rng.choice([0, 0.3, 1], (12, 1), p=[0.45, 0.45, 0.1])] = np.nan
    return scores, residual


@pytest.mark.parametrize("thresholds", [(3.0, 3.0), (40.0, 9.0), (9.0, np.inf)])
@pytest.mark.parametrize("seed", range(5))
def test_events_are_those_of_the_plain_twin(seed, thresholds):
    rng, n_events = np.random.default_rng(seed), 0
    for n_days in (1, 2, 5, 40, 150):
        scores, residual = random_case(rng, n_days)
        expected = [
            (row, *event)
            for row in range(len(scores))
            for event in reference.fold(scores[row], residual[row], thresholds)
        ]
        assert list(zip(*echoes.fold(scores, residual, np.array(thresholds)), strict=True)) == expected
        n_events += len(expected)
    assert n_events > 30


def test_a_move_is_the_change_from_the_last_known_day():
    _, values = random_case(np.random.default_rng(0), 40)
    rows, days = (np.ascontiguousarray(index.ravel()) for index in np.indices(values.shape))
    expected = [reference.moves_on(values[row], day) for row, day in zip(rows, days, strict=True)]
    np.testing.assert_array_equal(echoes.moves_on(values, rows, days), expected)
