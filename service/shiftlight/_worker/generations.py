"""The salt of a stream's event ids. A stream that begins again counts its rows from 0, and must repeat no id.

A partition's generation starts at 0, which gives the ids of `detect`, and rises whenever one of its streams ends.
Added partitions move streams without ending them, so each partition then jumps to a range that none has had before.
"""

from shiftlight._worker.store import Head

_RANGE, _MOST_LANES = 2**24, 2**20


def after_growth(partitions: int, index: int, lane: int) -> int:
    """The start of a partition's range, once its topic has grown to `partitions`."""
    return (partitions * _MOST_LANES + 2 * index + lane) * _RANGE


def has_grown(head: Head | None, partitions: int) -> bool:
    """Whether a topic has gained partitions since its group's first run, by the head of an input partition."""
    return head is not None and (head.settings["partitions"] != partitions or head.generation >= after_growth(1, 0, 0))
