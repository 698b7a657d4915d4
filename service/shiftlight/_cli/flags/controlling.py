"""The flags of the operator's commands."""

from shiftlight._cli.flags import Command

SECTIONS: dict[type, str] = {}


def declare(command: Command) -> None:
    pass
