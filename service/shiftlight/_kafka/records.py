"""What goes to Kafka and comes from it, free of the client's types."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

#: The header of a batch and that of a record, with a margin.
FRAMING_BYTES = 200


class Place(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()
    #: -1 places the record by its key.
    partition: int = -1

    @property
    def nbytes(self) -> int:
        """At least what it counts against a topic's limit, as a batch of its own."""
        headers = sum(len(name) + len(value) + 10 for name, value in self.headers)
        return FRAMING_BYTES + len(self.key or b"") + len(self.value or b"") + headers


class Message(Protocol):
    """The client's own message fits this, so that nothing is copied on the way in."""

    def __len__(self) -> int: ...
    def offset(self) -> Any: ...
    def key(self) -> Any: ...
    def value(self) -> Any: ...
    def headers(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


@dataclass(slots=True)
class Batch:
    """What one poll brought from one partition."""

    messages: list[Message] = field(default_factory=list)
    #: The next offset to read. Transaction markers take offsets, so it may be well past the last message.
    end: int = 0


class Offset(NamedTuple):
    """A position to commit for the group, with a note that the group's other workers can read."""

    position: int
    note: str = ""


class Log(NamedTuple):
    """The bounds of a partition, and the group's offset in it."""

    start: int
    end: int
    committed: int | None
