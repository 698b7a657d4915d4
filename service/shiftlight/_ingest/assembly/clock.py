"""A stream's clock: its greatest event time, less the timestamps that are too far off to be believed."""

from dataclasses import dataclass, field

#: Distinct times that must lie far ahead, with none in step between them, before the clock follows.
_TO_LEAP = 3
#: Late times in a row that show a leap to have been the producer's mistake.
_TO_RETURN = 20


@dataclass(slots=True)
class Clock:
    now: int
    ahead: list[int] = field(default_factory=list)
    #: The span that the last leap skipped, and the latest run of late times inside it.
    skipped: list[int] = field(default_factory=list)
    behind: list[int] = field(default_factory=list)

    def advance(self, time: int, stride: int) -> None:
        """Take the time of a sample that is not late. `stride` is the longest step believed at once."""
        self.behind.clear()
        if time <= self.now or time in self.ahead:
            return
        if time <= self.now + stride:
            self.now = time
            self.ahead.clear()
            return
        self.ahead.append(time)
        if len(self.ahead) == _TO_LEAP:
            first, *rest = sorted(self.ahead)
            self.skipped, self.now, self.ahead = [self.now, first], first, []
            for later in rest:
                self.advance(later, stride)

    def returns_to(self, time: int) -> bool:
        """Take the time of a late sample, and say whether the stream has gone back to before its last leap."""
        if self.skipped and self.skipped[0] < time < self.skipped[1] and time > max(self.behind, default=time - 1):
            self.behind.append(time)
        return len(self.behind) >= _TO_RETURN
