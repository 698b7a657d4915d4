"""The scanner of a large JSON table whose rows hold only numbers. The parser gets the rest of the document."""

import re
import secrets
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from shiftlight._ingest.compiled import Table, kernel
from shiftlight._ingest.scanning.skeleton import read_bare
from shiftlight._ingest.scanning.tokens import CLOSE_LIST, COMMA, IRREGULAR, OPEN_LIST, peek, skip_blanks

_FIRST_ROW = re.compile(rb'"rows"\s*+:\s*+(\[)\s*+\[([^]]*+)\]')


def parse_table(text: bytes) -> tuple[dict[str, Any], NDArray[np.float64]] | None:
    """The object but for its `rows`, and those. None if the text is anything else."""
    if (first := _FIRST_ROW.search(text)) is None:
        return None
    start, width = first.start(1), first[2].count(b",") + 1
    table = np.empty((min(text.count(b"[", start), len(text) // (2 * width)), width))
    count, stop = _scan(text, start, table)
    if stop >= 0:
        # Only the parser can tell whether these were the object's own rows.
        token = secrets.token_hex()
        with suppress(orjson.JSONDecodeError):
            document = orjson.loads(b'%s"%s"%s' % (text[:start], token.encode(), text[stop:]))
            if type(document) is dict and document.pop("rows", None) == token:
                return document, table[:count]
    return None


@kernel
def _scan(data: bytes, at: int, table: Table) -> tuple[int, int]:
    """Of the array of arrays that starts at `at`: how many rows it has, and its end or IRREGULAR."""
    end = len(data)
    for row in range(len(table)):
        at = skip_blanks(data, at + 1, end)
        for column in range(table.shape[1]):
            if peek(data, at, end) != (COMMA if column else OPEN_LIST):
                return row, IRREGULAR
            table[row, column], at, known = read_bare(data, skip_blanks(data, at + 1, end), end)
            if not known:
                return row, IRREGULAR
            at = skip_blanks(data, at, end)
        if peek(data, at, end) != CLOSE_LIST:
            break
        at = skip_blanks(data, at + 1, end)
        if peek(data, at, end) != COMMA:
            return row + 1, at + 1 if peek(data, at, end) == CLOSE_LIST else IRREGULAR
    return 0, IRREGULAR
