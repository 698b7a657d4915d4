"""What the demo prints: each event beside what was injected, and the incidents that `notify` made of them."""

import html
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from datetime import UTC, datetime

from shiftlight._cli.faults import DAY, HOUR, MINUTE, Injection
from shiftlight._cli.fleet import FLEET
from shiftlight._cli.output import beside, ending
from shiftlight._events import Change, Settled
from shiftlight._incidents.incident import Notice

#: A daily cycle has to be seen twice before it can be known.
_LEARNING = 2 * DAY


def say(text: str = "") -> None:
    print(beside("", text), flush=True)


class Narration:
    def __init__(self, injections: Collection[Injection], midnight: int) -> None:
        """`injections` is kept up to date by the feeder. The first row came at `midnight`."""
        self._injections, self._learned = injections, midnight + _LEARNING
        self._told_until = midnight
        #: By injection, the streams in which it was found.
        self._found: defaultdict[Injection, set[str]] = defaultdict(set)
        self._others: Counter[str] = Counter()
        self._alarmed: Counter[str] = Counter()

    def tell(self, events: Iterable[Change | Settled], until: int) -> None:
        """All in the order of their times. No more events will come from before `until`."""
        moments: list[tuple[float, Injection | Change | Settled]] = [
            *((each.start, each) for each in self._injections if self._told_until <= each.start < until),
            *((_time_of(event), event) for event in events),
        ]
        for time, what in sorted(moments, key=lambda moment: moment[0]):
            if isinstance(what, Injection):
                say()
                _line(time, "injected", "", story(what))
            elif isinstance(what, Change):
                _line(time, "detected", what.stream, f"{what.summary} ({what.severity}; {self._judge(what)})")
            else:
                _line(time, "settled", what.stream, ending(what))
        self._told_until = until

    def notified(self, notice: Notice) -> None:
        time = notice.ended or notice.began
        _line(time.timestamp(), "notify", notice.state, html.unescape(notice.text.partition("\n")[0]))

    def conclusion(self) -> list[str]:
        """A fault on several machines counts as found only if it was found on each."""
        missed = {each: sorted({*each.fault.streams} - self._found[each]) for each in self._injections}
        found = sum(not streams for streams in missed.values())
        faulty = {stream for each in self._injections for stream in each.fault.streams}
        quiet = [machine.stream for machine in FLEET if machine.stream not in faulty]
        return [
            f"Found {found} of {len(missed)} injected changes.",
            *(f"Missed on {', '.join(streams)}: {each.fault.story}." for each, streams in missed.items() if streams),
            f"Other alarms: {self._others['learning']} in the first two days, while the daily cycle was learned; "
            f"{self._others['repeated']} about a fault already found; {self._others['false']} false.",
            *(f"Nothing was injected into {stream}; its alarms: {self._alarmed[stream]}." for stream in quiet),
        ]

    def _judge(self, change: Change) -> str:
        """Count the alarm, and say as what."""
        time, stream = _time_of(change), change.stream
        self._alarmed[stream] += 1
        named = {dimension.name for dimension in change.dimensions}
        for injection in self._injections:
            fault = injection.fault
            if stream in fault.streams and fault.column in named and injection.start <= time <= injection.deadline:
                if stream in self._found[injection]:
                    self._others["repeated"] += 1
                    return "the same fault again"
                if time < injection.deadline:
                    self._found[injection].add(stream)
                    delay = round(time - injection.start)
                    return f"after {_duration(delay)}" if delay else "in its first row"
        if time < self._learned:
            self._others["learning"] += 1
            return "no fault: the daily cycle is still being learned"
        self._others["false"] += 1
        return "a false alarm"


def story(injection: Injection) -> str:
    fault = injection.fault
    return f"{fault.story} ({', '.join(fault.streams)}; for {_duration(injection.seconds)})"


def _time_of(event: Change | Settled) -> float:
    assert event.time
    return event.time.timestamp()


def _duration(seconds: int) -> str:
    parts = (seconds // HOUR, "h"), (seconds % HOUR // MINUTE, "min"), (seconds % MINUTE, "s")
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def _line(time: float, label: str, subject: str, text: str) -> None:
    print(beside(f"{datetime.fromtimestamp(time, UTC):%a %H:%M:%S}  {label:8}  {subject:8}  ", text), flush=True)
