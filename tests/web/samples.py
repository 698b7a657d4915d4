"""Made-up statuses and findings, and a way to read a monitor."""

import threading
import time as clock
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from shiftlight._events import Change, Dimension, Settled, event_id, moment
from shiftlight._status import Finding, Inspection, Status, Trace

NOON = 1_772_366_400 * 10**9


def status(stream, phase="watching", **fields):
    usual = {"progress": 1.0, "rows": 900, "columns": 20, "score": 0.2, "last_sample_time": clock.time_ns()}
    return Status(stream, phase, **usual | {"last_change_time": None} | fields)


def change(stream, columns=None, alarm=510, severity="major", time=NOON, kind="level", **fields):
    """A change whose trace has `columns` (name: values), ends at the alarm, and began ten rows before it."""
    columns = columns or {"cpu": np.r_[np.zeros(100), np.ones(11)]}
    event = Change(
        id=event_id(stream, "change", alarm),
        stream=stream,
        sample_index=alarm,
        time=moment(time),
        onset_index=alarm - 10,
        onset_time=moment(time and time - 10**10),
        score=3.4,
        severity=severity,
        summary=f"{next(iter(columns))} rose",
        dimensions=tuple(
            Dimension(index=index, name=name, kind=kind, share=1 / len(columns), before=0.41, after=0.87)
            for index, name in enumerate(columns)
        ),
        **fields,
    )
    values = np.column_stack(list(columns.values())).astype(float)
    times = time and time + 10**9 * np.arange(1 - len(values), 1)
    band = np.full(values.shape, -0.1), np.full(values.shape, 0.1)
    return Finding(event, Trace(event.id, alarm + 1 - len(values), tuple(columns), values, times, *band))


def later(finding, first_index, rows, value=1.0):
    trace = finding.trace
    return Trace(trace.change_id, first_index, trace.names, np.full((rows, len(trace.names)), value))


def settled(finding, outcome="recovered", rows=50):
    opened, end = finding.event, finding.event.sample_index + rows
    event = Settled(
        id=event_id(opened.stream, "settled", end),
        change_id=opened.id,
        stream=opened.stream,
        sample_index=end,
        time=opened.time,
        outcome=outcome,
    )
    return Finding(event, later(finding, opened.sample_index + 1, rows))


class Inspected:
    """Stands in for a detector with these columns. The last is the nearest to an alarm."""

    def __init__(self, names, **fields):
        count = len(names)
        usual = {"cycles": [("day",)] * count, "jobs": {}, "ignored": {}, "mutes": []}
        self.inspection = Inspection(names, ["gauge"] * count, np.linspace(0, 0.9, count), **usual | fields)
        self.drawn = []

    def inspect(self):
        return self.inspection

    def recent(self, names):
        self.drawn = list(names)
        values = np.random.default_rng(0).normal(size=(200, len(names)))
        return Trace("", 700, tuple(names), values, NOON + 60 * 10**9 * np.arange(200), values * 0 - 3, values * 0 + 3)


@contextmanager
def answering(monitor, detectors):
    """As the worker's loop does."""
    done = threading.Event()

    def turn():
        while not done.wait(0.01):
            monitor.answer(detectors.get)

    threading.Thread(target=turn, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def get(url):
    """The status and the body."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=60) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def scrape(url):
    """{(name without the prefix, label values in the order of their names): value}"""
    return {
        (sample.name.removeprefix("shiftlight_"), *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(get(url + "/metrics")[1])
        for sample in family.samples
    }
