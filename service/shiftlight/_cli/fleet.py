"""The demo's generated fleet: machines that follow the day, run a nightly backup, and suffer injected faults.

Times are seconds since the epoch. Traffic and the backup go by UTC.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from shiftlight._cli.faults import DAY, HOUR, MINUTE, Condition, Injection
from shiftlight._rows import Rows

_BACKUP_START, _BACKUP_END = 2 * HOUR, 2 * HOUR + 45 * MINUTE

#: By column: its value in a given condition, and its noise as a share of that value.
Gauges = dict[str, tuple[Callable[[Condition], float], float]]

_HOST: Gauges = {
    "cpu_percent": (lambda now: 5 + 45 * now.traffic + 20 * now.backup, 0.05),
    "memory_used_bytes": (lambda now: 6.2e9 * now.memory * (1 + 0.02 * now.traffic), 0.003),
    "disk_write_bytes_per_s": (lambda now: 4e5 + 3e5 * now.traffic + 6e7 * now.backup, 0.15),
    "net_rx_bytes_per_s": (lambda now: 2e4 + 9e6 * now.traffic, 0.06),
    "net_tx_bytes_per_s": (lambda now: 2e4 + 2e7 * now.traffic + 5e7 * now.backup, 0.06),
    "open_connections": (lambda now: 12 + 400 * now.traffic, 0.05),
}
_WEB: Gauges = {
    "requests_per_s": (lambda now: 950 * now.traffic, 0.03),
    "latency_p50_ms": (lambda now: (18 + 5 * now.traffic) * now.latency, 0.04),
    "latency_p99_ms": (lambda now: (140 + 60 * now.traffic) * now.latency, 0.1),
}
_DATABASE: Gauges = {
    "queries_per_s": (lambda now: 3100 * now.traffic, 0.04),
    "replication_lag_ms": (lambda now: 25 + 15 * now.traffic, 0.12),
}
_CACHE: Gauges = {
    "gets_per_s": (lambda now: 18_000 * now.traffic, 0.04),
    "hit_ratio": (lambda now: 0.93, 0.005),
}
_QUEUE: Gauges = {
    "produced_per_s": (lambda now: 5200 * now.traffic * now.exported, 0.05),
    "consumed_per_s": (lambda now: 5200 * now.traffic * now.exported, 0.05),
}


@dataclass(frozen=True, slots=True)
class Machine:
    stream: str
    gauges: Gauges
    backs_up: bool = False


FLEET = (
    *(Machine(f"web-{number}", _HOST | _WEB) for number in (1, 2, 3, 4)),
    Machine("api-1", _HOST | _WEB),
    Machine("db-1", _HOST | _DATABASE, backs_up=True),
    Machine("cache-1", _HOST | _CACHE),
    Machine("queue-1", _HOST | _QUEUE),
)


class Simulation:
    """One machine as time passes. Every run draws the same noise."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self._random = Random(machine.stream)
        self._time, self._wander = -math.inf, 0.0

    def rows(self, times: Sequence[int], injections: Iterable[Injection]) -> Rows:
        """The times go on from those of the last call."""
        own = [injection for injection in injections if self.machine.stream in injection.fault.streams]
        values = []
        for time in times:
            condition = self._usual(time)
            for injection in own:
                injection.disturb(condition, time)
            gauges = self.machine.gauges.values()
            values.append([value(condition) * self._random.lognormvariate(0, noise) for value, noise in gauges])
        return Rows(tuple(self.machine.gauges), np.round(values, 3), np.array(times, np.int64) * 10**9)

    def _usual(self, time: int) -> Condition:
        # No day is quite like another: the traffic strays by a few percent, for hours at a time.
        kept = math.exp((self._time - time) / (4 * HOUR))
        self._time, self._wander = time, kept * self._wander + self._random.gauss(0, 0.04 * math.sqrt(1 - kept**2))
        traffic = (0.2 + 0.55 * _peak(time, 12, 3) + 0.8 * _peak(time, 20, 2.5)) * (1 + self._wander)
        return Condition(traffic, backup=self.machine.backs_up and _BACKUP_START <= time % DAY < _BACKUP_END)


def _peak(time: int, hour: float, width: float) -> float:
    """A bell that is 1 at this hour of each day. Its width is in hours."""
    away = (time % DAY / HOUR - hour + 12) % 24 - 12
    return math.exp(-((away / width) ** 2) / 2)
