"""The flags of the operator's commands."""

from argparse import ArgumentParser

from shiftlight._cli.flags import Command


def declare(command: Command) -> None:
    def control(name: str, job: str, *settings: str, more: str = "") -> ArgumentParser:
        operand = "CHANGE_ID" if name == "expect" else "PATTERN"
        about = "the id of an open change" if name == "expect" else "a stream's name, or a glob such as 'web-*'"
        parser = command(name, f" {operand}{more}", job, "bootstrap", "group", *settings)
        parser.add_argument("target", metavar=operand, help=about)
        parser.set_defaults(module="control")
        return parser

    job = "announce maintenance: changes are marked muted, notify nobody and teach nothing"
    mute = control("mute", job, "timezone", more=" --for DURATION")
    mute.add_argument("--for", dest="duration", metavar="DURATION", required=True, help="how long, such as 90m or 2h")
    mute.add_argument("--from", dest="begins", metavar="TIME", help="when, such as 2026-03-01T22:00Z (default: now)")
    control("unmute", "end or cancel the maintenance windows of streams")
    control("expect", "settle a change now, and take the new behaviour as normal")
    control("reset", "learn streams anew")
    control("forget", "drop streams and their state")
