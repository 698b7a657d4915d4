"""One stream, from items to findings. It does no I/O, and `serve` and `detect` share it."""

from shiftlight._errors import SnapshotError
from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.assembly.gather import join
from shiftlight._ingest.items import Item, Row, Samples, columns_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state.codec import pack, unpack
from shiftlight._status import Finding
from shiftlight._stream import StreamDetector


class Pipeline:
    def __init__(self, stream: str, parameters: Parameters, options: IngestOptions, limits: Limits) -> None:
        self._begin(StreamDetector(stream, parameters), Assembler(options, limits), limits)

    def _begin(self, detector: StreamDetector, assembler: Assembler, limits: Limits) -> None:
        self.detector = detector
        self._assembler = assembler
        self._limits = limits
        #: The columns that the detector is fed. They cover each gathered row, so rows that lack a few go in one call.
        self._columns: tuple[str, ...] = ()
        self._column_set: frozenset[str] | None = None
        #: The last item's columns, which need no second check.
        self._fitting: tuple[str, ...] = ()
        #: Columns that only open rows have so far. They count towards the limit.
        self._expected: set[str] = set()
        #: How many more columns certainly fit, which saves counting them all for each new one.
        self._room = 0
        self._gathered: list[Row | Rows] = []
        self._findings: list[Finding] = []
        self._counts = Counts()

    @property
    def nbytes(self) -> int:
        return self.detector.nbytes + self._assembler.nbytes

    def add(self, item: Item) -> None:
        """Check an item and gather it. After an InputError the stream is as it was."""
        if isinstance(item, Samples):
            self._assemble(item)
        elif item.columns is self._fitting:
            self._gathered.append(item)
        else:
            self._gather(item, check=True)

    def flush(self) -> list[Finding]:
        """Run the detector over what was gathered. When this is called changes no finding."""
        self._feed()
        findings, self._findings = self._findings, []
        return findings

    def finish(self) -> list[Finding]:
        """As `flush`, at the end of the input: half-built rows close too."""
        self._gather_assembled(self._assembler.finish(self._counts))
        return self.flush()

    def take_counts(self) -> Counts:
        """What was fed and dropped since the last call."""
        counts, self._counts = self._counts, Counts()
        return counts

    def take_notices(self) -> list[str]:
        """Things to tell the user once, the detector's among them."""
        notices, self._assembler.notices = self._assembler.notices, []
        return notices + self.detector.take_notices()

    def snapshot(self) -> bytes:
        if self._gathered or self._findings:
            raise RuntimeError("flush the pipeline before taking its snapshot")
        return pack(
            {
                "detector": self.detector.state(),
                "assembler": self._assembler.state(),
                "columns": self._columns,
                "expected": sorted(self._expected),
            }
        )

    @classmethod
    def restore(cls, snapshot: bytes, options: IngestOptions, limits: Limits) -> "Pipeline":
        """`options` and `limits` may differ from those of the snapshot's time. Raises SnapshotError."""
        state = unpack(snapshot)
        if "assembler" not in state:
            raise SnapshotError("this is a snapshot of something other than a stream in the service")
        self = cls.__new__(cls)
        self._begin(
            StreamDetector.restore(state["detector"]), Assembler.restore(state["assembler"], options, limits), limits
        )
        self._columns = tuple(state["columns"])
        self._expected = set(state["expected"])
        return self

    def _assemble(self, item: Samples) -> None:
        known, expected, is_late = self._known(), self._expected, self._assembler.is_late
        new = {s.column for s in item.samples if s.column not in known and s.column not in expected and not is_late(s)}
        if new:
            self._check_width(tuple(new))
            expected |= new
        self._gather_assembled(self._assembler.add(item.samples, self._counts))

    def _gather_assembled(self, rows: list[Row]) -> None:
        for row in rows:
            self._expected.difference_update(row.columns)
            self._gather(row, check=False)

    def _gather(self, item: Row | Rows, check: bool) -> None:
        columns = columns_of(item)
        if columns is self._columns or columns == self._columns:
            self._columns = columns
        elif columns is not self._fitting and not (
            2 * len(columns) >= len(self._columns) and self._known().issuperset(columns)
        ):
            if check:
                self._check_width(columns)
            self._feed()
            union = tuple(dict.fromkeys(self._columns + columns))
            # Columns that come and go for good, as pods do, must not pile up here.
            self._columns = union if len(union) <= 2 * len(columns) and union != columns else columns
            self._column_set = None
        self._fitting = columns
        self._gathered.append(item)

    def _known(self) -> frozenset[str]:
        if self._column_set is None:
            self._column_set = frozenset(self._columns)
        return self._column_set

    def _check_width(self, columns: tuple[str, ...]) -> None:
        if len(columns) <= self._room:
            self._room -= len(columns)
            return
        self._feed()  # or the answer would depend on when the last flush was
        width = self.detector.width_with((*self._columns, *self._expected, *columns))
        self._limits.check("max_columns", width)
        self._room = self._limits.max_columns - width

    def _feed(self) -> None:
        gathered, self._gathered = self._gathered, []
        for rows in join(gathered, self._columns):
            self._findings += self.detector.feed(rows)
            self._counts.rows += len(rows.values)
