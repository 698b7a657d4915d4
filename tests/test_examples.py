"""The schemas and the examples under docs/."""

import json
import re
import runpy
import sys

import numpy as np
import pytest
from jsonschema import Draft202012Validator

import shiftlight
from tests.deploy.programs import ROOT, own_topics, run, running, until
from tests.deploy.receivers import webhook

SCHEMAS, EXAMPLES = ROOT / "docs/schemas", ROOT / "docs/examples"


def validator(name):
    schema = json.loads((SCHEMAS / name).read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_schemas_follow_the_models():
    built = runpy.run_path(str(SCHEMAS / "generate.py"))["build"]()
    published = set(SCHEMAS.glob("*.json")) - set(SCHEMAS.glob("state-v*.json"))  # those are written once
    assert {path.name: path.read_text() for path in published} == built, "run docs/schemas/generate.py"


def test_real_events_and_those_of_the_manual_fit_the_schema():
    rows = np.random.default_rng(0).normal(size=(1500, 20))
    rows[700:, :5] += 5
    real = [json.loads(event.model_dump_json()) for event in shiftlight.Detector().update_many(rows)]
    manual = (ROOT / "docs/events.md").read_text()
    shown = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", manual, re.DOTALL)]
    for events in (real, shown):
        assert {event["type"] for event in events} == {"change", "settled"}
        for event in events:
            validator("event.json").validate(event)
    assert not validator("event.json").is_valid(real[0] | {"severity": "grave"})


@pytest.mark.parametrize(
    ("message", "valid"),
    [
        ({"stream": "web-1", "time": "2026-03-01T10:00:00Z", "values": {"cpu": 0.41, "state": "up", "x": None}}, True),
        ({"values": [0.41, 88213]}, True),
        ({"cpu": 0.41, "net": {"rx_bytes": 88213}}, True),
        ({"columns": ["cpu", "rx_bytes"], "rows": [[0.41, 88213], [0.44, 88950]]}, True),
        ("cpu", False),
    ],
)
def test_the_input_schema_takes_each_shape_of_message(message, valid):
    assert validator("input.json").is_valid(message) == valid


def test_the_subscriber_and_a_webhook_hear_of_the_producer_s_changes(broker, tmp_path):
    environment, heard, notifier = own_topics(broker), tmp_path / "subscriber.log", tmp_path / "notify.log"
    with (
        webhook() as hook,
        running(
            notifier, sys.executable, "-m", "shiftlight", "notify", env=environment | {"SHIFTLIGHT_WEBHOOK": hook.url}
        ),
        running(tmp_path / "serve.log", sys.executable, "-m", "shiftlight", "serve", env=environment),
        running(heard, sys.executable, EXAMPLES / "subscriber.py", env=environment),
    ):
        until(lambda: "in charge" in notifier.read_text(), "the notifier")
        run(sys.executable, EXAMPLES / "producer.py", env=environment)
        assert until(lambda: hook.bodies, "a notification")[0]["columns"] == ["cpu"]
        until(lambda: "web-1 settled new_normal" in heard.read_text(), "the change to settle")
    assert "web-1 change latency_ms rose from 1" in heard.read_text()
