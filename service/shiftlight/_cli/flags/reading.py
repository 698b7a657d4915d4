"""The flags of `detect` and `send`."""

import argparse
import math

from shiftlight._cli.flags import Command
from shiftlight._ingest.files.options import FileOptions, HistoryOptions
from shiftlight._parameters import Parameters

SECTIONS: dict[type, str] = {FileOptions: "Files", HistoryOptions: "History from Prometheus"}
_FILES = "CSV, TSV, a whitespace table, JSON, line protocol, .npy, Parquet or .xlsx, perhaps gzipped; - is stdin"


def declare(command: Command) -> None:
    reading = (
        FileOptions,
        HistoryOptions,
        "stream_by",
        "time_column",
        "time_unit",
        "max_columns",
        "max_nesting",
        "max_name_bytes",
        "max_message_bytes",
    )
    job = "run the detector over files or Prometheus's history, and print its events"
    detect = command("detect", " FILE...", job, Parameters, *reading, "pool", "interval", "lateness", "max_state_bytes")
    detect.add_argument("--report", metavar="OUT.html", help="also write the changes, with plots, to one page")

    send = command(
        "send",
        " FILE...",
        "send files, or Prometheus's history, to the input topic",
        "bootstrap",
        "input_topic",
        "timezone",
        *reading,
    )
    send.add_argument("--rate", metavar="ROWS_PER_S", type=_rate, help="pace the rows (default: at full speed)")

    for child in (detect, send):
        child.add_argument("files", nargs="*", metavar="FILE", help=_FILES)
        child.add_argument("--stream", metavar="NAME", help="the stream's name (default: each file's stem)")


def _rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not 0 < rate < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return rate
