"""A stream's time: its usual interval, its silences, and how long it has been watched."""

from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, lean_kernel

NO_TIME = np.iinfo(np.int64).min
#: A row without a time comes this many seconds after the one before.
MINUTE = 60.0
#: A gap of this many intervals is a silence: what follows it is not compared with what came before.
SILENCE = 4.5
#: This many like gaps in a row, all far from the usual interval, are a new interval.
REPEATS = 6
#: Rows may come in bursts, so a silence of up to this many seconds counts as time watched.
PAUSE = 900.0

#: The entries of a clock, in seconds but for the counts.
(
    TIME,  # the latest row's own
    GAP,  # since the row before; zero or less if the time was repeated or went back
    INTERVAL,  # the usual gap
    GAPS,  # how many gaps the interval rests on
    ODD,  # how many like gaps in a row were far from the interval
    ELAPSED,  # watched so far: it never goes back, and a silence adds only a few intervals, or a PAUSE
    ROWS,
) = range(7)


def new_clock() -> Doubles:
    return np.array([np.nan, 0, MINUTE, 0, 0, 0, 0])


@lean_kernel
def tick(clock: Doubles, nanoseconds: int) -> bool:
    """Take a row's time, or NO_TIME. Returns whether the stream has just taken up a new interval."""
    time = nanoseconds / 1e9
    if nanoseconds == NO_TIME:
        time = clock[TIME] + MINUTE if clock[TIME] == clock[TIME] else 0.0
    gap = time - clock[TIME] if clock[TIME] == clock[TIME] else 0.0
    earlier, interval = clock[GAP], clock[INTERVAL]
    clock[TIME], clock[GAP] = time, gap
    clock[ROWS] += 1
    if gap <= 0:
        return False
    clock[GAPS] += 1
    usual = interval / 1.5 < gap < interval * 1.5
    clock[ODD] = 0 if usual else clock[ODD] + 1 if abs(gap - earlier) < 0.3 * gap else 1
    renewed = clock[ODD] >= min(REPEATS, clock[GAPS])
    if renewed:
        clock[INTERVAL], clock[ODD] = gap, 0
    elif clock[ODD] < 2:
        clock[INTERVAL] += (min(gap, 3 * interval) - interval) / min(clock[GAPS], 32)
    clock[ELAPSED] += min(gap, max(SILENCE * clock[INTERVAL], PAUSE))
    return bool(renewed and clock[GAPS] > REPEATS)


@lean_kernel
def is_silence(clock: Doubles) -> bool:
    return bool(clock[GAP] > SILENCE * clock[INTERVAL])


@lean_kernel
def is_sparse(clock: Doubles) -> bool:
    """Whether half an hour holds about one row, or none."""
    return bool(clock[INTERVAL] > 900)


def with_offsets(times: Integers | None, count: int, zone: str) -> Integers:
    """Shape (2, count): each row's time or NO_TIME, and the seconds by which the zone is then ahead of UTC."""
    both = np.zeros((2, count), np.int64)
    both[0] = NO_TIME if times is None else times[:count]
    if zone != "UTC":
        both[1] = [0 if time == NO_TIME else offset(time / 1e9 // 900, zone) for time in both[0].tolist()]
    return both


@lru_cache(maxsize=256)
def offset(quarter_hour: float, zone: str) -> float:
    """The seconds by which the zone is ahead of UTC, in this quarter of an hour since the epoch."""
    if zone == "UTC":  # which must work on a machine with no database of zones
        return 0.0
    ahead = datetime.fromtimestamp(900 * quarter_hour, UTC).astimezone(ZoneInfo(zone)).utcoffset()
    return ahead.total_seconds() if ahead else 0.0
