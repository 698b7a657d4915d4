"""The settings that all clients share, and what they report about the brokers."""

import re
import time
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._kafka.deadline import within
from shiftlight._kafka.login import explained, token_source
from shiftlight._kafka.options import KafkaOptions

log = structlog.get_logger()

#: The property that makes a consumer a static member of its group.
INSTANCE_ID = "group.instance.id"
_SECRET = re.compile(r"password|passphrase|secret|token|jaas|key\.pem|oauthbearer\.config|user\.info|credential")
_COMPLAINT_SECONDS = 30
_CLOSE_SECONDS = 10
_DENIED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
}
#: A fetcher that ran out of range has halted for good, and one that met a bad batch may have passed over it.
_HALTING = {KafkaError._FATAL, KafkaError._AUTO_OFFSET_RESET, KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION}

#: The delivery promise rests on these, so the user's properties cannot change them.
_CONSUMER = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
    "enable.partition.eof": True,
    "check.crcs": True,
    "group.protocol": "classic",
    "partition.assignment.strategy": "cooperative-sticky",
}
_PRODUCER = {"enable.idempotence": True, "partitioner": "murmur2_random"}
_FIXED = {*_CONSUMER, *_PRODUCER, "allow.auto.create.topics", "group.id", "transactional.id"}


class BrokerError(ShiftlightError):
    """Kafka failed in a way that new clients may get past."""


class DeniedError(ShiftlightError):
    """Kafka refused the login, or the login lacks a right."""


def close_consumer(consumer: Consumer) -> None:
    """librdkafka's close takes no timeout, and a worker must get past one that does not end."""
    try:
        within(_CLOSE_SECONDS, consumer.close)
    except KafkaException:
        pass  # after a fatal error the group finds out by its timeout
    except TimeoutError:
        log.warning("a Kafka consumer does not close, and is left behind")


class Connection:
    """Makes the clients. Text from librdkafka passes through here, and loses its secrets."""

    def __init__(self, options: KafkaOptions, *, embedded: bool = False) -> None:
        if fixed := sorted(_FIXED & options.properties.keys()):
            raise SettingsError(f"shiftlight sets the Kafka property {fixed[0]} itself; leave it out")
        self.options = options
        self.embedded = embedded
        self._secrets = [value for name, value in options.properties.items() if value and _SECRET.search(name)]
        self._cause = ""
        self._login_refused = ""
        self._complained_at: float | None = None
        self._tokens = token_source(options.properties)
        if self._tokens is not None:
            self._tokens()  # a client would wait ten seconds for it, and then not say why none came
        self.admin: AdminClient = self._client(AdminClient, {}, {})

    def consumer(self, group: str, defaults: dict[str, Any], *, dynamic: bool = False) -> Consumer:
        """A `dynamic` one does without the user's group.instance.id."""
        # By default a fetcher rests for a second whenever its queue is full.
        defaults = {"fetch.queue.backoff.ms": 10} | defaults
        # The mock cluster writes its transaction markers with no checksum.
        fixed = _CONSUMER | {"group.id": group, "check.crcs": not self.embedded}
        consumer: Consumer = self._client(Consumer, defaults, fixed | ({INSTANCE_ID: None} if dynamic else {}))
        return consumer

    def producer(self, defaults: dict[str, Any]) -> Producer:
        defaults = {"compression.type": "lz4", "queue.buffering.max.kbytes": 2**17} | defaults
        producer: Producer = self._client(Producer, defaults, _PRODUCER)
        return producer

    def reach(self, seconds: float = 3) -> None:
        """BrokerError if no broker answers in time, DeniedError if one refuses the login."""
        try:
            self.admin.list_topics(self.options.input_topic[0], timeout=seconds)
        except KafkaException as error:
            self.admin.poll(0)
            if self._login_refused:
                check = "the token and its rights" if self._tokens else "sasl.username and sasl.password"
                raise DeniedError(
                    f"Kafka at {self.options.bootstrap} refused the login: {self._login_refused}. "
                    f"Check sasl.mechanism, {check}"
                ) from None
            cause = self._cause or self._redact(error.args[0].str())
            raise BrokerError(f"cannot reach Kafka at {self.options.bootstrap}: {cause}") from None

    def answers(self) -> bool:
        """As `reach`, for a caller that will keep trying."""
        try:
            self.reach()
        except BrokerError:
            self.reached(False)
            return False
        self.reached(True)
        return True

    def reached(self, answered: bool) -> None:
        """Tell the user when the brokers go, now and then while they are gone, and when they are back."""
        if answered:
            if self._complained_at is not None:
                log.info("Kafka answers again", bootstrap=self.options.bootstrap)
            self._complained_at, self._login_refused = None, ""
        elif self._complained_at is None or time.monotonic() - self._complained_at > _COMPLAINT_SECONDS:
            self._complained_at = time.monotonic()
            cause = self._cause or "no answer"
            log.error("cannot reach Kafka; still trying", bootstrap=self.options.bootstrap, cause=cause)

    def failure(self, doing: str, error: KafkaError) -> ShiftlightError:
        """The error to raise, `from None`, for one of the client's."""
        text = f"could not {doing}: {self._redact(error.str())} ({error.name()})"
        if error.code() in _DENIED:
            return DeniedError(f"{text}. Grant the rights that docs/delivery.md lists")
        return BrokerError(text)

    def heed(self, doing: str, error: KafkaError | None) -> None:
        """An error among a consumer's messages: log it if the client gets past it by itself, else raise."""
        if error is not None:
            failure = self.failure(doing, error)
            if isinstance(failure, DeniedError) or error.fatal() or error.code() in _HALTING:
                raise failure
            log.warning(str(failure))

    def _client(self, kind: Any, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        settings = {
            "bootstrap.servers": self.options.bootstrap,
            "client.id": "shiftlight",
            "reconnect.backoff.max.ms": 2000,
            **defaults,
            **self.options.properties,
            **fixed,
            # A real broker would give an auto-created state topic the wrong cleanup policy.
            "allow.auto.create.topics": self.embedded,
            "error_cb": self._on_error,
            "logger": self,
        }
        if self._tokens is not None:
            settings["oauth_cb"] = self._token
        try:
            return kind(settings)
        except KafkaException as error:
            if error.args[0].code() in (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED):
                raise self.failure("log in", error.args[0]) from None
            raise SettingsError(explained(self._redact(error.args[0].str()))) from None

    def _token(self, _config: str) -> tuple[str, float]:
        assert self._tokens is not None
        try:
            return self._tokens()
        except ShiftlightError as error:
            log.error(self._redact(str(error)))
            # A client tries again after a token that has expired, but never after an exception.
            return "none", 0

    def log(self, _level: int, form: str, *arguments: object) -> None:
        """Takes librdkafka's own log, which repeats every failed connection and so is shown only on request."""
        write = log.info if "debug" in self.options.properties else log.debug
        write("librdkafka", text=self._redact(form % arguments))

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._cause = self._redact(error.str())
        if error.code() == KafkaError._AUTHENTICATION and "Broker transport failure" not in self._cause:
            self._login_refused = self._cause

    def _redact(self, text: str) -> str:
        for secret in (*self._secrets, *(self._tokens.issued if self._tokens else ())):
            text = text.replace(secret, "[secret]")
        return text
