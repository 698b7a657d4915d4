"""Input that is bad, too large or unusual costs only itself."""

import json
from collections import Counter
from hashlib import sha256

import numpy as np
from cloudevents.core.bindings.kafka import KafkaMessage, from_binary_event
from confluent_kafka import Producer
from threadpoolctl import threadpool_limits

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.records import Place
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from shiftlight._worker.store import CHUNK_BYTES, Store
from tests.ingest import producers
from tests.integration.deployment import WINDOW, by_stream, detect
from tests.integration.launcher import SMALL_BUDGET

FLOATS = [("content-type", b"application/x-float32")]


def test_each_limit_is_refused_under_a_memory_cap_and_the_next_message_is_taken(deployment):
    bad = [
        ("max_message_bytes", "big", b'{"x": "' + b"a" * 2**24 + b'"}', []),
        ("max_columns", "wide", json.dumps({"values": [0] * 100_001}), []),
        ("max_columns", "raw", bytes(2**24), FLOATS),
        ("max_nesting", "deep", b'{"a":' * 100_000 + b"1" + b"}" * 100_000, []),
        ("max_name_bytes", "named", json.dumps({"n" * 1025: 1}), []),
        ("max_name_bytes", "k" * 1025, b'{"x": 1}', []),
        ("max_state_bytes", "costly", bytes(4 * 100_000), FLOATS),
        ("syntax", "broken", b'{"x": ', []),
    ]
    deployment.create(1, {"max.message.bytes": str(2**25)})
    for _, key, value, headers in bad:
        deployment.send(value, key, headers=headers)
        deployment.send(b'{"x": 1}', "good")
    deployment.send(None, "good")
    deployment.flush()
    worker = deployment.start("--max-state-bytes", 10**7, trap=("memory", ""))
    deployment.wait(lambda: worker.metric("samples_total") == len(bad) and worker.metric("rejected_total") > len(bad))

    letters = deployment.read(deployment.dead_letters)
    assert len(letters) == len(bad)
    for index, ((reason, key, value, _), letter) in enumerate(zip(bad, letters, strict=True)):
        headers = {name: text.decode() for name, text in letter.headers()}
        error = headers.pop("shiftlight-error")
        assert reason in error or reason == "syntax"
        assert headers == {
            "shiftlight-reason": reason,
            "shiftlight-topic": deployment.input,
            "shiftlight-partition": "0",
            "shiftlight-offset": str(2 * index),
        }
        assert letter.key() == key.encode()
        assert letter.value() == (value.encode() if isinstance(value, str) else value)[: 2**16]
    assert worker.metric("rejected_total", reason="max_columns") == 2
    assert worker.metric("rejected_total", reason="null") == 1


def test_transactional_input_and_a_second_topic_with_the_same_stream_name(deployment, tmp_path):
    second = deployment.create(1).broker.create_topic(f"{deployment.group}.second")
    expected, producer = {}, Producer({"bootstrap.servers": deployment.broker.bootstrap, "transactional.id": second})
    producer.init_transactions(60)
    for topic, change_at in ((deployment.input, 180), (second, 230)):
        messages = producers.contract("wéb 1", producers.series(change_at=change_at))
        for end in (producer.abort_transaction, producer.commit_transaction):
            producer.begin_transaction()
            for message in messages:
                producer.produce(topic, message.value, message.key)
            producer.flush()
            end()
        (tmp_path / "wéb 1.jsonl").write_bytes(b"\n".join(message.value for message in messages))
        expected[f"/shiftlight/{deployment.group}/{topic}"] = detect(tmp_path / "wéb 1.jsonl", "--window", WINDOW)

    worker = deployment.start("--input-topic", second)
    deployment.wait(lambda: deployment.caught_up() and deployment.caught_up(second))
    assert worker.said("a second stream of this name")
    found = {source: [] for source in expected}
    for message in deployment.read(deployment.output):
        event = from_binary_event(KafkaMessage(dict(message.headers()), message.key(), message.value()))
        data = json.loads(message.value())
        assert (event.get_id(), event.get_type()) == (data["id"], f"shiftlight.{data['type']}")
        assert event.get_subject() == message.key().decode() == "wéb 1"
        assert event.get_time().isoformat().replace("+00:00", "Z") == data["time"]
        assert event.get_data() == data
        found[event.get_source()].append(message.value().decode())
    assert {source: by_stream(lines) for source, lines in found.items()} == expected


def test_large_streams_that_fire_together_keep_to_the_budget_and_a_small_producer_queue(deployment):
    decoder, events = Decoder(IngestOptions(), Limits()), []
    deployment.create(1, {"retention.ms": "-1"})
    for seed in range(5):
        # One message a stream, so that all are read before the first commit.
        value = producers.series(125, seed, columns=1900, change_at=100).astype("<f4").tobytes()
        name, headers, stamp = f"s{seed}", [*FLOATS, ("shiftlight-width", b"1900")], 1000 * producers.START
        deployment.send(value, name, headers=headers, timestamp=stamp)
        pipeline = Pipeline(name, Parameters(window=32), IngestOptions(), Limits())
        with threadpool_limits(1):
            pipeline.add(decoder.decode(value, name.encode(), headers, "", stamp)[0][1])
            events += [finding.event.model_dump_json() for finding in pipeline.flush()]
    deployment.flush()
    assert len(by_stream(events)) == 5
    properties = {"queue.buffering.max.kbytes": 600, "fetch.min.bytes": 2**23, "max.partition.fetch.bytes": 2**23}
    deployment.start("--window", 32, trap=("budget", ""), properties=properties)
    deployment.finish(by_stream(events))

    # A marker takes an offset after each transaction, so the records of one are those with no gap between them.
    sizes = Counter()
    for index, record in enumerate(deployment.read(deployment.state)):
        sizes[record.offset() - index] += len(record.value() or b"") if record.key()[2] == 2 else 0
    assert sizes.total() > 2 * SMALL_BUDGET
    assert max(sizes.values()) < SMALL_BUDGET + CHUNK_BYTES


def test_a_stream_of_50000_columns_survives_a_restart_under_the_default_message_limit(deployment):
    values = np.random.default_rng(0).normal(size=(130, 50_000)).astype("<f4")
    values[100:, :12_500] += 5
    decoder = Decoder(IngestOptions(), Limits())
    uninterrupted = Pipeline("wide", Parameters(window=32), IngestOptions(), Limits())
    deployment.create(1, {"retention.ms": "-1"})
    for indices in (range(90), range(90, 130)):
        for index in indices:
            value, stamp = values[index].tobytes(), 1000 * (producers.START + index)
            deployment.send(value, "wide", headers=FLOATS, timestamp=stamp)
            uninterrupted.add(decoder.decode(value, b"wide", FLOATS, "", stamp)[0][1])
        deployment.flush()
        worker = deployment.start("--window", 32)
        deployment.wait(deployment.caught_up)
        # The group's offset passes the rows of a stream that is behind, but the lag counts them.
        deployment.wait(lambda worker=worker: worker.ready() and not worker.metric("consumer_lag"))
        worker.stop()

    with threadpool_limits(1):
        expected = by_stream(finding.event.model_dump_json() for finding in uninterrupted.flush())
    assert deployment.events() == expected
    store = Store(Place(deployment.state, 0), 0, {key: value for (_, key), value in deployment.stored().items()})
    manifest, snapshot = store.load("wide")
    assert manifest.chunks > 4
    assert sha256(snapshot).digest() == sha256(uninterrupted.snapshot()).digest()
