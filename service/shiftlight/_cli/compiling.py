"""A sign of progress while numba compiles the kernels. Loading them from its cache says nothing."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from numba.core import event

from shiftlight._cli.terminal import show_progress

log = structlog.get_logger()

_LOG_SECONDS = 10


@contextmanager
def announced(stop: threading.Event | None = None) -> Iterator[None]:
    """Once `stop` is set, the next kernel raises SystemExit in place of being compiled."""
    with event.install_listener("numba:compile", _Progress(stop or threading.Event())):
        yield


class _Progress(event.Listener):  # type: ignore[misc]
    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._logged_at = -math.inf
        self._done = 0
        #: A kernel's compilation holds those of the kernels that it calls.
        self._depth = 0

    def on_start(self, _event: event.Event) -> None:
        self._depth += 1
        if self._stop.is_set():
            raise SystemExit
        self._show()

    def on_end(self, _event: event.Event) -> None:
        self._depth -= 1
        self._done += 1
        if self._depth and not self._stop.is_set():
            self._show()
        else:
            show_progress("")

    def _show(self) -> None:
        if time.monotonic() - self._logged_at >= _LOG_SECONDS:
            self._logged_at = time.monotonic()
            if self._done:
                log.info("still compiling", functions=self._done)
            else:
                log.info("compiling for this machine, which can take a minute; later starts load the result")
        show_progress(f"compiling: {self._done} functions done")
