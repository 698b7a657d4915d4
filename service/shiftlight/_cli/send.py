"""`shiftlight send`."""

import time
from argparse import Namespace
from collections.abc import Iterator
from heapq import merge

import structlog

from shiftlight._cli.compiling import announced
from shiftlight._cli.encoding import Message, adapter_messages, messages
from shiftlight._cli.inputs import Inputs
from shiftlight._cli.settings import Settings
from shiftlight._errors import SettingsError
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.exports.points import Scrapes
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.items import Samples, time_of
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.sender import Sender
from shiftlight._limits import Limits

log = structlog.get_logger()

_PACED_MESSAGES_A_SECOND = 20


@announced()
def run(flags: Namespace, settings: Settings) -> None:
    inputs, kafka, options = Inputs(flags, settings), settings.of(KafkaOptions), settings.of(FileOptions)
    topic, sent = kafka.input_topic[0], 0
    pace = _Pace(flags.rate)
    with Sender(kafka, topic) as sender:
        most_bytes = min(sender.max_bytes, settings.of(Limits).max_message_bytes)
        for path, stream in inputs.sources:
            for batch in inputs.batches(path, stream):
                _check_forwarding(path, batch, options)
                for _, key, message in _in_turn(batch, most_bytes, pace, inputs.is_history):
                    pace.wait(message.rows)
                    sender.send(key, message.value, message.headers)
                    sent += 1
    log.info(f"sent {sent:,} message{'s' * (sent != 1)} to the topic {topic}")


def _check_forwarding(path: str, batch: list[Entry], options: FileOptions) -> None:
    if (options.include or options.exclude or options.stream_column) and any(entry.message for entry in batch):
        raise SettingsError(
            f"{path} holds samples, which are sent as they are, so --include, --exclude and --stream-column cannot "
            "apply; give serve --ignore or --stream-by"
        )


class _Pace:
    """Holds messages back to a rate of rows."""

    def __init__(self, rate: float | None) -> None:
        self._rate = rate
        self._due = 0.0
        self._latest: dict[str, int | None] = {}
        self.most_rows = 2**31 if rate is None else int(rate / _PACED_MESSAGES_A_SECOND) + 1

    def rows_in(self, stream: str, item: Samples) -> int:
        """Samples make a row whenever their stream's time moves on."""
        latest, self._latest[stream] = self._latest.get(stream), time_of(item)
        return int(latest != self._latest[stream])

    def wait(self, rows: int) -> None:
        if self._rate and rows:
            now = time.monotonic()
            time.sleep(min(max(0.0, self._due - now), 1e6))
            self._due = max(self._due, now - 0.1) + rows / self._rate  # a pause in the input earns no burst


def _in_turn(batch: list[Entry], most_bytes: int, pace: _Pace, history: bool) -> Iterator[tuple[int, str, Message]]:
    """The batch's messages, each stream's in order, with the streams taking turns as they would when live."""
    streams: dict[str, list[Entry]] = {}
    for entry in batch:
        # One message may hold samples of several streams, so all of them keep the file's order.
        streams.setdefault("" if isinstance(entry.item, Samples) else entry.stream, []).append(entry)

    def numbered(entries: list[Entry]) -> Iterator[tuple[int, str, Message]]:
        done = 0
        for stream, item, text in entries:
            if isinstance(item, Scrapes):
                # Under one key, they stay in order however the service parts them into streams.
                for message in adapter_messages(item, most_bytes, pace.most_rows, history=history):
                    yield (done := done + message.rows), stream, message
            elif not isinstance(item, Samples):
                for message in messages(item, most_bytes, pace.most_rows):
                    yield (done := done + message.rows), stream, message
            elif text:
                yield done, stream, Message(text.encode(), rows=pace.rows_in(stream, item))

    return merge(*map(numbered, streams.values()), key=lambda turn: turn[0])
