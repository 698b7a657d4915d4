"""Extends one worker's measurements to a million streams, on paper."""

from collections.abc import Mapping
from math import ceil

from benchmarks.pages import table
from benchmarks.speed.figure import number
from shiftlight._limits import Limits
from shiftlight._worker.schedule import SHARE

STREAMS = 1_000_000
#: A worker is planned at half of its speed and of its state limit, so that it can catch up and take over.
HEADROOM = 0.5
PARTITIONS_A_WORKER = 2
NEEDS = {
    "serve_rows_a_second",
    "message_bytes",
    "stream_bytes",
    "snapshot_bytes",
    "snapshot_age",
}


def guide(facts: Mapping[str, float]) -> str:
    """A table for streams of 100 named columns, at three intervals between rows."""
    plans = [_plan(facts, interval) for interval in (60, 10, 1)]
    header = ["On paper: a million streams", "A row a minute", "A row in 10 s", "A row a second"]
    return table(header, [[name, *(plan[name] for plan in plans)] for name in plans[0]])


def _plan(facts: Mapping[str, float], interval: int) -> dict[str, str]:
    rows = STREAMS / interval
    speed = facts["serve_rows_a_second"] / max(1, facts.get("many_streams_slowdown", 1))
    memory = STREAMS * facts["stream_bytes"]
    needed = {"CPU": ceil(rows / (HEADROOM * speed)), "memory": ceil(memory / (HEADROOM * Limits().max_state_bytes))}
    workers = max(needed.values())
    incoming = rows * facts["message_bytes"]
    state = max(SHARE * incoming, STREAMS * facts["snapshot_bytes"] / facts["snapshot_age"])
    return {
        "Rows a second": number(rows),
        "Workers for the CPU": f"{needed['CPU']:,}",
        "Workers for the memory": f"{needed['memory']:,}",
        "Partitions": f"{PARTITIONS_A_WORKER * workers:,}",
        "Memory for state, in all": f"{number(memory / 1e9)} GB",
        "Input traffic": f"{number(incoming / 1e6)} MB/s",
        "State traffic": f"{number(state / 1e6)} MB/s ({number(100 * state / incoming)}% of the input)",
        "State topic, compacted": f"{number(STREAMS * facts['snapshot_bytes'] / 1e9)} GB",
        "First bottleneck": f"the workers' {max(needed, key=needed.__getitem__)}",
    }
