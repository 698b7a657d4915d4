"""The rows around each change: those that this worker collects, and those that the others have shared."""

import threading
from collections import Counter
from dataclasses import dataclass

from shiftlight._status import Trace
from shiftlight._web.series import Series

MOST_BYTES = 48 * 2**20
#: The open changes whose rows one worker collects. Past that, and up to twice as many, only the first few with each
#: leading column: one fault on a whole fleet needs few plots, and must not keep an unrelated change from having one.
MOST_FOLLOWED, _FEW = 300, 3
_LEAST_PAUSE_SECONDS = 3


@dataclass(slots=True)
class _Followed:
    stream: str
    column: str
    since: float


class Gallery:
    """Any thread may call. Times are those of time.monotonic()."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        #: By change, the one that grew longest ago first.
        self._series: dict[str, Series] = {}
        self._nbytes = 0
        self._followed: dict[str, _Followed] = {}
        self._columns: Counter[str] = Counter()
        #: By change, when the rows that the others lack are to be shared.
        self._unshared: dict[str, float] = {}

    def find(self, id: str) -> Series | None:
        return self._series.get(id)

    def collect(self, stream: str, trace: Trace, now: float, *, last: bool = False) -> None:
        id, column = trace.change_id, trace.names[0] if trace.names else ""
        with self._lock:
            if (followed := self._followed.get(id)) is None:
                room = MOST_FOLLOWED * (2 if self._columns[column] < _FEW else 1)
                if len(self._followed) >= room:
                    return
                followed = self._followed[id] = _Followed(stream, column, now)
                self._columns[column] += 1
                self._unshared[id] = now
            if self._join(id, Series.of(trace)):
                # The longer a change lasts, the less a few more rows alter its picture.
                self._unshared.setdefault(id, now + max(_LEAST_PAUSE_SECONDS, (now - followed.since) / 20))
            if last:
                self._unfollow(id)

    def leave(self, stream: str) -> None:
        with self._lock:
            for id in [id for id, followed in self._followed.items() if followed.stream == stream]:
                self._unfollow(id)

    def receive(self, id: str, series: Series) -> None:
        with self._lock:
            self._join(id, series)

    def take_unshared(self, now: float, most: int) -> list[tuple[str, Series]]:
        with self._lock:
            due = [id for id, at in self._unshared.items() if at <= now][:most]
            for id in due:
                del self._unshared[id]
            return [(id, self._series[id]) for id in due if id in self._series]

    def _unfollow(self, id: str) -> None:
        self._columns -= Counter([self._followed.pop(id).column])
        if id in self._unshared:
            self._unshared[id] = 0

    def _join(self, id: str, series: Series) -> bool:
        """Whether it brought new rows."""
        known = self._series.get(id)
        if (series := known.joined(series) if known else series) is known:
            return False
        self._series.pop(id, None)
        self._series[id] = series = series.thinned()
        self._nbytes += series.nbytes - (known.nbytes if known else 0)
        while self._nbytes > MOST_BYTES:
            oldest = next(iter(self._series))
            self._nbytes -= self._series.pop(oldest).nbytes
            self._unshared.pop(oldest, None)
        return True
