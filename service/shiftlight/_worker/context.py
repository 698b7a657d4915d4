"""What the partitions of one input topic share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from shiftlight._ingest.decode import Decoder
from shiftlight._worker.layout import Layout
from shiftlight._worker.options import ServiceOptions
from shiftlight._worker.settings import Settings


@dataclass(frozen=True, slots=True)
class Context:
    layout: Layout
    settings: Settings
    options: ServiceOptions
    #: Bytes in one transaction, roughly.
    budget: int
    #: Given a new stream's name and the memory that it will need, raises InputError if the worker has no room.
    admit: Callable[[str, int], None]
    #: Shared, since each has large caches. Large messages, which threads decode, have one a partition.
    decoders: dict[object, Decoder] = field(default_factory=dict)

    def decoder(self, settings: Settings, owner: object = None) -> Decoder:
        key = settings.ingest, settings.limits, owner
        if key not in self.decoders:
            self.decoders[key] = Decoder(settings.ingest, settings.limits)
        return self.decoders[key]
