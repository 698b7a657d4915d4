"""What a stream tells its observers: the metrics, the page and the report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from shiftlight._events import Change, Settled


@dataclass(frozen=True, slots=True)
class Trace:
    """The recent rows of a change's leading columns, for a plot.

    Traces of one change have the same columns and may overlap or leave a gap; join them by row index.
    """

    change_id: str
    first_index: int
    names: tuple[str, ...]
    #: Shape (rows, names), in the user's units; a counter as its increase per row. NaN is missing.
    values: NDArray[np.float64]
    #: Nanoseconds since the epoch, one a row; None where the input has no times.
    times: NDArray[np.int64] | None = None
    #: The band in which each value was expected, shaped as `values`. NaN where nothing was expected yet.
    low: NDArray[np.float64] | None = None
    high: NDArray[np.float64] | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    """An event, with the rows that led up to it."""

    event: Change | Settled
    trace: Trace


@dataclass(frozen=True, slots=True)
class Status:
    stream: str
    phase: Literal["warming", "watching", "changing"]
    #: How much of the warm-up is done, from 0 to 1.
    progress: float
    rows: int
    columns: int
    #: Of the latest row, relative to the alarm threshold.
    score: float
    #: In nanoseconds since the epoch; None without such a row, or without times in the input.
    last_sample_time: int | None
    last_change_time: int | None


@dataclass(frozen=True, slots=True)
class Inspection:
    """All that a stream's page shows of its detector. The lists and arrays have one entry a signal."""

    #: A column's name, or "column = value" for one value of a text column.
    names: list[str]
    types: list[Literal["gauge", "counter", "category"]]
    #: How near each is to an alarm, which is 1; NaN while it is still being learned.
    scores: NDArray[np.float64]
    #: The cycles that each has proved to follow, of "hour", "day" and "week".
    cycles: list[tuple[str, ...]]
    #: By signal's name, when its scheduled jobs run, such as "daily at 02:00".
    jobs: dict[str, list[str]]
    #: By column's name, why it is not watched.
    ignored: dict[str, str]
    #: The maintenance windows that have not ended, as nanoseconds since the epoch.
    mutes: list[tuple[int, int]]
