"""How a backtest ends: the changes of each stream and week, and the columns that led the most."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta

from shiftlight._cli.coverage import Coverage
from shiftlight._events import SEVERITIES, Change, moment

STREAMS_TOLD = 20
_COLUMNS_TOLD = 10
#: A longer run lists only its weeks with changes.
_WEEKS_TOLD = 14


class Summary:
    def __init__(self) -> None:
        self.changes: Counter[str] = Counter()
        #: By stream, then by the week's Monday and the severity.
        self._weekly: defaultdict[str, Counter[tuple[date, str]]] = defaultdict(Counter)
        #: By leading column, its changes in each stream.
        self._leaders: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def add(self, change: Change) -> None:
        self.changes[change.stream] += 1
        if change.time:
            self._weekly[change.stream][_monday(change.time.date()), change.severity] += 1
        if change.dimensions:
            self._leaders[change.dimensions[0].name][change.stream] += 1

    def lines(self, watched: Mapping[str, Coverage]) -> Iterator[str]:
        """The streams with the most changes come first."""
        streams = sorted(watched, key=lambda stream: -self.changes[stream])
        width = max(len("STREAM"), *map(len, streams[:STREAMS_TOLD]))
        yield f"{'STREAM':{width}}  WEEK OF     " + "  ".join(map(str.upper, reversed(SEVERITIES)))
        for stream in streams[:STREAMS_TOLD]:
            counts = self._weekly[stream]
            for week in sorted({week for week, _ in counts} | _weeks(watched[stream])):
                cells = (f"{counts[week, severity]:{len(severity)}}" for severity in reversed(SEVERITIES))
                yield f"{stream:{width}}  {week}  " + "  ".join(cells)
        if rest := streams[STREAMS_TOLD:]:
            yield f"and {len(rest):,} more streams; changes: {sum(self.changes[stream] for stream in rest):,}"
        if noisiest := sorted(self._leaders.items(), key=lambda leader: -leader[1].total())[:_COLUMNS_TOLD]:
            yield "CHANGES  STREAMS  NOISIEST COLUMNS"
            yield from (f"{counts.total():7}  {len(counts):7}  {column}" for column, counts in noisiest)


def _weeks(coverage: Coverage) -> set[date]:
    first, last = moment(coverage.first), moment(coverage.last)
    if not first or not last or last - first > timedelta(weeks=_WEEKS_TOLD):
        return set()
    return {_monday(first.date() + timedelta(day)) for day in range((last.date() - first.date()).days + 1)}


def _monday(day: date) -> date:
    return day - timedelta(day.weekday())
