"""One stream as a partition holds it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from shiftlight._events import Settled, event_id
from shiftlight._ingest.items import Samples
from shiftlight._pipeline import Pipeline
from shiftlight._rows import Rows
from shiftlight._status import Finding, Trace
from shiftlight._worker.merge import Merge
from shiftlight._worker.settings import ReplaySettings
from shiftlight._worker.store import Manifest, Window

#: The Python objects around a stream's arrays, and its entries in the worker's tables.
_OVERHEAD_BYTES = 8 * 1024
#: How long one run of a stream's detector should take at most, since the other streams wait for it.
_FLUSH_SECONDS = 0.05
_FIRST_QUOTA = 32 * 1024
#: Where one record gives many streams more bytes than this, each detector runs at once.
#: Else they would all run in one stretch, with no turn for the other partitions.
HEAP_BYTES = 8 * 1024


@dataclass(slots=True)
class Work:
    """One stream's share of one record, to be taken a step at a time."""

    offset: int
    parts: list[Any]
    nbytes: int
    #: The start of the message, for a dead letter.
    value: bytes | None = None
    #: The steps that are done, and whether one of them gave a dead letter.
    taken: int = 0
    refused: bool = False


@dataclass(slots=True)
class Stream:
    pipeline: Pipeline
    #: The manifest in force, or about to be.
    manifest: Manifest
    #: The partition's clock at the last record.
    seen: float
    #: Only where the stream comes through the repartition topic.
    merge: Merge | None = None
    #: The ids of the changes that it has published and not settled.
    open: list[str] = field(default_factory=list)
    #: Its findings, until a snapshot can go with them.
    withheld: list[Finding] = field(default_factory=list)
    #: The records that it has yet to take, while the partition's other streams have gone on.
    backlog: deque[Work] | None = None
    #: In a replay, whether it has come to where its manifest says that it fell behind. Its output is new from there on.
    resumed: bool = False
    #: In a replay, those of the manifest's mutes that are still to come.
    pending_mutes: list[tuple[int, Window]] = field(default_factory=list)
    #: As last counted against the state limit.
    nbytes: int = 0
    rows: int = 0
    columns: int = 0
    #: Its bytes and columns when the worker was last within the limit.
    allowed: tuple[int, int] = (0, 0)
    #: The bytes of input that its detector has yet to see, and how many may gather.
    gathered: int = 0
    quota: int = _FIRST_QUOTA

    @classmethod
    def load(cls, name: str, manifest: Manifest, snapshot: bytes, settings: ReplaySettings) -> Self:
        """An empty snapshot gives a new stream."""
        split = len(snapshot) - manifest.merge_bytes
        if snapshot:
            pipeline = Pipeline.restore(snapshot[:split], settings.ingest, settings.limits)
        else:
            pipeline = Pipeline(name, settings.tuning.of(name), settings.ingest, settings.limits, manifest.generation)
        merge = Merge.restore(snapshot[split:]) if manifest.merge_bytes else None
        changes = pipeline.detector.open_changes()
        return cls(pipeline, manifest, manifest.seen, merge, changes, pending_mutes=[*manifest.mutes])

    @property
    def behind(self) -> list[int] | None:
        """The offset and the step that it is to take next, if the partition has gone on without it."""
        return [self.backlog[0].offset, self.backlog[0].taken] if self.backlog else None

    def counts_steps(self, offset: int) -> bool:
        """Whether the record at `offset` must go through the backlog."""
        manifest = self.manifest
        return bool(self.backlog or manifest.behind or (manifest.taken and offset == manifest.covered))

    def takes_together(self, offset: int, item: Rows | Samples) -> bool:
        """Whether it takes the messages from `offset` on at once, with nothing to happen in between."""
        waits = self.counts_steps(offset) or self.pending_mutes
        return not waits and self.manifest.covered <= offset and self.pipeline.takes_together(item)

    def mute(self, position: int, window: Window) -> None:
        """Call it flushed. It applies before the record at `position`, now and in a replay."""
        self.manifest = replace(self.manifest, mutes=(*self.manifest.mutes, (position, window)))
        self.pending_mutes.append((position, window))
        self.apply_mutes(position)

    def apply_mutes(self, offset: float) -> None:
        """Call it flushed, before the record at `offset`."""
        while self.pending_mutes and self.pending_mutes[0][0] <= offset:
            if (window := self.pending_mutes.pop(0)[1]) is None:
                self.pipeline.detector.unmute()
            else:
                self.pipeline.detector.mute(*window)

    def snapshot(self, position: int) -> tuple[Manifest, Callable[[], bytes]]:
        """`position` is the partition's. The bytes may be asked for later, and in another thread."""
        merge = b"" if self.merge is None else self.merge.snapshot()
        work = self.backlog[0] if self.backlog else Work(position, [], 0)
        manifest = Manifest(
            work.offset,
            self.seen,
            len(merge),
            open=tuple(self.open),
            rows=self.pipeline.detector.status().rows,
            behind=self.behind,
            taken=work.taken,
            refused=work.refused,
        )
        pack = self.pipeline.packer()
        return manifest, lambda: pack() + merge

    def adopt(self, name: str, settings: ReplaySettings) -> None:
        """Carry on under settings that leave the shape of the state alone."""
        self.pipeline = Pipeline.restore(self.pipeline.snapshot(), settings.ingest, settings.limits)
        self.pipeline.detector.retune(settings.tuning.of(name))

    def measure(self) -> int:
        return _OVERHEAD_BYTES + self.pipeline.nbytes + (0 if self.merge is None else self.merge.nbytes)

    def flushed(self, seconds: float) -> None:
        """Fit the quota to the time that the detector took."""
        if self.gathered >= self.quota or seconds > _FLUSH_SECONDS:
            self.quota = int(self.gathered * _FLUSH_SECONDS / max(seconds, _FLUSH_SECONDS / 8)) + 1
        self.gathered = 0


def settlement(stream: str, change_id: str, rows: int) -> Finding:
    """The end of a change whose detector is damaged, and cannot give one."""
    index = max(rows - 1, 0)
    event = Settled(
        id=event_id(change_id, "abandoned", 0),
        change_id=change_id,
        stream=stream,
        sample_index=index,
        time=None,
        outcome="new_normal",
        reason="reset",
    )
    return Finding(event, Trace(change_id, index, (), np.empty((0, 0))))
