"""Whether a process's loop is turning, and whether it is ready."""

from collections.abc import Callable
from http import HTTPStatus

from shiftlight._web.server import Reply, Routes

#: Kafka's own patience with a consumer (max.poll.interval.ms). It also covers compiling before the first turn.
STALLED_SECONDS = 300
#: A turn this long is waiting for a broker.
UNREADY_SECONDS = 30


class Health:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._beat = (clock(), False)

    def beat(self, ready: bool) -> None:
        self._beat = (self._clock(), ready)

    @property
    def alive(self) -> bool:
        return self._clock() - self._beat[0] < STALLED_SECONDS

    @property
    def ready(self) -> bool:
        last, ready = self._beat
        return ready and self._clock() - last < UNREADY_SECONDS

    def routes(self) -> Routes:
        return {
            "/healthz": lambda _: _verdict(self.alive, "the loop has stopped turning"),
            "/readyz": lambda _: _verdict(self.ready, "connecting or restoring"),
        }


def _verdict(good: bool, otherwise: str) -> Reply:
    return Reply(b"ok\n") if good else Reply(f"{otherwise}\n".encode(), status=HTTPStatus.SERVICE_UNAVAILABLE)
