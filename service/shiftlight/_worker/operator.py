"""The operator's end of the control topic."""

import time
from contextlib import closing, suppress

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._kafka.bounds import LATEST, bounds
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.poster import Poster
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import Topic, count_partitions, remedy
from shiftlight._worker import commands
from shiftlight._worker.commands import Command, Reply
from shiftlight._worker.options import ServiceOptions

WAIT_SECONDS = 20


def give(connection: Connection, options: ServiceOptions, command: Command) -> list[Reply]:
    """Stores the command, and gives one reply for each partition that applied it in time."""
    connection.reach(5)
    place = Place(options.controls, commands.PARTITION)
    if not (partitions := count_partitions(connection, place.topic)):
        create = remedy(connection, f"kafka-topics.sh --create --topic {place.topic} --partitions 1")
        raise ShiftlightError(
            f"the controls need the topic {place.topic}, which the workers of group {options.group} create if they "
            f"may. Check --group. To create it, and then give the workers Read and Write on it: {create}"
        )
    if (position := bounds(connection, [place], LATEST, committed=True).get(place)) is None:
        raise BrokerError(f"no broker told the bounds of {place}; the command was not sent")
    with closing(Poster(connection, Topic(place.topic, partitions, {}))) as poster:
        poster.post([(None, command.model_dump_json().encode())], wait=True)

    replies: dict[str, Reply] = {}
    deadline = time.monotonic() + WAIT_SECONDS
    with closing(Reader(connection, options.group)) as reader:
        while time.monotonic() < deadline and len(replies) < max((r.partitions for r in replies.values()), default=1):
            try:
                batch = reader.poll({place: position})[place]
            except ShiftlightError as error:
                raise ShiftlightError(f"the command is stored, but its replies cannot be read: {error}") from None
            position = batch.end
            for message in batch.messages:
                with suppress(InputError):
                    if isinstance(reply := commands.read(message.value()), Reply) and reply.command == command.id:
                        replies[reply.partition] = reply
    return list(replies.values())
