"""A worker from start to stop: it waits for Kafka, runs the loop, and starts over when the clients fail."""

import gc
import math
import sys
import threading
import time
from contextlib import ExitStack, closing, nullcontext
from functools import cache

import structlog
from threadpoolctl import threadpool_limits

from shiftlight._errors import ShiftlightError
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.precompile import compiling_readers
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.topics import LIMIT, Topic, count_partitions
from shiftlight._kafka.writer import TooLargeError
from shiftlight._limits import Limits
from shiftlight._parameters import Tuning
from shiftlight._stream import compile_kernels
from shiftlight._web.monitor import Monitor
from shiftlight._worker.assignment import Assignment
from shiftlight._worker.context import Context
from shiftlight._worker.controls import Controls
from shiftlight._worker.layout import LEAST_LIMIT, check_names, prepare_topics
from shiftlight._worker.loop import Loop, TopicChangedError
from shiftlight._worker.options import ServiceOptions
from shiftlight._worker.settings import ReplaySettings
from shiftlight._worker.sharing import sharing

log = structlog.get_logger()

#: Bytes in one transaction. Each recent failure halves it, in case the output was too slow for it.
BUDGET = 16 * 2**20
_MOST_FAILURES = 5
_RECENT_SECONDS = 600
_COMPLAINT_SECONDS = 30


@cache
def _prepare(methods: tuple[str, ...], *, readers: bool) -> None:
    """Once, before joining the group, which would not wait for it."""
    # The readers too, or the first message of samples would hold up every stream.
    with compiling_readers() if readers else nullcontext():
        compile_kernels(methods)
    # A batch is tens of thousands of short-lived objects with no cycles. At its defaults the collector would walk them,
    # numba's heap and every stream again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(200_000)
    # While a thread decodes or restores, the loop waits this long for the interpreter after each call into C.
    sys.setswitchinterval(0.0005)


def _lower_limit(topic: Topic | None) -> int | None:
    """The next limit to try for a topic that refused a batch, and whose settings this login may not read."""
    if topic is None or LIMIT in topic.config or topic.limit <= LEAST_LIMIT:
        return None
    return max(topic.limit // 4, LEAST_LIMIT)


def serve(
    kafka: KafkaOptions,
    options: ServiceOptions,
    tuning: Tuning,
    ingest: IngestOptions,
    limits: Limits,
    monitor: Monitor,
    stop: threading.Event,
    *,
    embedded: bool = False,
) -> None:
    """Runs until `stop` is set. ShiftlightError: it cannot go on, and the message gives the remedy."""

    def run(budget: int) -> None:
        _prepare(
            tuple({tuning.default.method, *(parameters.method for _, parameters in tuning.overrides)}),
            readers=not embedded,
        )
        with ExitStack() as stack:
            # With more threads, sums could round differently in a replay.
            stack.enter_context(threadpool_limits(1))
            assignment = stack.enter_context(closing(Assignment(connection, limits)))
            contexts = {}
            layouts = prepare_topics(connection, options, assumed_limits)
            lanes = sum(layout.partitions * len(layout.lanes(0)) for layout in layouts.values())
            controls = stack.enter_context(closing(Controls(connection, options.group, options.controls, lanes)))
            for topic, layout in layouts.items():
                topics.update(layout.topics)
                settings = ReplaySettings(tuning, ingest, limits, layout.partitions)
                contexts[topic] = Context(layout, settings, options, budget, assignment.room.admit, controls.after)
            loop = Loop(stack, connection, contexts, assignment, controls, monitor, stop.is_set)
            log.info("serving", bootstrap=kafka.bootstrap, group=options.group, input=[*contexts])
            loop.run()

    connection = Connection(kafka, embedded=embedded)
    check_names(connection, options)
    failures: list[float] = []
    topics: dict[str, Topic] = {}
    assumed_limits: dict[str, int] = {}
    complained_at = -math.inf
    with sharing(kafka, options.group, monitor, embedded=embedded):
        while not stop.is_set():
            monitor.beat(ready=False)
            if not connection.answers():
                failures.clear()  # an outage explains them
                continue
            try:
                # Whoever deleted an input may be about to create it again, with settings of their own.
                if missing := [
                    name for name in kafka.input_topic if name in topics and not count_partitions(connection, name)
                ]:
                    if time.monotonic() - complained_at > _COMPLAINT_SECONDS:
                        complained_at = time.monotonic()
                        log.error("an input topic was deleted; waiting until it is created again", topic=missing[0])
                    stop.wait(0.5)
                    continue
                run(BUDGET >> len(failures))
            except BrokerError as error:
                failures = [at for at in failures if time.monotonic() - at < _RECENT_SECONDS]
                if isinstance(error, TooLargeError) and (lower := _lower_limit(topics.get(error.topic))):
                    assumed_limits[error.topic] = lower
                elif not isinstance(error, TopicChangedError):
                    failures.append(time.monotonic())
                if len(failures) == _MOST_FAILURES:
                    raise ShiftlightError(f"gave up after {_MOST_FAILURES} failures in ten minutes: {error}") from None
                log.error("discarding what is not committed, to restore it anew", cause=str(error))
                monitor.fault("rebuild")
                stop.wait(2 ** (len(failures) - 2))
                connection = Connection(kafka, embedded=embedded)
    log.info("stopped")
