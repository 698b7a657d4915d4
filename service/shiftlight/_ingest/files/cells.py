"""One cell of a table, as people and spreadsheets write it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice

_MISSING = {"", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"}
_MISSING |= {"(null)", "none", "nil", "<nil>", "undefined", "missing", "no data", r"\n", "-nan", "-1.#ind", "1.#qnan"}
_MISSING |= {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_BOOLEANS = ("true", "false")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_DRESSED = re.compile(
    r"(?P<before>[-+(]?)[$€£]? ?(?P<digits>[\d.,' ]*\d[.]?)(?P<power>[eEdD][-+]?\d+)? ?[%$€£]?(?P<after>[-)]?)"
)
_BY_MARK = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{2,3})*[,' ]\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?"),
}
_VOTES = 200


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_boolean(cell: str) -> bool:
    return cell.strip().lower() in _BOOLEANS


def tidy(cell: str) -> str:
    """Without padding, and with accents composed however the system stored them."""
    return unicodedata.normalize("NFC", cell.strip())


def text(cell: str) -> str | None:
    return None if is_missing(cell) else cell.strip().lower() if is_boolean(cell) else tidy(cell)


def number(cell: str, mark: str = ".") -> float | None:
    """NaN for a missing value, None for text. The decimal `mark` matters only to a cell like 1,234 or 1.234."""
    if is_missing(cell):
        return math.nan
    found = _readings(cell)
    return found.get(mark, next(iter(found.values()), None))


def is_ambiguous(cell: str) -> bool:
    return ("." in cell or "," in cell) and len(set(_readings(cell).values())) == 2


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of those cells that can be read in one way only; None without such a cell."""
    readings = (_readings(cell) for cell in cells if "." in cell or "," in cell)
    votes = Counter(islice((next(iter(found)) for found in readings if len(found) == 1), _VOTES))
    return votes.most_common(1)[0][0] if votes else None


def _readings(cell: str) -> dict[str, float]:
    """The cell's value by decimal mark, for each mark under which it is a number."""
    if len(cell := cell.strip()) > 400:
        return {}
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return dict.fromkeys(".,", -math.inf if cell[0] == "-" else math.inf)
    parts = _DRESSED.fullmatch(cell)
    if not parts or (signs := parts["before"] + parts["after"]) not in ("", "+", "-", "()"):
        return {}
    sign, digits, power = "-" * (signs in ("-", "()")), parts["digits"], (parts["power"] or "e0")[1:]
    return {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + "e" + power)
        for mark, form in _BY_MARK.items()
        if form.fullmatch(digits)
    }
