"""A file or stdin as chunks of bytes or of text, whatever its compression and encoding."""

import codecs
import io
import os
import re
import select
import stat
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from typing import BinaryIO

import structlog

from shiftlight._errors import InputError

CHUNK_BYTES = 2**20
_GATHER_SECONDS = 1.0
_MOST_NOTES = 100
_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}

log = structlog.get_logger()


class Origin:
    """Where input comes from, and what the user is told about it."""

    def __init__(self, name: str, *, quiet: bool = False) -> None:
        self.name = name
        #: All that was told, in order.
        self.notes: list[str] = []
        #: Called as the reading goes on, also while it gives no rows.
        self.on_progress: Callable[[], None] = lambda: None
        self._quiet = quiet
        self._told: set[str] = set()
        self._skipped: Counter[str] = Counter()

    def close(self) -> None:
        for what, count in self._skipped.items():
            if count > 1:
                self._say(log.warning, f"{self.name}: {what}: {count:,} in all")

    def tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._say(log.info, f"{self.name}: {message}")

    def warn(self, what: str, where: str = "", example: str = "") -> None:
        """Shows the first case of each `what` now, and their number at the end."""
        self._skipped[what] += 1
        if self._skipped[what] == 1:
            self._say(log.warning, ": ".join(filter(None, (self.name, where, what, example and quoted(example)))))

    def _say(self, level: Callable[[str], object], note: str) -> None:
        if not self._quiet:
            level(note)
            self.notes += [note] * (len(self.notes) < _MOST_NOTES)

    def share_read(self) -> float | None:
        return None


class Source(Origin):
    """One pass over a file. The path `-` is stdin."""

    def __init__(self, path: str, *, quiet: bool = False) -> None:
        super().__init__("stdin" if path == "-" else path, quiet=quiet)
        self.path = path
        self._file: BinaryIO = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
        facts = os.fstat(self._file.fileno())
        #: None for a pipe, which can be read only once.
        self.size = facts.st_size if stat.S_ISREG(facts.st_mode) and path != "-" else None
        self.compressed = False

    def close(self) -> None:
        if self.path != "-":
            self._file.close()
        super().close()

    def share_read(self) -> float | None:
        return self._file.tell() / self.size if self.size else None

    def chunks(self) -> Iterator[bytes]:
        """The first chunk is long enough to tell the format by; later ones come as soon as a pipe has them."""
        first = self._first_chunk()
        chunks = chain([first], iter(self._read, b""))
        self.compressed = first.startswith(_GZIP)
        return _inflated(chunks) if self.compressed else chunks

    def _read(self) -> bytes:
        self.on_progress()
        return os.read(self._file.fileno(), CHUNK_BYTES)

    def _first_chunk(self) -> bytes:
        chunk = self._read()
        deadline = time.monotonic() + _GATHER_SECONDS
        while chunk and len(chunk) < CHUNK_BYTES and self.size is None and (left := deadline - time.monotonic()) > 0:
            if not (select.select([self._file], [], [], left)[0] and (more := self._read())):
                break
            chunk += more
        return chunk

    def decoded(self, chunks: Iterator[bytes]) -> Iterator[str]:
        """Text with \\n for every line end, and without the NULs that fixed-width exports pad with."""
        first = next(chunks, b"")
        encoding = _encoding(first)
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
        for chunk in chain([first], chunks, [None]):
            text = decoder.decode(chunk or b"", final=chunk is None).replace("\0", "")
            if not text.isascii():
                text = text.replace("\ufeff", "")  # also where files were joined end to end
                if _NOT_UTF8.search(text):
                    self.tell("not UTF-8; read as Windows-1252")
                    text = text.translate(_WINDOWS_1252)
            yield text


def line_batches(chunks: Iterator[str], longest: int) -> Iterator[list[str]]:
    """The whole lines of each chunk, without their ends."""
    rest, count = "", 0
    for chunk in chunks:
        *lines, rest = (rest + chunk).split("\n")
        count += len(lines)
        if lines:
            yield lines
        if len(rest) > longest:
            raise InputError(f"line {count + 1} is longer than max_message_bytes = {longest:,}")
    if rest:
        yield [rest]


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0) * 4:
            return encoding
    return "utf-8"


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unlike gzip.GzipFile, this hands over what a live pipe has sent without waiting for more."""
    member = zlib.decompressobj(wbits=31)
    try:
        for data in chunks:
            while data := data.lstrip(b"\0") if member.eof else data:
                if member.eof:
                    member = zlib.decompressobj(wbits=31)
                if inflated := member.decompress(data, CHUNK_BYTES):
                    yield inflated
                data = member.unused_data if member.eof else member.unconsumed_tail
        yield member.flush()
    except zlib.error as error:
        raise InputError(f"the gzip data is damaged ({error})") from None
    if not member.eof:
        raise InputError("the gzip data is cut short")
