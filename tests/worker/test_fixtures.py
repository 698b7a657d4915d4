"""State that the first release wrote must open in every later one."""

import base64
import gzip
import json

import pytest

from tests.fixtures.make_state_v1 import CHANGE_AT, FIXTURE_SETTINGS, PATH, ROWS
from tests.worker.rig import Rig

#: A stream assembled from samples always has its last rows open.
OPEN = 2


def pairs(encoded):
    return [tuple(None if text is None else base64.b64decode(text) for text in pair) for pair in encoded]


@pytest.mark.parametrize(
    ("lane", "rows"),
    [(0, {"auto": ROWS, "paper": ROWS, "half-built": ROWS - OPEN, "no-snapshot": 3}), (1, {"scattered": ROWS - OPEN})],
)
def test_version_1_state_carries_on_with_no_warm_up(lane, rows):
    fixture = json.loads(gzip.decompress(PATH.read_bytes()))
    rig = Rig(FIXTURE_SETTINGS, lane, state=dict(pairs(fixture["state"])), committed=fixture["committed"][lane])
    rig.append(pairs(fixture["logs"][lane])).run()
    assert rig.rows() == rows
    assert set(rig.counts) == {"rows"}
    for stream in rows.keys() - {"no-snapshot"}:
        assert CHANGE_AT <= json.loads(rig.events[stream][0])["sample_index"] < CHANGE_AT + 24
