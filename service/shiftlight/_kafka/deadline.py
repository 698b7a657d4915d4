"""Calls that may take too long to wait for, or never return."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_background(call: Callable[..., T], *arguments: object) -> Future[T]:
    """Unlike an executor's thread, this one does not keep the process from ending."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="background", daemon=True).start()
    return outcome


def within(seconds: float, call: Callable[..., object], *arguments: object) -> None:
    """Raises what the call raises, or TimeoutError. The call then goes on in its thread: only close its client."""
    in_background(call, *arguments).result(seconds)
