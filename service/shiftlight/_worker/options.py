"""The settings of a worker."""

from dataclasses import dataclass
from typing import Literal

from shiftlight._errors import SettingsError
from shiftlight._kafka.options import check_name
from shiftlight._options import option


@dataclass(frozen=True, slots=True)
class ServiceOptions:
    group: str = option("shiftlight", "consumer group; workers of one group share the streams and their state")
    dead_letter_topic: str | None = option(None, "topic that takes rejected messages (default: GROUP.rejected)")
    start: Literal["earliest", "latest"] = option("earliest", "where a group's first run begins to read")
    worker_id: str | None = option(
        None, "a name that only this worker has and keeps across restarts, which shortens recovery (default: random)"
    )
    idle_expiry: float = option(7 * 86400.0, "seconds without a message after which a stream is forgotten")
    snapshot_age: float = option(3600.0, "most seconds of input that a restore has to read again")
    on_gap: Literal["continue", "fail"] = option("continue", "what to do if needed input or its topic was deleted")
    allow_warm_up: bool = option(
        False, "agree that streams warm up again after a change of method, paper's window or the partitions"
    )

    def __post_init__(self) -> None:
        check_name("group", self.group)
        check_name("dead_letter_topic", self.dead_letters)
        if self.start not in ("earliest", "latest"):
            raise SettingsError(f"start is {self.start!r}; expected earliest or latest")
        if self.on_gap not in ("continue", "fail"):
            raise SettingsError(f"on_gap is {self.on_gap!r}; expected continue or fail")
        for name in ("idle_expiry", "snapshot_age"):
            if not (seconds := getattr(self, name)) > 0:
                raise SettingsError(f"{name} is {seconds}; expected seconds, above 0")

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or f"{self.group}.rejected"

    @property
    def controls(self) -> str:
        return f"{self.group}.control"
