"""Scores: each squared error as a z-score among its own account's, and the histogram of all of them."""

import numpy as np

from robustdask.kernels.jit import kernel
from robustdask.kernels.sums import count_known, max_known, mean_and_deviation, mean_of

# Fixed edges make the histograms of separate blocks addable. No z-score of 100 years of days reaches 200.
LOWEST_SCORE, BINS_PER_UNIT, N_BINS = -4, 200, 204 * 200
# Squared errors that vary by less than this share of their reference are rounding noise.
_ROUNDING = 1e-12
# No fitted day's squared error can be this many times their mean.
_UNHEARD_OF, _HIGHEST_SCORE = 1e6, 200.0


def squared_moments(errors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The mean and deviation (series, stream, 2) of ``errors**2`` (series, stream, day), skipping NaN.

    The deviation is zero when it is rounding noise beside the errors themselves, or beside the series
    ``reference`` (series, day) that they were computed from.
    """
    moments = np.empty((*errors.shape[:2], 2))
    _fill_moments(errors, reference, moments)
    return moments


@kernel(allocates=False)
def _fill_moments(errors: np.ndarray, reference: np.ndarray, moments: np.ndarray) -> None:
    for i in range(errors.shape[0]):
        size = mean_of(reference[i], True)[0]
        for s in range(errors.shape[1]):
            mean, deviation = mean_and_deviation(errors[i, s], True)
            moments[i, s, 0] = mean
            moments[i, s, 1] = 0.0 if deviation <= _ROUNDING * max(size, mean) else deviation


def standardize(errors: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Turn ``errors`` (series, stream, day) into (e**2 - mean) / deviation, in place.

    With no deviation the score is 0, or the highest there is for an error like none in the fit.
    """
    _standardize(errors, moments)
    return errors


@kernel(allocates=False)
def _standardize(errors: np.ndarray, moments: np.ndarray) -> None:
    for i in range(errors.shape[0]):
        for s in range(errors.shape[1]):
            row, mean, deviation = errors[i, s], moments[i, s, 0], moments[i, s, 1]
            if deviation > 0:
                factor = 1.0 / deviation
                for t in range(len(row)):
                    row[t] = (row[t] * row[t] - mean) * factor
            else:
                for t in range(len(row)):
                    row[t] = _HIGHEST_SCORE if row[t] * row[t] > _UNHEARD_OF * mean else 0.0 * row[t] * row[t]


def tally(scores: np.ndarray, histogram: np.ndarray) -> np.ndarray:
    """Add ``scores`` (series, 2, day) to ``histogram`` (2, N_BINS); return each row's maximum.

    The first and last bins also take whatever lies beyond them. With no score the maximum is -inf.
    """
    peak = np.empty(scores.shape[:2])
    _tally(scores, histogram.reshape(-1), np.empty(scores.shape[1:], np.uint32), peak)
    return peak


@kernel(allocates=False)
def _tally(scores: np.ndarray, counts: np.ndarray, bins: np.ndarray, peak: np.ndarray) -> None:
    for i in range(len(scores)):
        for s in range(scores.shape[1]):
            row, own = scores[i, s], bins[s]
            for t in range(len(row)):
                position = (row[t] - LOWEST_SCORE) * BINS_PER_UNIT
                position = position if position > 0 else 0.0
                own[t] = np.int32(position if position < N_BINS - 1 else N_BINS - 1) + np.int32(s * N_BINS)
            counts[s * N_BINS] -= len(row) - count_known(row, len(row))
            peak[i, s] = max_known(row)
        # Most days share a bin, and each count waits for the last. The two streams can wait together.
        levels, differences = bins[0], bins[1]
        for t in range(len(levels)):
            counts[levels[t]] += 1
            counts[differences[t]] += 1
