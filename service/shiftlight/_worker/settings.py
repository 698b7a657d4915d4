"""The settings that decide what a partition's records turn into. They are stored, so that a replay can repeat it."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self, TypeVar

from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Tuning
from shiftlight._state.codec import State

T = TypeVar("T", IngestOptions, Limits)
#: Not stored: the registry's URL may hold a password, and each worker may have a state limit of its own.
_OWN = ("schema_registry", "max_state_bytes")


@dataclass(frozen=True, slots=True)
class ReplaySettings:
    tuning: Tuning
    ingest: IngestOptions
    limits: Limits
    #: Of the input topic.
    partitions: int

    def state(self) -> State:
        ingest, limits = (
            {k: v for k, v in asdict(part).items() if k not in _OWN} for part in (self.ingest, self.limits)
        )
        return {"tuning": self.tuning.state(), "ingest": ingest, "limits": limits, "partitions": self.partitions}

    def as_stored(self, state: State) -> Self:
        """The settings of `state`, and these for whatever it does not hold."""
        if state["ingest"]["format"] == "avro" and self.ingest.schema_registry is None:
            state = state | {"ingest": state["ingest"] | {"format": "auto"}}
        return replace(
            self,
            tuning=Tuning.restore(state["tuning"]),
            ingest=_overlay(self.ingest, state["ingest"]),
            limits=_overlay(self.limits, state["limits"]),
            partitions=state["partitions"],
        )


def _overlay(current: T, stored: State) -> T:
    """A setting that came with a later release than `stored` was at its default then."""
    known = {field.name: stored.get(field.name, field.default) for field in fields(current) if field.name not in _OWN}
    plain: dict[str, Any] = {name: tuple(value) if type(value) is list else value for name, value in known.items()}
    return replace(current, **plain)
