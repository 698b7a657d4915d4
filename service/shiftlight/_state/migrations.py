"""The chain of migrations for a detector's state. Each takes one version to the next, and is never changed again.

They work on plain state and import nothing of the detector, so that they hold however it changes.
"""

from collections.abc import Callable

import numpy as np

from shiftlight._errors import NewerSnapshotError
from shiftlight._state.codec import State
from shiftlight._state.schema import SchemaError


def migrated(state: State) -> State:
    """The state in the present version. It has none if it is of the first."""
    version = state.get("version", 1)
    if version > VERSION:
        raise NewerSnapshotError(f"the detector's state has format {version} and this release reads {VERSION}: upgrade")
    for step in _STEPS[version - 1 :]:
        try:
            state = step(state)
        except (LookupError, TypeError) as error:
            raise SchemaError(f"the stored detector does not fit the schema of format {version}: {error!r}") from None
    return {name: part for name, part in state.items() if name != "version"}


def _to_version_2(old: State) -> State:
    """`paper` carries on. `auto` was another design, and leaves its rows, its usual moves and its open change."""
    history, method, latest = old["history"], old["method"], old["latest"]
    more: State = {"timezone": "UTC", "settle_after": None, "only_up": [], "only_down": [], "min_change": []}
    if old["parameters"]["method"] == "paper":
        window = {"length": history["window"]} | {
            name: history[name] for name in ("values", "times", "tallies", "rows")
        }
        alarm = None if method["distance"] is None else method["start"] - 1
        if method["model"] is not None:
            _keep_one_span(method["model"]["divergences"])
        parts = {"paper": method | {"window": window, "staged": 0, "alarm": alarm or 0}, "remains": None}
    else:
        alarm = None if method["incident"] is None else method["incident"]["alarm"] - 1
        parts = {"paper": None, "remains": _remains(history, method, old["columns"])}
    return parts | {
        "stream": old["stream"],
        "generation": 0,
        "labels": old.get("labels", []),
        "parameters": more | old["parameters"],
        "columns": old["columns"] | {"units": [None] * len(old["columns"]["names"]), "admission": 0},
        "auto": None,
        "mutes": [],
        "last_change_time": latest["time"],
        "traced": [] if alarm is None else [{"alarm": alarm, "signals": latest["traced"]}],
    }


def _keep_one_span(divergences: State) -> None:
    """Version 1 had an axis for several test windows, of which `paper` used one."""
    del divergences["spans"], divergences["kernels"]
    divergences["sums"], divergences["values"] = divergences["sums"][:, 0].copy(), divergences["values"][0]


def _remains(history: State, method: State, columns: State) -> State:
    last, counter = history["tallies"][0], history["tallies"][5] > 0
    depth = min(history["rows"], max(history["window"], 32))
    order = np.arange(history["rows"] - depth, history["rows"]) % len(history["times"])
    values = history["values"][order]
    # A counter was stored as its mean increase in the rows since its last value. Sum those back from that value.
    index = np.arange(depth)[:, None]
    seen = np.maximum.accumulate(np.where(values == values, index, -1))
    increases = np.nan_to_num(values) * (index - np.vstack([np.full_like(seen[:1], -1), seen[:-1]]))
    totals = last - (np.cumsum(increases[::-1], axis=0)[::-1] - increases)
    values = np.where(counter & (values == values), totals, values)

    # A text column's values go together: one that was not yet known did not occur, and all move when one does.
    texts: dict[str, list[int]] = {}
    for j, (name, category) in enumerate(zip(columns["names"], columns["categories"], strict=True)):
        if category is not None:
            texts.setdefault(name, []).append(j)
    for own in texts.values():
        values[:, own] = np.where(
            np.isnan(values[:, own]).all(axis=1, keepdims=True), np.nan, np.nan_to_num(values[:, own])
        )

    # The records and the habits of the three statistics of the level, which were in units of 1 / weight.
    weight, known = method["model"]["views"]["weight"], method["model"]["jumps"]["memory"][[5, 8], :3]
    usual = known.max(axis=(0, 1), initial=0) / np.where(weight > 0, weight, np.inf)
    change = None
    if incident := method["incident"]:
        witnesses = incident["witnesses"]["signals"] if incident["witnesses"] else np.zeros(0, np.int64)
        signals = np.union1d(np.flatnonzero(incident["involved"][0]), witnesses)
        moved = set(signals.tolist())
        signals = np.union1d(signals, [j for own in texts.values() if moved.intersection(own) for j in own]).astype(
            np.int64
        )
        before = {"levels": incident["before"]["level"][signals], "gaps": incident["before"]["usual"][4, signals]}
        change = {"onset": incident["onset"], "alarm": incident["alarm"] - 1, "signals": signals} | before
    rows = {"rows": history["rows"], "values": np.ascontiguousarray(values), "times": history["times"][order]}
    return rows | {"counters": counter, "usual_moves": usual, "change": change}


_STEPS: list[Callable[[State], State]] = [_to_version_2]
VERSION = len(_STEPS) + 1
