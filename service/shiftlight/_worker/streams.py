"""The streams of one partition: how they begin, take items, fail and end."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping

import structlog

from shiftlight._errors import InputError, NewerSnapshotError
from shiftlight._ingest.items import Item, width_of
from shiftlight._kafka.records import Place
from shiftlight._status import Status, Trace
from shiftlight._stream import expected_nbytes
from shiftlight._worker.context import Context
from shiftlight._worker.outbox import Outbox, event_record
from shiftlight._worker.schedule import Schedule
from shiftlight._worker.settings import Settings
from shiftlight._worker.store import Manifest, Store
from shiftlight._worker.stream import Stream

log = structlog.get_logger()


class Streams:
    def __init__(self, context: Context, place: Place, settings: Settings, clock: float) -> None:
        self._context = context
        self._log = log.bind(partition=str(place))
        self._live = False
        self._unflushed: dict[str, Stream] = {}
        #: The stored ones until the replay ends.
        self.settings = settings
        self.clock = clock
        self.held: dict[str, Stream] = {}
        self.nbytes = 0
        self.schedule = Schedule(context.options.snapshot_age)
        self.outbox = Outbox()
        #: The streams whose manifest the next commit must write or delete, with or without a snapshot.
        self.unrecorded: set[str] = set()
        #: The streams that the monitor has not heard of since they changed or ended, longest first.
        self.unreported: OrderedDict[str, None] = OrderedDict()

    @property
    def unflushed(self) -> int:
        return len(self._unflushed)

    def load(self, store: Store) -> None:
        for name in store.names:
            try:
                stream = self.held[name] = Stream.load(name, *store.load(name), self.settings)
                self._measure(stream)
            except NewerSnapshotError as error:
                raise NewerSnapshotError(f"stream {name!r}: {error}") from None
            except (ValueError, LookupError, TypeError) as error:
                self._log.error("a snapshot is damaged, so its stream warms up again", stream=name, cause=str(error))
                self.drop(name, "damaged_snapshot")
        self.unrecorded |= store.take_orphans()

    def find(self, name: str, item: Item | None, offset: int, now: float) -> Stream | None:
        """The stream that is to take the record at `offset`; None if it is to be passed over. An item may begin one."""
        if (stream := self._unflushed.get(name)) is not None:
            return stream
        if (stream := self.held.get(name)) is None:
            # In a replay, a stream with no manifest was refused or has since ended.
            if not self._live or item is None:
                return None
            stream = self._begin(name, item, offset)
        elif offset < stream.manifest.covered:
            return None
        self._unflushed[name] = stream
        self.schedule.touch(name, offset, now)
        return stream

    def add(self, name: str, stream: Stream, item: Item) -> None:
        try:
            stream.pipeline.add(item)
        except InputError:
            raise
        except Exception:
            self._fail(name)

    def flush(self) -> None:
        """Run the detectors over what they were given."""
        unflushed, self._unflushed = self._unflushed, {}
        for name, stream in unflushed.items():
            try:
                self._flush(name, stream)
            except Exception:
                self._fail(name)

    def go_live(self, wanted: Settings) -> None:
        self.flush()
        self._live = True
        self.unreported.update(dict.fromkeys(self.held))
        stored, self.settings = self.settings, wanted
        if stored == wanted:
            return
        self._log.info("the settings have changed since the last run")
        if stored.partitions != wanted.partitions:
            # Which of them moved depends on each producer's partitioner.
            self._log.warning("a stream warms up again if the new partitions moved its key", streams=len(self.held))
            self.outbox.faults["added_partitions"] += 1
        same_reading = (stored.ingest, stored.limits) == (wanted.ingest, wanted.limits)
        for name, stream in list(self.held.items()):
            before, after = stored.tuning.of(name), wanted.tuning.of(name)
            if not after.continues(before):
                self._log.warning("a stream warms up again under its new settings", stream=name)
                self.drop(name, "reset")
            elif before != after or not same_reading or stored.partitions != wanted.partitions:
                stream.adopt(name, wanted)
                # In the commit that stores the new settings, so that no replay spans the change.
                self.schedule.due.add(name)

    def expire(self, before: float) -> None:
        for name in [name for name, stream in self.held.items() if stream.seen < before]:
            if name not in self._unflushed:
                self._log.info("forgot an idle stream", stream=name)
                self.drop(name, "eviction")

    def drop(self, name: str, fault: str) -> None:
        if (stream := self.held.pop(name, None)) is not None:
            self.nbytes -= stream.nbytes
        self._unflushed.pop(name, None)
        self.schedule.clear(name)
        self.unrecorded.add(name)
        self.unreported[name] = None
        self.outbox.faults[fault] += 1

    def manifest(self, name: str) -> Manifest | None:
        return self.held[name].manifest if name in self.held else None

    def take_unreported(self, most: int) -> Iterator[tuple[str, tuple[Status, Trace | None] | None]]:
        """None for a stream that has ended. Memory is counted here, since that costs too much for each flush."""
        for _ in range(min(len(self.unreported), most)):
            name, _ = self.unreported.popitem(last=False)
            try:
                report = self._inspect(name, self.held[name]) if name in self.held else None
            except Exception:
                self._fail(name)
                continue
            yield name, report

    def due_snapshots(self, covered: int) -> Iterator[tuple[str, Manifest, bytes]]:
        """One at a time, since together they may be as large as all the state."""
        for name in sorted(self.schedule.due):
            try:
                manifest, snapshot = self.held[name].snapshot(covered)
            except Exception:
                self._fail(name)
                continue
            self.schedule.spend(len(snapshot))
            yield name, manifest, snapshot

    def committed(self, manifests: Mapping[str, Manifest | None]) -> Outbox:
        for name, manifest in manifests.items():
            if manifest is not None:
                self.held[name].manifest = manifest
        for name in list(self.schedule.due):
            self.schedule.clear(name)
        self.unrecorded.clear()
        outbox, self.outbox = self.outbox, Outbox()
        return outbox

    def _begin(self, name: str, item: Item, offset: int) -> Stream:
        needed = expected_nbytes(width_of(item), self.settings.tuning.of(name))
        self._context.admit(name, needed)
        stream = self.held[name] = Stream.load(name, Manifest(offset, self.clock), b"", self.settings)
        stream.nbytes, stream.new = needed, True
        self.nbytes += needed
        self.unrecorded.add(name)
        return stream

    def _flush(self, name: str, stream: Stream) -> None:
        pipeline, outbox, layout = stream.pipeline, self.outbox, self._context.layout
        findings, counts, notices = pipeline.flush(), pipeline.take_counts(), pipeline.take_notices()
        stream.seen = self.clock
        if findings:
            self.schedule.due.add(name)
        if not self._live:
            if findings:
                self._log.error("a replay found an event that the first run did not; it is not published", stream=name)
                outbox.faults["divergence"] += 1
            return
        self.unreported[name] = None
        outbox.rows += counts.rows
        if counts.late or counts.duplicate:
            outbox.rejected.update(late=counts.late, duplicate=counts.duplicate)
        for finding in findings:
            outbox.add(event_record(layout.output, layout.source, finding.event))
            outbox.findings.append(finding)
        for notice in notices:
            self._log.info(notice, stream=name)

    def _inspect(self, name: str, stream: Stream) -> tuple[Status, Trace | None] | None:
        detector, before = stream.pipeline.detector, stream.nbytes
        self._measure(stream)
        # Where a message holds one sample, every stream is let in as one column wide.
        if stream.new and stream.nbytes > before and self._context.overfull():
            self._log.error("a new stream grew too wide for max_state_bytes, and is forgotten", stream=name)
            self.drop(name, "eviction")
            return None
        status = detector.status()
        stream.new &= status.rows < detector.parameters.window
        return status, detector.trace()

    def _measure(self, stream: Stream) -> None:
        nbytes = stream.measure()
        self.nbytes += nbytes - stream.nbytes
        stream.nbytes = nbytes

    def _fail(self, name: str) -> None:
        """A fault in one detector must not put the worker in a crash loop."""
        self._log.exception("a detector failed, so its stream warms up again", stream=name)
        self.drop(name, "detector_error")
