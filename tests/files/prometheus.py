"""A real Prometheus that holds three generated weeks, and a stand-in that misbehaves on demand."""

import json
import threading
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

from tests.deploy.programs import address_of, program, run, running, until

STEP, DAY = 300, 86400
#: A Monday.
START = 1772409600
END = START + 21 * DAY
OUTAGE = START + 17 * DAY + 13 * 3600
LABELS = {"job": "shop", "instance": "web-1:9100"}
STREAM = "shop/web-1:9100"
BUCKETS = {"0.05": 0.3, "0.1": 0.75, "0.25": 0.97, "0.5": 0.999, "+Inf": 1.0}


def shop(days=22):
    """A service with a daily cycle and a backup at 02:00. It has one outage, and no backup on its 22nd night."""
    rng, times = np.random.default_rng(0), np.arange(START, START + days * DAY, STEP)
    hour = times % DAY / 3600
    load = (1.2 - np.cos((hour - 3) / 24 * 2 * np.pi)) * np.where((times >= OUTAGE) & (times < OUTAGE + 6 * 3600), 0, 1)
    backup = (hour >= 2) & (hour < 2.5) & (times < END)
    columns = {
        "cpu": (10 + 20 * load + rng.normal(0, 1, len(times))).round(2),
        "disk_write": (5 + 80 * backup + rng.normal(0, 0.5, len(times))).round(2),
        "queue": (rng.normal(50, 2, len(times)) + 500 * (load == 0)).round(),
        "requests_total": rng.poisson(20 * STEP * load).cumsum(),
    }
    return pd.DataFrame(columns, pd.Index(times, name="time"))


def latency(times):
    """A histogram's series, by name and labels."""
    rng = np.random.default_rng(1)
    counts = rng.multinomial(rng.poisson(3000, len(times)), np.diff([0, *BUCKETS.values()])).cumsum(0).cumsum(1)
    series = {("latency_seconds_bucket", (("le", le),)): counts[:, at] for at, le in enumerate(BUCKETS)}
    total = (np.diff(counts[:, -1], prepend=0) * rng.normal(0.09, 0.002, len(times))).cumsum().round(3)
    return series | {("latency_seconds_count", ()): counts[:, -1], ("latency_seconds_sum", ()): total}


def samples(start=START, stop=END):
    """The name, the labels, the time and the value of each sample, series after series."""
    frame = shop()
    for (name, labels), values in ({(name, ()): frame[name] for name in frame} | latency(frame.index)).items():
        for time, value in zip(frame.index, values.tolist(), strict=True):
            if start <= time < stop:
                yield name, LABELS | dict(labels), time, value


def openmetrics():
    spelled = (
        name + "{" + ",".join(f'{key}="{text}"' for key, text in labels.items()) + f"}} {value} {time}\n"
        for name, labels, time, value in samples()
    )
    return "".join(spelled) + "# EOF\n"


@contextmanager
def real_prometheus(folder):
    """Its URL. It refuses a query of more than 5,000 samples."""
    promtool, prometheus = program("promtool"), program("prometheus")
    (folder / "history.om").write_text(openmetrics())
    (folder / "prometheus.yml").write_text("global:\n  external_labels: {site: '007'}\n")
    blocks = ["tsdb", "create-blocks-from", "--max-block-duration=1000h", "openmetrics"]
    run(promtool, *blocks, folder / "history.om", folder / "data")
    flags = {
        "config.file": folder / "prometheus.yml",
        "storage.tsdb.path": folder / "data",
        "storage.tsdb.retention.time": "100y",
        "query.max-samples": 5000,
        "web.listen-address": "127.0.0.1:0",
    }
    with running(folder / "log", prometheus, *(f"--{flag}={value}" for flag, value in flags.items())) as process:
        url = f"http://{address_of(process)}"

        def is_ready():
            with suppress(OSError), urllib.request.urlopen(f"{url}/-/ready"):
                return True

        until(is_ready, "Prometheus")
        yield url


@contextmanager
def stand_in(answer):
    """Its URL, and the requests so far. `answer(request)` gives a status, a body and perhaps headers."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            requests.append({"path": url.path, "login": self.headers["Authorization"], **dict(parse_qsl(url.query))})
            status, body, *headers = answer(requests[-1])
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | dict(*headers)).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()
