"""The records of a state topic. docs/delivery.md gives their format.

A snapshot is written as chunks, which mean nothing until a manifest names them. A stream's snapshots take turns in
two slots, so the chunks of the next can be committed ahead without harming the one in force.
"""

import struct
import zlib
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import orjson

from shiftlight._errors import NewerSnapshotError, SnapshotError
from shiftlight._kafka.records import FRAMING_BYTES, Place, Record
from shiftlight._state.codec import State

#: A partition's version is in the key of its head, where an older release sees it and stops. The other keys begin
#: with 1, so that an upgrade need not write them again.
VERSION = 2
CHUNK_BYTES = 512 * 1024
_HEAD, _MANIFEST, _CHUNK = range(3)
_KEY = struct.Struct("<BBB")  # version, lane, kind
_PART = struct.Struct("<BI")  # slot, index
#: Those of an input partition's head, in each format.
HEAD_KEYS = tuple(_KEY.pack(version, 0, _HEAD) for version in (VERSION, 1))


#: A maintenance window's start and end, in nanoseconds since the epoch. None ends the windows that came before.
Window = tuple[int, int] | None


class Rule(NamedTuple):
    """A mute or an unmute that stands for the streams that are yet to begin."""

    pattern: str
    window: Window
    until: int


@dataclass(frozen=True, slots=True)
class Head:
    """Where a partition stands. Offsets are those of the next record to read."""

    #: All output for the records below it is published. It equals the group's offset.
    published: int
    #: No stream needs a record below it.
    replay_from: int
    #: Seconds that the partition has spent caught up: the time by which streams count as idle.
    clock: float
    settings: State
    #: Of the topic that the offsets belong to. None if the brokers or the first release did not say.
    topic_id: str | None = None
    #: Salts the event ids of the streams that begin, so that no id recurs. See `generations`.
    generation: int = 0
    #: Whether the output below `published` came from the first release's detector.
    upgrading: bool = False
    #: The control topic's id, and the offset there of the first command that is still to be applied.
    cursor: tuple[str | None, int] = (None, 0)
    rules: Sequence[tuple[str, Window, int]] = ()


@dataclass(frozen=True, slots=True)
class Manifest:
    """A stream exists if it has one. With no chunks, it has no snapshot yet and began at `covered`."""

    #: The snapshot holds the stream's records below this offset.
    covered: int
    #: The partition's clock at the stream's last record.
    seen: float
    #: How many of the snapshot's last bytes are the merge's; the others are the pipeline's.
    merge_bytes: int = 0
    slot: int = 0
    chunks: int = 0
    crc32: int = 0
    #: The head's when the stream began. Once it has a snapshot, that holds it.
    generation: int = 0
    #: The changes to settle, and the row at which to do so, should the snapshot be damaged.
    open: Sequence[str] = ()
    rows: int = 0
    #: The offset and the step from which the stream has published nothing, if that is before the head's `published`.
    behind: list[int] | None = None
    #: The steps of the record at `covered` that the snapshot holds, and whether they gave a dead letter.
    taken: int = 0
    refused: bool = False
    #: Whether events after the snapshot may be unpublished.
    withheld: bool = False
    #: The mutes and unmutes since the snapshot, each with the offset of the record that it came before.
    mutes: Sequence[tuple[int, Window]] = ()


T = TypeVar("T", Head, Manifest)


