"""The one shape in which data reaches a detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(slots=True)
class Rows:
    """Consecutive rows of one stream that share their columns."""

    #: Distinct names, or None where columns are known by position ("0", "1", ...).
    #: Passing the same tuple object as last time skips matching the names.
    columns: tuple[str, ...] | None
    #: Shape (rows, columns), float32 or float64. NaN is missing, and stands wherever a cell holds text.
    values: NDArray[np.floating]
    #: Nanoseconds since the epoch, one a row.
    times: NDArray[np.int64] | None = None
    #: By column position, one entry a row: the text cells, with booleans as "true" and "false".
    texts: Mapping[int, Sequence[str | None]] = field(default_factory=dict)
    #: By column position, the type that the producer declared.
    declared: Mapping[int, Literal["counter", "gauge"]] = field(default_factory=dict)
    #: By column position, the unit that the producer declared, such as "s", "ms" or "By". Only summaries use it.
    units: Mapping[int, str] = field(default_factory=dict)

    def part(self, start: int, stop: int) -> "Rows":
        if start == 0 and stop >= len(self.values):
            return self
        times = None if self.times is None else self.times[start:stop]
        texts = {position: cells[start:stop] for position, cells in self.texts.items()}
        return Rows(self.columns, self.values[start:stop], times, texts, self.declared, self.units)
