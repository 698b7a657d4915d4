import json
from os import getenv
from random import Random
from time import time

from confluent_kafka import Producer

kafka, gauss = Producer({"bootstrap.servers": getenv("SHIFTLIGHT_BOOTSTRAP", "localhost:9092")}), Random(0).gauss
start = int(time()) - 1500 * 60
for n in range(1500):
    cpu, latency = gauss(0.4 if n < 1490 else 0.95, 0.02), gauss(12 if n < 700 else 24, 1)
    row = {"time": start + 60 * n, "cpu": cpu, "latency_ms": latency}
    kafka.produce(getenv("SHIFTLIGHT_INPUT_TOPIC", "telemetry"), key="web-1", value=json.dumps(row))
raise SystemExit("Kafka did not take the rows" if kafka.flush(60) else 0)
