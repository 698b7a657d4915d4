"""What a method concludes, in terms of signals and row indices."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from shiftlight._detection.compiled import Doubles, Flags, Integers
from shiftlight._parameters import Parameters

Kind = Literal["level", "spread", "dependence", "missing", "category"]
Phase = Literal["warming", "watching", "changing"]
Reason = Literal["lasted", "expected", "reset", "forgotten"]


class Rules(NamedTuple):
    """Which moves of each signal matter to the user."""

    rises: Flags
    falls: Flags
    #: The least size, in the signal's units and as a share of its expected value.
    least: Doubles
    least_share: Doubles


class Situation(NamedTuple):
    """What a method is told beside the rows."""

    parameters: Parameters
    #: None where every move matters.
    rules: Rules | None
    muted: bool
    #: Whether it is only to learn: these rows' events were published by an earlier release.
    holding: bool


class Summary(NamedTuple):
    """Of some rows, for each signal. The mean and the spread are NaN for one with no value."""

    mean: Doubles
    spread: Doubles
    missing: Doubles

    def of(self, signals: Integers) -> "Summary":
        return Summary(self.mean[signals], self.spread[signals], self.missing[signals])


@dataclass(frozen=True, slots=True)
class Alarm:
    """The latest row revealed a change."""

    row: int
    onset: int
    score: float
    #: The signals that moved, the most responsible first; the other fields follow this order.
    signals: Integers
    shares: Doubles
    kinds: list[Kind]
    before: Summary
    after: Summary
    #: How many more signals moved.
    unlisted: int = 0
    #: In the units of `after.mean`, if the method expects anything.
    expected: Doubles | None = None
    #: How large a person would call each move, from 0 to 1, likewise.
    sizes: Doubles | None = None
    #: The seconds in a usual row, if counters are given as rates per second.
    interval: float | None = None
    #: The schedule of the job that did not come, if that is the news.
    missed_job: str | None = None
    #: The row that raised the open change which this one worsens or joins.
    follows: int | None = None
    muted: bool = False


@dataclass(frozen=True, slots=True)
class Settlement:
    """An open change ended with the latest row."""

    #: The row that raised it.
    alarm: int
    #: Why it ended without recovering; None if it recovered.
    reason: Reason | None


Verdict = Alarm | Settlement
