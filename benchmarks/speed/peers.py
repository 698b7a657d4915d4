"""shiftlight against the other detectors on PyPI, and against reading the rows once."""

from collections.abc import Callable, Iterator

import numpy as np

import shiftlight
from benchmarks.speed.figure import Figure, rate
from benchmarks.speed.workload import WARM_WINDOWS, WINDOW, Source, load_kernels, seconds

Feed = Callable[[np.ndarray], object]


def peers(quick: bool) -> Iterator[Figure]:
    load_kernels()
    for columns, gridcp in ((100, 10), (2000, 4)):
        costs = _race(columns, rounds=2 if quick else 6, count=WINDOW if quick else 4 * WINDOW)
        races = ("update_many", "ABCD", 20), ("update_many", "gridcp", gridcp), ("update", "gridcp", 1)
        for ours, peer, target in races:
            detail = f"{rate(costs[ours])} against {rate(costs[peer])}"
            what = f"`{ours}` against {peer}, {columns:,} columns"
            yield Figure(what, costs[peer] / costs[ours], "times", detail, at_least=target)
        what = f"Time in `update_many` against one pass over the same bytes, {columns:,} columns"
        detail = f"{rate(costs['update_many'])} against {rate(costs['pass'])}"
        yield Figure(what, costs["update_many"] / costs["pass"], "times", detail)


def _race(columns: int, rounds: int, count: int) -> dict[str, float]:
    """Seconds a row. The runners take turns on the same rows, so that a slow moment hits them all."""
    runners: dict[str, Feed] = {
        "update_many": shiftlight.Detector(window=WINDOW).update_many,
        "update": _row_by_row(shiftlight.Detector(window=WINDOW).update),
        "ABCD": _abcd(),
        "gridcp": _gridcp(columns),
        "pass": lambda rows: np.vdot(rows, rows),
    }
    source, costs = Source(columns), dict.fromkeys(runners, 0.0)
    for turn in range(rounds + 1):
        # ABCD needs columns in [0, 1], and both peers work in float64: neither pays for a conversion.
        rows = 0.5 + source.take(count if turn else WARM_WINDOWS * WINDOW).astype(np.float64) / 20
        for name, runner in runners.items():
            spent = seconds(runner, rows)
            costs[name] += spent / (rounds * count) if turn else 0
    return costs


def _row_by_row(update: Feed) -> Feed:
    def feed(rows: np.ndarray) -> None:
        for row in rows:
            update(row)

    return feed


def _abcd() -> Feed:
    import sklearn
    from capymoa.drift.detectors import ABCD

    sklearn.set_config(assume_finite=True)  # spares its PCA a check of every row
    return _row_by_row(ABCD(model_id="pca", maximum_absolute_value=0.1).add_element)


def _gridcp(columns: int) -> Feed:
    from gridcp import GridDetector
    from gridcp.scores import CUSUM

    detector = GridDetector(CUSUM(n_features=columns), threshold=5.0)
    state = detector.init_state()

    def feed(rows: np.ndarray) -> None:
        nonlocal state
        for row in rows:
            state, _ = detector.update(state, row)

    return feed
