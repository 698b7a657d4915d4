"""Sends the demo's fleet to a topic: a past week a day at a time, or the present as it comes."""

import threading
import time
from collections import deque
from collections.abc import Iterator

from shiftlight._cli import faults
from shiftlight._cli.encoding import messages
from shiftlight._cli.faults import DAY, MINUTE, Injection
from shiftlight._cli.fleet import FLEET, Simulation
from shiftlight._kafka.sender import Sender
from shiftlight._rows import Rows

DAYS = 7
#: Seconds between the rows of the past. The present has a row a second.
PAST_INTERVAL = 5 * MINUTE


class Feeder:
    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._simulations = [Simulation(machine) for machine in FLEET]
        #: The latest ones, those that are about to begin included.
        self.injections: deque[Injection] = deque(maxlen=20)

    def week(self, midnight: int) -> Iterator[tuple[int, dict[str, Rows]]]:
        """Each step sends a day, and gives the time at which it ends and each stream's rows."""
        self.injections += faults.in_the_week(midnight)
        for start in range(midnight, midnight + DAYS * DAY, DAY):
            yield start + DAY, self._send(range(start, start + DAY, PAST_INTERVAL))

    def catch_up(self, since: int) -> None:
        """Fill the time between the week's end and now."""
        if times := range(since, int(time.time()), PAST_INTERVAL):
            self._send(times)

    def live(self, stop: threading.Event) -> Iterator[int]:
        """Each step waits for the next second, sends its rows and gives its time."""
        now = int(time.time())
        coming = faults.for_ever(now)
        self.injections.append(next(coming))
        while not stop.wait(now - time.time()):
            if now >= self.injections[-1].start:
                self.injections.append(next(coming))
            self._send(range(now, now + 1))
            yield now
            now += 1

    def _send(self, times: range) -> dict[str, Rows]:
        sent = {each.machine.stream: each.rows(times, self.injections) for each in self._simulations}
        for stream, rows in sent.items():
            for message in messages(rows, self._sender.max_bytes, len(times)):
                self._sender.send(stream, message.value, message.headers)
        return sent
