"""One stream as a partition holds it."""

from dataclasses import dataclass
from typing import Self

from shiftlight._pipeline import Pipeline
from shiftlight._stream import expected_nbytes
from shiftlight._worker.merge import Merge
from shiftlight._worker.settings import Settings
from shiftlight._worker.store import Manifest


@dataclass(slots=True)
class Stream:
    pipeline: Pipeline
    #: The manifest in force, or about to be for a new stream.
    manifest: Manifest
    #: The partition's clock at the last record.
    seen: float
    #: Only where the stream comes through the repartition topic.
    merge: Merge | None = None
    #: As last counted against the state limit.
    nbytes: int = 0
    #: Whether it began under this owner, and had no full window when last counted.
    new: bool = False

    @classmethod
    def load(cls, name: str, manifest: Manifest, snapshot: bytes, settings: Settings) -> Self:
        """An empty snapshot gives a new stream."""
        split = len(snapshot) - manifest.merge_bytes
        if snapshot:
            pipeline = Pipeline.restore(snapshot[:split], settings.ingest, settings.limits)
        else:
            pipeline = Pipeline(name, settings.tuning.of(name), settings.ingest, settings.limits)
        return cls(pipeline, manifest, manifest.seen, Merge.restore(snapshot[split:]) if manifest.merge_bytes else None)

    def snapshot(self, covered: int) -> tuple[Manifest, bytes]:
        merge = b"" if self.merge is None else self.merge.snapshot()
        return Manifest(covered, self.seen, len(merge)), self.pipeline.snapshot() + merge

    def adopt(self, name: str, settings: Settings) -> None:
        """Carry on under settings that leave the shape of the state alone."""
        self.pipeline = Pipeline.restore(self.pipeline.snapshot(), settings.ingest, settings.limits)
        self.pipeline.detector.retune(settings.tuning.of(name))

    def measure(self) -> int:
        """A stream that is warming up counts with what it will hold afterwards."""
        detector = self.pipeline.detector
        nbytes = max(self.pipeline.nbytes, expected_nbytes(detector.status().columns, detector.parameters))
        return nbytes + (0 if self.merge is None else self.merge.nbytes)
