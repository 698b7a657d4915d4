"""What the workers of a group tell each other for their pages, as the records of one compacted topic.

    plot/CHANGE_ID    the rows around a change
    worker/ID         a worker's address and its streams, for as long as it keeps renewing that

A value is zlib-compressed MessagePack with a version. One that cannot be read is passed over: it costs a picture.
"""

import hashlib
import socket
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Literal, TypeVar

import msgspec
import numpy as np

from shiftlight._errors import SettingsError
from shiftlight._status import Status
from shiftlight._web.gallery import Gallery
from shiftlight._web.options import check_url
from shiftlight._web.series import Series
from shiftlight._web.view import Rejection, Roster

T = TypeVar("T")

_PLOTS_AT_ONCE, _PLOTS_WHEN_LEAVING = 10, 100
_SHARED_REJECTIONS = 50
#: A roster is renewed this often, or as seldom as keeps it to so many bytes a second.
_RENEW_SECONDS, _ROSTER_BYTES_A_SECOND = 3, 5000
_GRACE_SECONDS = 30

#: The fields of a Status, in their order.
_Status = tuple[str, Literal["warming", "watching", "changing"], float, int, int, float, int | None, int | None]


class _Plot(msgspec.Struct):
    version: Literal[1]
    names: tuple[str, ...]
    stride: int
    #: Little-endian: int64, float64, float64.
    indices: bytes
    times: bytes
    cells: bytes


class _Roster(msgspec.Struct):
    version: Literal[1]
    #: In seconds since the epoch.
    expires: float
    url: str
    ready: bool
    statuses: list[_Status]
    rejections: list[Rejection]


class Board:
    """One thread receives and sends; any may read `others` and `gaps`."""

    def __init__(self, gallery: Gallery, own: Callable[[], Roster]) -> None:
        self._gallery, self._own = gallery, own
        self._rosters: dict[str, bytes] = {}
        #: By worker: the bytes that were last decoded, when they expire, and the roster in them.
        self._decoded: dict[str, tuple[bytes, float, Roster]] = {}
        self._renew_at, self._pause = 0.0, float(_RENEW_SECONDS)
        #: For `changes` and for `workers`, why this worker cannot tell the group's; None once it can.
        self.gaps: dict[str, str | None] = {
            "changes": "The group's earlier changes have not been read from Kafka yet.",
            "workers": "The other workers' streams and plots have not been read from Kafka yet.",
        }

    def receive(self, key: bytes, value: bytes) -> None:
        kind, _, name = key.decode(errors="replace").partition("/")
        if kind == "worker":
            self._rosters.pop(name, None)
            self._rosters[name] = value  # most are replaced before anyone looks
        elif kind == "plot":
            with suppress(zlib.error, ValueError):
                self._gallery.receive(name, _series(_unpacked(value, _Plot)))

    def others(self) -> list[Roster]:
        own, known, decoded = _id_of(self._own().url), self._decoded, {}
        for name, value in list(self._rosters.items()):
            with suppress(zlib.error, ValueError, SettingsError):
                if name != own:
                    decoded[name] = known[name] if name in known and known[name][0] is value else _roster(value)
        self._decoded = decoded
        return [roster for _, expires, roster in decoded.values() if expires > time.time()]

    def outgoing(self, most_bytes: int, *, leaving: bool = False) -> Iterator[tuple[str, bytes]]:
        """The records that are due, each of at most `most_bytes`. Call it a few times a second."""
        now = time.monotonic()
        due_by, most = (np.inf, _PLOTS_WHEN_LEAVING) if leaving else (now, _PLOTS_AT_ONCE)
        for id, series in self._gallery.take_unshared(due_by, most):
            arrays = series.indices.astype("<i8"), series.times.astype("<f8"), series.cells.astype("<f8")
            value = _packed(_Plot(1, series.names, series.stride, *(array.tobytes() for array in arrays)))
            if len(value) <= most_bytes:
                yield f"plot/{id}", value
        if leaving or now >= self._renew_at:
            roster = self._own()
            value = _roster_value(roster, 0 if leaving else time.time() + 2 * self._pause + _GRACE_SECONDS, most_bytes)
            self._renew_at = now + self._pause
            self._pause = max(_RENEW_SECONDS, len(value) / _ROSTER_BYTES_A_SECOND)
            yield f"worker/{_id_of(roster.url)}", value


def _id_of(url: str) -> str:
    """The same after a restart, so that the new roster replaces the old at once."""
    return hashlib.sha256(f"{socket.gethostname()} {url}".encode()).hexdigest()[:16]


def _roster_value(roster: Roster, expires: float, most_bytes: int) -> bytes:
    """With as many streams as fit. A worker that leaves gives `expires` 0, and lists none."""
    statuses: list[_Status] = [
        (s.stream, s.phase, float(s.progress), s.rows, s.columns, round(float(s.score), 2), *_times(s))
        for s in (roster.statuses if expires else ())
    ]
    rejections = list(roster.rejections[-_SHARED_REJECTIONS:])
    while True:
        value = _packed(_Roster(1, expires, roster.url, roster.ready, statuses, rejections))
        if len(value) <= most_bytes or not statuses:
            return value
        statuses = statuses[: len(statuses) * 3 // 4]


def _times(status: Status) -> tuple[int | None, int | None]:
    return status.last_sample_time, status.last_change_time


def _roster(value: bytes) -> tuple[bytes, float, Roster]:
    found = _unpacked(value, _Roster)
    check_url("a worker's address", found.url)  # it becomes a link
    statuses = [Status(*fields) for fields in found.statuses]
    return value, found.expires, Roster(found.url, found.ready, statuses, found.rejections)


def _series(plot: _Plot) -> Series:
    indices = np.frombuffer(plot.indices, "<i8")
    times = np.frombuffer(plot.times, "<f8").reshape(len(indices))
    cells = np.frombuffer(plot.cells, "<f8").reshape(len(indices), len(plot.names), 3)
    return Series(plot.names, indices, times, cells, plot.stride)


def _packed(record: _Plot | _Roster) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(record), 1)


def _unpacked(value: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(zlib.decompress(value), type=kind)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
