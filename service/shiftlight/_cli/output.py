"""Where events go: to stdout, as JSON lines when piped and as a table on a terminal, and to a report."""

import shutil
import sys
import textwrap
from pathlib import Path

from shiftlight._cli.terminal import printable, show_progress
from shiftlight._errors import SettingsError
from shiftlight._events import Change, Settled

_WIDEST_STREAM = 24
#: By the `reason` of a change that did not recover.
_ENDINGS = {"expected": "marked as expected", "reset": "the stream was reset", "forgotten": "the stream was forgotten"}


class Output:
    def __init__(self, stream_width: int = 12) -> None:
        """The table's first column starts this wide, and grows with the names."""
        self._stream_width = max(stream_width, len("STREAM"))
        self._time_width: int | None = None

    def write(self, event: Change | Settled) -> None:
        if not sys.stdout.isatty():
            write_line(event.model_dump_json().encode())
            return
        show_progress("")
        stream = printable(event.stream)
        self._stream_width = min(max(self._stream_width, len(stream)), _WIDEST_STREAM)
        if self._time_width is None:
            self._time_width = 19 if event.time else 0
            print(self._cells("STREAM", "ROW", "ONSET", "TIME (UTC)", "EVENT") + "WHAT")
        time = f"{event.time:%Y-%m-%d %H:%M:%S}" if event.time else ""
        if isinstance(event, Change):
            onset, kind, what = str(event.onset_index), str(event.severity), "(muted) " * event.muted + event.summary
        else:
            onset, kind, what = "", "settled", ending(event)
        print(beside(self._cells(stream, str(event.sample_index), onset, time, kind), what), flush=True)

    def _cells(self, stream: str, row: str, onset: str, time: str, kind: str) -> str:
        time = f"{time:{self._time_width}}  " if self._time_width else ""
        return f"{stream:{self._stream_width}} {row:>7} {onset:>7}  {time}{kind:8}  "


def ending(event: Settled) -> str:
    if event.outcome == "recovered":
        return "back to what it was before"
    return _ENDINGS.get(event.reason or "", "this is the new normal")


def beside(left: str, text: str) -> str:
    """`text` wrapped in the room to the right of `left`, or below it on a narrow terminal."""
    width = max(shutil.get_terminal_size((120, 24)).columns, 40)
    if width - len(left) < 36:
        return (
            left.rstrip()
            + "\n"
            + textwrap.fill(printable(text), width, initial_indent="    ", subsequent_indent="    ")
        )
    return textwrap.fill(printable(text), width, initial_indent=left, subsequent_indent=" " * len(left))


def report_path(path: str) -> Path:
    """Checked before the work, not after it."""
    report = Path(path)
    if report.is_dir() or not report.parent.is_dir():
        raise SettingsError(f"--report is {path!r}; expected a file in a folder that exists")
    if report.is_file() and report.stat().st_size and report.suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"--report would overwrite {path}; name a new file, or one that ends in .html")
    return report


def write_line(line: bytes) -> None:
    """JSON is UTF-8 whatever the locale, and a reader of a live pipe wants it now."""
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()
