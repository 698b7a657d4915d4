"""One detector that is timed a day of rows at a time, in whichever release this process has imported."""

import shiftlight
from benchmarks.speed.workload import DAY, LEARNED_DAYS, WINDOW, Days, seconds

_run: tuple[shiftlight.Detector, Days]


def begin(columns: int, timed: bool, cycles: bool) -> None:
    global _run
    _run = shiftlight.Detector(window=WINDOW), Days(columns, timed, cycles)
    for _ in range(LEARNED_DAYS if timed else 2):
        turn()


def turn() -> float:
    """Seconds a row over the next day."""
    detector, days = _run
    return seconds(detector._feed, days.take()) / DAY
