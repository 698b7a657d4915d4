"""The stored form of state: a versioned, checksummed JSON header followed by raw arrays.

    "SHLT" | version u16 | SHA-256 of the rest | header length u32 | header | arrays

All numbers are little-endian. In the header an array stands as `{"$array": [dtype, shape, offset]}`.
"""

import hashlib
import json
import math
import struct
from typing import Any

import numpy as np

from shiftlight._errors import NewerSnapshotError, SnapshotError

#: JSON values and numpy arrays, nested at will. Keys are the code's own names: users' text goes in values.
State = dict[str, Any]

VERSION = 2
_MAGIC = b"SHLT"
_PREFIX = struct.Struct("<4sH32s")
_LENGTH = struct.Struct("<I")


def pack(state: State) -> bytes:
    arrays: list[np.ndarray] = []
    size = 0

    def describe(array: np.ndarray) -> State:
        nonlocal size
        arrays.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8))
        size += array.nbytes
        return {"$array": [array.dtype.newbyteorder("<").str, array.shape, size - array.nbytes]}

    header = json.dumps(state, default=describe, separators=(",", ":")).encode()
    parts: list[bytes | memoryview] = [_LENGTH.pack(len(header)), header, *(array.data for array in arrays)]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, digest.digest()), *parts])


def unpack(snapshot: bytes) -> State:
    """Raises NewerSnapshotError for a later version, and SnapshotError for anything else that is not whole."""
    if len(snapshot) < _PREFIX.size + _LENGTH.size or snapshot[: len(_MAGIC)] != _MAGIC:
        raise SnapshotError("this is not a shiftlight snapshot, or its start is missing")
    _, version, digest = _PREFIX.unpack_from(snapshot)
    body = memoryview(snapshot)[_PREFIX.size :]
    if version > VERSION:
        raise NewerSnapshotError(f"the snapshot has format {version} and this release reads {VERSION}: upgrade")
    if version < 1 or hashlib.sha256(body).digest() != digest:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    start = _LENGTH.size + _LENGTH.unpack_from(body)[0]

    def revive(node: State) -> Any:
        if "$array" not in node:
            return node
        dtype, shape, offset = node["$array"]
        return np.frombuffer(body, dtype, math.prod(shape), start + offset).reshape(shape).copy()

    state: State = json.loads(bytes(body[_LENGTH.size : start]), object_hook=revive)
    return state
