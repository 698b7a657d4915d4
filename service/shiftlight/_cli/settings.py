"""Settings: a flag, else a SHIFTLIGHT_* variable, else the config file, else the default.

Every `option` field of a class in SECTIONS is a setting; nothing else lists them.
"""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from shiftlight._cli.flags import notifying, reading
from shiftlight._cli.logs import LogOptions
from shiftlight._errors import SettingsError
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.options import KafkaOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, Tuning
from shiftlight._web.options import MonitoringOptions
from shiftlight._worker.options import ServiceOptions

T = TypeVar("T")

SECTIONS: dict[type, str] = {
    KafkaOptions: "Kafka",
    ServiceOptions: "Service",
    MonitoringOptions: "Monitoring",
    Parameters: "Detector",
    **reading.SECTIONS,
    **notifying.SECTIONS,
    IngestOptions: "Input",
    Limits: "Limits",
    LogOptions: "Logs",
}

_PREFIX = "SHIFTLIGHT_"
_KAFKA_PREFIX = "SHIFTLIGHT_KAFKA_"
# Kubernetes announces every Service to every pod, such as `shiftlight` in SHIFTLIGHT_PORT=tcp://10.0.0.1:9850.
_NOT_OURS = re.compile(r"SHIFTLIGHT_(TEST_|(\w+_)?(SERVICE_(HOST|PORT)|PORT_\d+_|PORT=(tcp|udp|sctp)://))")
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config|user\.info", re.IGNORECASE)
_URL_PASSWORD = re.compile(r"://[^/:]*:([^/]+)@")
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True, slots=True)
class Setting:
    section: type
    name: str
    #: bool, int, float, str, or tuple for a list of texts.
    kind: type
    choices: tuple[str, ...]
    default: Any
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def read(self, value: Any, origin: str) -> Any:
        """`value`, which is text or comes from TOML, as this setting's type."""
        if self.kind is tuple:
            items = [value] if isinstance(value, str) else value
            if isinstance(items, list) and all(isinstance(item, str) for item in items):
                return tuple(items)
            raise SettingsError(f"{origin} is {value!r}; expected text or a list of texts")
        typed = _convert(value, self.kind)
        if typed is None or (self.choices and typed not in self.choices):
            expected = "one of " + ", ".join(self.choices) if self.choices else _EXPECTED[self.kind]
            raise SettingsError(f"{origin} is {value!r}; expected {expected}")
        return typed


def _convert(value: Any, kind: type) -> Any:
    """None where `value` is no `kind`."""
    if isinstance(value, str) and kind is not str:
        try:
            value = _BOOLEANS[value.strip().lower()] if kind is bool else kind(value)
        except (KeyError, ValueError):
            return None
    if kind is float and type(value) in (int, float):
        return float(value) if abs(value) < 1e300 or abs(value) == math.inf else None
    return value if type(value) is kind else None


def _declared(section: type) -> Iterator[Setting]:
    hints = get_type_hints(section)
    for field in fields(section):
        if "help" not in field.metadata or field.name == "properties":
            continue
        hint = hints[field.name]
        if get_origin(hint) in (Union, UnionType):
            (hint,) = set(get_args(hint)) - {NoneType}
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        kind = str if choices else get_origin(hint) or hint
        yield Setting(section, field.name, kind, choices, field.default, field.metadata["help"])


SETTINGS = {setting.name: setting for section in SECTIONS for setting in _declared(section)}


@dataclass(frozen=True, slots=True, repr=False)
class Settings:
    """What the user chose, by name."""

    values: dict[str, Any]
    #: For librdkafka.
    properties: dict[str, str]
    #: Detector settings by stream pattern, in the file's order.
    overrides: dict[str, dict[str, Any]]

    def of(self, section: type[T]) -> T:
        chosen = {name: value for name, value in self.values.items() if SETTINGS[name].section is section}
        if section is KafkaOptions:
            chosen["properties"] = self.properties
        return section(**chosen)

    def tuning(self) -> Tuning:
        default, overrides = self.of(Parameters), []
        for pattern, chosen in self.overrides.items():
            try:
                overrides.append((pattern, replace(default, **chosen)))
            except SettingsError as error:
                raise SettingsError(f'[streams."{pattern}"]: {error}') from None
        return Tuning(default, tuple(overrides))

    def secrets(self) -> list[str]:
        texts = [value for value in (*self.values.values(), *self.properties.values()) if isinstance(value, str)]
        in_urls = [password for text in texts for password in _URL_PASSWORD.findall(text)]
        return in_urls + [value for key, value in self.properties.items() if _SECRET.search(key)]


