"""Kafka, a worker, Prometheus and Alertmanager, all real, with the files of deploy/."""

import json
import math
import re
import sys
import time
from contextlib import ExitStack
from urllib.parse import urlencode

import numpy as np
import yaml
from confluent_kafka import Producer

from tests.deploy.programs import ROOT, address_of, own_topics, program, running, until
from tests.deploy.receivers import alertmanager, webhook
from tests.web.samples import get

DEPLOY = ROOT / "deploy"
CHANGED = '<script>a"b\n'
BOARD = json.loads((DEPLOY / "grafana/dashboards/shiftlight.json").read_text())
ALL = next(variable["allValue"] for variable in BOARD["templating"]["list"] if variable["name"] == "stream")
#: As Grafana would fill them in.
VARIABLES = {"$job": "shiftlight", "$stream": ALL, "$__rate_interval": "10m", "$__range": "30m"}


def prometheus(folder, worker, alertmanager):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alertmanager]
    del config["scrape_configs"][1:]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [worker]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"]
    flags += ["--web.listen-address=127.0.0.1:0", "--rules.alert.resend-delay=1s"]
    return running(folder / "prometheus.log", program("prometheus"), *flags)


def values(address, expr, instant=True):
    """The numbers that a query gives, now or over the last minutes."""
    for name, value in VARIABLES.items():
        expr = expr.replace(name, value)
    span = {} if instant else {"start": time.time() - 300, "end": time.time(), "step": 1}
    status, body = get(
        f"http://{address}/api/v1/query{'' if instant else '_range'}?{urlencode(span | {'query': expr})}"
    )
    if status == 503:  # still starting
        return []
    assert status == 200, body
    points = [
        point for series in json.loads(body)["data"]["result"] for point in series.get("values") or [series["value"]]
    ]
    return [float(value) for _, value in points if math.isfinite(float(value))]


def dashboard_queries():
    """(expression, whether it is an instant query) for each panel, annotation and variable."""
    for panel in BOARD["panels"]:
        if panel["type"] != "row":
            assert panel["targets"], panel["title"]
            yield from ((target["expr"], target["instant"]) for target in panel["targets"])
    yield from ((marks["expr"], False) for marks in BOARD["annotations"]["list"])
    for variable in BOARD["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            yield f'{series} and on ({label}) {{__name__=~"shiftlight_.*", {label}!=""}}', True


def test_a_change_reaches_the_webhook_and_every_panel_has_data(broker, tmp_path):
    environment = own_topics(broker)
    producer, noise = Producer({"bootstrap.servers": broker.bootstrap}), np.random.default_rng(0)

    def send(key, value):
        producer.produce(environment["SHIFTLIGHT_INPUT_TOPIC"], key=key, value=value)
        assert producer.flush(60) == 0

    def send_rows(stream, count, shift=0):
        rows = noise.normal(size=(count, 20))
        rows[:, 3] += shift
        send(stream, json.dumps({"columns": [f"c{j}" for j in range(20)], "rows": rows.tolist()}))

    with ExitStack() as stack:
        enter = stack.enter_context
        hook = enter(webhook())
        worker = enter(running(tmp_path / "serve.log", sys.executable, "-m", "shiftlight", "serve", env=environment))
        manager = enter(alertmanager(tmp_path, hook.url))
        address = address_of(enter(prometheus(tmp_path, address_of(worker), address_of(manager))))

        def firing(name, label):
            alerts = [alert["labels"] for body in hook.bodies for alert in body["alerts"]]
            return {labels.get(label) for labels in alerts if labels["alertname"] == name}

        until(lambda: values(address, "shiftlight_ready == 1"), "the worker to be ready")
        send_rows("calm", 700)
        send_rows(CHANGED, 700)
        until(lambda: values(address, 'shiftlight_streams{phase="watching"} == 2'), "the warm-up")
        assert values(address, 'ALERTS{alertstate="firing"}') == []

        send_rows(CHANGED, 50, shift=50)
        send("calm", "{not json")
        assert until(lambda: firing("ShiftlightStreamChanged", "stream"), "the change's alert") == {CHANGED}
        assert [firing("ShiftlightStreamChanged", label) for label in ("column", "direction")] == [{"c3"}, {"up"}]
        assert firing("ShiftlightStreamChanged", "severity") < {"minor", "major", "critical"}
        until(lambda: firing("ShiftlightMessagesRejected", "reason"), "the rejection's alert")

        queries = list(dashboard_queries())
        assert len(queries) > 20
        for expr, instant in queries:
            until(lambda query=(expr, instant): values(address, *query), f"data from {expr}", seconds=60)
