"""Sends the demo's fleet to a topic."""

import threading
import time
from dataclasses import replace

import numpy as np

from shiftlight._cli.encoding import messages
from shiftlight._cli.fleet import CYCLE, FLEET, ROWS_A_SECOND
from shiftlight._ingest.files.columns import taken
from shiftlight._kafka.sender import Sender
from shiftlight._rows import Rows

_ROW_NANOSECONDS = 10**9 // ROWS_A_SECOND


class Feeder:
    def __init__(self, sender: Sender, stop: threading.Event, *, past_rows: int = 0) -> None:
        """The first `past_rows` rows are dated before now."""
        self._sender, self._stop = sender, stop
        self._origin = time.time_ns() - past_rows * _ROW_NANOSECONDS
        self._cycles: list[Rows] = []
        self._sent = 0

    def replay(self, rows: int, seconds: float) -> None:
        """Send this many rows of each stream, faster than they would come."""
        steps, start = rows // ROWS_A_SECOND, time.monotonic()
        for step in range(steps):
            if self._stop.wait(start + seconds * step / steps - time.monotonic()):
                return
            self._send_second()

    def live(self) -> None:
        """Send rows as their time comes, until stopped."""
        while not self._stop.wait((self._time_of(self._sent + ROWS_A_SECOND) - time.time_ns()) / 1e9):
            self._send_second()

    def _time_of(self, row: int) -> int:
        return self._origin + row * _ROW_NANOSECONDS

    def _send_second(self) -> None:
        number, first = divmod(self._sent, CYCLE)
        if first == 0:
            self._cycles = [machine.cycle(number) for machine in FLEET]
        times = np.array([self._time_of(self._sent + row) for row in range(ROWS_A_SECOND)])
        for machine, cycle in zip(FLEET, self._cycles, strict=True):
            rows = replace(taken(cycle, range(first, first + ROWS_A_SECOND)), times=times)
            for message in messages(rows, self._sender.max_bytes, ROWS_A_SECOND):
                self._sender.send(machine.stream, message.value, message.headers)
        self._sent += ROWS_A_SECOND
