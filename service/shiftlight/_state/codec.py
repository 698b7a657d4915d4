"""The stored form of state: a JSON header followed by arrays, compressed, under a version and a checksum.

    "SHLT" | version u16 | SHA-256 of the rest | a Zstandard frame of: header length u32 | header | arrays

All numbers are little-endian. In the header an array stands as `{"$array": [dtype, shape, offset]}`. It is stored as
planes: the first byte of every number, then the second, and so on. Signs and exponents repeat, and so compress, where
whole numbers would not.

Version 1 had no frame and no planes.
"""

import hashlib
import json
import math
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import zstandard

from shiftlight._errors import NewerSnapshotError, SnapshotError

#: JSON values and numpy arrays, nested at will. Keys are the code's own names: users' text goes in values.
State = dict[str, Any]

VERSION = 2
_MAGIC = b"SHLT"
_PREFIX = struct.Struct("<4sH32s")
_LENGTH = struct.Struct("<I")
#: A plane of this many bytes gets a block of its own, and with it a code that fits its bytes.
_BLOCK_BYTES = 1024


def pack(state: State) -> bytes:
    return packer(state)()


def packer(state: State) -> Callable[[], bytes]:
    """Copies the state, which is quick. The call does the rest, and may be made later and in another thread."""
    arrays: list[np.ndarray] = []
    size = 0

    def describe(array: np.ndarray) -> State:
        nonlocal size
        arrays.append(array.astype(array.dtype.newbyteorder("<"), order="C"))
        size += array.nbytes
        return {"$array": [arrays[-1].dtype.str, array.shape, size - array.nbytes]}

    return partial(_packed, json.dumps(state, default=describe, separators=(",", ":")).encode(), arrays)


def unpack(snapshot: bytes) -> State:
    """Raises NewerSnapshotError for a later version, and SnapshotError for anything else that is not whole."""
    if len(snapshot) < _PREFIX.size + _LENGTH.size or snapshot[: len(_MAGIC)] != _MAGIC:
        raise SnapshotError("this is not a shiftlight snapshot, or its start is missing")
    _, version, digest = _PREFIX.unpack_from(snapshot)
    body = memoryview(snapshot)[_PREFIX.size :]
    if version > VERSION:
        raise NewerSnapshotError(f"the snapshot has format {version} and this release reads {VERSION}: upgrade")
    # The checksum does not cover the version, but the body shows which it is.
    if version != 1 + (body[:4] == zstandard.FRAME_HEADER) or hashlib.sha256(body).digest() != digest:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    if version > 1:
        body = memoryview(zstandard.decompress(body))
    start = _LENGTH.size + _LENGTH.unpack_from(body)[0]

    def revive(node: State) -> Any:
        if "$array" not in node:
            return node
        dtype, shape, offset = node["$array"]
        array = np.frombuffer(body, dtype, math.prod(shape), start + offset).reshape(shape)
        return _from_planes(array) if version > 1 else array.copy()

    state: State = json.loads(bytes(body[_LENGTH.size : start]), object_hook=revive)
    return state


def _packed(header: bytes, arrays: list[np.ndarray]) -> bytes:
    size = _LENGTH.size + len(header) + sum(array.nbytes for array in arrays)
    frame = zstandard.ZstdCompressor(level=1).compressobj(size)
    parts = [frame.compress(_LENGTH.pack(len(header)) + header)]
    for planes in map(_planes, arrays):
        if planes.shape[1] < _BLOCK_BYTES:
            parts.append(frame.compress(planes.tobytes()))
            continue
        for plane in planes:
            parts += [frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK), frame.compress(plane.copy().data)]
        parts.append(frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    parts.append(frame.flush())
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, digest.digest()), *parts])


def _planes(array: np.ndarray) -> np.ndarray:
    """A view, of shape (bytes of a number, numbers)."""
    return array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T


def _from_planes(stored: np.ndarray) -> np.ndarray:
    array = np.empty_like(stored)
    for plane, kept in zip(_planes(array), stored.reshape(-1).view(np.uint8).reshape(array.itemsize, -1), strict=True):
        plane[:] = kept
    return array
