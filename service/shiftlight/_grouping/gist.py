"""The part of a change that grouping needs."""

import math
import sys
from dataclasses import dataclass
from typing import Literal, Self

from shiftlight._events import SEVERITIES, Change, Dimension, Severity

Direction = Literal["up", "down", "none"]

_MOST_LABELS, _LONGEST_LABEL = 20, 200


def is_worse(one: Severity, other: Severity) -> bool:
    return SEVERITIES.index(one) > SEVERITIES.index(other)


def direction_of(dimension: Dimension) -> Direction:
    """Against what was expected: an outage at dawn is a fall, though the value is higher than it was at night."""
    usual = dimension.before if dimension.expected is None else dimension.expected
    after = dimension.after
    if dimension.kind == "dependence" or not isinstance(usual, float) or not isinstance(after, float) or after == usual:
        return "none"
    return "up" if after > usual else "down"


def move_of(dimension: Dimension) -> str:
    """A key that is equal for the same column moving the same way."""
    way = repr(dimension.after) if dimension.kind == "category" else direction_of(dimension)
    return sys.intern(f"{dimension.kind} {way} {dimension.name}")


@dataclass(frozen=True, slots=True)
class Gist:
    id: str
    stream: str
    #: The onset, in seconds since the epoch.
    began: float
    severity: Severity
    #: What the leading column did, as a clause.
    headline: str
    #: The most responsible first; `moves` and `shares` have an entry for each.
    columns: tuple[str, ...]
    moves: tuple[str, ...]
    shares: tuple[float, ...]
    labels: dict[str, str]
    follows: str | None

    @classmethod
    def of(cls, change: Change, published: float) -> Self:
        """`published` stands in for the onset where the rows had no times."""
        onset, dimensions = change.onset_time or change.time, change.dimensions
        labels = [pair for pair in change.labels.items() if len(pair[0]) + len(pair[1]) <= _LONGEST_LABEL]
        return cls(
            change.id,
            change.stream,
            onset.timestamp() if onset else published,
            change.severity,
            _headline(change),
            tuple(sys.intern(dimension.name) for dimension in dimensions),
            tuple(map(move_of, dimensions)),
            tuple(min(max(each.share, 0.001), 1) if math.isfinite(each.share) else 0.001 for each in dimensions),
            dict(labels[:_MOST_LABELS]),
            change.follows,
        )


def _headline(change: Change) -> str:
    """The summary's first clause. It has the units that people read, which `before` and `after` lack."""
    summary, name = change.summary, change.dimensions[0].name if change.dimensions else ""
    end = summary.find("; ", summary.find(name) + len(name) if name in summary else 0)
    return summary if end < 0 else summary[:end]
