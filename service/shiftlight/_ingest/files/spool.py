"""Entries that wait on disk."""

import pickle
import tempfile

from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.items import Catalog, Samples

_HELD_BYTES = 2**14


class Spool:
    """Its file has no name, so only this process can write to it. All is put before anything is got."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
        #: Many samples share each, so these stay in memory.
        self._catalogs: dict[int, Catalog] = {}
        self.nbytes = 0

    def close(self) -> None:
        self._file.close()

    def put(self, entries: list[Entry]) -> int:
        """Their place."""
        plain: list[tuple[str, object, str]] = []
        for stream, item, message in entries:
            if isinstance(item, Samples):
                self._catalogs[id(item.catalog)] = item.catalog
            plain.append((stream, (id(item.catalog), item.packed) if isinstance(item, Samples) else item, message))
        place = self.nbytes
        self.nbytes += self._file.write(pickle.dumps(plain))
        return place

    def get(self, place: int) -> list[Entry]:
        self._file.seek(place)
        return [
            Entry(stream, Samples(self._catalogs[item[0]], item[1]) if isinstance(item, tuple) else item, message)
            for stream, item, message in pickle.load(self._file)
        ]
