import pytest
import structlog

from shiftlight._ingest.files import source
from tests.files.reading import read_streams


@pytest.fixture(autouse=True)
def _default_logging():
    structlog.reset_defaults()


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file of one stream. `read.told` is what the user was told."""

    def read(content, **options):
        read.path.write_bytes(content.encode() if isinstance(content, str) else content)
        read.streams, read.told = read_streams(read.path, **options)
        return next(iter(read.streams.values()))

    read.path = tmp_path / "recording"
    return read


@pytest.fixture
def small_chunks(monkeypatch):
    """Cuts lines, characters and documents in two, as a large file's chunks do."""
    monkeypatch.setattr(source, "CHUNK_BYTES", 211)
