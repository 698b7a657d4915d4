"""Histograms, and pods that come and go, from the message to the event."""

import json

import numpy as np
import pytest
from opentelemetry.sdk.metrics import export as otel

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.series import pooling_advice
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from tests.ingest import producers
from tests.ingest.fleets import DELTA, FAULT, fleet, histograms, scrape
from tests.ingest.reading import SECOND, assemble, cells_of


def items(messages, **options):
    decoder = Decoder(IngestOptions(**options), Limits())
    return [pair for value in messages for pair in decoder.decode(value, None, None, "topic", -1)]


def changes(messages, **options):
    pipeline = Pipeline("shop", Parameters(window=50), IngestOptions(**options), Limits())
    for stream, item in items(messages, **options):
        assert stream == "shop"
        pipeline.add(item)
    return [finding.event for finding in pipeline.finish() if finding.event.type == "change"]


@pytest.mark.parametrize("kind", ["prometheus", "cumulative", "delta", "exponential", "exponential delta"])
def test_a_histogram_gives_each_row_s_own_mean_and_quantiles(kind):
    rng = np.random.default_rng(0)
    observations = [rng.lognormal(np.log(scale), 0.4, 3000) for scale in (0.03, 0.03, 0.2, 0.05)]
    rows, _ = assemble([item for _, item in items(histograms(kind, observations))])
    for cells, seen in zip(cells_of(rows)[1:], observations[1:], strict=True):
        assert len(cells) == 4
        assert cells["wait_seconds.mean"] == pytest.approx(seen.mean())
        assert cells["wait_seconds.p50"] == pytest.approx(np.quantile(seen, 0.5), rel=0.03)
        assert cells["wait_seconds.p99"] == pytest.approx(np.quantile(seen, 0.99), rel=0.08)
    assert rows[-1].units[rows[-1].columns.index("wait_seconds.p99")] == "s"


def test_a_quantile_is_as_prometheus_s_and_a_reset_or_a_quiet_row_gives_none():
    def counts(*totals):
        return {("h_bucket", bound): total for bound, total in zip((1, 2, "+Inf"), totals, strict=True)}

    totals = [(0, 0, 0), (20, 100, 100), (20, 100, 100), (20, 100, 200), (5, 5, 5), (15, 15, 15)]
    rows, _ = assemble([item for _, item in items(scrape(row, counts(*each)) for row, each in enumerate(totals))])
    assert [cells["h.p50"] for cells in cells_of(rows)] == [None, 1.375, None, 2, None, 0.5]


def test_a_sum_and_a_count_without_buckets_stay_columns():
    rows, _ = assemble([item for _, item in items([scrape(0, {"x_sum": 3, "x_count": 2})])])
    assert cells_of(rows) == [{"x_sum": 3, "x_count": 2}]


def test_a_slower_tail_is_blamed_on_p99():
    rng = np.random.default_rng(0)
    observations = [rng.lognormal(np.log(0.04), 0.3, 400) for _ in range(FAULT + 30)]
    for seen in observations[FAULT:]:
        seen[:10] = rng.normal(0.4, 0.02, 10)
    first, *_ = changes(histograms("delta", observations))
    assert FAULT <= first.sample_index < FAULT + 20
    assert first.dimensions[0].name == "wait_seconds.p99"


def rollout(row):
    replaced = min(10, max(0, (row - FAULT) // 2 + 1))
    return range(replaced, replaced + 10)


@pytest.mark.parametrize(
    "pods_at", [rollout, lambda row: range(10 if row < FAULT else 14)], ids=["rollout", "scale-up"]
)
def test_healthy_pods_come_and_go_quietly(pods_at):
    assert changes(fleet(pods_at), pool=("instance",)) == []


@pytest.mark.parametrize("seed", range(2))
def test_pods_that_are_scraped_at_their_own_moments_roll_out_quietly(seed):
    rng, timed = np.random.default_rng(seed), []
    offsets = rng.uniform(0, 10, 20)
    for documents in map(json.loads, fleet(rollout)):
        pod = int(documents[0]["labels"]["instance"].removeprefix("pod-"))
        time = round(1000 * (documents[0]["timestamp"] + offsets[pod] + rng.uniform(0, 0.02)))
        timed.append((time, json.dumps([document | {"timestamp": time} for document in documents]).encode()))
    assert changes([message for _, message in sorted(timed)], pool=("instance",)) == []


@pytest.mark.parametrize(
    ("pods_at", "bad"),
    [(rollout, lambda pod, row: pod >= 10), (lambda row: range(10), lambda pod, row: pod == 3 and row >= FAULT)],
    ids=["a bad rollout", "one bad pod"],
)
def test_bad_pods_are_found(pods_at, bad):
    first, *_ = changes(fleet(pods_at, bad), pool=("instance",))
    assert FAULT <= first.sample_index < FAULT + 15
    assert {"heap.max", "wait_seconds.p99", "errors_total"} & {dimension.name for dimension in first.dimensions}
    assert first.labels == {"job": "shop"}


def test_what_a_pool_s_columns_are():
    messages = fleet(lambda row: range(row // 5, row // 5 + 4), rows=24)
    rows, _ = assemble([item for _, item in items(messages, pool=("instance",))])
    cells = cells_of(rows)[-1]
    assert [cells.pop(name) for name in ("handled", "wait_seconds_count")] == pytest.approx([400, 400], rel=0.05)
    assert cells.pop("heap.max") > cells.pop("heap.mean") > 90
    assert [*cells] == ["errors_total", "wait_seconds.mean", "wait_seconds.p50", "wait_seconds.p99"]
    assert {"handled.mean", "handled.max"} <= {name for row in rows for name in row.replaces}


def test_otlp_instances_are_pooled_by_a_resource_s_attribute():
    def message(row, instance):
        end = (producers.START + 10 * row) * SECOND
        data = otel.Sum([otel.NumberDataPoint({}, end - 10 * SECOND, end, 50)], DELTA, True)
        return producers.otlp_request({"service.name": "shop", "service.instance.id": instance}, {"n": data})

    messages = [message(row, f"{row + pod}").SerializeToString() for row in range(4) for pod in range(3)]
    found = items(messages, pool=("service.instance.id",))
    assert {stream for stream, _ in found} == {"shop"}
    assert cells_of(assemble([item for _, item in found])[0]) == [{"n": 15}] * 4


def test_streams_that_die_young_get_the_flag_named():
    labels = [{"job": f"job-{index % 2}", "instance": f"pod-{index}"} for index in range(12)]
    assert pooling_advice(labels).endswith("together with --pool instance")
    assert pooling_advice(labels[:3]) is pooling_advice([{}] * 20) is None
