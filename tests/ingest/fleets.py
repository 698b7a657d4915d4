"""Histograms and pods, as messages."""

import json

import numpy as np
from opentelemetry.sdk.metrics import export as otel

from tests.ingest import producers

SECOND = 10**9
BOUNDS = [0.01 * 1.25**power for power in range(25)]
DELTA, CUMULATIVE = otel.AggregationTemporality.DELTA, otel.AggregationTemporality.CUMULATIVE
FAULT = 200


def scrape(row, values, **labels):
    """`values` maps a name, or a name and a bound, to a value."""
    documents = []
    for key, value in values.items():
        name, bound = key if isinstance(key, tuple) else (key, None)
        own = {"__name__": name, "job": "shop", **labels} | ({"le": str(bound)} if bound else {})
        documents.append({"labels": own, "timestamp": producers.START + 10 * row, "value": str(value)})
    return json.dumps(documents).encode()


def buckets(seen):
    counts = {("wait_seconds_bucket", bound): int((seen <= bound).sum()) for bound in BOUNDS}
    totals = {"wait_seconds_sum": float(seen.sum()), "wait_seconds_count": len(seen)}
    return totals | counts | {("wait_seconds_bucket", "+Inf"): len(seen)}


def as_otlp(row, seen, temporality, exponential):
    end = (producers.START + 10 * row) * SECOND
    head = {}, end - 10 * SECOND if temporality == DELTA else 1, end, len(seen), float(seen.sum())
    if exponential:
        indices = np.ceil(np.log2(seen) * 8).astype(int) - 1
        positive = otel.Buckets(int(indices.min()), np.bincount(indices - indices.min()).tolist())
        point = otel.ExponentialHistogramDataPoint(*head, 3, 0, positive, otel.Buckets(0, []), 0, 0, 0)
        data = otel.ExponentialHistogram([point], temporality)
    else:
        counts = np.bincount(np.searchsorted(BOUNDS, seen), minlength=len(BOUNDS) + 1).tolist()
        data = otel.Histogram([otel.HistogramDataPoint(*head, counts, BOUNDS, 0, 0)], temporality)
    request = producers.otlp_request({"service.name": "shop"}, {"wait_seconds": data})
    request.resource_metrics[0].scope_metrics[0].metrics[0].unit = "s"
    return request.SerializeToString()


def histograms(kind, observations):
    for row, seen in enumerate(observations):
        so_far = np.concatenate(observations[: row + 1])
        if kind == "prometheus":
            yield scrape(row, buckets(so_far))
        else:
            yield as_otlp(row, *((seen, DELTA) if "delta" in kind else (so_far, CUMULATIVE)), "exponential" in kind)


def fleet(pods_at, bad=lambda pod, row: False, rows=FAULT + 60):
    """Pods that share a steady load. A pod's first scrape has part of an interval's work, and its last misses some."""
    rng, totals = np.random.default_rng(0), {}
    for row in range(rows):
        pods = pods_at(row)
        leaving = set(pods_at(row - 1)) - set(pods)
        shares = {
            pod: 1 if pod in totals and pod in pods else rng.uniform(0.1, 0.9) for pod in sorted({*pods, *leaving})
        }
        for pod in pods:
            ill, served = bad(pod, row), rng.poisson(4000 * shares[pod] / sum(shares.values()))
            gains = buckets(rng.lognormal(np.log(0.4 if ill else 0.04), 0.3, served))
            gains |= {"errors_total": rng.binomial(served, 0.3 if ill else 0.01), "handled": served}
            totals[pod] = {key: totals.get(pod, {}).get(key, 0) + gain for key, gain in gains.items()}
            yield scrape(row, totals[pod] | {"heap": rng.normal(500 if ill else 100, 3)}, instance=f"pod-{pod}")
