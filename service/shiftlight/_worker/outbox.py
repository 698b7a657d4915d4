"""What a partition has to say once its next commit succeeds: records for Kafka, and counts for the monitor."""

from collections import Counter
from dataclasses import dataclass, field

from shiftlight._errors import InputError
from shiftlight._events import Change, Settled
from shiftlight._kafka.records import Place, Record
from shiftlight._status import Finding

_KEPT_VALUE_BYTES = 64 * 1024
_KEPT_TEXT_BYTES = 4096
_RECORD_OVERHEAD = 200


@dataclass(slots=True)
class Outbox:
    records: list[Record] = field(default_factory=list)
    nbytes: int = 0
    findings: list[Finding] = field(default_factory=list)
    rows: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    #: By reason, the first rejected message's origin and error.
    examples: dict[str, tuple[str, str]] = field(default_factory=dict)

    def add(self, record: Record) -> None:
        self.records.append(record)
        self.nbytes += len(record.value or b"") + _RECORD_OVERHEAD


def event_record(topic: str, source: str, event: Change | Settled) -> Record:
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
    encoded = [(name, text.encode()) for name, text in headers.items() if text]
    return Record(topic, event.stream.encode(), event.model_dump_json().encode(), encoded)


def dead_letter(
    topic: str, origin: Place, offset: int, key: bytes | None, value: bytes | None, error: InputError
) -> Record:
    headers = {
        "shiftlight-reason": error.reason,
        "shiftlight-error": str(error)[:_KEPT_TEXT_BYTES],
        "shiftlight-topic": origin.topic,
        "shiftlight-partition": origin.partition,
        "shiftlight-offset": offset,
    }
    encoded = [(name, str(text).encode(errors="replace")) for name, text in headers.items()]
    return Record(topic, key and key[:_KEPT_TEXT_BYTES], (value or b"")[:_KEPT_VALUE_BYTES], encoded)
