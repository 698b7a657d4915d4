import random
from contextlib import suppress

import pytest

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest import repartition
from shiftlight._ingest.formats.line_protocol import whole_points
from shiftlight._limits import Limits
from tests.ingest.fuzz import fuzz, mutate_bytes
from tests.ingest.reading import items_of, rows_in
from tests.ingest.test_repartition import STORED


def test_mutated_messages_are_taken_or_refused():
    outcomes = fuzz(0, lambda number: number < 10_000)
    assert len(outcomes) == 2 * len({name for name, _ in outcomes})
    assert min(outcomes.values()) > 20


def test_mutated_repartition_records_are_taken_or_refused():
    rng, taken = random.Random(0), 0
    for _ in range(10_000):
        with suppress(ShiftlightError):
            taken += bool(rows_in(repartition.decode(mutate_bytes(rng, rng.choice(STORED)[1]))[1]))
    assert 1000 < taken < 9000


@pytest.mark.parametrize("start", ["", "m a=", 'm a="', "m,a=", '{"a":"', '{"time":"'])
@pytest.mark.parametrize("unit", ["\\", " ", "1", ",", '"', "a="])
def test_long_runs_do_not_make_a_pattern_backtrack(start, unit):
    """A quadratic pattern would take hours here, and the test would time out."""
    text = start + unit * 300_000 + "x,="
    with pytest.raises(InputError):
        items_of(text)
    assert list(whole_points([text], Limits())) == [(1, text)]
