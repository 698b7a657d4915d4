"""What a partition has to say once its next commit succeeds: records for Kafka, and counts for the monitor."""

import re
from collections import Counter
from dataclasses import dataclass, field
from urllib.parse import quote

from shiftlight._errors import InputError
from shiftlight._events import Change, Settled
from shiftlight._kafka.records import Place, Record
from shiftlight._status import Finding
from shiftlight._worker.commands import Command

KEPT_VALUE_BYTES = 64 * 1024
_KEPT_TEXT_BYTES = 4096
#: What CloudEvents allows in no attribute: control characters and noncharacters.
_FORBIDDEN = re.compile(
    "[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef"
    + "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
    + "]"
)


@dataclass(slots=True)
class Outbox:
    records: list[Record] = field(default_factory=list)
    nbytes: int = 0
    findings: list[Finding] = field(default_factory=list)
    #: The commands that were applied, each with the streams that it matched.
    obeyed: list[tuple[Command, list[str]]] = field(default_factory=list)
    rows: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    #: By reason, the first rejected message's origin and error.
    examples: dict[str, tuple[str, str]] = field(default_factory=dict)
    #: By stream (None where it is not known) and reason, the count and the last error.
    dropped: dict[tuple[str | None, str], tuple[int, str]] = field(default_factory=dict)

    def add(self, record: Record) -> None:
        self.records.append(record)
        self.nbytes += record.nbytes

    def count(self, stream: str | None, reason: str, count: int, error: str = "") -> None:
        """Messages or samples that were not taken."""
        if count:
            self.rejected[reason] += count
            self.dropped[stream, reason] = self.dropped.get((stream, reason), (0,))[0] + count, error


def event_record(topic: str, source: str, event: Change | Settled, limit: int) -> Record:
    """The headers are those of CloudEvents' binary mode, in which the source and the id together are unique."""
    headers = {
        "ce_specversion": "1.0",
        "ce_id": event.id,
        "ce_source": source,
        "ce_type": f"shiftlight.{event.type}",
        "ce_subject": event.stream,
        "ce_time": event.time and event.time.isoformat().replace("+00:00", "Z"),
        "content-type": "application/json",
    }
    encoded = [(name, _header(text)) for name, text in headers.items() if text]
    while True:
        record = Record(topic, event.stream.encode(), event.model_dump_json().encode(), encoded)
        if record.nbytes <= limit or not isinstance(event, Change) or (shorter := _shorter(event)) is None:
            return record
        event = shorter


def _shorter(change: Change) -> Change | None:
    """The change without the least important thing that it has."""
    if len(change.dimensions) > 1:
        return change.model_copy(update={"dimensions": change.dimensions[:-1]})
    if change.labels:
        return change.model_copy(update={"labels": {}})
    if len(change.summary) > 100:
        return change.model_copy(update={"summary": change.summary[: len(change.summary) // 2] + "..."})
    return change.model_copy(update={"dimensions": ()}) if change.dimensions else None


def dead_letter(
    topic: str, origin: Place, offset: int, key: bytes | None, value: bytes | None, error: InputError, limit: int
) -> Record:
    most = min(_KEPT_TEXT_BYTES, limit // 4)
    headers = {
        "shiftlight-reason": error.reason,
        "shiftlight-error": _header(str(error)[:most])[:most].decode(errors="ignore"),
        "shiftlight-topic": origin.topic,
        "shiftlight-partition": origin.partition,
        "shiftlight-offset": offset,
    }
    letter = Record(topic, key and key[:most], b"", [(name, str(text).encode()) for name, text in headers.items()])
    return letter._replace(value=(value or b"")[: min(KEPT_VALUE_BYTES, limit - letter.nbytes)])


def _header(text: str) -> bytes:
    return _FORBIDDEN.sub(lambda match: quote(match[0]), text).encode(errors="replace")
