"""The settings for reading messages and assembling rows."""

from dataclasses import dataclass
from typing import Literal, get_args

from shiftlight._errors import SettingsError
from shiftlight._options import option

Format = Literal["auto", "json", "influx", "telegraf", "prometheus", "otlp", "connect", "avro"]
TimeUnit = Literal["auto", "100s", "10s", "s", "100ms", "10ms", "ms", "100us", "10us", "us", "100ns", "10ns", "ns"]

_LONGEST = 1e9  # seconds; in nanoseconds it still fits 64 bits


@dataclass(frozen=True, slots=True)
class IngestOptions:
    format: Format = option("auto", "the format of the messages; auto recognises each by itself")
    stream_by: tuple[str, ...] = option((), "columns, fields or tags that name the stream; each format has a default")
    time_column: str | None = option(None, "column or field that holds a row's time, or none (default: recognised)")
    time_unit: TimeUnit = option("auto", "the unit of epoch numbers; auto tells it from their size")
    interval: float | None = option(None, "seconds between rows assembled from samples; inferred unless set")
    lateness: float | None = option(None, "seconds that a row waits for samples; 15 or one interval unless set")
    schema_registry: str | None = option(None, "URL of the Schema Registry, for Avro")
    pool: tuple[str, ...] = option((), "labels or attributes, such as a pod's name, whose series are watched together")

    def __post_init__(self) -> None:
        for name, choices in (("format", get_args(Format)), ("time_unit", get_args(TimeUnit))):
            if getattr(self, name) not in choices:
                raise SettingsError(f"{name} is {getattr(self, name)!r}; expected one of {', '.join(choices)}")
        for name, least in (("interval", 1e-9), ("lateness", 0)):
            if (seconds := getattr(self, name)) is not None and not least <= seconds <= _LONGEST:
                raise SettingsError(f"{name} is {seconds!r}; expected seconds from {least:g} to {_LONGEST:g}")
        if self.schema_registry is None:
            if self.format == "avro":
                raise SettingsError("format is avro, which needs schema_registry")
        elif not self.schema_registry.startswith(("http://", "https://")):
            # The URL may hold a password, so it is not repeated.
            raise SettingsError("schema_registry is not a URL that starts with http:// or https://")
