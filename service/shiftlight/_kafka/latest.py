"""The latest part of a topic, and then all that follows."""

import time

from shiftlight._kafka.bounds import EARLIEST, LATEST, bounds
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Message, Place
from shiftlight._kafka.topics import count_partitions

_RECOUNT_SECONDS = 60


class Latest:
    """It stores no offset. After a ShiftlightError, close it and make another."""

    def __init__(self, connection: Connection, group: str, topic: str, most: int) -> None:
        """It begins at most `most` offsets before the end, shared between the partitions."""
        self._connection, self._topic, self._counted_at = connection, topic, time.monotonic()
        places = [Place(topic, partition) for partition in range(count_partitions(connection, topic))]
        if not places:
            raise BrokerError(f"there is no topic {topic} yet")
        starts, self._ends = (bounds(connection, places, which, committed=True) for which in (EARLIEST, LATEST))
        if len(starts) < len(places) or len(self._ends) < len(places):
            raise BrokerError(f"no broker told the bounds of {topic}")
        self._positions = {place: max(starts[place], self._ends[place] - most // len(places)) for place in places}
        self._reader = Reader(connection, group)

    @property
    def caught_up(self) -> bool:
        """Whether it has given all that was there when it began."""
        return all(self._positions[place] >= end for place, end in self._ends.items())

    def poll(self) -> list[Message]:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._counted_at = time.monotonic()
            for partition in range(len(self._positions), count_partitions(self._connection, self._topic)):
                self._positions[Place(self._topic, partition)] = 0
        batches = self._reader.poll(self._positions)
        self._positions |= {place: batch.end for place, batch in batches.items()}
        return [message for batch in batches.values() for message in batch.messages]

    def close(self) -> None:
        self._reader.close()
