"""What a command does to the streams of one partition.

A command takes effect between two records, and its effect is committed with the partition's place in the control
topic. `expect` and `reset` go with a snapshot, so no replay spans them. A mute may match every stream, so it is only
noted in their manifests, with the offset at which a replay must apply it.
"""

import orjson

from shiftlight._parameters import matches
from shiftlight._worker.commands import Command
from shiftlight._worker.store import Rule
from shiftlight._worker.streams import Streams

#: With more mutes than this since its last snapshot, a stream gets another.
_MOST_NOTED = 8
#: How long past its end a window still applies to streams that begin, since rows may come late.
_GRACE_NANOSECONDS = 86400 * 10**9


def obey(streams: Streams, command: Command, position: int, room: int) -> list[str]:
    """Gives the streams that it matched. `room` is the bytes that the standing mutes may take."""
    streams.flush()
    if command.type == "expect":
        names = [name for name, stream in streams.held.items() if command.target in stream.open]
    else:
        names = [name for name in streams.held if matches(name, (command.target,))]
    for name in names:
        with streams.guarding(name):
            _apply(streams, name, command, position)
    if command.type in ("mute", "unmute"):
        streams.rules = _with_rule(streams.rules, command)
        while len(orjson.dumps([*map(tuple, streams.rules)])) > room:
            del streams.rules[0]
    return names


def _apply(streams: Streams, name: str, command: Command, position: int) -> None:
    stream = streams.held[name]
    detector = stream.pipeline.detector
    streams.unreported[name] = None
    if command.type == "forget":
        streams.drop(name, None)
    elif command.type in ("expect", "reset"):
        streams.publish(name, detector.expect(command.target) if command.type == "expect" else detector.reset())
        streams.schedule.due.add(name)
    else:
        stream.mute(position, (command.start, command.end) if command.type == "mute" else None)
        streams.unrecorded.add(name)
        if stream.backlog or len(stream.manifest.mutes) > _MOST_NOTED:
            streams.schedule.due.add(name)


def _with_rule(rules: list[Rule], command: Command) -> list[Rule]:
    rules = [rule for rule in rules if rule.until > command.issued]
    if command.type == "mute":
        until = max(command.end, command.issued + command.end - command.start) + _GRACE_NANOSECONDS
        return [*rules, Rule(command.target, (command.start, command.end), min(until, 2**63 - 1))]
    # An unmute stands for as long as a mute that it may cut into.
    rules = [rule for rule in rules if command.target not in ("*", rule.pattern)]
    return [*rules, Rule(command.target, None, max(rule.until for rule in rules))] if rules else []
