"""The records of a control topic: the operator's commands, and the workers' replies. See docs/controls.md."""

from typing import Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from shiftlight._errors import InputError

VERSION = 1
#: The topic needs one partition, so that every worker sees the commands in one order.
PARTITION = 0
CONFIG = {"cleanup.policy": "delete", "retention.ms": str(30 * 86400 * 1000)}
LONGEST_TARGET = 1024
#: How many streams a reply names.
NAMED = 10
_INT64 = Field(default=0, ge=-(2**63), lt=2**63)


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)
    version: Literal[1] = 1


class Command(_Record):
    type: Literal["mute", "unmute", "expect", "reset", "forget"]
    id: str = Field(max_length=64)
    #: A pattern of streams, or for `expect` the id of a change.
    target: str = Field(min_length=1, max_length=LONGEST_TARGET)
    #: When it was given, and the window of a `mute`, in nanoseconds since the epoch.
    issued: int = _INT64
    start: int = _INT64
    end: int = _INT64


class Reply(_Record):
    """What a command matched in one partition, once that is committed."""

    type: Literal["reply"] = "reply"
    command: str
    partition: str
    #: How many partitions will reply in all.
    partitions: int
    matched: int
    streams: tuple[str, ...]


def read(value: bytes | None) -> Command | Reply:
    """InputError for a record that this release does not know."""
    try:
        fields = orjson.loads(value or b"")
        if fields["version"] == VERSION:
            return (Reply if fields["type"] == "reply" else Command).model_validate(fields)
    except (ValueError, LookupError, TypeError):
        raise InputError("it is no command of shiftlight's") from None
    raise InputError(f"it has format {fields['version']!r:.20} and this release reads {VERSION}: upgrade")
