"""Made-up events."""

from datetime import UTC, datetime

from shiftlight._events import Change, Dimension, Settled, event_id

NOON = 1_772_366_400.0


def change(stream, moves=None, at=NOON, severity="major", row=500, **fields):
    """`moves` gives each column its share, negative for a fall. The onset is `at`."""
    moves = moves or {"latency_ms": 1}
    dimensions = tuple(
        Dimension(index=index, name=name, kind="level", share=abs(share), before=41, after=230 if share > 0 else 4)
        for index, (name, share) in enumerate(moves.items())
    )
    leader, time = dimensions[0], None if at is None else datetime.fromtimestamp(at, UTC)
    summary = f"{leader.name} {'rose' if leader.after > 41 else 'fell'} from 41 to {leader.after:g}"
    return Change(
        id=event_id(stream, "change", row),
        stream=stream,
        sample_index=row,
        time=time,
        onset_index=row,
        onset_time=time,
        score=3.4,
        severity=severity,
        summary=summary + f"; {len(moves) - 1} more columns moved" * (len(moves) > 1),
        dimensions=dimensions,
        **fields,
    )


def settled(opened, seconds=600, reason=None):
    return Settled(
        id=event_id(opened.stream, "settled", opened.sample_index + 10),
        change_id=opened.id,
        stream=opened.stream,
        sample_index=opened.sample_index + 10,
        time=opened.time and datetime.fromtimestamp(opened.time.timestamp() + seconds, UTC),
        outcome="new_normal" if reason else "recovered",
        reason=reason,
    )
