"""The default method's fitted quantities, in plain float64 numpy. Imports nothing from shiftlight."""

import numpy as np


def correlation_time(series):
    """For shape (rows, series): 1 + twice the sum of the slowest one's autocorrelations while they are significant."""
    sums = []
    for values in (series - series.mean(axis=0)).T:
        covariances = np.correlate(values, values, "full")[len(values) - 1 :][: len(values) // 2]
        correlations = covariances[1:] / max(covariances[0], 1e-6)
        sums.append(correlations[np.cumprod(correlations > len(values) ** -0.5) > 0].sum())
    return 1 + 2 * max(sums)


def winsorised(values):
    """The mean and the standard deviation with the two greatest and two least values pulled in, and the reach."""
    ordered = np.sort(values[~np.isnan(values)])
    clipped = ordered.clip(ordered[2], ordered[-3])
    return clipped.mean(), clipped.std(), max(ordered[-3] - clipped.mean(), clipped.mean() - ordered[2])


def roughness(rows, basis):
    """Of each level and residual: the share that is row-to-row noise."""
    steps = np.diff(rows, axis=0)
    whole, level, residual = ((part**2).sum(axis=0) + 0.01 for part in (rows, steps, steps - steps @ basis.T @ basis))
    own = np.sqrt(level / 2 / whole).clip(0.05, 1)
    return np.stack([own, own * np.sqrt(residual / level).clip(0.05, 1)])


def running_medians(values):
    """Of each value and the four before it, which start as zeros."""
    padded = np.vstack([np.zeros((4, values.shape[1])), values])
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=2)


def fading_mean(values, gain):
    """After each row, from a start at zero."""
    ages = np.subtract.outer(np.arange(len(values)), np.arange(len(values)))
    return np.where(ages >= 0, gain * (1 - gain) ** np.abs(ages), 0) @ values
