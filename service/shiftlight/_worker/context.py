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
    #: Whether the worker's state is well past its limit.
    overfull: Callable[[], bool]
    #: Shared, since each has large caches. There are several only after a change of settings.
    decoders: dict[object, Decoder] = field(default_factory=dict)

    def decoder(self, settings: Settings) -> Decoder:
        key = settings.ingest, settings.limits
        if key not in self.decoders:
            self.decoders[key] = Decoder(*key)
        return self.decoders[key]
