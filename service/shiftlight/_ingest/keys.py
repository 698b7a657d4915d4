"""A message's key, as the name of a stream."""

import re
from contextlib import suppress
from typing import Any

from shiftlight._errors import InputError
from shiftlight._ingest.formats import connect
from shiftlight._ingest.formats.json_text import parse_json
from shiftlight._ingest.values import read_name
from shiftlight._limits import Limits

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def key_text(key: bytes) -> str | None:
    """None for a binary key, such as a hash or a packed integer."""
    try:
        text = key.decode()
    except UnicodeDecodeError:
        return None
    return None if _CONTROL.search(text) else text


def read_key(key: bytes, limits: Limits) -> str:
    """Text as it is, JSON unwrapped, anything else in hex. Empty if it names nothing. Raises InputError."""
    if (text := key_text(key)) is None:
        return read_name(key.hex(), limits)
    if text.startswith(('"', "{")):
        with suppress(InputError, ValueError):
            (document,) = parse_json(key, limits)
            text = name_in(
                connect.unwrap(document) if isinstance(document, dict) and connect.is_envelope(document) else document
            )
    return read_name(text, limits)


def name_in(key: Any) -> str:
    """The values of a structured key, joined by slashes."""
    if isinstance(key, dict | list):
        return "/".join(map(name_in, key.values() if isinstance(key, dict) else key))
    return "" if key is None else str(key)
