"""The scoreboard's series through the detector in this process, for measurements that change it from within."""

import numpy as np

from benchmarks.scoreboard.cases import Alarm, Series
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._stream import StreamDetector


def alarms(series: Series, window: int | None, sensitivity: str = "normal") -> list[Alarm]:
    times = None if series.times is None else (series.times * 1e9).astype(np.int64)
    rows = Rows(tuple(series.names) if series.names else None, series.values, times)
    findings = StreamDetector("benchmark", Parameters(window, sensitivity=sensitivity)).feed(rows)
    return [Alarm(one.event.sample_index) for one in findings if one.event.type == "change"]