class Store:
    """One partition's state records. An input partition (lane 0) shares its place with its repartition twin (1)."""

    def __init__(self, place: Place, lane: int, records: dict[bytes, bytes], limit: int = 10**6) -> None:
        """Takes its own out of `records`. NewerSnapshotError if any is of a later release. `limit` is the topic's."""
        self._limit = limit
        self._place = place
        self._lane = lane
        self._head_key = _KEY.pack(VERSION, lane, _HEAD)
        self._found: dict[bytes, bytes] = {}
        #: By stream, the keys of all chunks that may be in the topic.
        self._chunks: dict[str, set[bytes]] = {}
        self._slots: dict[str, int] = {}
        #: The streams that had a manifest at the start.
        self.names: list[str] = []
        #: While loading, their manifests.
        self.manifests: dict[str, Manifest] = {}
        for key in list(records):
            if key[:1] > bytes([VERSION]):
                raise NewerSnapshotError(
                    f"{place} holds state of format {key[0]} and this release reads {VERSION}: upgrade"
                )
            if key[:2] == bytes([1, lane]) or key == self._head_key:
                self._found[key] = records.pop(key)
                self._index(key)
        self._has_old_head = self._key(_HEAD) in self._found

    def head(self) -> Head | None:
        if (value := self._found.pop(self._head_key, None)) is not None:
            return _parse(Head, value)
        if (value := self._found.pop(self._key(_HEAD), None)) is not None:
            # That release kept no count of the streams that had ended.
            return replace(_parse(Head, value), generation=1, upgrading=True)
        return None

    def load(self, name: str) -> tuple[Manifest, bytes]:
        """Once for each of `names`. SnapshotError if it is not whole."""
        manifest = self.manifests[name] = _parse(Manifest, self._found.pop(self._key(_MANIFEST, name)))
        self._slots[name] = manifest.slot
        if manifest.chunks > len(self._chunks.get(name, ())):
            raise SnapshotError("a chunk of the snapshot is missing")
        snapshot = b"".join(self._found.pop(key, b"") for key in self._chunk_keys(name, manifest))
        if zlib.crc32(snapshot) != manifest.crc32:
            raise SnapshotError("the snapshot's checksum does not match")
        return manifest, snapshot

    def take_orphans(self) -> set[str]:
        """After loading: the streams with chunks that no manifest names."""
        found, self._found, self.manifests = self._found, {}, {}
        return {name for name, keys in self._chunks.items() if not keys.isdisjoint(found)}

    def chunks(self, name: str, manifest: Manifest, snapshot: bytes) -> tuple[Manifest, Iterator[Record]]:
        """The snapshot's records, and the manifest that will put them in force."""
        size = min(CHUNK_BYTES, self._limit - FRAMING_BYTES - _KEY.size - _PART.size - len(name.encode()))
        starts = range(0, len(snapshot), size)
        manifest = replace(manifest, slot=1 - self._slots.get(name, 0), chunks=len(starts), crc32=zlib.crc32(snapshot))
        keys = self._chunk_keys(name, manifest)
        self._chunks.setdefault(name, set()).update(keys)
        return manifest, (
            self._record(key, snapshot[start : start + size]) for key, start in zip(keys, starts, strict=True)
        )

    def closing(
        self, manifests: dict[str, Manifest | None], head: Head, spared: Container[str] = ()
    ) -> Iterator[Record]:
        """The manifests (None deletes a stream), tombstones for the chunks that they leave out, and the head.

        The `spared` streams keep all their chunks.
        """
        for name, manifest in manifests.items():
            yield self._record(self._key(_MANIFEST, name), None if manifest is None else orjson.dumps(manifest))
            if name not in spared:
                for key in sorted(self._chunks.get(name, set()).difference(self._chunk_keys(name, manifest))):
                    yield self._record(key, None)
        if self._has_old_head:
            yield self._record(self._key(_HEAD), None)
        yield self._record(self._head_key, orjson.dumps(head))

    def committed(self, manifests: dict[str, Manifest | None], spared: Container[str] = ()) -> None:
        self._has_old_head = False
        for name, manifest in manifests.items():
            if manifest is None:
                self._chunks.pop(name, None)
                self._slots.pop(name, None)
            elif name not in spared:
                self._chunks[name] = set(self._chunk_keys(name, manifest))
                self._slots[name] = manifest.slot

    def _index(self, key: bytes) -> None:
        kind, rest = key[2:3], key[_KEY.size :]
        if kind == bytes([_MANIFEST]):
            self.names.append(rest.decode())
        elif kind == bytes([_CHUNK]):
            self._chunks.setdefault(rest[_PART.size :].decode(), set()).add(key)

    def _key(self, kind: int, name: str = "", part: bytes = b"") -> bytes:
        return _KEY.pack(1, self._lane, kind) + part + name.encode()

    def _chunk_keys(self, name: str, manifest: Manifest | None) -> list[bytes]:
        if manifest is None:
            return []
        return [self._key(_CHUNK, name, _PART.pack(manifest.slot, index)) for index in range(manifest.chunks)]

    def _record(self, key: bytes, value: bytes | None) -> Record:
        return Record(self._place.topic, key, value, (), self._place.partition)


def input_head(records: Mapping[bytes, bytes]) -> Head | None:
    """That of the input partition, if `records` hold it whole."""
    with suppress(SnapshotError):
        return next((_parse(Head, records[key]) for key in HEAD_KEYS if key in records), None)
    return None


def _parse(kind: type[T], value: bytes) -> T:
    try:
        return kind(**orjson.loads(value))
    except (ValueError, TypeError):
        raise SnapshotError(f"the {kind.__name__.lower()} record is damaged") from None
