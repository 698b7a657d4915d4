"""How the owners of one input's partitions tell the merges, and each other, how far they have forwarded.

Marks go to every partition of the repartition topic, from the first time that anything is forwarded. Notes go beside
the group's offsets, and let a partition that runs far ahead through a backlog wait, since all that it forwards has to
be held until the slowest gets there.
"""

from collections import deque
from collections.abc import Sequence

from shiftlight._kafka.records import Place, Record
from shiftlight._kafka.survey import Survey
from shiftlight._worker.forwarded import Mark, write_marks
from shiftlight._worker.input_partition import InputPartition
from shiftlight._worker.merge import SKEW_MS

#: A partition may lead the slowest by what it reads between this many marks.
_LEAD = 3


class Progress:
    def __init__(self, topic: str, repartition_topic: str, partitions: int) -> None:
        self._repartition = [Place(repartition_topic, index) for index in range(partitions)]
        self._sources = [Place(topic, index) for index in range(partitions)]
        self._active = False
        self._marked_at = 0.0
        #: The first survey since the last marks: a partition has caught up once it is at the end seen there.
        self._target: Survey | None = None
        self._history: dict[Place, deque[int]] = {}
        #: The partitions to pause.
        self.ahead: set[Place] = set()
        #: To commit beside the offsets: for each partition that is behind, the Kafka timestamp that it has reached.
        self.notes: dict[Place, str] = {}

    @property
    def watched(self) -> Sequence[Place]:
        """The partitions whose notes a survey should bring."""
        return self._sources if self.notes else ()

    def observe(self, survey: Survey) -> None:
        if self._target is None and survey.asked_at > self._marked_at:
            self._target = survey

    def marks(self, sources: Sequence[InputPartition], survey: Survey) -> list[Record]:
        """For the live partitions, to commit after what they have forwarded. Call about once a second."""
        self._active = (
            self._active
            or any(source.has_forwarded for source in sources)
            or any(survey.ends.get(place) for place in self._repartition)
        )
        if not self._active:
            return []
        ends = self._target.ends if self._target else {}
        marks = [
            Mark(source.place.partition, source.place in ends and source.position >= ends[source.place], source.reached)
            for source in sources
        ]
        self._align({self._sources[mark.source]: mark.reached for mark in marks if not mark.caught_up}, survey)
        value = write_marks(len(self._sources), marks)
        return [Record(topic, None, value, (), index) for topic, index in self._repartition if marks]

    def restart(self, now: float) -> None:
        """After marks were committed, or a partition came from an owner who may just have committed some."""
        self._marked_at, self._target = now, None

    def _align(self, behind: dict[Place, int], survey: Survey) -> None:
        self.notes = {place: str(reached) for place, reached in behind.items() if reached >= 0}
        self._history = {place: self._history.get(place, deque(maxlen=_LEAD)) for place in self.notes}
        for place, history in self._history.items():
            if place not in self.ahead:
                history.append(behind[place])
        others = [int(note) for place in self._sources if (note := survey.notes.get(place, "")).isdecimal()]
        self.ahead = {
            place
            for place, history in self._history.items()
            if others and len(history) == _LEAD and history[0] > min(others) + SKEW_MS and min(others) != behind[place]
        }
