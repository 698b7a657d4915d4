"""Scripts that use every flag of the first release's commands, and read its routes, metrics and records."""

import json
import re
import signal
import subprocess
import sys
import time
import uuid
from contextlib import closing
from datetime import UTC, datetime, timedelta
from random import Random
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from confluent_kafka import Consumer, Producer
from prometheus_client.parser import text_string_to_metric_families

from tests.cli.running import environment
from tests.compatibility import first_release as v1
from tests.deploy.programs import address_of, run, running, until

SHIFTLIGHT = sys.executable, "-m", "shiftlight"
ROWS, ONSET, START = 500, 300, datetime(2026, 2, 1, tzinfo=UTC)
CONFIG = """
window = 300
[kafka]
"socket.keepalive.enable" = "true"
[streams."db-*"]
window = 720
sensitivity = "low"
ignore = ["backup_*"]
"""


@pytest.fixture
def command(tmp_path):
    """The words of a command, with the two flags that all of them take."""
    (config := tmp_path / "shiftlight.toml").write_text(CONFIG)

    def command(name, *flags):
        words = [word for each in flags for word in (each.split() if isinstance(each, str) else [each])]
        return *SHIFTLIGHT, name, "--config", config, "--log-level", "warning", *words

    return command


@pytest.fixture
def recording(tmp_path):
    """Latency rises for good. Two columns rise earlier, which the flags tell it to pass over."""
    gauss, lines = Random(0).gauss, ["An export", "at;host;latency;cpu;sent_total;ignored;excluded"]
    for row in range(ROWS):
        early = 50 * (row >= 200)
        values = gauss(60 if row >= ONSET else 20, 1), gauss(40, 2), gauss(100 * row, 3), gauss(early), gauss(early)
        cells = (f"{value:.2f}".replace(".", ",") for value in values)
        lines.append(";".join([f"{START + timedelta(seconds=10 * row):%d/%m/%Y %H:%M:%S}", "web-1", *cells]))
    (path := tmp_path / "export.csv").write_text("\n".join(lines) + "\n")
    return path


def check_events(events):
    for event in events:
        v1.EVENT_SCHEMA.validate(event)
    change, settled = events
    assert (change["stream"], change["dimensions"][0]["name"], change["onset_index"]) == ("web-1", "latency", ONSET)
    assert datetime.fromisoformat(change["onset_time"]) == START + timedelta(seconds=10 * ONSET)
    assert (settled["change_id"], settled["outcome"]) == (change["id"], "new_normal")


def get(url):
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=60) as answer:
            return answer.read().decode()
    except HTTPError:
        return None


def first_record(broker, topic):
    settings = {"bootstrap.servers": broker.bootstrap, "group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest"}
    with closing(Consumer(settings)) as consumer:
        consumer.subscribe([topic])
        return until(lambda: [record for record in consumer.consume(1, 0.2) if not record.error()], topic)[0]


def stops_cleanly(process):
    process.send_signal(signal.SIGTERM)
    return process.wait(120) == 0


def test_detect(command, recording, tmp_path):
    flags = v1.DETECTOR, v1.ROWS, v1.STATE, v1.FILES, "--stream unnamed --report", tmp_path / "report.html"
    printed = run(*command("detect", *flags, recording), env=environment())
    check_events([json.loads(line) for line in printed.splitlines()])
    assert "latency" in (tmp_path / "report.html").read_text()


def test_the_version_the_choices_and_the_status_of_a_wrong_variable():
    assert run(*SHIFTLIGHT, "--version").startswith("shiftlight ")
    helps = run(*SHIFTLIGHT, "serve", "--help") + run(*SHIFTLIGHT, "detect", "--help")
    for flag, choices in v1.CHOICES.items():
        assert set(choices.split()) <= set(re.search(rf"^  {flag} (\S+)", helps, re.MULTILINE)[1].split("|"))
    wrong = subprocess.run([*SHIFTLIGHT, "detect", "-"], env=environment(SHIFTLIGHT_WINDOW="2"), capture_output=True)
    assert wrong.returncode == 2
    assert b"window" in wrong.stderr


