"""Among a file's tables, those with a row for each time and series become points."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.block import Batch, Block, cell_name
from shiftlight._ingest.files.clock import Clock, role, time_columns
from shiftlight._ingest.files.exports import k6, long
from shiftlight._ingest.files.exports.points import Points
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.source import Origin
from shiftlight._ingest.options import IngestOptions
from shiftlight._parameters import matches

_FEWEST_ROWS = 16
#: A table with more has a column for each series.
_MOST_COLUMNS = 64


def melted(
    source: Origin,
    batches: Iterator[Batch],
    again: Callable[[], Iterator[Block]],
    clock_of: Callable[[Origin, tuple[str, ...]], Clock],
    options: FileOptions,
    ingest: IngestOptions,
) -> Iterator[Batch]:
    """The batches, with points in place of the blocks if the table is long. `again` reads the file anew."""
    held, head = _head(batches)
    batches = chain(held, batches)
    names = list(dict.fromkeys(name for block in head for name in block.names))
    if not head or len(names) > _MOST_COLUMNS or ingest.time_column == "none":
        return batches
    first = head[0]
    roles = {name: found for at, name in enumerate(first.names) if (found := role(first, at, name))}
    columns = time_columns(ingest.time_column, roles) if first.rows.times is None or ingest.time_column in names else ()
    if not set(columns) <= set(names) or (not columns and first.rows.times is None):
        return batches

    def times(teller: Origin) -> long.Times:
        return clock_of(teller, columns).times if columns else lambda block: block.rows.times

    if {"metric_name", "metric_value"} <= {*names} and {"check", "scenario", "expected_response"} & {*names}:
        source.tell("k6's results, pooled by the second")
        return _converted(batches, times(source), _k6_points)
    streams = tuple(name for name in ingest.stream_by if name in names) or tuple({"stream"} & {*names})
    names = [name for name in names if name not in (*roles, *columns, *streams) and not matches(name, options.exclude)]
    if "_value" in names:  # InfluxDB's, saved again by another program
        names = [name for name in names if name not in ("result", "table", "0")]
    if {*options.include} & {*names} or (options.stream_column and not (streams or first.stream)):
        return batches  # the flags speak of the table's columns as they stand
    if not (shape := long.recognise(source, head, again(), names, streams, times(Origin(source.name, quiet=True)))):
        return batches
    source.tell(str(shape))
    return _converted(batches, times(source), shape.points)


def _head(batches: Iterator[Batch]) -> tuple[list[Batch], list[Block]]:
    """The first batches, and their blocks if they hold nothing else."""
    held: list[Batch] = []
    blocks: list[Block] = []
    for batch in batches:
        held.append(batch)
        if not all(isinstance(piece, Block) for piece in batch):
            return held, []
        blocks += [piece for piece in batch if isinstance(piece, Block)]
        if sum(len(block.places) for block in blocks) >= _FEWEST_ROWS or any(
            len(block.names) > _MOST_COLUMNS for block in blocks
        ):
            break
    return held, blocks


def _converted(
    batches: Iterator[Batch], times: long.Times, convert: Callable[[Block, NDArray[np.int64]], Points]
) -> Iterator[Batch]:
    for batch in batches:
        yield [
            convert(piece, stamps) if isinstance(piece, Block) and (stamps := times(piece)) is not None else piece
            for piece in batch
        ]


def _k6_points(block: Block, times: NDArray[np.int64]) -> Points:
    points = Points()
    k6.Results().add(
        [*map(cell_name, block.column("metric_name"))], times.tolist(), block.column("metric_value"), points
    )
    return points
