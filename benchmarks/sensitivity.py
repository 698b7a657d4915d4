"""What each sensitivity costs and gains: false alarms a stream and month, and the smallest shifts that it finds."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoreboard.cases import Series, score
from benchmarks.scoreboard.local import alarms
from benchmarks.scoreboard.score import build

SENSITIVITIES = ("low", "normal", "high")
SEEDS = range(3)
MONTH = 30 * 86400


def judged_seconds(series: Series) -> float:
    """The time in which an alarm counts as false."""
    assert series.times is not None
    steps = np.diff(series.times)
    for first, end in series.excused:
        steps[first:end] = 0
    return float(steps.sum())


def false_alarms(name: str) -> list[float]:
    """For each stream and month, at each sensitivity."""
    streams = [series for seed in SEEDS for series in build(name, seed)]
    months = sum(map(judged_seconds, streams)) / MONTH
    return [score([(one, alarms(one, None, level)) for one in streams])["false"] / months for level in SENSITIVITIES]


def smallest_shift(moved: int, sensitivity: str) -> float:
    """The least shift of `moved` among 100 noise columns, in standard deviations, that is found 9 times in 10."""
    for shift in np.arange(0.25, 10, 0.25):
        found = 0
        for seed in range(10):
            values = np.random.default_rng(seed).normal(size=(2200, 100))
            values[2000:, :moved] += shift
            found += any(alarm.row >= 2000 for alarm in alarms(Series(values, []), None, sensitivity))
        if found >= 9:
            return float(shift)
    return np.inf


def main() -> None:
    print("| |", " | ".join(f"`{sensitivity}`" for sensitivity in SENSITIVITIES), "|\n|---|---|---|---|")
    for name in ("quiet-weeks", "quiet-uneven"):
        rates = (f"{rate:.1f}" for rate in false_alarms(name))
        print(f"| False alarms a stream and month, `{name}` |", " | ".join(rates), "|", flush=True)
    for moved in (1, 10):
        shifts = (f"{smallest_shift(moved, sensitivity):g}" for sensitivity in SENSITIVITIES)
        print(f"| Smallest shift, {moved} of 100 columns |", " | ".join(shifts), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
