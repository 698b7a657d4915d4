"""What a test series is, and how alarms on it are scored."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np

#: A passing change must be called `recovered` within this many rows of its end.
RECOVERY_ROWS = 30


@dataclass(frozen=True)
class Change:
    """Starts at row `start`; the first alarm before `deadline` finds it."""

    start: int
    deadline: int
    culprits: frozenset[int] = frozenset()
    #: The right outcome, where it is known, and for `recovered` the row after the change's last.
    outcome: str | None = None
    end: int | None = None
    #: Whether users would notice it, so that `minor` is wrong.
    grave: bool = False


@dataclass
class Series:
    values: np.ndarray
    changes: list[Change]
    #: Row ranges in which an alarm that finds nothing is still not false.
    excused: list[tuple[int, int]] = field(default_factory=list)
    #: Unix seconds.
    times: np.ndarray | None = None
    names: list[str] | None = None


@dataclass
class Alarm:
    row: int
    onset: int | None = None
    top_column: int | None = None
    severity: str | None = None
    outcome: str | None = None
    settled: int | None = None


Runs = list[tuple[Series, list[Alarm]]]


def segments(starts: np.ndarray, window: int, culprits: list[np.ndarray] | None = None) -> list[Change]:
    """The paper's rule: a change must be flagged within two windows."""
    columns = culprits or [np.empty(0, int)] * len(starts)
    return [Change(int(s), int(s) + 2 * window, frozenset(map(int, c))) for s, c in zip(starts, columns, strict=True)]


def _told_right(change: Change, alarm: Alarm) -> bool:
    if alarm.outcome != change.outcome or (change.grave and alarm.severity == "minor"):
        return False
    return change.end is None or change.end <= alarm.settled <= change.end + RECOVERY_ROWS


def score(runs: Runs) -> dict[str, Any]:
    """Pool every series of a suite into one row of figures."""
    delays, onset_errors, blamed, told = [], [], [], []
    false = missed = rows = 0
    for series, alarms in runs:
        pending = list(series.changes)
        for alarm in sorted(alarms, key=lambda a: a.row):
            hit = next((c for c in reversed(pending) if c.start <= alarm.row < c.deadline), None)
            if hit is None:
                false += not any(lo <= alarm.row < hi for lo, hi in series.excused)
                continue
            pending.remove(hit)
            delays.append(alarm.row - hit.start)
            onset_errors.append(abs((alarm.row if alarm.onset is None else alarm.onset) - hit.start))
            if hit.culprits:
                blamed.append(alarm.top_column in hit.culprits)
            if hit.outcome:
                told.append(_told_right(hit, alarm))
        missed += len(pending)
        rows += len(series.values)
    found = len(delays)
    return {
        "f1": 2 * found / (2 * found + false + missed) if found + missed else None,
        "found": found,
        "missed": missed,
        "false": false,
        "rows": rows,
        "delay": median(delays) if delays else None,
        "onset_error": median(onset_errors) if onset_errors else None,
        "blame": sum(blamed) / len(blamed) if blamed else None,
        "told": sum(told) / len(told) if told else None,
    }


def nab_score(runs: Runs) -> float:
    """NAB's standard profile. The first alarm in a window earns up to 1, and less the later it comes; a missed window
    costs 1, and an alarm outside the windows up to 0.11. A series' first 15%, or 750 rows, are not scored."""
    raw, windows = 0.0, 0
    for series, alarms in runs:
        first = min(int(0.15 * len(series.values)), 750)
        rows = sorted({a.row for a in alarms if a.row >= first})
        spans = [(c.start, c.deadline) for c in series.changes if c.deadline > first]
        windows += len(spans)
        for lo, hi in spans:
            inside = [row for row in rows if lo <= row < hi]
            raw += np.tanh(2.5 * (hi - inside[0]) / (hi - lo)) / np.tanh(2.5) if inside else -1
        for row in rows:
            if not any(lo <= row < hi for lo, hi in spans):
                past = [(row - hi + 1) / (hi - lo - 1) for lo, hi in spans if hi <= row]
                raw -= 0.11 * (np.tanh(2.5 * past[-1]) if past and past[-1] <= 3 else 1)
    return float(100 * (raw + windows) / (2 * windows))
