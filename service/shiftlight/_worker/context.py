"""What the partitions of one input topic share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from shiftlight._ingest.decode import Decoder
from shiftlight._worker.commands import Command
from shiftlight._worker.controls import Cursor
from shiftlight._worker.layout import TopicLayout
from shiftlight._worker.options import ServiceOptions
from shiftlight._worker.settings import ReplaySettings


@dataclass(frozen=True, slots=True)
class Context:
    layout: TopicLayout
    settings: ReplaySettings
    options: ServiceOptions
    #: Bytes in one transaction, roughly.
    budget: int
    #: Given a new stream's name and the memory that it will need, raises InputError if the worker has no room.
    admit: Callable[[str, int], None]
    #: The operator's commands from a cursor on, each with the cursor that follows it.
    commands: Callable[[Cursor], Sequence[tuple[Cursor, Command]]]
    #: Shared, since each has large caches. There are several only after a change of settings.
    decoders: dict[object, Decoder] = field(default_factory=dict)

    def decoder(self, settings: ReplaySettings, own: dict[object, Decoder] | None = None) -> Decoder:
        """A thread passes its `own` decoders."""
        zone = settings.tuning.default.zone
        key, decoders = (settings.ingest, settings.limits, zone), self.decoders if own is None else own
        if key not in decoders:
            decoders[key] = Decoder(settings.ingest, settings.limits, zone)
        return decoders[key]
