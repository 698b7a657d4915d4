"""Confluent's Schema Registry framing, around Avro or JSON."""

import io
import json
import uuid
from time import monotonic
from typing import Any

from shiftlight._errors import InputError, SettingsError, ShiftlightError
from shiftlight._ingest.formats import avro
from shiftlight._limits import Limits

_TIMEOUT_SECONDS = 3
#: A schema that the registry lacks, or that is unfit, is asked for again only after this long.
_REFUSAL_SECONDS, _MOST_REFUSALS = 60, 10_000


class RetryLaterError(ShiftlightError):
    """The message may be good, but the Schema Registry does not answer: decode it again later."""


def split_frame(data: bytes, header: bytes | None) -> tuple[int | str, bytes]:
    """The schema's id or GUID, and the body. `header` is the Kafka header that may carry the frame instead."""
    frame = header or data
    size = 17 if frame[:1] == b"\1" else 5
    if len(frame) < size or frame[0] > 1:
        raise InputError("expected the Schema Registry's framing: a zero byte and a four-byte schema id", "syntax")
    schema = str(uuid.UUID(bytes=frame[1:size])) if frame[0] else int.from_bytes(frame[1:size])
    return schema, data if header else data[size:]


class Registry:
    """Reads Avro with the writers' schemas, each fetched once."""

    def __init__(self, url: str, limits: Limits) -> None:
        try:
            import fastavro  # noqa: F401
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise SettingsError("schema_registry needs the avro extra: pip install 'shiftlight[avro]'") from None
        self._client = SchemaRegistryClient({"url": url, "timeout": _TIMEOUT_SECONDS, "max.retries": 0})
        self._limits = limits
        self._schemas: dict[int | str, Any] = {}
        self._refusals: dict[int | str, tuple[InputError, float]] = {}

    def is_json(self, schema_id: int | str) -> bool:
        """Whether the schema describes JSON rather than Avro. Raises InputError and RetryLaterError."""
        if schema_id not in self._schemas:
            refusal, until = self._refusals.get(schema_id, (None, 0.0))
            if refusal is not None and monotonic() < until:
                raise InputError(str(refusal), refusal.reason)
            try:
                self._schemas[schema_id] = self._fetch(schema_id)
            except InputError as error:
                if len(self._refusals) >= _MOST_REFUSALS:
                    self._refusals.clear()
                self._refusals[schema_id] = error, monotonic() + _REFUSAL_SECONDS
                raise
        return self._schemas[schema_id] is None

    def read_avro(self, schema_id: int | str, body: bytes) -> Any:
        """The record as JSON's types, and datetimes. Call `is_json` first. Raises InputError."""
        import fastavro

        stream, (schema, convert) = io.BytesIO(body), self._schemas[schema_id]
        try:
            record = convert(fastavro.schemaless_reader(stream, schema, handle_unicode_errors="replace"))
        except Exception as error:  # fastavro lets through whatever a bad byte happens to cause
            raise InputError(f"not valid Avro under schema {schema_id}: {str(error)[:200]!r}", "syntax") from None
        if stream.tell() < len(body):
            raise InputError(f"bytes are left over after the Avro record of schema {schema_id}", "syntax")
        return record

    def _fetch(self, schema_id: int | str) -> Any:
        import fastavro

        client = self._client
        if isinstance(schema_id, int):
            schema = self._ask(f"schema {schema_id}", client.get_schema, schema_id)
        else:
            schema = self._ask(f"schema {schema_id}", client.get_schema_by_guid, schema_id)
        if schema.schema_type == "JSON":
            return None
        if schema.schema_type not in (None, "AVRO"):
            raise InputError(f"schema {schema_id} is {schema.schema_type!r}; only Avro and JSON are read", "schema")
        named: dict[str, Any] = {}
        try:
            parts = [json.loads(part.schema_str) for part in self._with_references(schema, set())]
            parsed = [fastavro.parse_schema(avro.with_plain_times(part), named) for part in parts][-1]
        except (ValueError, TypeError, KeyError, fastavro.schema.SchemaParseException) as error:
            raise InputError(f"schema {schema_id} is not valid Avro: {str(error)[:200]!r}", "schema") from None
        avro.least_bytes(parsed, named, self._limits.max_nesting)
        return parsed, avro.converter(parsed, named)

    def _with_references(self, schema: Any, seen: set[tuple[str, int]]) -> list[Any]:
        """The schema, after those that it builds on."""
        schemas = []
        for reference in schema.references or ():
            if (version := (reference.subject, reference.version)) not in seen:
                seen.add(version)
                found = self._ask(f"subject {reference.subject!r}", self._client.get_version, *version)
                schemas += self._with_references(found.schema, seen)
        return [*schemas, schema]

    def _ask(self, what: str, request: Any, *arguments: Any) -> Any:
        # The client's own messages may quote the URL, password and all.
        try:
            return request(*arguments)
        except Exception as error:  # the HTTP library beneath the client differs between its releases
            status = getattr(error, "http_status_code", None)
            # A 404 that is not the registry's own, with its five-digit code, means a wrong URL.
            if status == 400 or (status == 404 and getattr(error, "error_code", 0) // 100 == 404):
                raise InputError(f"the Schema Registry does not have {what}", "schema") from None
            cause = f"HTTP {status}" if status else type(error).__name__
            raise RetryLaterError(f"could not get {what} ({cause}); check schema_registry") from None
