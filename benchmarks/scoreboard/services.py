"""Weeks of a generated web service, with timestamps, and incidents that anyone would see on a dashboard."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.scoreboard.cases import Change, Series

MINUTE, HOUR, DAY = 60, 3600, 86400
MONDAY = 1_772_409_600  # 2026-03-02, 00:00 UTC
COUNTERS = ["requests_total", "errors_total", "rx_bytes_total", "tx_bytes_total"]
LATENCY = ["latency_p50_ms", "latency_p99_ms"]
TRAFFIC = [*COUNTERS, "cpu_percent", "connections"]
BACKUP = ["disk_write_bytes", "cpu_percent", "tx_bytes_total"]
OTHERS = ["queue_depth", "memory_bytes", "heap_bytes", "disk_used_percent", "cache_hit_ratio", "threads", "up"]
NAMES = [*TRAFFIC, *LATENCY, "disk_write_bytes", *OTHERS]
#: Each suite's series: seconds between rows, days, and the shape of a day.
FLEET = [(60, 21, "office"), (60, 21, "evening"), (60, 21, "flat"), (300, 35, "office"), (300, 35, "evening")]
FLEET += [(15, 14, "evening")]


class Service:
    """Hidden drivers, which incidents alter, and the columns that follow from them."""

    def __init__(self, rng: Generator, times: np.ndarray, shape: str, summer_time: float = np.inf) -> None:
        self.rng, self.times, self.interval = rng, times, float(np.median(np.diff(times)))
        self.local = times - MONDAY + HOUR * (rng.integers(0, 3) + (times >= summer_time))
        hour, weekend = self.local % DAY / HOUR, self.local // DAY % 7 >= 5

        def bump(centre: float, width: float) -> np.ndarray:
            return np.exp((np.cos((hour - centre) * np.pi / 12) - 1) * (12 / np.pi / width) ** 2)

        office = (np.tanh((hour - 8.3) / 0.7) - np.tanh((hour - 17.5) / 1.2)) / 2 - 0.25 * bump(12.5, 0.6)
        day = {
            "office": 0.1 + office * np.where(weekend, 0.1, 1),
            "evening": 0.2 + bump(20, 2.5) + bump(12, 3) * np.where(weekend, 0.75, 0.5),
            "flat": np.full(len(times), 0.6),
        }[shape]
        self.traffic = day * np.exp(0.05 * self.wander(8 * HOUR) + 0.02 * self.wander(10 * MINUTE))
        self.backup = ((hour >= 2) & (hour < 2.5)).astype(float)
        self.latency, self.failures, self.memory, self.hits = np.ones((4, len(times)))
        self.disk, self.threads = np.zeros((2, len(times)))
        self.changes: list[Change] = []
        # A day and a weekend have to be seen before they can be known.
        self.excused = [(0, self.row(MONDAY + 2 * DAY)), (self.row(MONDAY + 4.9 * DAY), self.row(MONDAY + 7.5 * DAY))]

    def wander(self, seconds: float) -> np.ndarray:
        keep = np.exp(-self.interval / seconds)
        start = [keep * self.rng.normal()]
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], self.rng.normal(size=len(self.times)), zi=start)[0]

    def row(self, time: float) -> int:
        return int(np.searchsorted(self.times, time))

    def rows(self, least: float, most: float) -> int:
        return round(self.rng.uniform(least, most) / self.interval)

    def label(self, start: int, deadline: int, culprits: list[str], **rest: Any) -> None:
        self.changes.append(Change(start, deadline, frozenset(map(NAMES.index, culprits)), **rest))

    def passing(self, start: int, rows: int, culprits: list[str], grave: bool = True) -> slice:
        self.label(start, start + rows + 2, culprits, outcome="recovered", end=start + rows, grave=grave)
        return slice(start, start + rows)

    def series(self) -> Series:
        rng, load, count = self.rng, self.traffic, len(self.times)
        steps = np.diff(self.times, prepend=self.times[0] - self.interval)

        def noise(size: float) -> np.ndarray:
            return np.exp(size * rng.normal(size=count))

        requests = rng.poisson(10 ** rng.uniform(1.5, 3.3) * load * noise(0.03) * steps)
        median = rng.uniform(10, 80) * (1 + 0.25 * load) * self.latency * np.exp(0.03 * self.wander(HOUR))
        cron = (self.local % HOUR >= 17 * MINUTE) & (self.local % HOUR < 19 * MINUTE)
        allocated = np.cumsum((0.2 + load) * steps) / rng.uniform(600, 3000)
        columns = {
            "requests_total": requests,
            "errors_total": rng.binomial(requests, np.minimum(0.005 * self.failures * noise(0.2), 1)),
            "rx_bytes_total": (requests * 900 * noise(0.05)).round(),
            "tx_bytes_total": (requests * 14e3 * noise(0.08) + 2e7 * self.backup * steps * noise(0.1)).round(),
            "cpu_percent": (4 + 45 * load + 20 * self.backup + 12 * cron) * noise(0.04),
            "connections": rng.poisson(5 + 300 * load),
            "latency_p50_ms": median * noise(0.04),
            "latency_p99_ms": 5 * median * np.exp(0.1 * rng.standard_t(5, count)),
            "disk_write_bytes": 3e5 * noise(0.4) + 6e7 * self.backup * noise(0.1),
            "queue_depth": rng.poisson(0.05 + 0.5 * load),
            "memory_bytes": 2e9 * self.memory * np.exp(0.002 * self.wander(6 * HOUR)) // 4096 * 4096,
            "heap_bytes": 2e8 + 5e8 * (allocated % 1),
            "disk_used_percent": (35 + 0.4 * (self.times - MONDAY) / DAY + self.disk).round(4),
            "cache_hit_ratio": (0.95 + 0.003 * rng.normal(size=count)) * self.hits,
            "threads": 64 + self.threads,
            "up": np.ones(count),
        }
        values = np.column_stack([np.cumsum(columns[n]) if n in COUNTERS else columns[n] for n in NAMES])
        return Series(values.astype("f8"), self.changes, self.excused, self.times, NAMES)


def outage(s: Service, start: int) -> None:
    s.traffic[s.passing(start, s.rows(20 * MINUTE, 2 * HOUR), TRAFFIC)] *= s.rng.choice([0, 0.1, 0.3])


def brief(s: Service, start: int) -> None:
    """Two or three rows."""
    kinds = [(s.traffic, 0, TRAFFIC), (s.latency, 10, LATENCY), (s.failures, 100, ["errors_total"])]
    driver, factor, culprits = kinds[s.rng.integers(3)]
    driver[s.passing(start, int(s.rng.integers(2, 4)), culprits)] *= factor


def latency(s: Service, start: int) -> None:
    """Two columns that hardly ever move do so too, a little: they are not the news."""
    span = s.passing(start, s.rows(30 * MINUTE, 3 * HOUR), LATENCY)
    s.latency[span] *= s.rng.uniform(1.8, 3)
    s.memory[span] *= 1.02
    s.threads[span] += 1


def errors(s: Service, start: int) -> None:
    s.failures[s.passing(start, s.rows(20 * MINUTE, 2 * HOUR), ["errors_total"])] *= 30


def leak(s: Service, start: int) -> None:
    """Memory doubles in 8 to 24 hours, until a restart. It must be found in the first third."""
    rows = s.rows(8 * HOUR, DAY)
    s.memory[start : start + rows] *= np.linspace(1, 2, rows)
    s.label(start, start + rows // 3, ["memory_bytes"])
    s.excused.append((start, start + rows + 30))


def disk(s: Service, start: int) -> None:
    s.disk[start:] += -25 if s.disk[start] > 0 else 25
    s.label(start, start + 12, ["disk_used_percent"], outcome="new_normal")


def job(s: Service, start: int) -> None:
    """The nightly backup runs at noon as well, or not at all."""
    midnight = s.times[start] - s.local[start] % DAY + DAY
    hour, level = (2, 0) if s.rng.random() < 0.5 else (12, 1)
    lo, hi = s.row(midnight + hour * HOUR), s.row(midnight + (hour + 0.5) * HOUR)
    s.backup[lo:hi] = level
    s.label(lo, s.row(midnight + (hour + 2) * HOUR), BACKUP)


def second(s: Service, start: int) -> None:
    """A small fault, and while it lasts a large one in other columns."""
    later, rows = start + int(s.rng.integers(15, 40)), int(s.rng.integers(15, 30))
    s.hits[start : later + rows] *= 0.9
    s.latency[later : later + rows] *= 10
    s.label(start, later, ["cache_hit_ratio"])
    s.label(later, later + rows, LATENCY)


def slow_latency(s: Service, start: int) -> None:
    s.latency[s.passing(start, 8 * 12, LATENCY)] *= 3


def _times(interval: int, days: int) -> np.ndarray:
    return MONDAY + np.arange(0, days * DAY, interval, dtype="f8")


def incidents(incident: Callable[[Service, int], None]) -> Callable[[Generator], Iterator[Series]]:
    """From the ninth day on, the same kind of incident comes again and again, at any hour."""

    def build(rng: Generator) -> Iterator[Series]:
        for interval, days, shape in FLEET:
            service, day = Service(rng, _times(interval, days), shape), 8 + rng.random()
            while day < days - 2:
                incident(service, service.row(MONDAY + day * DAY))
                day += rng.uniform(1.5, 3)
            yield service.series()

    return build


def slow_columns(rng: Generator) -> Iterator[Series]:
    """The latencies are sampled only in every 4th to 12th row."""
    for series in incidents(slow_latency)(rng):
        absent = np.arange(len(series.values)) % rng.choice([4, 6, 12]) > 0
        series.values[np.ix_(absent, [NAMES.index(name) for name in LATENCY])] = np.nan
        yield series


def young(rng: Generator) -> Iterator[Series]:
    """A stream that began 60 to 200 rows ago."""
    for index in range(30):
        times = MONDAY + rng.integers(4, 20) * HOUR + 15.0 * np.arange(400)
        service, start = Service(rng, times, "evening"), int(rng.integers(60, 200))
        driver, factor, culprits = [(service.traffic, 0, TRAFFIC), (service.latency, 5, LATENCY)][index % 2]
        driver[service.passing(start, 30, culprits)] *= factor
        # The hourly job is news the first times.
        service.excused = [(row, row + 3) for row in np.flatnonzero(service.local % HOUR // MINUTE // 2 == 8)]
        service.excused += [(row, row + 3) for row in np.flatnonzero(service.local % HOUR // MINUTE == 18)]
        yield service.series()


def quiet_weeks(rng: Generator) -> Iterator[Series]:
    """Six streams of five weeks; on the third Sunday the local clock goes forward."""
    for interval, _, shape in FLEET:
        yield Service(rng, _times(interval, 35), shape, MONDAY + 20 * DAY + HOUR).series()


def quiet_uneven(rng: Generator) -> Iterator[Series]:
    """Six streams of five weeks, with jitter, lost rows, silences, restarts, and a last week at half the pace."""
    for interval, _, shape in FLEET:
        times = _times(interval, 35)
        series = Service(rng, times + rng.uniform(0, 0.2 * interval, len(times)), shape).series()
        kept = (rng.random(len(times)) > 0.03) & ((times < MONDAY + 28 * DAY) | (np.arange(len(times)) % 2 == 0))
        for start, length in zip(MONDAY + rng.uniform(8, 34, 6) * DAY, [10, 10, 30, 60, 120, 360], strict=True):
            kept &= (times < start) | (times > start + length * MINUTE)
        for row in rng.integers(len(times) // 4, len(times), 4):
            series.values[row:, : len(COUNTERS)] -= series.values[row - 1, : len(COUNTERS)]
        excused = [(int(kept[:lo].sum()), int(kept[:hi].sum())) for lo, hi in series.excused]
        yield Series(series.values[kept], [], excused, series.times[kept], NAMES)
