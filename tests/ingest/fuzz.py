"""Mutated messages for every reader. At length: `python -m tests.ingest.fuzz SECONDS [SEED]`."""

import copy
import json
import random
import sys
import time
from collections import Counter
from itertools import count

from opentelemetry.sdk.metrics import export as otel

from shiftlight._errors import InputError
from shiftlight._ingest import repartition
from shiftlight._ingest.assembly.assembler import Assembler
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.formats.line_protocol import whole_points
from shiftlight._ingest.items import Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._state.codec import pack, unpack
from tests.ingest import otlp_oracle, producers
from tests.ingest.fake_registry import running_registry
from tests.ingest.producers import Message
from tests.ingest.reading import rows_in

TOKENS = [
    *(bytes([byte]) for byte in b'{}[]",:=\\ \n\r\t#-.e0iu\0\x80\xff'),
    *(b"NaN", b"null", b"true", b"1e999", b"9" * 25, b"\\ud800", b"\xef\xbb\xbf", b"\xff\xfe", b"\xed\xa0\x80"),
]
VALUES = [
    None,
    True,
    -1,
    0,
    2**63,
    10**30,
    1e308,
    float("nan"),
    "",
    "x",
    "\ud800",
    "9" * 30,
    [],
    {},
    [[]],
    [{}],
    {"": {}},
]
KEYS = ["values", "rows", "columns", "times", "time", "stream", "metrics", "fields", "schema", "payload", "name", "sum"]


def corpus(registry_url):
    """By format, messages to start from."""
    values = producers.series(rows=6, columns=3)
    seeds = {name: encode("s", values) for name, encode in producers.FORMATS.items()}
    seeds["avro"] = producers.avro("s", values, registry_url)
    seeds["raw"] = [
        m._replace(headers=[*m.headers, ("shiftlight-width", b"3")]) for m in producers.raw_floats("s", values)
    ]
    seeds["table"] = [
        Message(b'{"columns": ["ts", "a", "b"], "rows": [[1, 2, "x"], [2, null, true]]}', b'{"id": "k"}'),
        Message(b'{"rows": [[1], [2]], "times": [1, "2026-01-01T00:00:00Z"]}\n{"values": [1, NaN]}', b'"k"'),
        Message(b'\0\0\0\0\x02{"a": {"b": [1, 2]}}', b'{"schema": {"type": "int8"}, "payload": 1}'),
    ]
    seeds["influx"].append(Message(b'# c\nd\\ x,host=a\\,b,t=u n=1i,u=2u,b=t,s="a\\"\n b" 1\r\n', None))
    seeds["influx"].append(
        Message(b'm a=-1.25e-7,b=98.99497487437186,c="12",d=0 1767225600123\nm a=1 1767225600', None)
    )
    seeds["telegraf"].append(Message(b'[{"name":"m","fields":{"a":1E+3,"s":"up\\n","t":true,"u":null}}]', None))
    point = otel.HistogramDataPoint({"a": [1, 2], "b": True}, 1, 2, 3, 4.0, [1, 2], [0.5], 0, 0)
    buckets = otel.Buckets(-1, [1, 0, 200])
    exponential = otel.ExponentialHistogramDataPoint({"c": 1.5}, 1, 2, 403, 4.0, 1, 1, buckets, buckets, 0, 0, 0)
    metrics = {
        "h": otel.Histogram([point], otel.AggregationTemporality.CUMULATIVE),
        "e": otel.ExponentialHistogram([exponential], otel.AggregationTemporality.DELTA),
        "n": otel.Sum([otel.NumberDataPoint({}, 1, 2, 3)], otel.AggregationTemporality.DELTA, True),
    }
    request = producers.otlp_request({"service.name": "s"}, metrics)
    seeds["otlp_protobuf"] += 3 * [Message(request.SerializeToString(), None)]
    seeds["otlp_json"] += 3 * [Message(producers.otlp_json_of(request), None)]
    return seeds


def mutate_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at, source = rng.randint(0, len(data)), rng.randint(0, len(data))
        new = rng.choice(
            [b"", rng.choice(TOKENS), rng.choice(TOKENS) * 20, rng.randbytes(1), data[source : source + 30]]
        )
        data[at : at + rng.choice([0, len(new), 1, 8])] = new
    return bytes(data)


