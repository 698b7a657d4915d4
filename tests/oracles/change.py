"""How far an open change's signals are from their baseline, on whole arrays. Rows are the latest, oldest first."""

import numpy as np


def are_back(away, sway, reach):
    return (np.abs(away).max(axis=0) < np.clip(6 * sway, reach / 20, reach / 4)) & (reach > 8 * sway)


def level_shares(values, expected, first, after, sway, outside):
    move, away, expected = after - first, np.nanmean(values - expected, axis=0), expected.mean(axis=0)
    size, onward = np.abs(move), away * np.sign(move)
    ratio = (onward - 2 * sway) / (np.abs(expected + away) + np.abs(expected)) * (np.abs(after) + np.abs(first))
    share = np.where(onward > 2 * sway, np.maximum(away / move, 0.7 * ratio / size), away / move)
    share = np.minimum(share, np.maximum((expected + away - first) / move, outside / size))
    overshot = -onward > np.minimum(size, np.maximum(np.abs(expected), size / 4) / 2) + 4 * sway
    return np.where(overshot, 1, np.maximum(share, -0.5))