def load(flags: Mapping[str, Any], environment: Mapping[str, str]) -> Settings:
    path = flags.get("config") or environment.get(_PREFIX + "CONFIG")
    file = _from_file(Path(path)) if path else Settings({}, {}, {})
    variables, given = _from_environment(environment), _from_flags(flags)
    return Settings(
        file.values | variables.values | given.values,
        file.properties | variables.properties | given.properties,
        file.overrides,
    )


def unknown(name: str, known: Iterable[str]) -> str:
    """Says that `name` is unknown, and never what it was set to: that could be a secret."""
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.7)
    return f"{name} is not a setting" + (f"; did you mean {close[0]}?" if close else "")


def _from_flags(flags: Mapping[str, Any]) -> Settings:
    values = {name: SETTINGS[name].read(flags[name], SETTINGS[name].flag) for name in flags.keys() & SETTINGS.keys()}
    properties = {}
    for pair in flags.get("properties", ()):
        key, equals, value = pair.partition("=")
        if not (equals and re.fullmatch(r"[\w.]+", key.strip())):
            raise SettingsError("-X takes a librdkafka property as KEY=VALUE")
        properties[key.strip()] = value
    return Settings(values, properties, {})


def _from_environment(environment: Mapping[str, str]) -> Settings:
    known = {_PREFIX + name.upper(): setting for name, setting in SETTINGS.items()}
    values, properties = {}, {}
    for name, text in environment.items():
        # A template that fills in an unset variable leaves it empty.
        if not name.startswith(_PREFIX) or not text or name == _PREFIX + "CONFIG" or _NOT_OURS.match(f"{name}={text}"):
            continue
        if setting := known.get(name):
            listed = [item.strip() for item in text.split(",") if item.strip()]
            values[setting.name] = setting.read(listed if setting.kind is tuple else text, name)
        elif name.startswith(_KAFKA_PREFIX):
            properties[name.removeprefix(_KAFKA_PREFIX).lower().replace("_", ".").replace("..", "_")] = text
        else:
            close = unknown(name.removeprefix(_PREFIX), [other.removeprefix(_PREFIX) for other in known])
            raise SettingsError(_PREFIX + close.replace("did you mean ", "did you mean " + _PREFIX))
    return Settings(values, properties, {})


def _from_file(path: Path) -> Settings:
    try:
        table = tomllib.loads(_decoded(path.read_bytes()))
        properties, streams = _table(table.pop("kafka", {}), "kafka"), _table(table.pop("streams", {}), "streams")
        detector = {name: setting for name, setting in SETTINGS.items() if setting.section is Parameters}
        overrides = {
            pattern: _values(_table(chosen, f'streams."{pattern}"'), detector, f'[streams."{pattern}"] ')
            for pattern, chosen in streams.items()
        }
        return Settings(_values(table, SETTINGS, ""), dict(_properties(properties)), overrides)
    except OSError as error:
        raise SettingsError(f"cannot read the config file {path}: {error.strerror}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def _decoded(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors and shells save what they like."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingsError(f"expected a table, [{name}]")
    return value


def _values(table: Mapping[str, Any], known: Mapping[str, Setting], where: str) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in values:
            raise SettingsError(f"{where}{key} is set twice")
        if name in known:
            values[name] = known[name].read(value, where + key)
        elif name in SETTINGS:
            raise SettingsError(f"{where}{key} cannot be set per stream; move it above the first table")
        elif isinstance(value, dict):
            raise SettingsError(f'{where}[{key}] is unknown; the only tables are [kafka] and [streams."PATTERN"]')
        else:
            raise SettingsError(where + unknown(key, known))
    return values


def _properties(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted `sasl.username` as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _properties(value, f"{prefix}{key}.")
        elif not prefix and key.replace("-", "_") in SETTINGS and key != "log_level":
            raise SettingsError(f"[kafka] holds librdkafka's properties; move {key} above the first table")
        elif isinstance(value, str | int | float):
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)
        else:
            raise SettingsError(f"[kafka] {prefix}{key} must be text, a number or a boolean")
