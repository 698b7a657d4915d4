"""The Python API: a detector that takes rows as programs hold them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict, Unpack

from numpy.typing import ArrayLike

from shiftlight._errors import SettingsError, SnapshotError
from shiftlight._events import Change, Settled
from shiftlight._parameters import Method, Parameters, Sensitivity
from shiftlight._rows import Rows
from shiftlight._state import codec
from shiftlight._stream import StreamDetector
from shiftlight._tables import row_of, rows_of


class Settings(TypedDict, total=False):
    method: Method
    sensitivity: Sensitivity
    counters: Sequence[str]
    gauges: Sequence[str]
    ignore: Sequence[str]
    timezone: str
    settle_after: str
    only_up: Sequence[str]
    only_down: Sequence[str]
    min_change: Sequence[str] | Mapping[str, str | float]
    sampled_columns: int
    variance_share: float
    sketches: int
    sketch_groups: int
    subsample: float
    threshold: float


class Detector:
    """Watches one stream, and returns the events that the service would publish for it.

    >>> import numpy as np
    >>> rows = np.random.default_rng(0).normal(size=(1000, 20))
    >>> rows[700:, 3] += 8
    >>> [change] = [event for event in Detector().update_many(rows) if event.type == "change"]
    >>> change.onset_index, change.dimensions[0].index
    (700, 3)
    """

    def __init__(self, window: int | None = None, *, stream: str = "stream", **settings: Unpack[Settings]) -> None:
        """The settings are those of the command line; `stream` is the name that events carry."""
        if unknown := settings.keys() - Settings.__annotations__.keys():
            raise SettingsError(
                f"unknown setting {min(unknown)!r}; expected one of {', '.join(Settings.__annotations__)}"
            )
        self._stream = StreamDetector(stream, Parameters(window, **settings))  # type: ignore[arg-type]

    def update(self, row: ArrayLike | Mapping[str, Any]) -> list[Change | Settled]:
        """Take a sequence, an array, or a mapping of names to values. None and NaN are missing.

        Raises InputError, and takes nothing, if the row cannot be read.
        """
        return self._feed(row_of(row, self._stream.parameters.zone))

    def update_many(self, rows: ArrayLike | Sequence[Mapping[str, Any]]) -> list[Change | Settled]:
        """Take a 2-D array, a data frame or a list of rows. The events are those of `update`, row by row."""
        return [event for part in rows_of(rows, self._stream.parameters.zone) for event in self._feed(part)]

    def snapshot(self) -> bytes:
        """All that the detector knows, in a form that every later release can restore."""
        return codec.pack({"detector": self._stream.state()})

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        """Raises SnapshotError if the bytes are damaged, or come from a newer release."""
        state = codec.unpack(snapshot)
        if "detector" not in state:
            raise SnapshotError("the snapshot holds no detector")
        self = cls.__new__(cls)
        self._stream = StreamDetector.restore(state["detector"])
        return self

    def _feed(self, rows: Rows) -> list[Change | Settled]:
        findings = self._stream.feed(rows)
        for notice in self._stream.take_notices():
            warnings.warn(notice, stacklevel=3)
        return [finding.event for finding in findings]
