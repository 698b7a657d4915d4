"""Public recordings with their authors' labels. See README.md."""

import bz2
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.scoreboard.cases import Change, Series, segments


def _by_class(rng: Generator, classes: list[np.ndarray], pieces: int, window: int) -> Series:
    """Shuffle each class, cut it into pieces, and play the pieces in a random order."""
    cut = [np.array_split(rng.permutation(rows), pieces) for rows in classes]
    order: list[int] = []
    for _ in range(pieces):
        lap = list(rng.permutation(len(classes)))
        order += lap[::-1] if order and lap[0] == order[-1] else lap
    parts = [cut[label].pop() for label in order]
    parts = [part[: rng.integers(len(part) * 2 // 3, len(part) + 1)] for part in parts]
    return Series(np.vstack(parts).astype("f4"), segments(np.cumsum([len(p) for p in parts])[:-1], window))


def sport_activities(folder: Path) -> list[np.ndarray]:
    """19 arrays of 480 x 5,625."""
    step = np.tile(np.repeat([2.0**-6, 2.0**-7, 2.0**-10], 3), 5).astype("f4")
    deltas = (np.frombuffer(bz2.decompress(p.read_bytes()), "<i2") for p in sorted(folder.glob("*.bz2")))
    return [(d.reshape(45, -1).cumsum(axis=1).T.astype("f4") * step).reshape(480, -1) for d in deltas]


def sport(folder: Path, rng: Generator, window: int) -> Iterator[Series]:
    activities = sport_activities(folder)
    for _ in range(2):
        yield _by_class(rng, activities, 1, window)


def classes(folder: Path, rng: Generator, window: int) -> Iterator[Series]:
    data = np.load(next(folder.glob("*.npz")))
    groups = [data["X"][data["labels"] == label] for label in np.unique(data["labels"])]
    pieces = max(1, min(map(len, groups)) // 460)
    for _ in range(3):
        yield _by_class(rng, groups, pieces, window)


def plant(folder: Path, rng: Generator, window: int) -> Iterator[Series]:
    """A normal run, then a run whose fault starts at its row 160; a fault may keep unfolding."""
    normal = np.load(folder / "normal.npz")["X"]
    for path in sorted(folder.glob("fault*.npz")):
        values, start = np.vstack([normal, np.load(path)["X"]]), len(normal) + 160
        yield Series(values, [Change(start, start + window)], [(start, len(values))])


def routers(folder: Path, rng: Generator, window: int) -> Iterator[Series]:
    """A fault must be flagged within 15 rows (about 75 s); the recovery may be flagged too."""
    for path in sorted(folder.glob("*.npz")):
        data = np.load(path)
        events = zip(data["changes"].tolist(), json.loads(str(data["culprits"])), strict=True)
        changes = [Change(s, s + 15, frozenset(c)) for s, c in events if s >= 2 * window]
        yield Series(data["X"], changes, list(zip(data["changes"], data["event_ends"], strict=True)))


def servers(interval: int, first: int) -> Callable[[Path, Generator], Iterator[Series]]:
    """From row `first` on, incidents of ten rows or more must be flagged while they last; shorter ones may be.

    The recordings give their interval but no dates, so the hour and the weekday of the first row are random.
    """

    def build(folder: Path, rng: Generator) -> Iterator[Series]:
        for path in sorted(folder.glob("*.npz")):
            data = np.load(path)
            blame = dict(zip(data["changes"].tolist(), json.loads(str(data["culprits"])), strict=True))
            spans = np.flatnonzero(np.diff(np.r_[0, data["labels"], 0])).reshape(-1, 2).tolist()
            long = [(lo, hi) for lo, hi in spans if hi - lo >= 10 and lo >= first]
            changes = [Change(lo, hi + 5, frozenset(blame.get(lo, ()))) for lo, hi in long]
            times = 1_772_409_600.0 + 3600 * rng.integers(168) + interval * np.arange(len(data["X"]))
            yield Series(data["X"], changes, [(0, first), *((lo, hi + 30) for lo, hi in spans)], times)

    return build


def nab(folder: Path, rng: Generator) -> Iterator[Series]:
    for path in sorted(folder.glob("*.npz")):
        data = np.load(path)
        spans = data["spans"].tolist()
        unscored = (0, min(int(0.15 * len(data["X"])), 750))
        yield Series(data["X"], [Change(lo, hi) for lo, hi in spans], [unscored, *spans], data["time"])


def indicators(folder: Path, rng: Generator) -> Iterator[Series]:
    """Labelled rows less than ten apart are one incident; a series' first 100 rows are not scored."""
    for path in sorted(folder.glob("*.npz")):
        data, spans = np.load(path), []
        for lo, hi in data["spans"].tolist():
            if spans and lo < spans[-1][1]:
                spans[-1][1] = hi + 10
            else:
                spans.append([lo, hi + 10])
        changes = [Change(lo, hi) for lo, hi in spans if lo >= 100]
        yield Series(data["X"], changes, [(0, 100), *spans], data["time"])


def microservices(folder: Path, rng: Generator) -> Iterator[Series]:
    """Three-minute faults in one service each. Those of the CPU must be flagged; the others hardly show in metrics.

    A day's faults come first, so its quiet end is played before them.
    """
    for path in sorted(folder.glob("*.npz")):
        data = np.load(path)
        names, cut = data["columns"].tolist(), data["spans"][-1, 1] + 10
        shift, changes, excused = len(data["X"]) - int(cut), [], []
        for (lo, hi), fault in zip(data["spans"].tolist(), json.loads(str(data["culprits"])), strict=True):
            culprits = frozenset(j for j, name in enumerate(names) if name.split("|")[0] == fault["service"])
            changes += [Change(shift + lo, shift + hi + 3, culprits)] * fault["fault"].startswith("cpu")
            excused += [(shift + lo, shift + hi + 3)] * (not fault["fault"].startswith("cpu"))
        times = data["time"][0] + 60.0 * np.arange(len(data["X"]))
        excused += [(0, 100), (shift, shift + 3)]
        yield Series(np.roll(data["X"], shift, axis=0), changes, excused, times, names)
