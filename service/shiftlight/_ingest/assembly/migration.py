"""The half-built rows of the first release, in today's form."""

import math

import numpy as np

from shiftlight._ingest.items import Series
from shiftlight._ingest.repartition import write_series
from shiftlight._state.codec import State


def from_version_1(state: State) -> State:
    """Version 1 kept, for each cumulative histogram, its last sum and count, under the name of its mean."""
    series, values = [], []
    for column, totals in state["totals"]:
        name = column.removesuffix(".mean")
        series += [
            Series("", "counter", histogram=name, part="sum"),
            Series(f"{name}.count", "counter", histogram=name, part="count"),
        ]
        values += totals
    clock, centre = state["clock"], state["centre"]
    return {
        "timeline": {
            "position": {
                "step": state["interval"],
                "centre": centre,
                "end": -math.inf if state["end"] is None else state["end"],
                "next_open": state["next_inference"],
            },
            "clock": clock and {"now": clock["now"], "ahead": clock["ahead"]},
            "fingerprints": [],
        },
        "builder": {
            "row": 1,
            "most_active": 0,
            "series": write_series(series),
            "qualifiers": None,
            "memory": {"row": 1, "time": centre or 0, "value": np.array(values)},
            "pools": [],
        },
        "open": None if state["open"] is None else {"samples": state["open"], "limits": []},
        "late": None,
    }
