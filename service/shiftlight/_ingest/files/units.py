"""Numbers with units, such as 1.27 GiB or 12.3 ms, brought to one scale."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache

from shiftlight._ingest.files import cells

_LARGE = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12, "P": 10**15}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40, "Pi": 2**50}
_SMALL = {"m": Fraction(1, 10**3), "u": Fraction(1, 10**6), "μ": Fraction(1, 10**6), "n": Fraction(1, 10**9)}
_SPANS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "hr": 3600, "hour": 3600, "day": 86400, "week": 604800}
_METRIC = ("W", "Wh", "V", "A", "Ah", "VA", "var", "Hz", "J", "N", "Pa", "bar", "Ω", "L", "l", "lx")
_COUNTED = ("req", "reqs", "ops", "rps", "qps", "iops", "io", "rd", "wr", "p", "pps", "c", "msg", "evt", "fps", "rpm")
_UNSCALED = ("°", "°C", "°F", "C", "F", "dB", "dBm", "ppm", "ppb", "psi", "km/h", "mph", "RPM", "%RH", "μg/m3")

#: By symbol: the base unit, and how many of it make one. A bare multiplier, as in 1.2 K or 512Mi, has the base "".
_UNITS: dict[str, tuple[str, int | Fraction]] = {
    **{prefix: ("", factor) for prefix, factor in (_LARGE | _BINARY).items() if prefix},
    **{
        prefix + symbol: (base, factor)
        for symbol, base in {"B": "By", "byte": "By", "bytes": "By", "b": "bit", "bit": "bit", "bits": "bit"}.items()
        for prefix, factor in (_LARGE | _BINARY).items()
    },
    **{prefix + symbol: (symbol, factor) for symbol in _METRIC for prefix, factor in (_LARGE | _SMALL).items()},
    **{prefix + symbol: (symbol, factor) for symbol in _COUNTED for prefix, factor in _LARGE.items()},
    **{prefix + symbol: ("s", factor) for symbol in ("s", "sec") for prefix, factor in _SMALL.items()},
    **{word + plural: ("s", factor) for word, factor in _SPANS.items() for plural in ("", "s")},
    **{symbol: (symbol, 1) for symbol in _UNSCALED},
}
_UNITS |= {"Mil": ("", 10**6), "Bil": ("", 10**9), "Tri": ("", 10**12)}  # Grafana's
_UNITS |= {"s": ("s", 1), "h": ("s", 3600), "d": ("s", 86400), "hPa": ("Pa", 100)}
_UNITS |= {"mm": ("m", Fraction(1, 1000)), "cm": ("m", Fraction(1, 100)), "m": ("m", 1), "km": ("m", 1000)}
_UNITS |= {"mg": ("kg", Fraction(1, 10**6)), "g": ("kg", Fraction(1, 1000)), "kg": ("kg", 1)}
#: What an m is among times and among lengths.
_M: dict[str, tuple[str, int | Fraction]] = {"s": ("s", 60), "m": ("m", 1)}
_QUANTITY = re.compile(r"(?P<number>[-+\u2212]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)(?P<gap> ?)(?P<symbol>[^\d\s.,'].{0,15})")
_RATE = re.compile(r"(.+?)(?:/s|/sec|(?<=[bB])ps)")
_SPAN_PART = re.compile(r"(\d+(?:\.\d+)?) ?(ms|[dhms]) ?")
_SPAN = re.compile(f"(?:{_SPAN_PART.pattern}){{2,5}}")
_LONGEST = 60


def is_quantity(cell: str) -> bool:
    return _parts(cell) is not None


def digits(cell: str) -> str:
    """The cell without its unit."""
    return parts[0] if cell[-1:].isalpha() and (parts := _parts(cell)) else cell


def base_of(column: Iterable[str]) -> str | None:
    """The base unit of most of these cells; None if none has a unit."""
    symbols = Counter(parts[1] for cell in column if (parts := _parts(cell)))
    bases: Counter[str] = Counter()
    for symbol, count in symbols.items():
        if symbol != "milli" and (unit := _unit(symbol)):
            bases[unit[0]] += count
    if "s" in bases:
        del bases["m"]  # minutes
    return max(bases, key=lambda base: (base != "", bases[base]), default="" if symbols else None)


def shared_word(column: Sequence[str]) -> str | None:
    """A unit that is not known here, going by many different numbers that stand before it."""
    parts = {cell.strip().rpartition(" ") for cell in column}
    words = Counter(word for number, _, word in parts if number and cells.number(number) is not None)
    word, count = words.most_common(1)[0] if words else ("", 0)
    return (
        word
        if count >= max(5, 0.75 * len(parts)) and not word[0].isdigit() and word.upper() not in ("AM", "PM")
        else None
    )


def value(cell: str, base: str, mark: str = ".") -> float | None:
    """The cell in the unit `base`; None for text, and for a unit of something else."""
    if (parts := _parts(cell)) is None:
        number, _, symbol = cell.strip().rpartition(" ")
        return cells.number(number, mark) if number and symbol == base else None
    number, symbol = parts
    unit = _M.get(base) if symbol in ("m", "milli") and base in _M else _unit(symbol)
    if unit is None or unit[0] not in (base, "") or (amount := cells.number(number, mark)) is None:
        return None
    return amount * unit[1].numerator / unit[1].denominator


def _parts(cell: str) -> tuple[str, str] | None:
    """The number and the symbol. An m with no space before it, as in Kubernetes's 250m, has the symbol `milli`."""
    if len(cell := cell.strip()) > _LONGEST:
        return None
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if (found := _QUANTITY.fullmatch(cell)) and _unit(found["symbol"]) and cells.number(found["number"]) is not None:
        return found["number"], "milli" if found["gap"] + found["symbol"] == "m" else found["symbol"]
    if _SPAN.fullmatch(cell):  # 1m30s
        seconds = (float(count) * (60 if part == "m" else _UNITS[part][1]) for count, part in _SPAN_PART.findall(cell))
        return f"{sum(seconds):.9f}", "s"
    return None


@lru_cache(maxsize=1024)
def _unit(symbol: str) -> tuple[str, int | Fraction] | None:
    if symbol == "milli":
        return "", _SMALL["m"]
    if symbol[1:2] == " " and symbol[0] in _LARGE:  # 1.5K req/s
        symbol = symbol[0] + symbol[2:]
    if symbol not in _UNITS and (rate := _RATE.fullmatch(symbol)) and rate[1] in _UNITS:
        return f"{_UNITS[rate[1]][0]}/s", _UNITS[rate[1]][1]
    return _UNITS.get(symbol)
