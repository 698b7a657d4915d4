"""Reading the output topic's records."""

from collections.abc import Callable

from pydantic import TypeAdapter

from shiftlight._events import Change, Event, Settled

#: Raises ValueError for a value that is no event of this release.
read_event: Callable[[bytes], Change | Settled] = TypeAdapter(Event).validate_json
