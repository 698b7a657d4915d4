"""A stream's clock: its greatest event time, less the timestamps that are too far off to be believed."""

from dataclasses import dataclass, field

DAY = 86_400 * 10**9
#: Rows that must lie far ahead, with none in step between them, before the clock follows: if evenly spaced, or not.
_EVEN, _UNEVEN = 3, 8


@dataclass(slots=True)
class Clock:
    now: int
    ahead: list[int] = field(default_factory=list)

    def advance(self, time: int, step: int, stride: int) -> None:
        """Take the time of a sample that is not late. `stride` is the longest step believed at once."""
        if time <= self.now:
            return
        if time <= self.now + stride:
            self.now = time
            self.ahead.clear()
        elif all(2 * abs(time - other) >= step for other in self.ahead):
            self.ahead.append(time)
            if len(self.ahead) >= _EVEN and (_is_even(self.ahead[-_EVEN:], stride) or len(self.ahead) >= _UNEVEN):
                self.now, *rest = sorted(self.ahead[-_EVEN:])
                self.ahead = []
                for later in rest:
                    self.advance(later, step, stride)


def _is_even(times: list[int], stride: int) -> bool:
    first, second, third = sorted(times)
    short, long = sorted((second - first, third - second))
    return long <= max(stride, min(4 * short, DAY))
