"""One stream, from items to findings. It does no I/O, and `serve` and `detect` share it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

from shiftlight._errors import NewerSnapshotError, SnapshotError
from shiftlight._events import Change, moment
from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.assembly.gather import join
from shiftlight._ingest.assembly.roster import Roster
from shiftlight._ingest.items import Item, Row, Samples, columns_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state.codec import packer, unpack
from shiftlight._status import Finding
from shiftlight._stream import StreamDetector

#: Of the parts of a snapshot that are the pipeline's own.
VERSION = 2


class _Stretch(NamedTuple):
    """Rows that go to the detector together, and what it is to do after them."""

    roster: Roster
    items: list[Row | Rows]
    #: Changes up to this time are history.
    history: int | None
    then: Callable[[], object] | None


class Pipeline:
    """`add` only checks and gathers; the detector runs in `flush`."""

    def __init__(
        self, stream: str, parameters: Parameters, options: IngestOptions, limits: Limits, generation: int = 0
    ) -> None:
        self._begin(StreamDetector(stream, parameters, generation), Assembler(options, limits), Roster(limits), options)

    def _begin(self, detector: StreamDetector, assembler: Assembler, roster: Roster, options: IngestOptions) -> None:
        self.detector = detector
        #: Is shown all rows, just before the detector.
        self.on_rows: Callable[[Rows], None] | None = None
        self._assembler = assembler
        self._roster = roster
        self._stream_by = options.stream_by
        self._gathered: list[Row | Rows] = []
        self._stretches: list[_Stretch] = []
        self._has_samples = self._in_history = False
        self._labelled = bool(detector.labels)
        self._history: int | None = None
        self._rows = 0

    @property
    def nbytes(self) -> int:
        return self.detector.nbytes + self._assembler.nbytes

    def add(self, item: Item) -> None:
        """Raises InputError, and takes nothing of the item, if the stream would be too wide."""
        if isinstance(item, Samples):
            self._add_samples(item)
            return
        if self._has_samples:
            self._gather_assembled()
        if not self._roster.covers(columns_of(item)):
            self._enter(item, check=True)
            if self._stream_by and not self._labelled:
                self._label(_labels_in(self.detector.stream, self._stream_by))
        self._gathered.append(item)

    def takes_together(self, item: Rows | Samples) -> bool:
        """Whether an item that joins several messages is sure to be taken just as they would be, one by one."""
        if isinstance(item, Samples):
            return self._assembler.has_room(len(item))
        return not self._has_samples and self._roster.is_steady(columns_of(item))

    def flush(self) -> list[Finding]:
        """Run the detector over what was gathered. When this is called changes no finding."""
        if self._has_samples:
            self._gather_assembled()
        self._end_stretch()
        stretches, self._stretches = self._stretches, []
        findings = []
        for roster, items, history, then in stretches:
            for rows in join(items, roster.names, roster.declared, roster.units) if items else ():
                if self.on_rows is not None:
                    self.on_rows(rows)
                findings += [_muted_until(history, finding) for finding in self.detector.feed(rows)]
                self._rows += len(rows.values)
            if then is not None:
                then()
        return findings

    def finish(self) -> list[Finding]:
        """As `flush`, at the end of the input: half-built rows close too."""
        self._gather_assembled(finish=True)
        return self.flush()

    def take_counts(self) -> Counts:
        """What was fed and dropped since the last call."""
        counts = self._assembler.take_counts()
        counts.rows, self._rows = self._rows, 0
        return counts

    def take_notices(self) -> list[str]:
        """Things to tell the user once, the detector's among them."""
        return self._assembler.take_notices() + self.detector.take_notices()

    def snapshot(self) -> bytes:
        return self.packer()()

    def packer(self) -> Callable[[], bytes]:
        """Gives this moment's snapshot when it is called, which may be later and in another thread."""
        if self._gathered or self._stretches or self._has_samples:
            raise RuntimeError("flush the pipeline before taking its snapshot")
        own = {"version": VERSION, "roster": self._roster.state(), "history": self._history}
        return packer({"detector": self.detector.state(), "assembler": self._assembler.state(), "pipeline": own})

    @classmethod
    def restore(cls, snapshot: bytes, options: IngestOptions, limits: Limits) -> Self:
        """`options` and `limits` may differ from those of the snapshot's time. Raises SnapshotError."""
        state = unpack(snapshot)
        if "assembler" not in state:
            raise SnapshotError("this is a snapshot of something other than a stream in the service")
        own = state.get("pipeline") or {"version": 1, "roster": {"names": state["columns"]}, "history": None}
        if own["version"] > VERSION:
            raise NewerSnapshotError(
                f"the stream has format {own['version']} and this release reads {VERSION}: upgrade"
            )
        self = cls.__new__(cls)
        assembler = Assembler.restore(state["assembler"], options, limits)
        self._begin(
            StreamDetector.restore(state["detector"]), assembler, Roster.restore(own["roster"], limits), options
        )
        self._history = own["history"]
        return self

    def _add_samples(self, item: Samples) -> None:
        if item.history and not self._in_history:
            self._gather_assembled()
            self._end_stretch()  # what came before is live, however late this history ends
        first_labels = item.catalog.labels and not self._labelled
        if first_labels:
            self._gather_assembled()
        self._assembler.add(item)
        if first_labels:
            self._label(dict(item.catalog.labels))
        self._has_samples, self._in_history = True, item.history
        if item.history:
            latest = int(item.records["time"].max())
            self._history = latest if self._history is None else max(self._history, latest)

    def _label(self, labels: dict[str, str]) -> None:
        """Changes in the rows that were gathered until now go without, whenever they reach the detector."""
        if labels:
            self._labelled = True
            self._end_stretch(partial(setattr, self.detector, "labels", labels))

    def _gather_assembled(self, finish: bool = False) -> None:
        self._has_samples = False
        for row in self._assembler.take_rows(finish):
            if row.replaces:
                self._end_stretch(partial(self.detector.retire, row.replaces))
            if not self._roster.covers(row.columns):
                self._enter(row, check=False)
            self._gathered.append(row)

    def _enter(self, item: Row | Rows, check: bool) -> None:
        if not self._roster.fits(columns := columns_of(item)):
            if check:
                self._roster.check(columns)
            roster, width = self._roster.renewed(columns)
            self._end_stretch(partial(self.detector.shrink, width))
            self._roster = roster
        self._roster.enter(item)

    def _end_stretch(self, then: Callable[[], object] | None = None) -> None:
        if self._gathered or then:
            self._stretches.append(_Stretch(self._roster, self._gathered, self._history, then))
            self._gathered = []


def _labels_in(stream: str, fields: tuple[str, ...]) -> dict[str, str]:
    """Whole rows leave the fields that named their stream behind, but its name joins their values."""
    values = stream.split("/") if len(fields) > 1 else [stream]
    return dict(zip(fields, values, strict=True)) if len(values) == len(fields) else {}


def _muted_until(time: int | None, finding: Finding) -> Finding:
    """Nobody is paged for the past. The detector itself is not muted, since it must learn from it."""
    event = finding.event
    if time is None or not isinstance(event, Change) or event.time is None or event.time > moment(time):  # type: ignore[operator]
        return finding
    return replace(finding, event=event.model_copy(update={"muted": True}))
