"""The one reader of numbers, text, missing values and names: for messages, files and Python alike."""

import math
import re
import reprlib
from datetime import date
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from shiftlight._errors import InputError
from shiftlight._limits import Limits

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII)
_MISSING = frozenset({"", "null", "na", "n/a"})
_SURROGATE = re.compile("[\ud800-\udfff]")
#: Longer text is prose, not a category, and would only fill the state.
_LONGEST_TEXT = 256


def read_cell(value: object) -> float | str:
    """A number, NaN for missing, or the text of a category. Raises InputError for a list or an object."""
    if not isinstance(value, str):
        return _read_other(value)
    text = value.strip()[:_LONGEST_TEXT]
    folded = text.lower()
    if _NUMBER.fullmatch(folded):
        return float(folded)
    if folded in _MISSING:
        return math.nan
    return folded if folded in ("true", "false") else encodable(text)


def _read_other(value: object) -> float | str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | float | Real | Decimal) and not isinstance(value, np.timedelta64):
        try:
            return float(value)
        except OverflowError:
            return math.nan
    # A time other than the row's own is no measurement. NAType is the missing value of pandas.
    if value is None or isinstance(value, date | np.datetime64) or type(value).__name__ == "NAType":
        return math.nan
    raise InputError(f"expected a number, text, a boolean or null, not {reprlib.repr(value)}", "shape")


def read_name(value: object, limits: Limits) -> str:
    """The name of a stream or a column. Raises InputError."""
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise InputError(f"expected a name, not {reprlib.repr(value)}", "shape")
    name = encodable(str(value))
    limits.check("max_name_bytes", len(name.encode()))
    return name


def read_names(names: tuple[object, ...], limits: Limits) -> tuple[str, ...]:
    """The distinct names of a row's columns. Raises InputError."""
    limits.check("max_columns", len(names))
    if not names:
        raise InputError("the row has no values", "shape")
    columns = _plain(names, limits) or tuple(read_name(name, limits) for name in names)
    if len(set(columns)) < len(columns):
        ordered = sorted(columns)
        twice = next(name for name, following in pairwise(ordered) if name == following)
        raise InputError(f"two columns are named {reprlib.repr(twice)}", "shape")
    return columns


def _plain(names: tuple[Any, ...], limits: Limits) -> tuple[str, ...] | None:
    """The names as they are, if a check of all at once shows that none needs a closer look."""
    try:
        return names if "".join(names).isascii() and max(map(len, names)) <= limits.max_name_bytes else None
    except TypeError:
        return None


def encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no later step could encode."""
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)
