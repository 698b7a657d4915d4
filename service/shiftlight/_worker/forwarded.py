"""The records of a repartition topic. docs/delivery.md gives their format."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from shiftlight._errors import InputError, ShiftlightError

VERSION = 1
_PIECE, _MARKS = range(2)
_START = struct.Struct("<BBI")  # version, kind, partitions of the input
_ORIGIN = struct.Struct("<Iqqq")
_MARK = struct.Struct("<I?q")


class Piece(NamedTuple):
    """One stream's part of one input message."""

    #: The message's partition, offset and Kafka timestamp (milliseconds).
    source: int
    offset: int
    stamp: int
    #: The item's event time (nanoseconds).
    time: int
    #: As `_ingest.repartition` encodes it.
    item: bytes


class Mark(NamedTuple):
    """How far one input partition has been forwarded."""

    source: int
    #: Whether everything is forwarded that the partition held after its previous mark was committed.
    caught_up: bool
    #: The Kafka timestamp of the last message read.
    reached: int


def write_piece(sources: int, piece: Piece) -> bytes:
    return _START.pack(VERSION, _PIECE, sources) + _ORIGIN.pack(*piece[:4]) + piece.item


def write_marks(sources: int, marks: Iterable[Mark]) -> bytes:
    return _START.pack(VERSION, _MARKS, sources) + b"".join(_MARK.pack(*mark) for mark in marks)


def read(value: bytes) -> tuple[int, Piece | list[Mark]]:
    """The number of input partitions, and the content. ShiftlightError for a record of a later release."""
    # Text begins with a higher byte, and a stray message must not stop the worker.
    if value and VERSION < value[0] < ord("\t"):
        raise ShiftlightError(f"a repartition record has format {value[0]} and this release reads {VERSION}: upgrade")
    try:
        version, kind, sources = _START.unpack_from(value)
        if (version, kind) == (VERSION, _PIECE):
            source, offset, stamp, time = _ORIGIN.unpack_from(value, _START.size)
            return sources, Piece(source, offset, stamp, time, value[_START.size + _ORIGIN.size :])
        if (version, kind) == (VERSION, _MARKS):
            return sources, [Mark(*fields) for fields in _MARK.iter_unpack(value[_START.size :])]
    except struct.error:
        pass
    raise InputError("the repartition record is damaged, or shiftlight did not write it", "syntax")
