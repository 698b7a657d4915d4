"""The command line: each command's own flags, and the settings that it takes."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from shiftlight._cli.flags import controlling, notifying, reading
from shiftlight._cli.logs import LogOptions
from shiftlight._cli.settings import SECTIONS, SETTINGS, Setting, unknown
from shiftlight._cli.terminal import printable
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.options import KafkaOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._web.options import MonitoringOptions
from shiftlight._worker.options import ServiceOptions

_ORDER = "A flag wins over its variable (--log-level is SHIFTLIGHT_LOG_LEVEL), which wins over the config file."
_PLACEHOLDERS: dict[type, str] = {int: "N", float: "NUMBER", str: "TEXT", tuple: "TEXT"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)}\nTry '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """A setting is in the result only if its flag was given."""
    parser, commands = build()
    if not (sys.argv[1:] if argv is None else argv):
        parser.exit(2, parser.format_help())
    flags, extra = parser.parse_known_args(argv)
    if extra:
        # argparse would repeat the stray words, and one may be a password.
        command = commands[flags.command]
        flag = next((word.partition("=")[0] for word in extra if word.startswith("--")), None)
        if flag is None:
            command.error("too many arguments; give each value after a flag of its own")
        elif flag[2:].replace("-", "_") in SETTINGS and "_" not in flag:
            command.error(f"{flag} does not apply to this command")
        command.error(unknown(flag, command._option_string_actions))
    return flags


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="shiftlight",
        description="Detect changes in wide telemetry streams, from Kafka or from files.",
        epilog="'shiftlight COMMAND --help' lists a command's settings.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"shiftlight {version('shiftlight')}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)

    def command(name: str, operands: str, job: str, *settings: type | str) -> argparse.ArgumentParser:
        usage = f"shiftlight {name} [options]{operands}"
        about = f"{job[0].upper()}{job[1:]}."
        child = commands.add_parser(name, help=job, description=about, usage=usage, epilog=_ORDER, allow_abbrev=False)
        child.add_argument("--config", metavar="FILE.toml", help="read settings from this file")
        _add_settings(child, {*settings, LogOptions})
        return child

    job = "watch a generated fleet with the real service, on an embedded broker"
    demo = command("demo", "", job, MonitoringOptions, "bootstrap", "input_topic")
    demo.add_argument("--keep", action="store_true", help="keep running and feeding until interrupted")
    demo.add_argument("--report", metavar="OUT.html", help="where to write the report (default: a temporary file)")
    demo.add_argument("--feed", action="store_true", help="only send the fleet's rows to --bootstrap, for ever")

    job = "watch the input topics and publish events"
    command("serve", "", job, KafkaOptions, ServiceOptions, MonitoringOptions, Parameters, IngestOptions, Limits)

    for family in (reading, notifying, controlling):
        family.declare(command)

    tail = command("tail", "", "follow the output topic", "bootstrap", "output_topic")
    tail.add_argument("--new", action="store_true", help="skip the events that are already there")
    return parser, dict(commands.choices)


def _add_settings(parser: argparse.ArgumentParser, wanted: set[type | str]) -> None:
    """`wanted` holds whole sections and single settings' names."""
    for section, title in SECTIONS.items():
        settings = [one for one in SETTINGS.values() if one.section is section and {section, one.name} & wanted]
        if not settings:
            continue
        group = parser.add_argument_group(title)
        for setting in settings:
            group.add_argument(setting.flag, default=argparse.SUPPRESS, help=_help(setting), **_form(setting))
        if section is KafkaOptions:
            about = "a librdkafka property, such as security.protocol=SASL_SSL (repeatable)"
            group.add_argument("-X", dest="properties", action="append", default=[], metavar="KEY=VALUE", help=about)


def _form(setting: Setting) -> dict[str, Any]:
    if setting.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    placeholder = "|".join(setting.choices) or _PLACEHOLDERS[setting.kind]
    return {"action": "append" if setting.kind is tuple else "store", "metavar": placeholder}


def _help(setting: Setting) -> str:
    default = ", ".join(setting.default or ()) if setting.kind is tuple else setting.default
    notes = ["repeatable"] * (setting.kind is tuple) + [f"default: {default}"] * (default not in (None, ""))
    return (f"{setting.help} ({'; '.join(notes)})" if notes else setting.help).replace("%", "%%")
