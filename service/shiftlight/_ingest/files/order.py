"""Rows in the order of time, even where the file has the newest first."""

import pickle
import tempfile
from collections.abc import Iterator
from itertools import chain

import numpy as np

from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.columns import taken
from shiftlight._ingest.files.source import Source
from shiftlight._ingest.items import Samples

_TELLING_STEPS = 8
_MOST_HELD_BATCHES = 16


class _Steps:
    """How the time moves from each row of a stream to its next."""

    def __init__(self) -> None:
        self.forward = self.backward = self.still = 0
        self._latest: dict[str, int] = {}

    def count(self, batch: list[Entry]) -> None:
        for stream, item, _ in batch:
            if isinstance(item, Samples):
                first = last = item.samples[0].time
            elif item.times is not None:
                first, last = int(item.times[0]), int(item.times[-1])
                self.forward += int(np.count_nonzero(item.times[1:] > item.times[:-1]))
                self.backward += int(np.count_nonzero(item.times[1:] < item.times[:-1]))
                self.still += int(np.count_nonzero(item.times[1:] == item.times[:-1]))
            else:
                continue
            self.forward += first > self._latest.get(stream, first)
            self.backward += first < self._latest.get(stream, first)
            self._latest[stream] = last

    def are_telling(self) -> bool:
        return not self._latest or self.forward + self.backward >= _TELLING_STEPS


def oldest_first(source: Source, batches: Iterator[list[Entry]]) -> Iterator[list[Entry]]:
    steps, held = _Steps(), []
    for batch in filter(None, batches):
        held.append(batch)
        steps.count(batch)
        if steps.are_telling() or len(held) == _MOST_HELD_BATCHES:
            break
    batches = chain(held, batches)
    if steps.backward > 2 * steps.forward:
        source.tell("the newest row is first; reading from the end")
        batches = _reversed(batches)
    steps, whole_rows = _Steps(), False
    for batch in batches:
        steps.count(batch)
        whole_rows = whole_rows or any(not isinstance(entry.item, Samples) for entry in batch)
        yield batch
    if whole_rows and (steps.backward or steps.still > steps.forward / 2):
        source.warn(
            f"the time goes back {steps.backward:,} times and stands still {steps.still:,} times, and rows are taken "
            "as they come; if they belong to several streams, give --stream-column"
        )


def _reversed(batches: Iterator[list[Entry]]) -> Iterator[list[Entry]]:
    """Memory holds one batch; the rest wait in a file that has no name, so only this process can write to it."""
    with tempfile.TemporaryFile() as spool:
        starts = []
        for batch in batches:
            starts.append(spool.tell())
            pickle.dump([_backwards(entry) for entry in reversed(batch)], spool)
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)


def _backwards(entry: Entry) -> Entry:
    if isinstance(entry.item, Samples):
        return entry
    return entry._replace(item=taken(entry.item, range(len(entry.item.values))[::-1]))