def test_send_serve_and_tail(command, recording, broker, tmp_path):
    group = f"first-{uuid.uuid4().hex[:8]}"
    source, output, dead = (broker.create_topic(f"{group}-{name}", 1) for name in ("in", "out", "dead"))
    kafka = f"--bootstrap {broker.bootstrap} -X client.id=first"
    send = command("send", kafka, f"--input-topic {source} --stream unnamed --rate 100000", v1.ROWS, v1.FILES)
    topics = f"--input-topic {source} --output-topic {output} --dead-letter-topic {dead} --group {group}"
    serve = command("serve", kafka, topics, v1.SERVICE, v1.MONITORING, v1.DETECTOR, v1.ROWS, v1.STATE, v1.MESSAGES)
    tail, tailed = command("tail", kafka, f"--output-topic {output}"), tmp_path / "tail.log"
    with (
        running(tmp_path / "serve.log", *serve, env=environment()) as worker,
        running(tailed, *tail, env=environment()) as follower,
        running(tmp_path / "new.log", *tail, "--new", env=environment()) as newcomer,
    ):
        producer = Producer({"bootstrap.servers": broker.bootstrap})
        producer.produce(source, key="web-1", value="{not JSON")
        assert producer.flush(60) == 0
        run(*send, recording, env=environment())
        until(lambda: worker.poll() is not None or re.search(r'"settled".*\n', tailed.read_text()), "the events")
        check_events(events := [json.loads(line) for line in tailed.read_text().splitlines()])
        check_routes(url := f"http://{address_of(worker)}", events[0])
        check_metrics(url, source)
        assert all(map(stops_cleanly, (worker, follower, newcomer)))

    record = first_record(broker, output)
    headers = {name: value.decode() for name, value in record.headers()}
    assert (record.key(), json.loads(record.value())) == (b"web-1", events[0])
    assert datetime.fromisoformat(headers["ce_time"]) == datetime.fromisoformat(events[0]["time"])
    cloud_event = {"ce_specversion": "1.0", "ce_id": events[0]["id"], "ce_source": f"/shiftlight/{group}/{source}"}
    cloud_event |= {"ce_type": "shiftlight.change", "ce_subject": "web-1", "content-type": "application/json"}
    assert headers.items() >= cloud_event.items()
    assert dict(first_record(broker, dead).headers())["shiftlight-reason"] == b"syntax"


def check_routes(url, change):
    until(lambda: get(f"{url}/readyz") is not None, "readiness")
    assert get(f"{url}/healthz") is not None
    (stream,) = until(lambda: [s for s in json.loads(get(f"{url}/api/streams")) if s["rows"] == ROWS], "every row")
    for name, kind in v1.STREAM_FIELDS.items():
        assert isinstance(stream[name], kind), name
    assert (stream["stream"], stream["phase"], stream["progress"]) == ("web-1", "watching", 1)
    assert datetime.fromisoformat(stream["last_change_time"]) == datetime.fromisoformat(change["time"])
    (listed,) = until(lambda: [c for c in json.loads(get(f"{url}/api/changes")) if c["outcome"]], "the outcome")
    assert listed.items() >= (change | {"outcome": "new_normal"}).items()
    for page in ("/", "/?stream=web-1", "/?follow=1"):
        assert "web-1" in get(url + page)


def check_metrics(url, topic):
    text = until(lambda: "shiftlight_retention_margin{" in (text := get(f"{url}/metrics")) and text, "the margin")
    samples = [(family.type, sample) for family in text_string_to_metric_families(text) for sample in family.samples]
    found = {sample.name.removeprefix("shiftlight_"): (kind, set(sample.labels)) for kind, sample in samples}
    assert "# TYPE shiftlight_faults_total counter" in text
    found.setdefault("faults_total", v1.METRICS["faults_total"])  # it need have no series before the first fault
    assert {name: found.get(name) for name in v1.METRICS} == v1.METRICS

    def total(name, **labels):
        values = [s.value for _, s in samples if s.name == f"shiftlight_{name}" and s.labels.items() >= labels.items()]
        assert values, (name, labels)
        return sum(values)

    assert (total("samples_total"), total("rejected_total", reason="syntax"), total("ready")) == (ROWS, 1, 1)
    assert sum(total("changes_total", stream="web-1", severity=each) for each in ("minor", "major", "critical")) == 1
    assert [total("streams", phase=phase) for phase in ("warming", "watching", "changing")] == [0, 1, 0]
    assert total("change_open", stream="web-1") == 0
    assert total("last_sample_timestamp_seconds", stream="web-1") == START.timestamp() + 10 * (ROWS - 1)
    assert total("consumer_lag", topic=topic, partition="0") >= 0


def test_demo_feed(command, broker, tmp_path):
    began, topic = time.time(), broker.create_topic(f"first-{uuid.uuid4().hex[:8]}", 1)
    feed = command("demo", f"--feed --bootstrap {broker.bootstrap} --input-topic {topic} -X client.id=first")
    with running(tmp_path / "feed.log", *feed, env=environment()) as demo:
        record = first_record(broker, topic)
        assert stops_cleanly(demo)
    message = json.loads(record.value())
    assert record.key() == b"web-1"
    assert began - 1 <= datetime.fromisoformat(message.get("time") or message["times"][0]).timestamp() <= time.time()


def test_demo_keep(command, tmp_path):
    keep, log = command("demo", v1.MONITORING, "--keep --report", tmp_path / "demo.html"), tmp_path / "demo.log"
    with running(log, *keep, env=environment()) as demo:
        url = until(lambda: re.search(r"Live page: (http://[\d.:]+)/", log.read_text()), "the page")[1]
        assert get(f"{url}/api/streams") is not None
        assert stops_cleanly(demo)
