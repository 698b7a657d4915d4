"""What goes wrong in the demo's fleet, and when. Times are seconds since the epoch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from random import Random
from typing import Literal

MINUTE, HOUR, DAY = 60, 3600, 86400


@dataclass(slots=True)
class Condition:
    """A machine at one moment. Its columns follow from this, and faults alter it."""

    #: About 1 at the evening's peak.
    traffic: float
    backup: float
    #: These three are factors on what is usual.
    latency: float = 1
    memory: float = 1
    exported: float = 1


@dataclass(frozen=True, slots=True)
class Fault:
    story: str
    streams: tuple[str, ...]
    #: The field of the condition that it multiplies, and by how much. NaN leaves the columns without values.
    driver: Literal["traffic", "backup", "latency", "memory", "exported"]
    factor: float
    #: An alarm finds it only if it names this column.
    column: str
    #: Whether it reaches the factor only at its end.
    gradual: bool = False
    #: How long after its end an alarm still finds it.
    grace: int = 0


OUTAGE = Fault("an outage: no traffic arrives", ("api-1",), "traffic", 0, "net_rx_bytes_per_s")
DEPLOY = Fault("a bad deploy: latency quadruples", ("web-1", "web-2", "web-3"), "latency", 4, "latency_p99_ms")
LEAK = Fault("a leak: memory doubles, until a restart", ("cache-1",), "memory", 2, "memory_used_bytes", gradual=True)
DEAD_EXPORTER = Fault("a dead exporter: two columns go missing", ("queue-1",), "exported", math.nan, "produced_per_s")
# For a while, a job that has not come may only be late.
MISSED_JOB = Fault(
    "a missed job: the nightly backup does not run", ("db-1",), "backup", 0, "disk_write_bytes_per_s", grace=2 * HOUR
)


@dataclass(frozen=True, slots=True)
class Injection:
    fault: Fault
    start: int
    seconds: int

    @property
    def deadline(self) -> int:
        """An alarm has to come before this to find it."""
        return self.start + self.seconds + self.fault.grace

    def disturb(self, condition: Condition, time: int) -> None:
        fault, progress = self.fault, (time - self.start) / self.seconds
        if 0 <= progress < 1:
            factor = 1 + (fault.factor - 1) * progress if fault.gradual else fault.factor
            setattr(condition, fault.driver, getattr(condition, fault.driver) * factor)


def in_the_week(midnight: int) -> list[Injection]:
    """The first three days have none."""
    return [
        Injection(OUTAGE, midnight + 3 * DAY + 14 * HOUR + 10 * MINUTE, 40 * MINUTE),
        Injection(LEAK, midnight + 4 * DAY + 6 * HOUR, 12 * HOUR),
        Injection(MISSED_JOB, midnight + 5 * DAY + 2 * HOUR, 45 * MINUTE),
        Injection(DEAD_EXPORTER, midnight + 5 * DAY + 16 * HOUR + 30 * MINUTE, 2 * HOUR),
        Injection(DEPLOY, midnight + 6 * DAY + 11 * HOUR + 20 * MINUTE, 50 * MINUTE),
    ]


def for_ever(start: int) -> Iterator[Injection]:
    """One every two or three minutes. They go round the fleet: a fault that keeps coming back is learned as usual."""
    hosts = ["api-1", "cache-1", "db-1", "web-1", "queue-1", "web-2", "web-3"]
    turns = [DEPLOY]
    for down, leaking in zip(hosts, hosts[3:] + hosts[:3], strict=True):
        turns += [replace(OUTAGE, streams=(down,)), replace(LEAK, streams=(leaking,))]
    turns.insert(3, DEAD_EXPORTER)
    random = Random(0)
    for fault in cycle(turns):
        start += random.randrange(2 * MINUTE, 3 * MINUTE)
        yield Injection(fault, start, random.randrange(40, MINUTE))
