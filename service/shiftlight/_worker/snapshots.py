"""Which snapshots go into a commit. The partition's streams wait for each commit, so its bytes and time are bounded.

A stream's events are withheld until its snapshot has its turn, and a snapshot too large for one commit is packed in a
thread and uploaded over several. The partition's offset moves on meanwhile. That loses nothing: a replay finds withheld
events again.
"""

import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from itertools import chain

from shiftlight._kafka.deadline import in_background
from shiftlight._kafka.records import Record
from shiftlight._worker.store import Manifest, Store
from shiftlight._worker.stream import Stream
from shiftlight._worker.streams import Streams

#: How long one commit waits for the thread that packs.
_PACKING_SECONDS = 0.05


@dataclass(slots=True)
class _Upload:
    name: str
    stream: Stream
    manifest: Manifest
    #: Until its bytes are cut into chunks.
    packing: Future[bytes] | None
    #: The offset from which the stream's snapshot in force needs a replay.
    needed: int
    #: How many of the stream's withheld findings, and of its manifest's mutes, the snapshot holds.
    findings: int
    mutes: int
    #: The chunks that are not yet committed, and how many of them the present attempt holds.
    chunks: list[Record] = field(default_factory=list)
    trying: int = 0


class Snapshots:
    def __init__(self, streams: Streams, store: Store, budget: int) -> None:
        self._streams = streams
        self._store = store
        self._budget = budget
        self._upload: _Upload | None = None
        #: The manifests that the present attempt to commit puts in force.
        self.cut: dict[str, Manifest] = {}

    @property
    def uploading(self) -> tuple[str, ...]:
        """The stream, if any, whose chunks must outlast this commit with no manifest."""
        return () if self._upload is None or self._upload.name in self.cut else (self._upload.name,)

    @property
    def waiting(self) -> bool:
        return bool(self._streams.wanted or self._upload)

    def chunks(self, position: int, until: float) -> Iterator[Record]:
        """Begins an attempt to commit. One snapshot at a time, since together they may be as large as all the state."""
        streams, upload, self.cut = self._streams, self._upload, {}
        if upload and (streams.held.get(upload.name) is not upload.stream or upload.name in streams.schedule.due):
            self._upload = None
        for name in chain(sorted(streams.schedule.due), self._chosen(position, until)):
            streams.publish(name, [])
            if (taken := self._take(name, position)) is not None:
                self.cut[name], records = taken
                yield from records
        if self._upload is not None and self._is_packed(self._upload):
            yield from self._continue(self._upload)
        for name in (*streams.wanted, *self.uploading):
            stream = streams.held[name]
            if stream.withheld and not stream.manifest.withheld:
                stream.manifest = replace(stream.manifest, withheld=True)
                streams.unrecorded.add(name)

    def first_needed(self, position: int) -> int:
        """Where a replay would have to start, after the present attempt."""
        needed = self._streams.schedule.first_needed(position, excepting=self._streams.schedule.due)
        return min(needed, self._upload.needed) if self._upload and self.uploading else needed

    def committed(self) -> None:
        if self._upload is not None and self._upload.packing is None:
            del self._upload.chunks[: self._upload.trying]
            if not self._upload.chunks:
                self._upload = None
        self.cut = {}

    def _chosen(self, position: int, until: float) -> Iterator[str]:
        """The streams with events first, in the order in which they asked, as far as they fit and there is time."""
        streams, room = self._streams, self._budget
        for name in sorted(streams.wanted, key=lambda name: not streams.held[name].withheld):
            stream = streams.held[name]
            if self._upload is not None and self._upload.name == name:
                continue
            if stream.nbytes <= room:
                room -= stream.nbytes
                yield name
                if time.monotonic() >= until:
                    return
            elif stream.nbytes > self._budget and self._upload is None:
                with streams.guarding(name):
                    self._upload = self._begin(name, stream, position)

    def _take(self, name: str, position: int) -> tuple[Manifest, Iterator[Record]] | None:
        with self._streams.guarding(name):
            manifest, pack = self._streams.held[name].snapshot(position)
            return self._chunks(name, manifest, pack())
        return None

    def _chunks(self, name: str, manifest: Manifest, snapshot: bytes) -> tuple[Manifest, Iterator[Record]]:
        self._streams.schedule.spend(len(snapshot))
        return self._store.chunks(name, manifest, snapshot)

    def _begin(self, name: str, stream: Stream, position: int) -> _Upload:
        manifest, pack = stream.snapshot(position)
        del self._streams.wanted[name]
        needed = manifest.covered if (dirty := self._streams.schedule.clear(name)) is None else dirty
        held = len(stream.withheld), len(stream.manifest.mutes)
        return _Upload(name, stream, manifest, in_background(pack), needed, *held)

    def _is_packed(self, upload: _Upload) -> bool:
        if upload.packing is not None and wait([upload.packing], _PACKING_SECONDS).done:
            self._upload = None  # if packing has failed, so has the stream
            with self._streams.guarding(upload.name):
                upload.manifest, records = self._chunks(upload.name, upload.manifest, upload.packing.result())
                upload.packing, upload.chunks, self._upload = None, [*records], upload
        return upload.packing is None

    def _continue(self, upload: _Upload) -> list[Record]:
        upload.trying = max(self._budget // len(upload.chunks[0].value or b"."), 1)
        if upload.trying >= len(upload.chunks):
            stream = upload.stream
            self._streams.release(stream, upload.findings)
            upload.findings = 0
            self.cut[upload.name] = replace(
                upload.manifest,
                open=tuple(stream.open),
                behind=stream.behind,
                withheld=bool(stream.withheld),
                mutes=stream.manifest.mutes[upload.mutes :],
            )
        return upload.chunks[: upload.trying]
