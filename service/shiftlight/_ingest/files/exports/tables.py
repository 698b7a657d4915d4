"""Among a file's tables, those with a row for each time and series become points."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.block import Batch, Block, cell_name
from shiftlight._ingest.files.clock import Clock, role, time_columns
from shiftlight._ingest.files.exports import k6, long
from shiftlight._ingest.files.exports.evidence import Times
from shiftlight._ingest.files.exports.points import Points
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.source import Origin
from shiftlight._ingest.options import IngestOptions
from shiftlight._parameters import matches

_FEWEST_ROWS = 16
_STEPS = ("step", "epoch", "iteration", "t", "time", "index", "sample")
#: A table with more has a column for each series.
_MOST_COLUMNS = 64


def melted(
    source: Origin,
    batches: Iterator[Batch],
    again: Callable[[], Iterator[Block]],
    clock_of: Callable[[Origin, tuple[str, ...]], Clock],
    leave_out: Callable[[list[str]], object],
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
    if (
        first.rows.columns is None
        and len(names) == 3
        and any(first.rows.texts.get(0, ()))
        and role(first, 2, "ts") == "epoch"
    ):
        roles["2"] = "epoch"  # a name, a value and a time, as Graphite has them
    columns = time_columns(ingest.time_column, roles) if first.rows.times is None or ingest.time_column in names else ()
    if not set(columns) <= set(names):
        return batches
    is_timed = bool(columns) or first.rows.times is not None
    steps = (name for name in names if (roles.get(name) == "count" or name.lower() in _STEPS) and _repeats(first, name))
    counter = None if is_timed else next(steps, None)

    def times(teller: Origin) -> Times:
        if counter:
            return lambda block: _counted(block, counter)
        return clock_of(teller, columns).times if columns else lambda block: block.rows.times

    if (
        is_timed
        and {"metric_name", "metric_value"} <= {*names}
        and {"check", "scenario", "expected_response"} & {*names}
    ):
        source.tell("k6's results, pooled by the second")
        return _converted(batches, times(source), _k6_points, is_timed)
    streams = tuple(name for name in ingest.stream_by if name in names) or tuple({"stream"} & {*names})
    # InfluxDB's CSV may come here if another program has saved it.
    spoken_for = (*roles, *columns, *streams, counter, *("result", "table", "0") * ("_value" in names))
    excluded = [name for name in names if matches(name, options.exclude)]
    names = [name for name in names if name not in spoken_for and name not in excluded]
    if {*options.include} & {*names} or (options.stream_column and not (streams or first.stream)):
        return batches  # the flags speak of the table's columns as they stand
    if is_timed or counter:
        if shape := long.recognise(source, head, again(), names, streams, times(Origin(source.name, quiet=True))):
            source.tell(str(shape))
            leave_out(excluded)
            return _converted(batches, times(source), shape.points, is_timed)
    elif (
        long.mixed_column(names) and (key := long.name_column(names)) and len({*map(cell_name, first.column(key))}) > 1
    ):
        long.warn_of_mixing(source, [key])
    return batches


def _counted(block: Block, name: str) -> NDArray[np.int64]:
    """Steps or elapsed time, which order the points as times would."""
    numbers = np.array([cell if isinstance(cell, float) else 0.0 for cell in block.column(name)])
    return np.array(np.rint(np.nan_to_num(numbers).clip(-1e12, 1e12) * 1e6), np.int64)


def _repeats(block: Block, name: str) -> bool:
    return 1 < len(np.unique(_counted(block, name))) < 0.8 * len(block.places)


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
    batches: Iterator[Batch], times: Times, convert: Callable[[Block, NDArray[np.int64]], Points], is_timed: bool
) -> Iterator[Batch]:
    for batch in batches:
        yield [
            replace(convert(piece, stamps), is_timed=is_timed)
            if isinstance(piece, Block) and (stamps := times(piece)) is not None
            else piece
            for piece in batch
        ]


def _k6_points(block: Block, times: NDArray[np.int64]) -> Points:
    points = Points()
    k6.Results().add(
        [*map(cell_name, block.column("metric_name"))], times.tolist(), block.column("metric_value"), points
    )
    return points
