"""What earlier releases stored of the sample path opens whole, and what a later one stored is refused."""

import pytest

from shiftlight._errors import NewerSnapshotError
from shiftlight._ingest import repartition
from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from shiftlight._state.codec import pack, unpack
from tests.fixtures.make_samples import FOLDER, KINDS, POOL_STORED_AT, ROWS, STORED_AT, histogram_items, pool_items
from tests.ingest.reading import assemble, cells_of


@pytest.mark.parametrize("kind", KINDS)
def test_histograms_of_the_first_release_carry_on_with_no_alarm(kind):
    pipeline = Pipeline.restore((FOLDER / f"histogram-{kind}-v1.snapshot").read_bytes(), IngestOptions(), Limits())
    for item in histogram_items(kind)[STORED_AT:]:
        pipeline.add(item)
    assert [finding.event for finding in pipeline.finish()] == []
    assert pipeline.take_counts() == Counts(rows=ROWS - STORED_AT + 2)
    assert pipeline.detector.status().columns == 4


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_open_rows_of_the_first_release_have_their_counts_and_means(kind):
    state = unpack((FOLDER / f"histogram-{kind}-v1.snapshot").read_bytes())["assembler"]
    found = cells_of(Assembler.restore(state, IngestOptions(), Limits()).take_rows(finish=True))
    expected = cells_of(assemble(histogram_items(kind)[STORED_AT - 3 : STORED_AT], interval=10)[0])[1:]
    names = "wait_seconds.count", "wait_seconds.mean"
    assert found == [{name: pytest.approx(row[name]) for name in names} for row in expected]


def test_open_rows_and_a_record_of_version_2_carry_on():
    stored, (options, items) = unpack((FOLDER / "open-rows-v2.snapshot").read_bytes()), pool_items()
    assembler = Assembler.restore(stored["assembler"], options, Limits())
    stream, first = repartition.decode(stored["record"].tobytes())
    for item in [first, *items[POOL_STORED_AT + 1 :]]:
        assembler.add(item)
    found = cells_of(assembler.take_rows(finish=True))
    assert (stream, first.catalog.labels, len(found)) == ("shop", (("job", "shop"),), 12)
    assert found == [pytest.approx(row) for row in cells_of(assemble(items)[0])[-12:]]


@pytest.mark.parametrize("part", ["assembler", "pipeline"])
def test_a_newer_part_is_refused(part):
    state = unpack(Pipeline("s", Parameters(), IngestOptions(), Limits()).snapshot())
    state[part]["version"] += 1
    with pytest.raises(NewerSnapshotError, match="upgrade"):
        Pipeline.restore(pack(state), IngestOptions(), Limits())
