from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from shiftlight._web.monitor import Monitor
from shiftlight._web.options import MonitoringOptions
from tests.deploy.programs import program

expect.set_options(timeout=30_000)


@pytest.fixture
def start():
    """Starts a monitor on a free port, and returns it with its URL."""
    with ExitStack() as stack:

        def start(max_stream_labels=1000, listen="127.0.0.1:0", **arguments):
            options = MonitoringOptions(listen, max_stream_labels)
            monitor = stack.enter_context(closing(Monitor(options, **arguments)))
            monitor.board.gaps.clear()
            return monitor, monitor.start()

        yield start


@pytest.fixture(scope="module")
def browser():
    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test if the page meets an error, opens a dialog or fetches anything but itself."""
    page, trouble = browser.new_page(), []
    expected = "Failed to load resource"  # a 404, or a worker that is down
    page.on("console", lambda line: line.type == "error" and expected not in line.text and trouble.append(line.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.is_navigation_request() or r.resource_type == "fetch" or trouble.append(r.url))
    yield page
    page.close()
    assert trouble == []
