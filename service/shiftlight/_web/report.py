"""The page as one file, for a run over files."""

from collections.abc import Sequence
from pathlib import Path

from shiftlight._errors import ShiftlightError
from shiftlight._status import Finding, Status, Trace
from shiftlight._web import page
from shiftlight._web.history import History
from shiftlight._web.view import View


def write_report(
    path: Path, statuses: Sequence[Status], findings: Sequence[Finding], open_traces: Sequence[Trace]
) -> None:
    history = History()
    for finding in findings:
        history.add(finding)
    for trace in open_traces:
        history.extend(trace)
    html = page.render(View(statuses, history.records(), worker=None))
    try:
        path.write_bytes(html)
    except OSError as error:
        raise ShiftlightError(f"cannot write the report to {path}: {error.strerror}") from error
