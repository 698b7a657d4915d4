"""Rows and samples in the order of time, where the file has the newest first, or has no order.

A clock that steps back now and then is no disorder: what it stamped is taken as it comes.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.columns import taken
from shiftlight._ingest.files.sorting import Sorter
from shiftlight._ingest.files.source import CHUNK_BYTES, Source
from shiftlight._ingest.files.spool import Spool
from shiftlight._ingest.items import Samples, Series, time_of
from shiftlight._rows import Rows

Batches = Iterator[list[Entry]]

_TELLING_STEPS = 8
_MOST_HELD_BATCHES = 16
_PLACE = np.dtype([("time", "i8"), ("place", "i8")])
#: How far a sample must be behind its stream to count as out of order. A live pipe's may well be a little late.
_BEHIND_IN_FILE, _BEHIND_IN_PIPE = 15 * 10**9, 600 * 10**9


def _times(entry: Entry) -> NDArray[np.int64] | None:
    if isinstance(entry.item, Samples):
        return np.array([time_of(entry.item)])
    return entry.item.times if isinstance(entry.item, Rows) else None


class _Steps:
    """How the time moves from each row of a stream to its next."""

    def __init__(self) -> None:
        self.forward = self.backward = self.still = 0
        self._latest: dict[str, int] = {}

    def count(self, batch: list[Entry]) -> None:
        for stream, item, _ in batch:
            if isinstance(item, Samples):
                first = last = time_of(item) or 0
            elif isinstance(item, Rows) and item.times is not None:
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


def oldest_first(source: Source, batches: Batches) -> Batches:
    steps, held = _Steps(), []
    for batch in filter(None, batches):
        held.append(batch)
        steps.count(batch)
        if steps.are_telling() or len(held) == _MOST_HELD_BATCHES:
            break
    head, batches, is_pipe = list(chain(*held)), chain(held, batches), source.size is None
    if is_backwards := steps.backward > 2 * steps.forward:
        source.tell("the newest row is first; reading from the end")
        head, batches = [_backwards(entry) for entry in reversed(head)], _reversed(batches)
    if not any(isinstance(entry.item, Samples) for entry in head):
        if steps.backward and _are_shuffled(head, is_pipe and not is_backwards):
            batches = _sorted(source, batches)
    elif not is_pipe or is_backwards:
        batches = _sorted_if_need_be(source, batches)
    elif _are_behind(head, _BEHIND_IN_PIPE):
        batches = _sorted(source, batches)
    steps, whole_rows = _Steps(), False
    for batch in batches:
        steps.count(batch)
        whole_rows = whole_rows or any(isinstance(entry.item, Rows) for entry in batch)
        yield batch
    if whole_rows and (steps.backward or steps.still > steps.forward / 2):
        source.warn(
            f"the time goes back {steps.backward:,} times and stands still {steps.still:,} times, and rows are taken "
            "as they come; if they belong to several streams, give --stream-column"
        )


def _are_shuffled(head: list[Entry], may_be_live: bool) -> bool:
    """Whether a stream's rows go back in time often, or come in long pieces that only need to change places."""
    streams: dict[str, list[NDArray[np.int64]]] = {}
    for entry in head:
        if (times := _times(entry)) is not None:
            streams.setdefault(entry.stream, []).append(times)
    for times in map(np.concatenate, streams.values()):
        breaks = np.flatnonzero(times[1:] < times[:-1]) + 1
        if len(breaks) >= (max(25, len(times) / 4) if may_be_live else max(3, len(times) / 50)):
            return True
        pieces = sorted(np.split(times, breaks), key=lambda piece: piece[0])
        if len(breaks) and min(map(len, pieces)) >= 16 and all(one[-1] < other[0] for one, other in pairwise(pieces)):
            return True
    return False


def _are_behind(entries: Iterable[Entry], margin: int) -> bool:
    """Whether many samples are older than their stream's newest, and not since their own clock stepped back."""
    newest: dict[str, int] = {}
    latest: dict[tuple[str, Series], int] = {}
    stepped: set[tuple[str, Series]] = set()
    count = behind = back = 0
    for stream, item, _ in entries:
        if isinstance(item, Samples):
            time, series = time_of(item) or 0, (stream, item.catalog.series[item.records["series"][0]])
            if time < latest.get(series, time) - margin:
                stepped.add(series)
                back += 1
            newest[stream], latest[series] = max(time, newest.get(stream, time)), time
            behind += time < newest[stream] - margin and series not in stepped
            count += 1
    return behind > max(2, count / 50) or back > max(2, count / 10)


def _sorted_if_need_be(source: Source, batches: Batches) -> Batches:
    """In an export that goes series after series, only the second series shows it."""
    with closing(Spool()) as spool:
        steps, places, fault = _Steps(), [], None
        try:
            for batch in batches:
                steps.count(batch)
                places.append(spool.put(batch))
        except InputError as error:
            fault = error  # what came before it still counts
        unordered = steps.backward and _are_behind(chain.from_iterable(map(spool.get, places)), _BEHIND_IN_FILE)
        yield from _sorted(source, map(spool.get, places)) if unordered else map(spool.get, places)
    if fault:
        raise fault


def _sorted(source: Source, batches: Batches) -> Batches:
    """Each row, and each message of samples, waits on disk while their places there are sorted."""
    source.tell("the times are out of order; sorting")
    with closing(Spool()) as spool, closing(Sorter(_PLACE)) as sorter:
        time = count = 0
        for batch in batches:
            places = []
            for entries in _singly(batch):
                time = time if (times := _times(entries[0])) is None else int(times[0])
                places.append((time, spool.put(entries)))
            sorter.add(np.array(places, _PLACE))
            count += len(places)
        step = 1 + 4 * CHUNK_BYTES * count // max(1, spool.nbytes)
        for piece in sorter.drain():
            for first in range(0, len(piece), step):
                yield [entry for place in piece["place"][first : first + step].tolist() for entry in spool.get(place)]


def _singly(batch: list[Entry]) -> list[list[Entry]]:
    """Each row alone, and together the entries that one message gave."""
    parts: list[list[Entry]] = []
    for entry in batch:
        if isinstance(entry.item, Rows):
            parts += [[entry._replace(item=taken(entry.item, [row]))] for row in range(len(entry.item.values))]
        elif entry.message or not parts:
            parts.append([entry])
        else:
            parts[-1].append(entry)
    return parts


def _reversed(batches: Batches) -> Batches:
    with closing(Spool()) as spool:
        places = [spool.put([_backwards(entry) for entry in reversed(batch)]) for batch in batches]
        yield from map(spool.get, reversed(places))


def _backwards(entry: Entry) -> Entry:
    if not isinstance(entry.item, Rows):
        return entry
    return entry._replace(item=taken(entry.item, range(len(entry.item.values))[::-1]))
