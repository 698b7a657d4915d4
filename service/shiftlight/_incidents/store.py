"""The notifier's state, as JSON records in one partition of a compacted topic.

head                  the format's version, the output topic's id, and the next offset to read in each partition
incident/ID           an `Incident`
member/ID/STREAM      the ids of that stream's open changes in that incident
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import msgspec

from shiftlight._errors import NewerSnapshotError, ShiftlightError
from shiftlight._incidents.incident import Incident
from shiftlight._incidents.tracker import Tracker

VERSION = 1


class Head(msgspec.Struct):
    version: int
    topic: str
    positions: dict[int, int]
    #: None where the brokers give topics no id.
    topic_id: str | None = None


def load(records: Mapping[bytes, bytes], tracker: Tracker) -> Head | None:
    """Fills the tracker. None at the first start. ShiftlightError: the state is newer, or is not the notifier's."""
    if not records:
        return None
    try:
        if (version := msgspec.json.decode(records[b"head"])["version"]) > VERSION:
            raise NewerSnapshotError(f"the notifier's state has format {version}, and this release reads {VERSION}")
        incidents: list[Incident] = []
        members: dict[str, dict[str, list[str]]] = defaultdict(dict)
        for key, value in records.items():
            kind, *names = key.decode().split("/", 2)
            if kind == "incident":
                incidents.append(msgspec.json.decode(value, type=Incident))
            elif kind == "member":
                members[names[0]][names[1]] = msgspec.json.decode(value, type=list[str])
        head = msgspec.json.decode(records[b"head"], type=Head)
    except NewerSnapshotError:
        raise
    except (msgspec.MsgspecError, LookupError, TypeError, UnicodeError) as error:
        remedy = "To start anew, delete the topic GROUP.notify"
        raise ShiftlightError(f"the notifier's state cannot be read: {error!r}. {remedy}") from None
    for incident in sorted(incidents, key=lambda incident: incident.told):
        tracker.restore(incident, members[incident.group.id])
    return head


def unsaved(tracker: Tracker, head: Head) -> Iterator[tuple[bytes, bytes | None]]:
    """Keys and values to write. None deletes."""
    changed: list[tuple[str, object]] = [("head", head)]
    changed += [(f"incident/{id}", tracker.incidents.get(id)) for id in tracker.unsaved.incidents]
    changed += [(f"member/{id}/{name}", tracker.members.get(id, {}).get(name)) for id, name in tracker.unsaved.members]
    return ((key.encode(), None if value is None else msgspec.json.encode(value)) for key, value in changed)
