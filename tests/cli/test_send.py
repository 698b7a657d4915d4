import json
import signal
import subprocess
import threading
import uuid
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from shiftlight import Detector
from shiftlight._cli import send
from shiftlight._cli.encoding import messages
from shiftlight._errors import InputError
from shiftlight._ingest.assembly.gather import join
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.files.block import Block
from shiftlight._ingest.items import columns_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.follower import follow
from shiftlight._kafka.options import KafkaOptions
from shiftlight._limits import Limits
from shiftlight._rows import Rows
from tests.cli.running import WINDOW, shifted, started

ODD = np.array([[0.1, np.inf, np.nan], [1e308, -np.inf, np.nan], [5e-324, np.nan, 7.0]] * 7)
TEXTS = {2: ['a"b\n<é>', "true", None] * 7}
TIMES = np.arange(-3, 18) * 1_000_001_000


def contents(rows):
    block = Block(rows, range(len(rows.values)))
    cells = zip(*([(name, repr(cell)) for cell in block.column(name)] for name in block.names), strict=True)
    return list(zip(cells, [None] * len(rows.values) if rows.times is None else rows.times.tolist(), strict=True))


@pytest.mark.parametrize("most_rows", [1, 4, 1000])
@pytest.mark.parametrize(
    "rows",
    [
        Rows(None, ODD),
        Rows(None, shifted(dtype=np.float32)),
        Rows(None, ODD, TIMES),
        Rows(("a.b", "stream", "values"), ODD, TIMES, TEXTS),
        Rows(("time", "ts", "é"), ODD, None, TEXTS),
    ],
)
def test_the_service_reads_back_exactly_what_is_sent(rows, most_rows):
    decoder, got = Decoder(IngestOptions(), Limits()), []
    for message in messages(rows, 300, most_rows):
        assert len(message.value) <= 300
        assert message.rows <= most_rows
        ((stream, item),) = decoder.decode(message.value, b"key", message.headers, "topic", -1)
        assert stream == "key"
        got += [row for part in join([item], columns_of(item)) for row in contents(part)]
    assert got == contents(rows)


def test_a_row_too_wide_for_a_message_names_the_remedy():
    with pytest.raises(InputError, match=r"max\.message\.bytes"):
        list(messages(Rows(None, np.zeros((2, 100))), 300, 10))


def test_the_pace_holds_the_rate_and_saves_up_no_burst(monkeypatch):
    class Clock:
        now = 1000.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(send, "time", clock := Clock())
    pace = send._Pace(50)
    for pause in (0, 60):
        start = clock.now = clock.now + pause
        for _ in range(101):
            pace.wait(5)
        assert clock.now - start == pytest.approx(10, abs=0.11)


def test_send_serve_and_tail_give_the_events_of_detect(cli, broker):
    name = f"cli-{uuid.uuid4().hex[:8]}"
    broker.create_topic(name, 3)
    np.save("raw.npy", raw := shifted(1, dtype=np.float32))
    times = pd.date_range("2026-03-01", periods=8 * WINDOW, freq="1500ms", name="when")
    frame = pd.DataFrame(shifted(2), times).add_prefix("é ").assign(state=["up", "down"] * 4 * WINDOW)
    frame.iloc[::9, 7] = np.nan
    pd.concat([frame.assign(stream="a"), frame.assign(stream="b")]).sort_index().to_csv("two.csv")
    fields = (",".join(f"f{at}={value}" for at, value in enumerate(row)) for row in shifted(3, rows=9 * WINDOW))
    Path("p.lp").write_text("".join(f"m,host=h {row} {1767225600 + 60 * at}\n" for at, row in enumerate(fields)))
    files = ["raw.npy", "two.csv", "p.lp"]
    # The service cannot know that the last rows of samples are whole.
    expected = [event for event in cli("detect", *files, "--window", WINDOW).events if event["sample_index"] < 440]
    assert {event["stream"] for event in expected} == {"raw", "a", "b", "h"}

    kafka = {"SHIFTLIGHT_BOOTSTRAP": broker.bootstrap, "SHIFTLIGHT_OUTPUT_TOPIC": f"{name}.out"}
    flags = ["--input-topic", name, "--group", name, "--window", WINDOW, "--listen", "127.0.0.1:0"]
    with started("serve", *flags, env=kafka) as service, started("tail", env=kafka) as tail:
        assert cli("send", *files, "--bootstrap", broker.bootstrap, "--input-topic", name).status == 0
        got = [json.loads(line) for line in islice(tail.stdout, len(expected))]
        service.send_signal(signal.SIGTERM)
        tail.send_signal(signal.SIGINT)
        assert (service.wait(), tail.wait()) == (0, 0)

    def by_id(events):
        return {event["id"]: event for event in events}

    # Rows without a time take the Kafka record's, and the baseline goes by time.
    (sent_at,) = {datetime.fromisoformat(event["time"]) for event in got if event["stream"] == "raw"}
    stamped = Detector(stream="raw", window=WINDOW).update_many(pd.DataFrame(raw, [sent_at] * len(raw)))
    assert by_id(got).keys() == by_id(expected).keys()
    assert by_id(got) == by_id(expected) | by_id(json.loads(event.model_dump_json()) for event in stamped)


def test_the_demos_feed_reaches_a_real_broker(broker):
    name = f"cli-{uuid.uuid4().hex[:8]}"
    flags = ["--bootstrap", broker.bootstrap, "--input-topic", name]
    with started("demo", "--feed", *flags, stdout=subprocess.DEVNULL) as feed:
        with closing(follow(KafkaOptions(broker.bootstrap), name, threading.Event(), from_start=True)) as values:
            assert "cpu_percent" in json.loads(next(values))["values"]
        feed.terminate()
        assert feed.wait() == 0
