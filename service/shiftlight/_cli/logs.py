"""Logs go to stderr: a plain line on a terminal, a JSON object anywhere else."""

import json
import logging
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import structlog
from structlog.typing import EventDict, Processor

from shiftlight._cli.terminal import CLEAR_LINE, printable
from shiftlight._options import option


@dataclass(frozen=True, slots=True)
class LogOptions:
    log_level: Literal["debug", "info", "warning", "error"] = option("info", "least important message to log")


def configure(options: LogOptions | None = None, secrets: Iterable[str] = ()) -> None:
    """Route structlog and the libraries' `logging` to stderr, with every one of `secrets` masked."""
    level = (options or LogOptions()).log_level
    steps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
        partial(_mask, sorted(filter(None, secrets), key=len, reverse=True)),
    ]
    render: Processor = _line if sys.stderr.isatty() else structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter(processors=[formatter.remove_processors_meta, *steps, render]))
    logging.basicConfig(handlers=[handler], level="ERROR" if level == "error" else "WARNING", force=True)
    logging.captureWarnings(True)


def _mask(secrets: list[str], _logger: Any, _method: str, entry: EventDict) -> EventDict:
    for key, value in entry.items():
        if key not in ("level", "timestamp") and not isinstance(value, int | float):
            for secret in secrets:
                if secret in str(entry[key]):
                    entry[key] = str(entry[key]).replace(secret, "***")
    return entry


def _line(_logger: Any, _method: str, entry: EventDict) -> str:
    level, clock, trace = entry.pop("level"), entry.pop("timestamp")[11:19], entry.pop("exception", "")
    words = [clock, *([] if level == "info" else [f"{level}:"]), str(entry.pop("event"))]
    words += [f"{key}={json.dumps(value, ensure_ascii=False, default=str)}" for key, value in entry.items()]
    # The line replaces whatever progress stands on the terminal.
    return CLEAR_LINE + "\n".join(map(printable, [" ".join(words), *trace.splitlines()]))
