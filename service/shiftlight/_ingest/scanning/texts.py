"""The scanner of a run of messages that hold samples as text."""

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning import documents, lines
from shiftlight._ingest.scanning.tokens import FULL, MESSAGE


@kernel
def scan(
    is_json: bool, data: bytes, ends: Integers, seed: int, time: int, scale: int, records: Table, notes: Integers
) -> tuple[int, int]:
    """Scan the messages that end at `ends`. Gives how many were regular before one was not, and their samples."""
    count = start = 0
    for message in range(len(ends)):
        end, before = ends[message], count
        if is_json:
            count = documents.scan(data, start, end, seed, time, scale, records, notes, count)
        else:
            count = lines.scan(data, start, end, seed, time, scale, records, notes, count)
        if count <= before:
            return message, FULL if count == FULL else before
        for index in range(before, count):
            notes[index, MESSAGE] = message
        start = end
    return len(ends), count
