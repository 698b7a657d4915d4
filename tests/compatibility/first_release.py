"""What the first release (aecdb22) promised to programs. Nothing here may change to suit a later release.

The tests beside it use only public names, so they pass on that release too: put its `service` folder on PYTHONPATH.
"""

import json
from pathlib import Path

from jsonschema import Draft202012Validator

#: A copy of its docs/schemas/event.json.
EVENT_SCHEMA = Draft202012Validator(json.loads(Path(__file__).with_name("event-v1.json").read_text()))

STREAM_FIELDS = {
    "stream": str,
    "phase": str,
    "progress": int | float,
    "rows": int,
    "columns": int,
    "score": int | float,
    "last_sample_time": str,
    "last_change_time": str,
}

#: By metric without its `shiftlight_`, the type and the labels.
METRICS = {
    "samples_total": ("counter", set()),
    "rejected_total": ("counter", {"reason"}),
    "changes_total": ("counter", {"stream", "severity"}),
    "score": ("gauge", {"stream"}),
    "change_open": ("gauge", {"stream"}),
    "last_sample_timestamp_seconds": ("gauge", {"stream"}),
    "last_change_timestamp_seconds": ("gauge", {"stream"}),
    "streams": ("gauge", {"phase"}),
    "consumer_lag": ("gauge", {"topic", "partition"}),
    "retention_margin": ("gauge", {"topic", "partition"}),
    "batch_seconds_bucket": ("histogram", {"le"}),
    "restore_seconds_bucket": ("histogram", {"le"}),
    "state_bytes": ("gauge", set()),
    "state_written_bytes_total": ("counter", set()),
    "faults_total": ("counter", {"kind"}),
    "ready": ("gauge", set()),
}

CHOICES = {
    "--start": "earliest latest",
    "--on-gap": "continue fail",
    "--method": "auto paper",
    "--sensitivity": "low normal high",
    "--format": "auto json influx telegraf prometheus otlp connect avro",
    "--time-unit": "auto s 100ms 10ms ms 100us 10us us ns",
    "--decimal": "auto point comma",
    "--date-order": "auto dmy mdy",
    "--log-level": "debug info warning error",
}

# Its flags, in the sets that commands share, with values that suit the tests' recording.
DETECTOR = """--window 50 --method auto --sensitivity normal --counters *_total --gauges cpu --ignore ignored
    --sampled-columns 100 --variance-share 0.95 --sketches 20 --sketch-groups 5 --subsample 0.9 --threshold 1.5"""
ROWS = """--stream-by host --time-column at --time-unit auto
    --max-message-bytes 1000000 --max-columns 100 --max-nesting 8 --max-name-bytes 200"""
STATE = "--interval 10 --lateness 20 --max-state-bytes 1000000000"
FILES = """--stream-column host --include * --exclude excluded --delimiter ; --decimal comma --date-order dmy
    --header-line 2"""
SERVICE = "--start earliest --worker-id first --idle-expiry 86400 --snapshot-age 600 --on-gap fail --allow-warm-up"
MESSAGES = "--format auto --schema-registry http://127.0.0.1:9"
MONITORING = "--listen 127.0.0.1:0 --max-stream-labels 10"
