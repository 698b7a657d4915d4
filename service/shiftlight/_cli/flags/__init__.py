"""The flags of each family of commands, apart from the commands so that `--help` imports none of them.

A family has `declare(command)`, and perhaps `SECTIONS`: the classes of settings that only it takes, with their titles.
"""

from argparse import ArgumentParser
from typing import Protocol


class Command(Protocol):
    def __call__(self, name: str, operands: str, job: str, *settings: type | str) -> ArgumentParser:
        """Add a command that takes these sections and single settings."""
