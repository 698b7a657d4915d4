from contextlib import ExitStack, closing

import pytest

from shiftlight._web.monitor import Monitor
from shiftlight._web.options import MonitoringOptions


@pytest.fixture
def start():
    """Starts a monitor on a free port, and returns it with its URL."""
    with ExitStack() as stack:

        def start(max_stream_labels=1000, **arguments):
            options = MonitoringOptions("127.0.0.1:0", max_stream_labels)
            monitor = stack.enter_context(closing(Monitor(options, **arguments)))
            return monitor, monitor.start()

        yield start
