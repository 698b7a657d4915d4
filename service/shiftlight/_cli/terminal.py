"""What a terminal may be shown."""

import shutil
import sys

CLEAR_LINE = "\r\x1b[K"


def printable(text: str) -> str:
    """`text` with everything that could steer a terminal spelled as an escape."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def show_progress(text: str) -> None:
    """Puts `text` on the terminal's last line, until something else is written there."""
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        sys.stderr.write(CLEAR_LINE + printable(text)[1 - width :])
        sys.stderr.flush()


def bar(share: float) -> str:
    return f"[{'#' * round(20 * share):-<20}] {share:.0%}"
