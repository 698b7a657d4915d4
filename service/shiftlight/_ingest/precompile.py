"""Compiles the readers' kernels ahead of the first message."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from shiftlight._ingest.assembly import row_kernels
from shiftlight._ingest.assembly.assembler import Assembler
from shiftlight._ingest.compiled import awaits_caching
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits

_ROWS = b'{"a": 1}' * 1000
_TABLE = b'{"rows": [%s[1]]}' % (b"[1], " * 2000)
_MESSAGES = [
    b"m,pod=a f=1 1",
    b'{"labels": {"__name__": "h_bucket", "le": "1"}, "timestamp": 1, "value": "1"}',
    b'{"resourceMetrics": [{"resource": {}, "scopeMetrics": [{"scope": {"name": "s"}, "metrics": '
    b'[{"name": "g", "gauge": {"dataPoints": [{"asInt": 1}]}}]}]}]}',
]


def compile_readers() -> None:
    """Compile every kernel of the scanners and of the assembly, or load it from the disk cache, by running it."""
    options = IngestOptions(pool=("pod",))
    decoder, assembler = Decoder(options, Limits()), Assembler(options, Limits())
    for message in (_ROWS, _TABLE):
        decoder.decode(message, None, None, "topic", 1000)
    for message in _MESSAGES:
        for _, item in decoder.decode(message, None, None, "topic", 1000):
            assert isinstance(item, Samples)
            assembler.add(item)
    assembler.take_rows(finish=True)


@contextmanager
def compiling_readers() -> Iterator[None]:
    """Have them compiled when the block ends. numba uses one core, so meanwhile another process fills the cache."""
    if awaits_caching(row_kernels.fill_histograms):  # the last to be compiled
        # Should it fail, they are compiled below, where the error is told.
        with subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL) as other:
            try:
                yield
            finally:
                # What it has left is compiled below, where that shows progress and a signal can stop it.
                other.kill()
    else:
        yield
    compile_readers()


if __name__ == "__main__":
    compile_readers()
