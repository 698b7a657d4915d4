"""Where a partition carries on from, given its head, the group's offset and the bounds of its log."""

from dataclasses import replace

import structlog

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.records import Log, Place
from shiftlight._worker.settings import ReplaySettings
from shiftlight._worker.store import Head

log = structlog.get_logger()

START_ANEW = "To start anew, use another --group"


def first_head(place: Place, found: Log, settings: ReplaySettings, *, from_end: bool) -> Head:
    if found.committed is not None:
        raise ShiftlightError(
            f"the group has offset {found.committed} in {place} but no state for it: the state topic was lost, "
            f"or another program uses this group. {START_ANEW}"
        )
    offset = found.end if from_end else found.start
    return Head(offset, offset, 0.0, settings.state())


def recreated_head(place: Place, found: Log, head: Head, *, allow_gap: bool) -> tuple[Head, int]:
    """For a new topic of the old name. Also gives the offsets that were lost, of which the unread ones are unknown."""
    if not allow_gap:
        raise ShiftlightError(
            f"topic {place.topic} was deleted and recreated, and what it still held is lost. "
            "Go on from the start of the new one with --on-gap continue"
        )
    log.error("the topic was deleted and recreated; going on from the start of the new one", partition=str(place))
    return replace(head, published=found.start, replay_from=found.start), max(head.published - head.replay_from, 1)


def resumed_head(place: Place, found: Log, head: Head, *, allow_gap: bool) -> tuple[Head, int]:
    """Also gives the number of offsets that were still needed but are no longer in the log."""
    if found.committed is None:
        log.warning("the group's offset has expired or was deleted; using the stored one", partition=str(place))
    elif found.committed != head.published:
        raise ShiftlightError(
            f"the group's offset in {place} is {found.committed} but its state is at {head.published}: the offset was "
            f"moved. To carry on from the state, delete the group's offsets. {START_ANEW}"
        )
    if head.published > found.end:
        raise ShiftlightError(
            f"{place} ends at {found.end} but its state is at {head.published}: the topic was recreated. {START_ANEW}"
        )
    if (lost := found.start - head.replay_from) <= 0:
        return head, 0
    if not allow_gap:
        raise ShiftlightError(
            f"{lost} offsets of {place} were deleted while still needed. "
            "Lengthen its retention, and go on without them with --on-gap continue"
        )
    log.error("input was deleted while still needed; lengthen its retention", partition=str(place), offsets=lost)
    return replace(head, replay_from=found.start, published=max(head.published, found.start)), lost


def refuse_warm_up(place: Place, names: list[str], stored: ReplaySettings, wanted: ReplaySettings) -> None:
    """Raises if moving to the wanted settings would cost a stream what it has learned."""
    remedy = "Set it back, or agree with --allow-warm-up"
    if stored.partitions != wanted.partitions:
        raise ShiftlightError(
            f"the input of {place} went from {stored.partitions} to {wanted.partitions} partitions, so streams that "
            "moved would warm up again. Agree with --allow-warm-up"
        )
    for name in names:
        before, after = stored.tuning.of(name), wanted.tuning.of(name)
        if not after.continues(before):
            changed = [key for key in before.__slots__ if getattr(before, key) != getattr(after, key)]
            changes = ", ".join(f"{key} went from {getattr(before, key)} to {getattr(after, key)}" for key in changed)
            raise ShiftlightError(f"for stream {name!r} {changes}, so it would warm up again. {remedy}")