def mutate_tree(rng, data):
    """Valid JSON with a member replaced, added or removed, which mutated bytes seldom give."""
    try:
        root = json.loads(data)
    except ValueError:
        return mutate_bytes(rng, data)
    nodes = [root]
    for node in nodes:
        nodes += [
            child for child in (node.values() if isinstance(node, dict) else node) if isinstance(child, dict | list)
        ]
    for node in rng.choices(nodes, k=rng.randint(1, 2)):
        places = [*node, rng.choice(KEYS)] if isinstance(node, dict) else range(len(node))
        if places:
            node[place := rng.choice(places)] = copy.deepcopy(rng.choice([*VALUES, rng.choice(nodes)]))
            if rng.random() < 0.2:
                del node[place]
    return json.dumps(root).encode()


def plain_decoder(options):
    """It leaves all text to the plain readers."""
    decoder = Decoder(options, Limits())
    decoder._scanner.read_text = decoder._row_scanner.read = lambda *_: None
    return decoder


def decode(decoder, message):
    return decoder.decode(message.value, message.key, message.headers, "topic", message.timestamp_ms)


def outcome(decoder, message):
    """Of a field that a point repeats, a scanner gives each value, and the plain readers only the last."""
    try:
        items = decode(decoder, message)
    except InputError as error:
        return str(error)
    return [(stream, rows_in(item), isinstance(item, Samples) and item.catalog.labels) for stream, item in items]


def take(decoder, assembler, message):
    """Whatever is accepted must survive each later step."""
    for stream, item in decode(decoder, message):
        assert stream
        name, again = repartition.decode(repartition.encode(stream, item))
        assert (name, rows_in(again)) == (stream, rows_in(item))
        if isinstance(item, Samples):
            assembler.add(item)
            for row in assembler.take_rows():
                rows_in(row)


def fuzz(seed, keep_going):
    """Raises unless each input is taken or refused with InputError. Gives counts by format and outcome."""
    rng, limits, outcomes = random.Random(seed), Limits(), Counter()
    with running_registry() as registry:
        seeds = corpus(registry.url)
        settings = [{"schema_registry": registry.url}, {"stream_by": ("host", "cpu.c00"), "time_column": "read_at"}]
        settings += [{"format": name} for name in ("json", "influx", "telegraf", "prometheus", "otlp", "connect")]
        decoders = [Decoder(IngestOptions(**options), limits) for options in settings]
        scanning, plain = Decoder(IngestOptions(), limits), plain_decoder(IngestOptions())
        assembler = Assembler(IngestOptions(), limits)
        for number in count():
            if not keep_going(number):
                break
            message = rng.choice(seeds[name := rng.choice(list(seeds))])
            message = message._replace(value=rng.choice([mutate_bytes, mutate_tree])(rng, message.value))
            if rng.random() < 0.1:
                headers = [(header, mutate_bytes(rng, text)) for header, text in message.headers or ()]
                message = message._replace(key=mutate_bytes(rng, message.key or b""), headers=headers)
            try:
                if name == "otlp_protobuf":
                    otlp_oracle.compare(scanning, message.value)
                else:
                    assert outcome(scanning, message) == outcome(plain, message)
                take(decoders[0] if rng.random() < 0.7 else rng.choice(decoders), assembler, message)
                outcomes[name, "taken"] += 1
            except InputError as error:
                str(error).encode()  # it goes into a header
                outcomes[name, "refused"] += 1
            except Exception as error:
                error.add_note(f"seed {seed}, input {number}: {message}")
                raise
            lines = message.value.decode(errors="replace").splitlines(keepends=True)
            assert "".join(point for _, point in whole_points(lines, limits)) == "".join(lines)
            if number % 500 == 0:
                Assembler.restore(unpack(pack(assembler.state())), IngestOptions(), limits).take_rows(finish=True)
                assembler = Assembler(IngestOptions(), limits)
    return outcomes


if __name__ == "__main__":
    end = time.monotonic() + float(sys.argv[1])
    counted = fuzz(int(sys.argv[2]) if sys.argv[2:] else 1, lambda _: time.monotonic() < end)
    print(
        f"{counted.total():,} inputs", *(f"{name} {how}: {n:,}" for (name, how), n in sorted(counted.items())), sep="\n"
    )
