"""Which format a JSON object is in."""

from typing import Any

from shiftlight._ingest.formats import connect, json_samples, otlp_json
from shiftlight._ingest.options import Format


def recognise(document: dict[str, Any]) -> Format:
    if json_samples.is_telegraf(document):
        return "telegraf"
    if json_samples.is_prometheus(document):
        return "prometheus"
    if otlp_json.is_otlp(document):
        return "otlp"
    return "connect" if connect.is_envelope(document) else "json"
