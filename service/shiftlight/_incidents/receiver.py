"""What every receiver has: a thread of its own, so that a dead one holds up no other, and the notices it is owed."""

import threading
import time
from abc import ABC, abstractmethod
from typing import NamedTuple

import msgspec
import structlog

from shiftlight._incidents.endpoint import DeliveryError, Endpoint
from shiftlight._incidents.incident import Incident, Notice
from shiftlight._incidents.metrics import Metrics

log = structlog.get_logger()

_LONGEST_PAUSE_SECONDS = 10
_COMPLAINT_SECONDS = 60
_REFUSED_TRIES = 3


class Owed(NamedTuple):
    notices: tuple[Notice, ...]
    #: How many of them need not be sent any more.
    sent: int


class Receiver(ABC):
    def __init__(self, name: str, endpoint: Endpoint, metrics: Metrics) -> None:
        """`name` stands for it in logs and metrics."""
        self.name, self.key = name, endpoint.key
        self._endpoint, self._metrics = endpoint, metrics
        self._lock = threading.Lock()
        #: By incident. An open one stays here after its notices are sent.
        self._owed: dict[str, Owed] = {}
        #: By incident, how many of its notices are sent, until that is committed.
        self._receipts: dict[str, int] = {}
        self._wake, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._refusals = 0
        #: See `allow`.
        self._lease = 0.0
        metrics.watch(name, self._backlog)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Waits a little for a post that is under way, so that its receipt can still be stored."""
        self._closed.set()
        self._wake.set()
        self._thread.join(2)

    def offer(self, incident: Incident) -> None:
        """Its notices must be committed, or a crash could have the same incident sent under another id."""
        if self.key in incident.sent:
            with self._lock:
                id = incident.group.id
                sent = max(incident.sent[self.key], self._receipts.get(id, 0), self._owed.get(id, Owed((), 0)).sent)
                self._keep(id, Owed(tuple(incident.notices), sent))
            self._wake.set()

    def allow(self, until: float) -> None:
        """It posts only until then, by time.monotonic(): after that another instance may be in charge."""
        self._lease = until

    def withdraw(self, id: str) -> None:
        with self._lock:
            self._owed.pop(id, None)

    def withdraw_all(self) -> None:
        with self._lock:
            self._owed.clear()
            self._lease = 0.0

    def receipts(self) -> dict[str, int]:
        """By incident, how many of its notices are now sent."""
        with self._lock:
            return dict(self._receipts)

    def forget(self, committed: dict[str, int]) -> None:
        """Receipts are kept until they are committed, so that a failure of Kafka repeats no post."""
        with self._lock:
            self._receipts = dict(self._receipts.items() - committed.items())

    @abstractmethod
    def _deliver(self, owed: dict[str, Owed]) -> None:
        """Send what is due, and `_confirm` it. It is called at least once a second, and may raise DeliveryError."""

    def _post(self, body: object, headers: dict[str, str]) -> None:
        """Returns also when the receiver keeps refusing this body, which would otherwise block all that follow."""
        try:
            self._endpoint.post(msgspec.json.encode(body), headers)
            self._metrics.posts.labels(self.name, "sent").inc()
        except DeliveryError as error:
            self._refusals += error.refused
            if self._refusals < _REFUSED_TRIES:
                raise
            self._metrics.posts.labels(self.name, "dropped").inc()
            log.error("a receiver keeps refusing a notice, which is dropped", receiver=self.name, cause=str(error))
        self._refusals = 0

    def _confirm(self, id: str, sent: int) -> None:
        with self._lock:
            if id not in self._owed or sent > self._owed[id].sent:
                self._receipts[id] = sent
                if id in self._owed:
                    self._keep(id, self._owed[id]._replace(sent=sent))

    def _is_owed(self, id: str) -> bool:
        return id in self._owed and time.monotonic() < self._lease and not self._closed.is_set()

    def _keep(self, id: str, owed: Owed) -> None:
        if owed.sent >= len(owed.notices) and owed.notices[-1].state == "resolved":
            self._owed.pop(id, None)
        else:
            self._owed[id] = owed

    def _backlog(self) -> int:
        with self._lock:
            return sum(len(owed.notices) - owed.sent for owed in self._owed.values())

    def _run(self) -> None:
        pause, complained_at = 0.0, None
        while not self._closed.wait(pause):
            self._wake.clear()
            with self._lock:
                owed = dict(self._owed)
            try:
                self._deliver(owed)
            except Exception as error:  # even after a fault of our own, or this receiver would fall silent
                self._metrics.posts.labels(self.name, "failed").inc()
                known = error if isinstance(error, DeliveryError) else DeliveryError(type(error).__name__)
                pause = max(min(2 * pause + 0.25, _LONGEST_PAUSE_SECONDS), known.wait)
                if complained_at is None or time.monotonic() - complained_at > _COMPLAINT_SECONDS:
                    complained_at = time.monotonic()
                    log.error("cannot reach a receiver; still trying", receiver=self.name, cause=str(known))
                continue
            if complained_at is not None and not self._backlog():
                log.info("a receiver has caught up", receiver=self.name)
                complained_at = None
            pause = 0.0
            self._wake.wait(1)


class Webhook(Receiver):
    """Is sent each notice as it is, in order."""

    def _deliver(self, owed: dict[str, Owed]) -> None:
        for id, (notices, sent) in owed.items():
            for position in range(sent, len(notices)):
                if self._is_owed(id):
                    self._post(notices[position], {"Idempotency-Key": f'"{id}-{position}"'})
                    self._confirm(id, position + 1)
