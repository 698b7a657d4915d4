"""Which streams have a metric label of their own."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field

#: The `stream` label of the streams past the cap.
OTHER = "__other__"
#: A stream may lose its label after this long without a row. By then ShiftlightStreamSilent has told of it.
IDLE_SECONDS = 900


@dataclass(slots=True)
class _Holder:
    moved_at: float
    changes: Counter[str] = field(default_factory=Counter)


class Labels:
    """First come, first served; but a stream that sends takes the label of one that has stopped."""

    def __init__(self, most: int) -> None:
        self._most = most
        #: The one that has stood still longest is first.
        self._holders: OrderedDict[str, _Holder] = OrderedDict()
        self._other: Counter[str] = Counter()

    def note(self, stream: str, moved_at: float, now: float) -> None:
        """Give the stream a label if one is free or idle. `moved_at` is when its latest row came."""
        holders = self._holders
        if stream == OTHER or not self._most:
            return
        if stream not in holders:
            if len(holders) >= self._most:
                idlest = next(iter(holders))
                if not holders[idlest].moved_at < now - IDLE_SECONDS < moved_at:
                    return
                del holders[idlest]
            holders[stream] = _Holder(moved_at)
        elif moved_at <= holders[stream].moved_at:
            return
        holders[stream].moved_at = moved_at
        holders.move_to_end(stream, last=moved_at > now - IDLE_SECONDS)

    def release(self, stream: str) -> None:
        self._holders.pop(stream, None)

    def count(self, stream: str, severity: str) -> None:
        (self._holders[stream].changes if stream in self._holders else self._other)[severity] += 1

    def changes(self) -> dict[str, Counter[str]]:
        """By label, the changes of each severity."""
        return {stream: holder.changes.copy() for stream, holder in self._holders.items()} | {OTHER: self._other.copy()}
