"""A worker's end of the control topic. A worker that may not use the topic carries on without it."""

import threading
import time
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import closing, suppress

import structlog

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._kafka.bounds import EARLIEST, LATEST, bounds
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.poster import Poster
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Message, Place
from shiftlight._kafka.topics import ensure_topic, identify
from shiftlight._worker import commands
from shiftlight._worker.commands import Command, Reply

log = structlog.get_logger()

RETRY_SECONDS = 30
_CHECK_SECONDS = 2

#: The control topic's id, and the offset of the next command.
Cursor = tuple[str | None, int]


class Commands:
    """All that the control topic holds. One thread adds, and another reads."""

    def __init__(self, topic_id: str | None = None) -> None:
        self._topic_id = topic_id
        self._log: list[tuple[int, Command]] = []

    def add(self, offset: int, command: Command) -> None:
        self._log.append((offset, command))

    def after(self, cursor: Cursor) -> Sequence[tuple[Cursor, Command]]:
        """Each with the cursor that follows it."""
        offset = cursor[1] if cursor[0] == self._topic_id else 0
        start = bisect_left(self._log, offset, key=lambda entry: entry[0])
        return [((self._topic_id, at + 1), command) for at, command in self._log[start:]]


class Controls:
    def __init__(self, connection: Connection, group: str, topic: str, partitions: int) -> None:
        """`partitions` is how many the group reads in all."""
        self._connection = connection
        self._group = group
        self._place = Place(topic, commands.PARTITION)
        self._partitions = partitions
        self._commands = Commands()
        self._poster: Poster | None = None
        self._closed = threading.Event()
        #: Whether the commands given so far have been read, or cannot be. Input that came after them must wait.
        self.ready = False
        self._thread = threading.Thread(target=self._run, name="controls", daemon=True)
        self._thread.start()

    def after(self, cursor: Cursor) -> Sequence[tuple[Cursor, Command]]:
        return self._commands.after(cursor)

    def reply(self, command: Command, place: Place, streams: Sequence[str]) -> None:
        """Outside the transaction, which a missing right to this topic must not fail."""
        named = tuple(sorted(streams)[: commands.NAMED])
        reply = Reply(
            command=command.id, partition=str(place), partitions=self._partitions, matched=len(streams), streams=named
        )
        self._post(reply)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_CHECK_SECONDS)
        if self._poster is not None:
            self._poster.close()

    def _post(self, *replies: Reply) -> None:
        """With none, it only logs the earlier ones that failed."""
        try:
            if self._poster is not None:
                self._poster.post((None, reply.model_dump_json().encode()) for reply in replies)
        except ShiftlightError as error:
            log.warning(str(error))

    def _run(self) -> None:
        complaint = None
        while not self._closed.is_set():
            try:
                self._follow()
            except BrokerError as error:
                log.debug("the control topic will be read again", cause=str(error))
                self.ready = True
                self._closed.wait(1)
            except ShiftlightError as error:
                if complaint != (complaint := str(error)):
                    text = "the controls, such as mute, are off: they need a topic, with Read and Write on it"
                    log.warning(text, topic=self._place.topic, cause=complaint)
                self.ready = True
                self._closed.wait(RETRY_SECONDS)

    def _follow(self) -> None:
        """Until the worker stops, or the topic is replaced."""
        connection, place = self._connection, self._place
        topic = ensure_topic(connection, place.topic, commands.CONFIG, 1)
        start, end = (bounds(connection, [place], which, committed=True).get(place) for which in (EARLIEST, LATEST))
        if start is None or end is None:
            raise BrokerError(f"no broker told the bounds of {place}")
        found, position, checked_at = Commands(topic.id), start, time.monotonic()
        self._commands, self._poster = found, self._poster or Poster(connection, topic)
        with closing(Reader(connection, self._group)) as reader:
            while not self._closed.is_set():
                batch = reader.poll({place: position})[place]
                for message in batch.messages:
                    self._take(found, message)
                position = batch.end
                self.ready |= position >= end
                self._post()
                if time.monotonic() - checked_at > _CHECK_SECONDS:
                    checked_at = time.monotonic()
                    if topic.id and any(now.id != topic.id for now in identify(connection, [topic.name], 1).values()):
                        return
                    with suppress(KeyError):
                        end = bounds(connection, [place], LATEST, committed=True)[place]
                reader.check({place: end})

    def _take(self, found: Commands, message: Message) -> None:
        try:
            if isinstance(record := commands.read(message.value()), Command):
                found.add(message.offset(), record)
        except InputError as error:
            log.warning(f"passed over a record of the control topic: {error}", offset=message.offset())
