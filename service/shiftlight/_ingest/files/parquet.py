"""Parquet, through the optional pyarrow."""

import tempfile
from collections.abc import Iterator
from typing import IO, Any

from shiftlight._errors import InputError
from shiftlight._ingest.files import typed
from shiftlight._ingest.files.block import Block, distinct
from shiftlight._ingest.files.source import CHUNK_BYTES, Source
from shiftlight._limits import Limits

MAGIC = b"PAR1"
_BATCH_CELLS = 2**21


def read(source: Source, chunks: Iterator[bytes], limits: Limits) -> Iterator[Block]:
    try:
        import pyarrow
    except ImportError:
        raise InputError("reading Parquet needs the extra: pip install 'shiftlight[parquet]'") from None
    source.tell("Parquet")
    try:
        if source.size is not None and not source.compressed:
            with open(source.path, "rb") as file:
                yield from _blocks(source, file, limits)
        else:
            with tempfile.TemporaryFile() as spool:  # the index is at the end, which a pipe cannot seek
                spool.writelines(chunks)
                yield from _blocks(source, spool, limits)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the Parquet file is damaged ({str(error).strip()[:200]})") from None


def _blocks(source: Source, file: IO[bytes], limits: Limits) -> Iterator[Block]:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file, buffer_size=CHUNK_BYTES // 16, pre_buffer=False)
    limits.check("max_columns", width := parquet.metadata.num_columns)
    done = 0
    names: tuple[str, ...] = ()
    for batch in parquet.iter_batches(min(2**15, _BATCH_CELLS // max(width, 1) + 1), use_threads=False):
        found = list(_leaves(source, batch.schema.names, batch.columns))
        if found and batch.num_rows:
            names = names or distinct(name for name, _ in found)
            in_utc = {at for at, (_, column) in enumerate(found) if getattr(column.type, "tz", None)}
            rows = typed.rows(names, [column.to_numpy(zero_copy_only=False) for _, column in found], in_utc)
            yield Block(rows, range(done + 1, done + batch.num_rows + 1), "row")
            done += batch.num_rows


def _leaves(source: Source, names: list[str], columns: list[Any]) -> Iterator[tuple[str, Any]]:
    """A struct's fields are named with dots, as nested JSON's are."""
    from pyarrow import types

    for name, column in zip(names, columns, strict=True):
        if types.is_struct(column.type):
            yield from _leaves(source, [f"{name}.{field.name}" for field in column.type], column.flatten())
        elif types.is_nested(column.type):
            source.tell(f"column {name} holds lists or maps and is ignored")
        elif types.is_duration(column.type):
            yield name, column.cast("int64")
        else:
            yield name, column.dictionary_decode() if types.is_dictionary(column.type) else column
