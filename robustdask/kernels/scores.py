"""Scores, and the histogram of all of them.

A day's score is (e_t^2 - mean) / deviation: its squared forecast error, as a z-score among its own account's.
That mean and deviation are the account's moments.
"""

import numpy as np

from robustdask.kernels.jit import kernel
from robustdask.kernels.sums import count_known, max_known, mean_and_deviation, mean_of

# Fixed edges make the histograms of separate blocks addable. No z-score of 100 years of days reaches 200.
LOWEST_SCORE, BINS_PER_UNIT, N_BINS = -4, 200, 204 * 200
# Squared errors that vary by less than this share of their reference are rounding noise.
_ROUNDING = 1e-12
# Where the errors never varied, a squared error of this many times their mean gets the highest score.
_EXTREME_RATIO, _HIGHEST_SCORE = 1e6, 200.0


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
    for i in range(len(errors)):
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
    for i in range(len(errors)):
        for s in range(errors.shape[1]):
            row, mean, deviation = errors[i, s], moments[i, s, 0], moments[i, s, 1]
            if deviation > 0:
                factor = 1.0 / deviation
                for t in range(len(row)):
                    row[t] = (row[t] * row[t] - mean) * factor
            else:
                for t in range(len(row)):
                    square = row[t] * row[t]  # Its product with zero keeps NaN.
                    row[t] = _HIGHEST_SCORE if square > _EXTREME_RATIO * mean else 0.0 * square


def tally(scores: np.ndarray, histogram: np.ndarray) -> np.ndarray:
    """Add ``scores`` (series, 2, day) to ``histogram`` (2, N_BINS); return the maxima (series, 2).

    The first and last bins also take whatever lies beyond them. With no score the maximum is -inf.
    """
    peak = np.empty(scores.shape[:2])
    _tally(scores, histogram.reshape(-1), np.empty(scores.shape[1:], np.uint32), peak)
    return peak


@kernel(allocates=False)
def _tally(scores: np.ndarray, counts: np.ndarray, bins: np.ndarray, peak: np.ndarray) -> None:
    for i in range(len(scores)):
        for s in range(scores.shape[1]):
            row, row_bins = scores[i, s], bins[s]
            for t in range(len(row)):
                position = (row[t] - LOWEST_SCORE) * BINS_PER_UNIT
                position = position if position > 0 else 0.0
                position = position if position < N_BINS - 1 else N_BINS - 1
                row_bins[t] = np.int32(position) + np.int32(s * N_BINS)
            # Days with no score fall into the first bin, and are taken out of it here.
            counts[s * N_BINS] -= len(row) - count_known(row, len(row))
            peak[i, s] = max_known(row)
        # Most days share a bin, so each addition waits for the last. Taking both streams overlaps the waits.
        levels, differences = bins[0], bins[1]
        for t in range(len(levels)):
            counts[levels[t]] += 1
            counts[differences[t]] += 1
