"""Memory as the operating system sees it. Each measurement has a process to itself."""

import gc
import resource
import sys
from collections.abc import Iterator

import psutil

import shiftlight
from benchmarks.speed.figure import Figure, number
from benchmarks.speed.workload import WINDOW, Days, Source, feed, learned, load_kernels


def wide(quick: bool) -> Iterator[Figure]:
    width = 5000 if quick else 50_000
    load_kernels()
    idle, detector, source = _resident(), shiftlight.Detector(window=WINDOW), Source(width)
    for turn in range(100):
        rows = source.take(WINDOW // 10)
        rows[:, : width // 10] += 5 * (turn >= 50)
        detector.update_many(rows)
    detail = f"ten windows with one change; {number(idle / 1e9)} GB before the first row"
    yield Figure(f"Peak memory, one stream of {width:,} columns", _peak() / 1e9, "GB", detail, at_most=1)


def many(quick: bool) -> Iterator[Figure]:
    streams, window = 200 if quick else 10_000, 200
    load_kernels()
    idle, source = _resident(), Source(50)
    detectors = [shiftlight.Detector(window=window) for _ in range(streams)]
    for _ in range(4):
        rows = source.take(window)
        for detector in detectors:
            detector.update_many(rows)
    what = f"Peak memory, {streams:,} streams of 50 columns at window {window}"
    yield Figure(what, _peak() / 1e9, "GB", f"{number((_resident() - idle) / streams / 1e3)} kB a stream", at_most=2)


def state(quick: bool) -> Iterator[Figure]:
    """Copies of one stream, each of which takes another day after its restore."""
    streams, days = 50 if quick else 500, Days(100)
    load_kernels()
    snapshot, rows = learned(days).snapshot(), days.take()
    yield Figure("A snapshot of 100 columns with its week learned", len(snapshot) / 1e3, "kB", at_most=250)
    idle, detectors = _resident(), []
    for _ in range(streams):
        detectors.append(shiftlight.Detector.restore(snapshot))
        detectors[-1]._feed(rows)
    each = (_resident() - idle) / streams
    facts = {"stream_bytes": each, "snapshot_bytes": len(snapshot)}
    yield Figure("Memory for each stream of 100 columns with its week learned", each / 1e3, "kB", facts=facts)


def growth(quick: bool) -> Iterator[Figure]:
    """The allowance of 1% is for the allocator: one leaked float a row would be several times as much."""
    count = 20_000 if quick else 300_000
    load_kernels()
    detector, source, sizes = shiftlight.Detector(window=WINDOW), Source(100), []
    for more in (count, 9 * count):
        feed(detector, source, more)
        stored = len(detector.snapshot())  # first, since the first snapshot leaves the heap larger
        sizes.append((_resident(), stored))
    (early, early_state), (late, late_state) = sizes
    detail = f"{early / 1e6:.1f} MB, then {late / 1e6:.1f} MB; snapshots of {early_state:,} and {late_state:,} bytes"
    yield Figure(f"Memory after {10 * count:,} rows against {count:,}", late / early, "times", detail, at_most=1.01)


def _resident() -> int:
    gc.collect()
    return int(psutil.Process().memory_info().rss)


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
