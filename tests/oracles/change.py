"""How far an open change's signals are from their baseline, on whole arrays. Rows are the latest, oldest first."""

import numpy as np


def are_back(away, sway, reach):
    return (np.abs(away).max(axis=0) < np.clip(6 * sway, reach / 20, reach / 4)) & (reach > 8 * sway)


def bounds(expected, reach, extremes, slack, positive, times):
    reach, size = np.maximum(reach, [expected - extremes[0], extremes[1] - expected]), np.abs(expected)
    below, above = np.max([times * reach, reach + size / 4, np.minimum(reach[::-1], size / 2)], axis=0) + slack
    left = expected - reach[0]
    collapse = np.where((left > slack) & (left < 0.8 * expected) & positive, left / 5, -np.inf)
    return np.maximum(expected - below, collapse), expected + above


def level_shares(values, expected, first, after, sway, outside):
    move, away, expected = after - first, np.nanmean(values - expected, axis=0), expected.mean(axis=0)
    size, onward = np.abs(move), away * np.sign(move)
    ratio = (onward - 2 * sway) / (np.abs(expected + away) + np.abs(expected)) * (np.abs(after) + np.abs(first))
    share = np.where(onward > 2 * sway, np.maximum(away / move, 0.7 * ratio / size), away / move)
    share = np.minimum(share, np.maximum((expected + away - first) / move, outside / size))
    overshot = -onward > np.minimum(size, np.maximum(np.abs(expected), size / 4) / 2) + 4 * sway
    return np.where(overshot, 1, np.maximum(share, -0.5))
