"""Compiles the sample path ahead of the first message, as when an image is built."""

from shiftlight._ingest.assembly.assembler import Assembler
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits

_ROWS = b'{"a": 1}' * 1000
_MESSAGES = [
    b"m,pod=a f=1 1",
    b'{"labels": {"__name__": "h_bucket", "le": "1"}, "timestamp": 1, "value": "1"}',
    b'{"resourceMetrics": [{"resource": {}, "scopeMetrics": [{"scope": {"name": "s"}, "metrics": '
    b'[{"name": "g", "gauge": {"dataPoints": [{"asInt": 1}]}}]}]}]}',
]


def compile_readers() -> None:
    """Compile every kernel of the sample path, or load it from the disk cache, by running it."""
    options = IngestOptions(pool=("pod",))
    decoder, assembler = Decoder(options, Limits()), Assembler(options, Limits())
    decoder.decode(_ROWS, None, None, "topic", 1000)
    for message in _MESSAGES:
        for _, item in decoder.decode(message, None, None, "topic", 1000):
            assert isinstance(item, Samples)
            assembler.add(item)
    assembler.take_rows(finish=True)
