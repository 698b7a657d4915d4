"""An alarm in the user's terms: columns, a severity and a sentence."""

import math
from typing import NamedTuple

import numpy as np

from shiftlight._detection.auto import Auto
from shiftlight._detection.changes.severity import grade
from shiftlight._detection.light.paper import Paper
from shiftlight._detection.signals.columns import Columns
from shiftlight._detection.signals.recent import mean
from shiftlight._detection.verdicts import Alarm
from shiftlight._events import SEVERITIES, Dimension, Severity

MOST_DIMENSIONS = 10
#: For a producer's unit: the units to speak in, the smallest first, each with its size.
_TIMES = [("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0)]
_SIZES = [("B", 1.0), ("kB", 1e3), ("MB", 1e6), ("GB", 1e9), ("TB", 1e12)]
_UNITS = {"ns": (_TIMES, 1e-9), "us": (_TIMES, 1e-6), "ms": (_TIMES, 1e-3), "s": (_TIMES, 1.0), "By": (_SIZES, 1.0)}


class Explanation(NamedTuple):
    dimensions: tuple[Dimension, ...]
    #: The signal behind each dimension. After a lone change of dependence comes the signal that it left.
    signals: list[int]
    severity: Severity
    summary: str


def explain(alarm: Alarm, columns: Columns, method: Auto | Paper, zone: str) -> Explanation:
    leaders: dict[str, int] = {}
    shares: dict[str, float] = {}
    for rank, signal in enumerate(alarm.signals.tolist()):
        name = columns.names[signal]
        leaders.setdefault(name, rank)
        shares[name] = shares.get(name, 0.0) + float(alarm.shares[rank])
    names = sorted(shares, key=lambda name: -shares[name])[:MOST_DIMENSIONS]
    ranks = [leaders[name] for name in names]
    dimensions = tuple(
        _dimension(alarm, rank, shares[name], columns, method) for name, rank in zip(names, ranks, strict=True)
    )
    worst = max(grade(alarm, rank, dimension.kind) for rank, dimension in zip(ranks, dimensions, strict=True))
    signals = alarm.signals[ranks].tolist()
    summary = _sentence(dimensions[0], alarm, columns.units[signals[0]], bool(method.counters[signals[0]]), zone)
    if others := len(shares) - 1 + alarm.unlisted:
        summary += f"; {others:,} more column{'s' * (others > 1)} moved"
    if len(signals) == 1 and dimensions[0].kind == "dependence" and isinstance(method, Auto):
        basis = method.model.components.basis[: max(method.explaining, 1)]
        likeness = np.abs(basis[:, signals[0]] @ basis) * (np.arange(basis.shape[1]) != signals[0])
        signals += [int(likeness.argmax())] * bool(likeness.any())
    return Explanation(dimensions, signals, SEVERITIES[worst], summary)


def _dimension(alarm: Alarm, rank: int, share: float, columns: Columns, method: Auto | Paper) -> Dimension:
    signal, kind = alarm.signals[rank], alarm.kinds[rank]
    name, index, is_text = columns.names[signal], columns.indices[signal], columns.categories[signal] is not None
    # An event gives a counter as its increase in a usual row.
    per_row = (alarm.interval or 1) if method.counters[signal] and kind != "missing" else 1
    measure = {"spread": "spread", "missing": "missing"}.get(kind, "mean")
    before: float | str | None = _rounded(getattr(alarm.before, measure)[rank] * per_row)
    after: float | str | None = _rounded(getattr(alarm.after, measure)[rank] * per_row)
    expected = (
        None if alarm.expected is None else _rounded(alarm.expected[rank] * per_row) if measure == "mean" else before
    )
    if is_text and kind != "missing":
        kind, (before, after) = "category", _loser_and_winner(name, alarm, columns, method)
        if before == after and (numbers := columns.place_of(name)) is not None:
            before = _rounded(float(mean(method.recent(np.array([numbers])))[0]))
    elif kind == "missing" and not is_text and (text := _loser_and_winner(name, alarm, columns, method)[1]):
        # Its numbers have given way to text.
        kind, before, after = "category", _rounded(alarm.before.mean[rank]), text
    expected = before if kind == "category" and alarm.expected is not None else expected
    return Dimension(
        index=index, name=name, kind=kind, share=round(share, 4), before=before, after=after, expected=expected
    )


def _loser_and_winner(name: str, alarm: Alarm, columns: Columns, method: Auto | Paper) -> tuple[str | None, str | None]:
    """The text values whose shares of the rows fell and rose the most; None where it has had no text lately."""
    signals = [j for j, own in enumerate(columns.names) if own == name and columns.categories[j] is not None]
    recent = method.recent(np.array(signals, np.int64))
    rows = np.nan_to_num(recent)
    split = max(len(rows) - (alarm.row + 1 - alarm.onset), 1)
    if not rows[split:].any() and columns.place_of(name) is not None:
        return None, None
    # Where the rows show no difference, the values that they hold most and least of stand in.
    gains = rows[split:].mean(axis=0) - 0.999 * rows[:split].mean(axis=0)
    if alarm.expected is not None and len(signals) > 1:
        # A slow column may have no value among the earlier rows, so the later ones are held against its levels.
        assert isinstance(method, Auto)
        gains = np.nan_to_num(mean(recent[split:])) - 0.999 * method.model.levels.level[signals]
    return columns.categories[signals[gains.argmin()]], columns.categories[signals[gains.argmax()]]


def _rounded(value: float) -> float | None:
    return float(f"{value:.12g}") if math.isfinite(value) else None


def _sentence(leader: Dimension, alarm: Alarm, unit: str | None, is_counter: bool, zone: str) -> str:
    name, before, after, expected = leader.name, leader.before, leader.after, leader.expected
    if name.isdigit():
        name = f"column {name}"
    name = name if name.isprintable() else repr(name)
    if isinstance(before, str) or isinstance(after, str):
        return f"{name} now reads {after!r}" if before is None else f"{name} shifted from {before!r} to {after!r}"
    if before is None or after is None or leader.kind == "dependence":
        return f"{name} no longer moves with the other columns as it did"
    if leader.kind == "missing":
        return f"{name} is missing in {after:.0%} of rows, against {before:.0%} before"
    expected = expected if isinstance(expected, float) else before
    seconds = alarm.interval if is_counter and alarm.interval else 1
    pace = "" if not is_counter else " a second" if alarm.interval else " a row"
    was, now, due = _quantities([value / seconds for value in (before, after, expected)], unit or "", pace)
    if alarm.missed_job:
        moved = "rise" if expected > after else "fall"
        return f"{name} did not {moved} to about {due} as it does {alarm.missed_job} {zone}, and stayed at {now}"
    if abs(after - before) < abs(after - expected) / 2:
        return f"{name} is at {now} where {due} was expected"
    subject = f"the spread of {name}" if leader.kind == "spread" else name
    return f"{subject} {'rose' if after > before else 'fell'} from {was.removesuffix(pace)} to {now}"


def _quantities(values: list[float], unit: str, pace: str) -> list[str]:
    """With enough digits to tell the first two apart."""
    unit, pace = (unit.removesuffix("/s"), " a second") if unit.endswith("/s") else (unit, pace)
    suffix = "%" if unit == "%" else ""
    if unit in _UNITS:
        choices, size = _UNITS[unit]
        largest = max(map(abs, values)) * size
        word, chosen = next((choice for choice in choices[::-1] if choice[1] <= largest), choices[0])
        values, suffix = [value * size / chosen for value in values], f" {word}"
    digits = next((count for count in range(3, 12) if f"{values[0]:.{count}g}" != f"{values[1]:.{count}g}"), 3)
    return [_number(value, digits) + suffix + pace for value in values]


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"
