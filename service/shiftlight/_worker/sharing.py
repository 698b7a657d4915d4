"""Gives a worker's pages what the whole group knows. It runs beside the loop, and no failure of it stops the worker."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

import structlog

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.events import read_event
from shiftlight._kafka.latest import Latest
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.poster import Poster
from shiftlight._kafka.topics import ensure_topic
from shiftlight._web.monitor import Monitor

log = structlog.get_logger()

_BOARD = {"cleanup.policy": "compact,delete", "retention.ms": str(7 * 86_400_000), "segment.ms": "600000"}
#: In offsets. Compaction leaves the board far fewer records than that.
_EVENTS_READ, _BOARD_READ = 400_000, 10**12
_PAUSE_SECONDS, _RETRY_SECONDS, _DENIED_RETRY_SECONDS, _CLOSE_SECONDS = 0.3, 1, 60, 5


@contextmanager
def sharing(kafka: KafkaOptions, group: str, monitor: Monitor, *, embedded: bool = False) -> Iterator[None]:
    share = _Share(Connection(kafka, embedded=embedded), group, monitor)
    jobs = [
        ("changes", "Only the changes that this worker found since it started are listed", share.read_changes),
        ("workers", "The other workers' streams and plots are not shown", share.exchange),
    ]
    threads = [threading.Thread(target=share.keep_trying, args=job, name=job[0], daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        share.closed.set()
        deadline = time.monotonic() + _CLOSE_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))


class _Share:
    def __init__(self, connection: Connection, group: str, monitor: Monitor) -> None:
        self._connection, self._group = connection, group
        self._ledger, self._board = monitor.ledger, monitor.board
        self.closed = threading.Event()

    def keep_trying(self, part: str, loss: str, job: Callable[[], None]) -> None:
        warned = False
        while not self.closed.is_set():
            try:
                self._connection.reach(1)
                job()
            except BrokerError as error:  # the loop meets the same, and logs it
                self._board.gaps[part] = f"The group's {part} may be out of date: {error}."
                self.closed.wait(_RETRY_SECONDS)
            except Exception as error:
                self._board.gaps[part] = f"{loss}: {error}."
                if not warned:
                    unforeseen = not isinstance(error, ShiftlightError)
                    log.warning(f"the page lacks the group's {part}", cause=str(error), exc_info=unforeseen)
                warned = True
                self.closed.wait(_DENIED_RETRY_SECONDS)

    def read_changes(self) -> None:
        topic, source = self._connection.options.output_topic, f"/shiftlight/{self._group}/".encode()
        with closing(Latest(self._connection, self._group, topic, _EVENTS_READ)) as events:
            while not self.closed.wait(_PAUSE_SECONDS if events.caught_up else 0):
                for message in events.poll():
                    # Several groups may write to one topic, and anyone may write nonsense to it.
                    if (dict(message.headers() or ()).get("ce_source") or b"").startswith(source):
                        with suppress(ValueError):
                            self._ledger.add(read_event(message.value() or b""), time.time())
                if events.caught_up:
                    self._board.gaps["changes"] = None

    def exchange(self) -> None:
        connection, board = self._connection, self._board
        topic = ensure_topic(connection, f"{self._group}.page", _BOARD, 1)
        with (
            closing(Latest(connection, self._group, topic.name, _BOARD_READ)) as records,
            closing(Poster(connection, topic)) as poster,
        ):
            leaving = False
            while not leaving:
                leaving = self.closed.wait(_PAUSE_SECONDS if records.caught_up else 0)
                for message in records.poll():
                    board.receive(message.key() or b"", message.value() or b"")
                if records.caught_up:  # or a plot would replace the earlier rows that another worker had shared
                    poster.post(board.outgoing(poster.max_bytes, leaving=leaving))
                    board.gaps["workers"] = None
