"""The nonlinear autoregression x_t = s f(v_t / s) + e_t, where f(v) = w2' max(0, W1 v + b1) + b2.

x and its three lagged means v are those of ``kernels.har``, and s is the account's scale. This is RobNHAR,
from section 2.2 of the paper.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import kernel
from robustdask.kernels.medians import count_present, median, padded, workspace
from robustdask.kernels.residual_streams import STREAMS, begin_errors, build_streams, lagged_means

LAGS = (1, 7, 30)


class Weights(NamedTuple):
    """The networks for levels and for differences, in float64."""

    hidden_weight: np.ndarray  # W1 (stream, unit, lag)
    hidden_bias: np.ndarray  # b1 (stream, unit)
    output_weight: np.ndarray  # w2 (stream, unit)
    output_bias: np.ndarray  # b2 (stream)


def account_scales(residual: np.ndarray) -> np.ndarray:
    """Each row's median absolute value, or the mean one where that is zero; NaN for a row with no value."""
    return _typical_sizes(padded(np.abs(residual)))


@kernel
def _typical_sizes(sizes: np.ndarray) -> np.ndarray:
    scales, work = np.full(len(sizes), np.nan), workspace(sizes.shape[1])
    for account in range(len(sizes)):
        row, count, total = sizes[account], count_present(sizes[account]), 0.0
        for t in range(len(row)):
            total += row[t] if row[t] == row[t] else 0.0
        if count:
            mean = total / count
            middle = median(row, count, 0.75 * mean, 2 * mean / count, work)
            scales[account] = middle if middle > 0 else mean
    return scales


@kernel
def forecast_errors(residual: np.ndarray, scale: np.ndarray, weights: Weights) -> np.ndarray:
    """One-day-ahead errors (series, stream, day); NaN on unknown days and until every lag has passed."""
    n_days, lags = residual.shape[1], np.array(LAGS)
    errors = np.empty((len(residual), STREAMS, n_days))
    streams, sums = np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))
    means = np.empty((len(lags), n_days))
    daily, weekly, monthly = means[0], means[1], means[2]
    for row in range(len(residual)):
        first = build_streams(residual[row], streams, sums)
        for stream in range(STREAMS):
            start = min(first + stream + lags[-1], n_days)
            begin_errors(streams[stream], residual[row], start, errors[row, stream])
            if start == n_days:
                continue
            lagged_means(streams[stream], sums[stream], lags, start, means)
            error = errors[row, stream, start:]
            # s f(v / s) is f(v) with both biases multiplied by s, which also holds at s = 0.
            offset = weights.output_bias[stream] * scale[row]
            for t in range(len(error)):
                error[t] -= offset
            for unit in range(weights.hidden_bias.shape[1]):
                inputs = weights.hidden_weight[stream, unit]
                daily_weight, weekly_weight, monthly_weight = inputs[0], inputs[1], inputs[2]
                bias, output = (
                    weights.hidden_bias[stream, unit] * scale[row],
                    weights.output_weight[stream, unit],
                )
                for t in range(len(error)):
                    hidden = (
                        daily_weight * daily[t]
                        + weekly_weight * weekly[t]
                        + monthly_weight * monthly[t]
                        + bias
                    )
                    error[t] -= output * (hidden if hidden > 0 else 0.0)
    return errors


@kernel
def examples(scaled: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Training rows (stream, example, 4) of the three lagged means and then the target, in float32.

    ``scaled`` is (series, day) and ``days`` (series, draw). A day that lacks either forecast gives no row.
    """
    n_days, lags = scaled.shape[1], np.array(LAGS)
    rows, count = np.empty((STREAMS, days.size, len(lags) + 1), np.float32), 0
    residual, streams, sums = np.empty(n_days), np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))
    for account in range(len(scaled)):
        for t in range(n_days):
            residual[t] = scaled[account, t]
        first = build_streams(residual, streams, sums)
        for t in days[account]:
            if first + lags[-1] < t < n_days and residual[t] == residual[t]:
                for stream in range(STREAMS):
                    for k in range(len(lags)):
                        rows[stream, count, k] = (sums[stream, t] - sums[stream, t - lags[k]]) / lags[k]
                    rows[stream, count, len(lags)] = streams[stream, t]
                count += 1
    return rows[:, :count]
