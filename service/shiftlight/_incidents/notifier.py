"""The notifier from start to stop. Of the instances of a group one is in charge, and the others stand by."""

import threading
import time
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import structlog

from shiftlight._errors import SettingsError
from shiftlight._incidents.alertmanager import Alertmanager
from shiftlight._incidents.endpoint import Endpoint
from shiftlight._incidents.metrics import Metrics
from shiftlight._incidents.options import NotifyOptions
from shiftlight._incidents.receiver import Receiver, Webhook
from shiftlight._incidents.term import Term
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.group import ConsumerGroup
from shiftlight._kafka.options import KafkaOptions, check_name
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import ensure_topic

log = structlog.get_logger()

#: A standby takes over this soon after a kill.
_SESSION = {"session.timeout.ms": "10000", "heartbeat.interval.ms": "1000"}
_STATE = {"cleanup.policy": "compact", "segment.bytes": str(32 * 2**20), "segment.ms": "3600000"}
_CHECK_SECONDS = 5


class Notifier:
    def __init__(self, kafka: KafkaOptions, group: str, options: NotifyOptions, *, embedded: bool = False) -> None:
        self._name = f"{group}.notify"
        check_name("the notifier's topic", self._name)
        if options.incident_topic in (kafka.output_topic, self._name, *kafka.input_topic):
            raise SettingsError(f"incident_topic {options.incident_topic!r} has another use; expected another topic")
        # It has no business with the input, but a connection asks for that topic to see whether Kafka answers.
        self._kafka = replace(kafka, input_topic=(self._name,), properties={**_SESSION, **kafka.properties})
        self._options, self._embedded = options, embedded
        self.metrics = metrics = Metrics()
        receivers: list[Receiver] = [
            *(
                Alertmanager(f"alertmanager-{n}", url, metrics, options.min_severity)
                for n, url in enumerate(options.alertmanager, start=1)
            ),
            *(Webhook(f"webhook-{n}", Endpoint(url), metrics) for n, url in enumerate(options.webhook, start=1)),
        ]
        if len({receiver.key for receiver in receivers}) < len(receivers):
            raise SettingsError("two receivers have the same URL but for the login; expected each once")
        self._receivers = receivers

    @property
    def ready(self) -> bool:
        """At a first start, only the events that are published after this becomes true are certain to be heard."""
        return self.metrics.health.ready

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set. ShiftlightError: it cannot go on."""
        with ExitStack() as stack:
            for receiver in self._receivers:
                receiver.start()
                stack.callback(receiver.close)
            connection = Connection(self._kafka, embedded=self._embedded)
            while not stop.is_set():
                self.metrics.health.beat(ready=False)
                try:
                    if connection.answers():
                        with suppress(CancelledError):
                            self._take_part(connection, stop)
                except BrokerError as error:
                    self.metrics.health.beat(ready=False)
                    log.error("discarding what is not committed, to restore it anew", cause=str(error))
                    stop.wait(1)
                    connection = Connection(self._kafka, embedded=self._embedded)
        log.info("stopped")

    def _take_part(self, connection: Connection, stop: threading.Event) -> None:
        """Whoever the group gives the state's partition to is in charge."""
        limit = self._prepare_topics(connection)
        with closing(ConsumerGroup(connection, self._name, [self._name])) as group, ExitStack() as stack:
            term, checked_at, answers = None, time.monotonic(), True
            while not stop.is_set():
                for place, held in group.poll():
                    if place == Place(self._name, 0):
                        stack.close()
                        term = self._begin(stack, connection, stop, limit) if held else None
                if term is not None:
                    term.turn(group.membership)
                else:
                    stop.wait(0.1)
                if time.monotonic() - checked_at > _CHECK_SECONDS:
                    checked_at, answers = time.monotonic(), connection.answers()
                    if answers and term is not None:
                        term.check_topic()
                self.metrics.health.beat(ready=answers and group.joined and (term is None or term.begun))
            for receiver in self._receivers:
                receiver.close()
            if term is not None and group.membership is not None and answers:
                term.commit(group.membership)

    def _prepare_topics(self, connection: Connection) -> int:
        """Gives the largest batch that may be written."""
        ensure_topic(connection, self._kafka.output_topic, {})
        incidents = ensure_topic(connection, self._options.incident_topic, {})
        state = ensure_topic(connection, self._name, _STATE, 1)
        if state.config.get("cleanup.policy", "compact") != "compact":
            raise SettingsError(f"topic {self._name} holds the notifier's state, so it needs cleanup.policy=compact")
        return min(incidents.limit, state.limit)

    def _begin(self, stack: ExitStack, connection: Connection, stop: threading.Event, limit: int) -> Term:
        term = Term(stack, connection, self._name, self._options, self._receivers, self.metrics, stop, limit)
        self.metrics.active.set(1)
        stack.callback(self.metrics.active.set, 0)
        log.info("in charge", output=self._kafka.output_topic, receivers=[each.name for each in self._receivers])
        return term
