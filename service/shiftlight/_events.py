"""What shiftlight publishes. These models are the output schema."""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
Severity = Literal["minor", "major", "critical"]
#: The mildest first.
SEVERITIES: tuple[Severity, ...] = ("minor", "major", "critical")
Reason = Literal["lasted", "expected", "reset", "forgotten"]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, serialize_by_alias=True, validate_by_name=True)


class Dimension(_Model):
    """One input column's part in a change."""

    index: int = Field(description="The column's position, in the order in which the stream's columns first came.")
    name: str
    kind: Literal["level", "spread", "dependence", "missing", "category"]
    share: float = Field(description="This column's share of the change, from 0 to 1.")
    before: float | str | None = Field(
        description="By kind: the mean (level, dependence; a counter's increase per row), the standard deviation "
        "(spread), the share of rows with no value (missing), or the commonest value (category)."
    )
    after: float | str | None = Field(description="As `before`, over the rows since the onset.")
    expected: float | str | None = Field(
        default=None, description="What the detector expected at that time, in the units of `after`."
    )


class Change(_Model):
    """A stream's distribution changed."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    type: Literal["change"] = "change"
    id: str = Field(description="A function of the stream, the type and the position.")
    stream: str
    sample_index: int = Field(description="The row that raised the alarm, counted from 0.")
    time: datetime | None = Field(description="That row's time; null where the input has none.")
    onset_index: int = Field(description="The row at which the change most likely began.")
    onset_time: datetime | None
    score: float = Field(description="Relative to the alarm threshold, 1.0.")
    severity: Severity
    summary: str
    dimensions: tuple[Dimension, ...] = Field(description="Up to ten columns, the most responsible first.")
    follows: str | None = Field(default=None, description="The id of the open change that this one worsens or joins.")
    muted: bool = Field(default=False, description="Whether it was raised inside a maintenance window.")
    labels: dict[str, str] = Field(default={}, description="The tags or attributes that named the stream.")

    def __hash__(self) -> int:
        return hash(self.id)  # a frozen model hashes its fields, and `labels` cannot be hashed


class Settled(_Model):
    """A change is over: the stream went back, or stays where it is now."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    type: Literal["settled"] = "settled"
    id: str
    change_id: str
    stream: str
    sample_index: int
    time: datetime | None
    outcome: Literal["recovered", "new_normal"]
    reason: Reason | None = Field(default=None, description="Why it ended without recovering; null if it recovered.")


Event = Annotated[Change | Settled, Field(discriminator="type")]


def event_id(stream: str, type: str, sample_index: int, generation: int = 0) -> str:
    """`generation` tells a stream from earlier ones of its name, whose rows were counted from 0 too."""
    type = f"{type}/{generation}" if generation else type
    return hashlib.sha256(f"{type}:{sample_index}:{stream}".encode()).hexdigest()[:16]


def moment(nanoseconds: int | None) -> datetime | None:
    return None if nanoseconds is None else _EPOCH + timedelta(microseconds=nanoseconds // 1000)
