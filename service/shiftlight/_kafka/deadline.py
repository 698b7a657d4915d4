"""A deadline for the calls to librdkafka that may never return."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


def within(seconds: float, call: Callable[..., object], *arguments: object) -> None:
    """Raises what the call raises, or TimeoutError. The call then goes on in its thread: only close its client."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(call(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="deadline", daemon=True).start()
    outcome.result(seconds)
