"""`shiftlight mute`, `unmute`, `expect`, `reset` and `forget`."""

import re
import time
import uuid
from argparse import Namespace
from datetime import datetime, tzinfo

from shiftlight._cli.settings import Settings
from shiftlight._cli.terminal import printable
from shiftlight._durations import seconds_of
from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._events import moment
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._parameters import Parameters
from shiftlight._worker import operator
from shiftlight._worker.commands import LONGEST_TARGET, NAMED, Command, Reply
from shiftlight._worker.options import ServiceOptions

_DONE = {
    "mute": "Muted",
    "unmute": "Unmuted",
    "expect": "Settled the change as expected, on",
    "reset": "Reset",
    "forget": "Forgot",
}


def run(flags: Namespace, settings: Settings) -> None:
    command, options = _command(flags, settings), settings.of(ServiceOptions)
    replies = operator.give(Connection(settings.of(KafkaOptions)), options, command)
    matched = sum(reply.matched for reply in replies)
    if matched:
        print(f"{_DONE[command.type]} {_listed(replies, matched)}")
    if command.type == "mute":
        start, end = (f"{moment(at):%Y-%m-%d %H:%M:%S}" for at in (command.start, command.end))
        print(f"The window is from {start} to {end} UTC. It also covers matching streams that begin later.")
    if not replies or len(replies) < replies[0].partitions:
        silent = (
            f"{replies[0].partitions - len(replies)} of {replies[0].partitions} partitions" if replies else "any worker"
        )
        raise ShiftlightError(
            f"no reply from {silent} of group {options.group} in {operator.WAIT_SECONDS} s. The command is stored, "
            "and each partition applies it as soon as it has a worker: do not give it again"
        )
    if not matched and command.type in ("mute", "unmute"):
        print(f"No stream matches {command.target!r} now.")
    elif not matched:
        what = "open change has the id" if command.type == "expect" else "stream matches"
        raise ShiftlightError(f"no {what} {command.target!r}")


def _command(flags: Namespace, settings: Settings) -> Command:
    target = flags.target.strip() if flags.command == "expect" else flags.target
    if not 0 < len(target) <= LONGEST_TARGET or target.encode(errors="replace").decode() != target:
        raise SettingsError(f"expected a pattern or an id of 1 to {LONGEST_TARGET} characters, in UTF-8")
    now = start = end = time.time_ns()
    if flags.command == "mute":
        start = now if flags.begins is None else _time(flags.begins, settings.of(Parameters).zone)
        end = start + round(seconds_of(flags.duration, "--for") * 10**9)
        if not -(2**63) <= start < end < 2**63:
            raise SettingsError("the window must lie between the years 1678 and 2262")
    return Command(type=flags.command, id=uuid.uuid4().hex, target=target, issued=now, start=start, end=end)


def _time(text: str, zone: tzinfo) -> int:
    if re.fullmatch(r"\s*[0-9]{9,10}\s*", text):
        return int(text) * 10**9
    try:
        found = datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))
    except ValueError:
        raise SettingsError(f"--from is {text!r}; expected a time such as 2026-03-01T22:00Z, or Unix seconds") from None
    if found.tzinfo is None:
        found = found.replace(tzinfo=zone)
    return round(found.timestamp() * 10**6) * 1000


def _listed(replies: list[Reply], matched: int) -> str:
    names = sorted(name for reply in replies for name in reply.streams)[:NAMED]
    more = f" and {matched - len(names):,} more" if matched > len(names) else ""
    return f"{matched:,} stream{'s' * (matched > 1)}: {printable(', '.join(names))}{more}"
