"""`serve` as a real process on real Kafka, with the delivery promise on, after warm-up."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import orjson
from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.figure import Figure, cost, number, rate
from benchmarks.speed.fleet import Fleet
from benchmarks.speed.rig import PATIENCE, Rig, running
from benchmarks.speed.workload import WINDOW
from shiftlight._kafka import reader
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._worker.options import ServiceOptions
from tests.integration.releases import FIRST, source_of

FLAGS = ("--window", str(WINDOW))


@dataclass(frozen=True)
class Pace:
    #: Each for one row. The CPU time is that of all the workers' threads.
    seconds: float
    cpu_seconds: float
    message_bytes: float


def narrow(quick: bool) -> Iterator[Figure]:
    yield from _against_bare_loop(Fleet(10 if quick else 100, 100, 4000), target=45)


def wide(quick: bool) -> Iterator[Figure]:
    yield from _against_bare_loop(Fleet(10 if quick else 100, 2000, 600), target=50)


def _against_bare_loop(fleet: Fleet, target: int) -> Iterator[Figure]:
    columns = len(fleet.names)
    with running(_bootstrap(), *FLAGS) as rig:
        pace = _pace(rig, fleet)
        count = fleet.streams * fleet.steady_rows
        parsing, reading = _bare_loop(rig, count, orjson.loads), _bare_loop(rig, count, len)
    facts = {"serve_rows_a_second": 1 / pace.seconds, "message_bytes": pace.message_bytes}
    facts["snapshot_age"] = ServiceOptions().snapshot_age
    what = f"`serve` against a bare consume-and-parse loop, {fleet.streams} streams of {columns:,} named columns"
    detail = f"{rate(pace.seconds)} against {rate(parsing)}; {cost(pace.cpu_seconds)} of CPU a row"
    yield Figure(
        what, 100 * parsing / pace.seconds, "%", detail, at_least=target, facts=facts if columns == 100 else {}
    )
    what = f"Time in `serve` against only consuming the same bytes, {columns:,} columns"
    detail = (
        f"{number(pace.message_bytes / pace.seconds / 1e6)} against {number(pace.message_bytes / reading / 1e6)} MB/s"
    )
    yield Figure(what, pace.seconds / reading, "times", detail)


def streams(quick: bool) -> Iterator[Figure]:
    """Twenty columns: the narrower the rows, the more a cost for each stream shows."""
    few, many, rows = (10, 300, 60_000) if quick else (100, 10_000, 2_000_000)
    paces = []
    for count in (few, many):
        with running(_bootstrap(), *FLAGS) as rig:
            paces.append(_pace(rig, Fleet(count, 20, rows // count)).seconds)
    what = f"Time a row in `serve` with {many:,} streams against {few}, 20 columns"
    ratio, detail = paces[1] / paces[0], f"{cost(paces[1])} against {cost(paces[0])}"
    yield Figure(what, ratio, "times", detail, at_most=2, facts={"many_streams_slowdown": ratio})


def workers(quick: bool) -> Iterator[Figure]:
    fleet, paces = Fleet(10 if quick else 100, 100, 4000), []
    for count in (1, 2):
        with running(_bootstrap(), *FLAGS, workers=count, partitions=2) as rig:
            paces.append(_pace(rig, fleet).seconds)
    detail = f"{rate(paces[1])} against {rate(paces[0])}, on {os.cpu_count()} cores shared with the broker"
    yield Figure("Two workers against one, 100 columns", paces[0] / paces[1], "times", detail)


def latency(quick: bool) -> Iterator[Figure]:
    """A row without a time takes its Kafka timestamp, so an event tells when its row was produced."""
    count, old = 10 if quick else 100, source_of(FIRST)
    fleet = Fleet(count, 100, (5 if quick else 9) * WINDOW)
    load = _half_load(count, None)
    waits = _storm(fleet, load, None)
    for percentile, target in ((50, None), (99, 500)):
        what = f"From producing a row to reading its event at half load, p{percentile}"
        detail = f"{len(waits)} events at {rate(1 / load)}"
        yield Figure(what, float(1e3 * np.percentile(waits, percentile)), "ms", detail, at_most=target)
    # A faster worker has a higher half load, and so a shorter storm. Here both releases meet the same one.
    load = _half_load(count, old)
    now, before = (float(1e3 * np.percentile(_storm(fleet, load, source), 99)) for source in (None, old))
    what = "From producing a row to reading its event at 0.1.0's half load, p99"
    yield Figure(what, now, "ms", f"0.1.0 takes {number(before)} ms; {rate(1 / load)}")


def _half_load(streams: int, source: Path | None) -> float:
    with running(_bootstrap(), *FLAGS, source=source) as rig:
        return 0.5 / _pace(rig, Fleet(streams, 100, 3000)).seconds


def _storm(fleet: Fleet, load: float, source: Path | None) -> list[float]:
    with running(_bootstrap(), *FLAGS, source=source) as rig:
        rig.send(fleet.warm_up())
        rig.drain()
        return _waits(rig, fleet, load)


def _waits(rig: Rig, fleet: Fleet, load: float) -> list[float]:
    messages, total = fleet.steady(change_every=3 * WINDOW), fleet.streams * fleet.steady_rows
    producer, waits, sent = rig.producer(), [], 0
    with closing(_consumer(rig)) as events:
        events.assign([TopicPartition(rig.output, 0, 0)])
        start = time.time()

        def read(seconds: float) -> bool:
            batch = events.consume(100, seconds)
            for event in filter(None, (message.value() for message in batch if not message.error())):
                if (produced := datetime.fromisoformat(orjson.loads(event)["time"]).timestamp()) >= start:
                    waits.append(time.time() - produced)
            return bool(batch)

        while sent < total:
            for key, value in islice(messages, max(0, int((time.time() - start) * load) - sent)):
                producer.produce(rig.input, value, key)
                sent += 1
            producer.poll(0)
            read(0.002)
        # A worker that fell behind still owes its slowest events.
        end = rig.ends[0] = rig.ends[0] + 1 + total
        rig.wait("the last events", lambda: not read(0.002) and rig.committed() >= end, pause=0)
        quiet = time.time() + 1
        while time.time() < quiet:
            read(0.002)
    producer.flush(60)
    return waits


def _pace(rig: Rig, fleet: Fleet) -> Pace:
    """Warm the streams up, then time a backlog of single rows by the offsets that the workers commit."""
    rig.send(fleet.warm_up())
    rig.drain()
    rows, size = fleet.streams * fleet.steady_rows, rig.send(fleet.steady())
    cpu, marks = rig.cpu_seconds(), rig.drain()
    cpu = rig.cpu_seconds() - cpu
    rig.check_took(fleet.warm_up_rows + rows)
    # The first stretch includes waking up, and the last one waiting for the commit's turn.
    times, positions = zip(*(marks[1:-1] if len(marks) > 4 else marks), strict=True)
    return Pace((times[-1] - times[0]) / (positions[-1] - positions[0]), cpu / rows, size / rows)


def _bare_loop(rig: Rig, count: int, parse: Callable[[bytes], object]) -> float:
    """Seconds a message over the last `count` messages of the input, from the first one's arrival."""
    with closing(_consumer(rig)) as consumer:
        consumer.assign([TopicPartition(rig.input, 0, rig.ends[0] - count)])
        left = timed = count - len(consumer.consume(1, 60))
        start = time.perf_counter()
        while left:
            for message in consumer.consume(min(reader._BATCH_MESSAGES, left), reader._WAIT_SECONDS):
                if message.error() is None and (value := message.value()):
                    parse(value)
                    left -= 1
            if time.perf_counter() - start > PATIENCE:
                raise TimeoutError(f"{left} messages never came")
        return (time.perf_counter() - start) / timed


def _consumer(rig: Rig) -> Consumer:
    """With the worker's own settings."""
    return Connection(KafkaOptions(bootstrap=rig.bootstrap)).consumer(f"{rig.name}.reader", reader._DEFAULTS)


def _bootstrap() -> str:
    return os.environ["SHIFTLIGHT_TEST_BOOTSTRAP"]
