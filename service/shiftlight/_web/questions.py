"""A page's questions to a detector. Only the worker's thread may touch one, so it answers between two batches."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from shiftlight._status import Inspection, Trace

T = TypeVar("T")
PATIENCE_SECONDS = 5
_AT_ONCE = 4


class Inspectable(Protocol):
    def inspect(self) -> Inspection: ...
    def recent(self, names: Sequence[str]) -> Trace: ...


class Questions:
    def __init__(self) -> None:
        self._waiting: deque[tuple[str, Callable[[Inspectable], Any], Future[Any]]] = deque(maxlen=100)

    def ask(self, stream: str, question: Callable[[Inspectable], T]) -> T | None:
        """None if the worker is too busy, or no longer holds the stream."""
        answer: Future[T | None] = Future()
        self._waiting.append((stream, question, answer))
        try:
            return answer.result(PATIENCE_SECONDS)
        except TimeoutError:
            answer.cancel()
            return None

    def answer(self, find: Callable[[str], Inspectable | None]) -> None:
        for _ in range(min(len(self._waiting), _AT_ONCE)):
            stream, question, answer = self._waiting.popleft()
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(None if (detector := find(stream)) is None else question(detector))
                except Exception as error:  # it fails the page, and not the worker
                    answer.set_exception(error)
