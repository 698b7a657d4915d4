"""Streams that compete for the state limit, or for the metrics' labels."""

import json

from tests.ingest import producers

LIMIT = 3_000_000


def rows_by_stream(worker):
    return {status["stream"]: status["rows"] for status in json.loads(worker.get("/api/streams")[1] or "[]")}


def send_change(deployment, name):
    for message in producers.contract(name, producers.series(300, change_at=200)):
        deployment.send(message.value, message.key)
    deployment.flush()


def test_neither_streams_of_one_row_nor_one_that_keeps_widening_lock_out_a_real_one(deployment):
    deployment.create(1)
    for number in range(1012):
        deployment.send(b'{"x": 1}', f"once-{number}")
    send_change(deployment, "real")
    worker = deployment.start("--max-state-bytes", LIMIT)
    deployment.wait(lambda: "real" in deployment.events() and rows_by_stream(worker).get("real") == 300)
    assert worker.metric("faults_total", kind="eviction")

    send_change(deployment, "widening")
    deployment.wait(lambda: rows_by_stream(worker).get("widening") == 300)
    for step in range(20):
        deployment.send(json.dumps({f"c{step}-{number}": 1 for number in range(400)}), "widening")
    deployment.flush()
    deployment.wait(lambda: [entry for entry in worker.said("max_state_bytes") if entry.get("stream") == "widening"])
    deployment.wait(lambda: deployment.caught_up() and worker.metric("state_bytes") <= LIMIT)
    assert rows_by_stream(worker)["real"] == 300


def test_a_live_stream_takes_a_dead_ones_label_and_no_header_holds_control_bytes(deployment):
    def labelled():
        return {sample.labels["stream"] for sample in worker.samples("score")} - {"__other__"}

    send_change(deployment.create(1), "dead\r\n")
    worker = deployment.start("--max-stream-labels", 1)
    deployment.wait(lambda: deployment.caught_up() and rows_by_stream(worker) == {"dead\r\n": 300})
    worker.stop()
    assert {dict(event.headers())["ce_subject"] for event in deployment.read(deployment.output)} == {b"dead%0D%0A"}

    worker = deployment.start("--max-stream-labels", 1)
    deployment.wait(labelled)
    deployment.send_rows(3, "live")
    deployment.wait(lambda: labelled() == {"live"})
