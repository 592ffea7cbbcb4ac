import numpy as np
import pytest

from robustdask.kernels import echoes, typology
from robustdask.methods.trend import Trend
from robustdask.store.schema import EVENT_TYPES
from tests import panels
from tests.reference import procedure


@pytest.mark.slow
def test_types_match_numpy():
    rng = np.random.default_rng(0)
    residual = rng.standard_t(2, (300, 200)) + 12 * (np.arange(200) > rng.integers(0, 200, (300, 1)))
    residual[rng.random(residual.shape) < 0.02] = np.nan
    rows, days = np.nonzero(np.abs(np.diff(residual[:, :190], prepend=np.nan)) > 8)
    found = typology.classify(residual, typology.deviations(residual), rows, days)[0]
    expected = [procedure.event_type(residual[row], day) for row, day in zip(rows, days, strict=True)]
    assert [EVENT_TYPES[code] for code in found] == expected
    assert set(expected) == {"AO", "LSO", "unclassified"}


def effect(y, day, kind):
    types = np.array([EVENT_TYPES.index(kind)], np.int8)
    return typology.dummy_effects(
        y[None], Trend().design(len(y)), 0.75, np.array([0]), np.array([day]), types
    )[0]


@pytest.mark.parametrize("kind", ["AO", "LSO"])
def test_effects_match_the_numpy_dummy_regression(kind):
    y = panels.noisy(1)[0]
    y[150 : 151 if kind == "AO" else None] -= 40
    assert effect(y, 150, kind) == pytest.approx(
        procedure.dummy_effect(y, 150, kind, np.random.default_rng(0)), abs=0.5
    )


@pytest.mark.parametrize("day", [3, 40, 360, 393])
def test_a_shift_near_an_end_is_not_trimmed_away(day):
    y = panels.noisy(1)[0]
    y[day:] += 100
    assert effect(y, day, "LSO") == pytest.approx(100, abs=2)


def test_events_beyond_the_room_of_one_call_are_all_folded(monkeypatch):
    rng = np.random.default_rng(0)
    scores, residual = rng.exponential(size=(20, 2, 100)), rng.normal(size=(20, 100))
    whole = echoes.fold(scores, residual, np.array([3.0, 3.0]))
    monkeypatch.setattr(echoes, "_EVENTS_AT_A_TIME", 1)
    assert len(set(whole[0])) == 20
    np.testing.assert_array_equal(echoes.fold(scores, residual, np.array([3.0, 3.0])), whole)
