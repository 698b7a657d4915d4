"""The streams of one partition: how they begin, take items, fail and end."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

import structlog

from shiftlight._errors import InputError, NewerSnapshotError, ShiftlightError, SnapshotError
from shiftlight._events import Reason
from shiftlight._ingest.items import Item, width_of
from shiftlight._kafka.records import Place
from shiftlight._parameters import matches
from shiftlight._status import Finding, Status, Trace
from shiftlight._stream import expected_nbytes
from shiftlight._worker.context import Context
from shiftlight._worker.outbox import Outbox, event_record
from shiftlight._worker.schedule import Schedule
from shiftlight._worker.settings import ReplaySettings
from shiftlight._worker.store import Head, Manifest, Rule, Store
from shiftlight._worker.stream import Stream, Work, settlement

log = structlog.get_logger()


class Streams:
    def __init__(self, context: Context, place: Place, settings: ReplaySettings, head: Head) -> None:
        self._context = context
        self._log = log.bind(partition=str(place))
        self._unflushed: dict[str, Stream] = {}
        self._measured: dict[str, Stream] = {}
        self.live = False
        #: The stored ones until the replay ends.
        self.settings = settings
        self.clock = head.clock
        self.generation = head.generation
        self.rules = [Rule(*rule) for rule in head.rules]
        self._upgrading = head.upgrading
        self.held: dict[str, Stream] = {}
        #: Of those, the ones that were warming up when last measured, oldest first.
        self.young: dict[str, Stream] = {}
        self.nbytes = 0
        self.schedule = Schedule(context.options.snapshot_age)
        #: The streams that want a snapshot when there is room in a commit, in the order in which they asked.
        self.wanted: dict[str, None] = {}
        self.outbox = Outbox()
        #: The streams whose manifest the next commit must write or delete, with or without a snapshot.
        self.unrecorded: set[str] = set()
        #: The streams that the monitor has not heard of since they changed or ended, longest first.
        self.unreported: OrderedDict[str, None] = OrderedDict()

    @property
    def unflushed(self) -> int:
        return len(self._unflushed)

    def load(self, store: Store, heed: Callable[[], None]) -> None:
        """`heed` is called before each stream, and may raise to give up."""
        for name in store.names:
            heed()
            try:
                stream = self.held[name] = Stream.load(name, *store.load(name), self.settings)
                if self._upgrading:
                    # The first release has published for the rows to be replayed, and this detector would differ.
                    stream.pipeline.detector.hold(True)
                self.measure(name, stream)
                stream.allowed = stream.nbytes, stream.columns
            except NewerSnapshotError as error:
                raise NewerSnapshotError(f"stream {name!r}: {error}") from None
            except SnapshotError as error:
                self._log.error("a snapshot is damaged, so its stream warms up again", stream=name, cause=str(error))
                if (manifest := store.manifests.get(name)) is not None:
                    for change in manifest.open:
                        self._emit(settlement(name, change, manifest.rows))
                self._remove(name, "damaged_snapshot")
            except Exception as error:
                self._log.exception("a whole snapshot does not open", stream=name)
                raise ShiftlightError(
                    f"the snapshot of stream {name!r} is whole, but this release fails to open it "
                    f"({type(error).__name__}: {error}). Nothing was overwritten. Please report this, with the log"
                ) from None
        self.unrecorded |= store.take_orphans()

    def find(self, name: str, item: Item | None, offset: int, now: float) -> Stream | None:
        """The stream that is to take the record at `offset`; None if it is to be passed over. An item may begin one."""
        if (stream := self.held.get(name)) is None:
            # In a replay, a stream with no manifest was refused or has since ended.
            if not self.live or item is None:
                return None
            stream = self._begin(name, item, offset)
        elif offset < stream.manifest.covered:
            return None
        elif name in self._unflushed:
            return stream
        self._unflushed[name] = stream
        self.schedule.touch(name, stream.backlog[0].offset if stream.backlog else offset, now)
        return stream

    def add(self, name: str, stream: Stream, item: Item, offset: int, nbytes: int) -> None:
        """`nbytes` is the item's share of the record at `offset`."""
        try:
            if stream.pending_mutes and stream.pending_mutes[0][0] <= offset:
                self._flush(name, stream)
                stream.apply_mutes(offset)
            stream.pipeline.add(item)
            stream.gathered += nbytes
            if stream.gathered >= stream.quota:
                self._flush(name, stream)
        except InputError:
            raise
        except Exception:
            self._fail(name)

    def touch(self, name: str, stream: Stream, offset: int) -> None:
        """Before `add`, for a record that was found earlier."""
        self._unflushed[name] = stream
        self.schedule.touch(name, offset, time.monotonic())

    def resume(self, name: str, stream: Stream, work: Work) -> None:
        """Before each step of a replay: note if it is the first whose output is not yet published."""
        if not stream.resumed and stream.manifest.behind and [work.offset, work.taken] >= stream.manifest.behind:
            with self.guarding(name):
                self._flush(name, stream)
            stream.resumed = True

    def flush(self, names: Iterable[str] | None = None) -> None:
        """Run the detectors over what they were given."""
        for name in list(self._unflushed if names is None else names):
            if (stream := self._unflushed.pop(name, None)) is not None:
                try:
                    self._flush(name, stream)
                except Exception:
                    self._fail(name)

    def publish(self, name: str, findings: list[Finding]) -> None:
        """In the next commit, after what the stream has withheld, and with its snapshot."""
        stream = self.held[name]
        stream.withheld += findings
        self.release(stream, len(stream.withheld))
        self.wanted.pop(name, None)
        self.schedule.due.add(name)

    def release(self, stream: Stream, count: int) -> None:
        """The first of a stream's withheld findings, for the commit that puts their snapshot in force."""
        for finding in stream.withheld[:count]:
            self._emit(finding)
            if finding.event.type == "change":
                stream.open.append(finding.event.id)
            elif finding.event.change_id in stream.open:
                stream.open.remove(finding.event.change_id)
        del stream.withheld[:count]

    def go_live(self, wanted: ReplaySettings) -> None:
        self.flush()
        self.live = True
        self.unreported.update(dict.fromkeys(self.held))
        for name, stream in list(self.held.items()):
            with self.guarding(name):
                stream.apply_mutes(math.inf)
                if self._upgrading:
                    stream.pipeline.detector.hold(False)
                    self.schedule.due.add(name)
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
                self.drop(name, "reset", "reset")
            elif before != after or not same_reading or stored.partitions != wanted.partitions:
                stream.adopt(name, wanted)
                # In the commit that stores the new settings, so that no replay spans the change.
                self.schedule.due.add(name)

    def expire(self, before: float) -> None:
        for name in [name for name, stream in self.held.items() if stream.seen < before]:
            if name not in self._unflushed and not self.held[name].backlog:
                self._log.info("forgot an idle stream", stream=name)
                self.drop(name, "eviction")

    def drop(self, name: str, fault: str | None, reason: Reason = "forgotten") -> None:
        """End a stream, and settle its open changes."""
        self.flush([name])
        if name in self.held:
            detector = self.held[name].pipeline.detector
            with self.guarding(name):
                self.publish(name, detector.reset() if reason == "reset" else detector.forget())
                self._remove(name, fault)

    @contextmanager
    def guarding(self, name: str) -> Iterator[None]:
        """A fault in one detector must not put the worker in a crash loop."""
        try:
            yield
        except Exception:
            self._fail(name)

    def manifest(self, name: str) -> Manifest | None:
        return self.held[name].manifest if name in self.held else None

    def measure(self, name: str, stream: Stream) -> Status:
        status, nbytes = stream.pipeline.detector.status(), stream.measure()
        self.nbytes += nbytes - stream.nbytes
        stream.nbytes, stream.rows, stream.columns = nbytes, status.rows, status.columns
        self._measured[name] = stream
        if status.phase == "warming":
            self.young[name] = stream
        else:
            self.young.pop(name, None)
        return status

    def refresh(self, name: str) -> None:
        """Measure a stream with all that it was given."""
        self.flush([name])
        if name in self.held:
            with self.guarding(name):
                self.measure(name, self.held[name])

    def take_measured(self) -> Iterable[Stream]:
        """The streams that were measured since the last call."""
        measured, self._measured = self._measured, {}
        return measured.values()

    def take_unreported(self, most: int) -> Iterator[tuple[str, tuple[Status, list[Trace]] | None]]:
        """None for a stream that has ended. Memory is counted here, since that costs too much for each flush."""
        for _ in range(min(len(self.unreported), most)):
            name, _ = self.unreported.popitem(last=False)
            report, stream = None, self.held.get(name)
            if stream is not None:
                with self.guarding(name):
                    report = self.measure(name, stream), stream.pipeline.detector.traces()
            yield name, report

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
        self._context.layout.check_name(name)
        # Until it is first measured, it counts with what it will hold after its warm-up.
        needed = expected_nbytes(width_of(item), self.settings.tuning.of(name))
        self._context.admit(name, needed)
        manifest = Manifest(offset, self.clock, generation=self.generation)
        stream = self.held[name] = self.young[name] = Stream.load(name, manifest, b"", self.settings)
        for rule in self.rules:
            if matches(name, (rule.pattern,)):
                stream.mute(offset, rule.window)
        stream.nbytes = needed
        self.nbytes += needed
        self.unrecorded.add(name)
        return stream

    def _flush(self, name: str, stream: Stream) -> None:
        pipeline, outbox, started = stream.pipeline, self.outbox, time.monotonic()
        findings, counts, notices = pipeline.flush(), pipeline.take_counts(), pipeline.take_notices()
        stream.flushed(time.monotonic() - started)
        stream.seen = self.clock
        # Even in a replay: a published event has a snapshot, so one that is found after the snapshot is new.
        if findings:
            stream.withheld += findings
            self.wanted[name] = None
        if not (self.live or stream.resumed):
            if findings and not stream.manifest.withheld:
                self._log.error("a replay found an event that the first run did not; it is published now", stream=name)
                outbox.faults["divergence"] += 1
            return
        self.unreported[name] = None
        outbox.rows += counts.rows
        if counts.late or counts.duplicate:
            outbox.count(name, "late", counts.late)
            outbox.count(name, "duplicate", counts.duplicate)
        for notice in notices:
            self._log.info(notice, stream=name)

    def _emit(self, finding: Finding) -> None:
        layout = self._context.layout
        self.outbox.add(event_record(layout.output, layout.source, finding.event, layout.limit(layout.output)))
        self.outbox.findings.append(finding)

    def _fail(self, name: str) -> None:
        self._log.exception("a detector failed, so its stream warms up again", stream=name)
        if (stream := self.held.get(name)) is not None:
            self.publish(name, [])
            rows = max(stream.rows, stream.manifest.rows)
            self.publish(name, [settlement(name, each, rows) for each in stream.open])
        self._remove(name, "detector_error")

    def _remove(self, name: str, fault: str | None) -> None:
        if (stream := self.held.pop(name, None)) is not None:
            self.nbytes -= stream.nbytes
        self.young.pop(name, None)
        self._measured.pop(name, None)
        self.wanted.pop(name, None)
        self._unflushed.pop(name, None)
        self.schedule.clear(name)
        self.generation += 1
        self.unrecorded.add(name)
        self.unreported[name] = None
        if fault is not None:
            self.outbox.faults[fault] += 1
