"""JSON text as it is really sent: strict where it can be, since that is fast, and lenient otherwise."""

import codecs
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from shiftlight._errors import InputError
from shiftlight._limits import Limits

_BETWEEN_DOCUMENTS = re.compile(r"[ \t\r\n\0\x1e\ufeff]*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_ALL_SQUARE = bytes.maketrans(b"{}", b"[]")
#: Shorter text costs little to parse, whatever its shape.
LARGE = 2**20
#: An object or an array costs far more parsed than written, so each counts this much towards max_message_bytes.
_BYTES_PER_CONTAINER = 16
#: What a table, a batch of metrics and a Connect envelope have.
_HOLDS_MORE = re.compile(rb'"(?:rows|metrics|payload)"|"values"\s*+:\s*+\[\s*+\[')
#: How OTLP begins, alone or in an array.
OTLP_START = re.compile(rb'[\s\x1e]*+\[?+\s*+\{\s*+"resource_?[mM]etrics"')
#: OTLP's levels above an exemplar's attribute values. They do not count towards max_nesting.
_OTLP_DEPTH = 15
# As in orjson, an integer past 64 bits is read as a float.
_LENIENT = json.JSONDecoder(strict=False, parse_int=lambda digits: int(digits) if len(digits) <= 20 else float(digits))


def as_utf8(text: bytes) -> bytes:
    """The text without its byte order mark, and recoded if that announces UTF-16."""
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return text.decode("utf-16", "replace").encode()
    return text.removeprefix(codecs.BOM_UTF8)


def as_text(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def parse_json(text: bytes, limits: Limits) -> list[Any]:
    """Each document in the text. NaN and Infinity are taken, as Python writes them. Raises InputError."""
    check_structure(text, limits)
    return parse_checked(text)


def parse_checked(text: bytes) -> list[Any]:
    """The same, of text that has passed `check_structure`."""
    with suppress(orjson.JSONDecodeError):
        # Where a line ends one object and the next begins another, the text cannot be one document.
        if b"}\n{" not in text:
            return [orjson.loads(text)]
        documents = [orjson.loads(line) for line in text.split(b"\n") if line]
        if all(type(document) is dict for document in documents):
            return documents
    return _parse_leniently(as_text(text))


def _parse_leniently(text: str) -> list[Any]:
    documents: list[Any] = []
    end = 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
            document, end = _LENIENT.raw_decode(text, gap.end())
            if documents and not isinstance(document, dict | list):
                raise json.JSONDecodeError("Extra data", text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}", "syntax") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply to be read, whatever max_nesting", "max_nesting") from None
    return documents


def check_structure(text: bytes, limits: Limits) -> None:
    """Refuse text that is too deep or too wide before parsing it, which takes many times its size in memory."""
    large = len(text) > LARGE
    if not large and text.count(b"{") + text.count(b"[") <= limits.max_nesting:
        return
    marks = _marks(text)
    if _is_deeper(marks.replace(b",", b""), limits.max_nesting + (_OTLP_DEPTH if OTLP_START.match(text) else 0)):
        raise InputError(f"the JSON is deeper than the limit max_nesting = {limits.max_nesting:,}", "max_nesting")
    # Twice the limit, since names may be listed beside the values. The exact count is checked after parsing.
    if large and marks.count(b",") > (commas := 2 * limits.max_columns + 1000):
        one_row = text.lstrip().startswith(b"{") and b"][" not in marks and not _HOLDS_MORE.search(text)
        if one_row or b"," * commas in marks:
            raise InputError(f"a row is wider than the limit max_columns = {limits.max_columns:,}", "max_columns")
    if large and (count := marks.count(b"[")) > (most := limits.max_message_bytes // _BYTES_PER_CONTAINER):
        raise InputError(
            f"the JSON has {count:,} objects and arrays, and the limit max_message_bytes = "
            f"{limits.max_message_bytes:,} allows {most:,}",
            "max_message_bytes",
        )


def _marks(text: bytes) -> bytes:
    """The commas and brackets outside strings, with all brackets square."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = text.translate(_ALL_SQUARE, _NOT_STRUCTURE).replace(b'""', b"")
    if b'"' not in marks:
        return marks
    codes = np.frombuffer(marks, np.uint8)
    quotes = codes == ord('"')
    return bytes(codes[~(np.logical_xor.accumulate(quotes) | quotes)])


def _is_deeper(brackets: bytes, levels: int) -> bool:
    for _ in range(levels):
        if b"[]" not in brackets:
            return len(brackets) > levels and b"[" * (levels + 1) in brackets
        brackets = brackets.replace(b"[]", b"")  # takes off the innermost level
    return b"[]" in brackets
