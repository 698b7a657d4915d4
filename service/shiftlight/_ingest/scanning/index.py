"""From a sample's key to its stream and its series: a hash table with open addressing."""

import numpy as np

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import KEY, MESSAGE, OWNER, VERBATIM

#: `owner` is a stream's number, or -1 in a free entry. `value` is that of a verbatim sample.
ENTRY = np.dtype([("key", "i8"), ("owner", "i4"), ("series", "i4"), ("value", "f8")])
#: What `look_up` found: some key is new; all are one stream's, in order; or they are still to be sorted.
UNKNOWN, ORDERED, MIXED = range(3)


class Index:
    def __init__(self) -> None:
        self.size = 0
        self.table = _free(1024)

    def add(self, entries: list[tuple[int, int, int, float]]) -> None:
        self.size += len(entries)
        if 2 * self.size > len(self.table):
            old, self.table = self.table, _free(1 << (2 * self.size).bit_length())
            _insert(self.table, old[old["owner"] >= 0])
        _insert(self.table, np.array(entries, ENTRY))


def _free(size: int) -> Table:
    table = np.zeros(size, ENTRY)
    table["owner"] = -1
    return table


@kernel
def _place(table: Table, key: int) -> int:
    at = key & (len(table) - 1)
    while table[at]["owner"] >= 0 and table[at]["key"] != key:
        at = (at + 1) & (len(table) - 1)
    return at


@kernel
def _insert(table: Table, entries: Table) -> None:
    for entry in entries:
        table[_place(table, entry["key"])] = entry


@kernel
def look_up(table: Table, records: Table, notes: Integers, count: int) -> int:
    """Give each sample its series, and its note its owner: -1 if the key is new."""
    known = ordered = True
    for index in range(count):
        note, record = notes[index], records[index]
        entry = table[_place(table, note[KEY])]
        note[OWNER], record["series"] = entry["owner"], entry["series"]
        if note[VERBATIM]:
            record["value"] = entry["value"]
        known &= note[OWNER] >= 0
        ordered &= note[OWNER] == notes[0, OWNER]
        if index and note[MESSAGE] == notes[index - 1, MESSAGE]:
            ordered &= record["time"] >= records[index - 1]["time"]
    return UNKNOWN if not known else ORDERED if ordered else MIXED
