"""What OTLP's sources, deltas and restarts mean, and that one service's data spoils no other's."""

import json

import pytest
from google.protobuf import json_format
from opentelemetry.sdk.metrics import export as otel

from shiftlight._errors import InputError
from shiftlight._ingest.formats import otlp_json
from tests.ingest import producers
from tests.ingest.reading import SECOND, assemble, cells_of, items_of, read

TIME = producers.START * SECOND
DELTA, CUMULATIVE = otel.AggregationTemporality.DELTA, otel.AggregationTemporality.CUMULATIVE


def at(seconds):
    return TIME + round(seconds * SECOND)


def gauge(seconds, value=1, **attributes):
    return otel.Gauge([otel.NumberDataPoint(attributes, 0, at(seconds), value)])


def total(start, end, value, temporality=DELTA):
    return otel.Sum([otel.NumberDataPoint({}, 0 if start is None else at(start), at(end), value)], temporality, True)


def message(metrics, scope="tests", **resource):
    request = producers.otlp_request({"service.name": "shop", **resource}, metrics)
    request.resource_metrics[0].scope_metrics[0].scope.name = scope
    return request.SerializeToString()


def rows(messages, **options):
    found, counts = assemble([item for value in messages for _, item in items_of(value, **options)], **options)
    assert counts.duplicate == counts.late == 0
    return cells_of(found)


def test_two_resources_with_one_metric_get_a_column_each():
    messages = [message({"q": gauge(t, len(db), a="b")}, db=db, os="linux") for t in (0, 10) for db in ("x", "yy")]
    assert rows(messages) == [{"q{a=b,db=x}": 1, "q{a=b,db=yy}": 2}] * 2


def test_a_scope_that_joins_later_leaves_the_first_its_name():
    messages = [message({"q": gauge(0)}), message({"q": gauge(10)}), message({"q": gauge(10, 2)}, "other")]
    messages.append(message({"q": gauge(20, 2)}, "other"))
    assert rows(messages) == [{"q": 1}, {"q": 1, "q{otel.scope.name=other}": 2}, {"q{otel.scope.name=other}": 2}]


def test_a_restarted_process_keeps_its_columns():
    assert rows(message({"q": gauge(t, t)}, pid=t // 20) for t in range(0, 60, 10)) == [
        {"q": t} for t in range(0, 60, 10)
    ]


@pytest.mark.parametrize("start", [lambda end: None, lambda end: end - 1, lambda end: end - 1e-3])
@pytest.mark.parametrize("each_second", [1, 8])
def test_deltas_are_a_rate_over_the_row_whatever_their_own_spans(start, each_second):
    ends = [-5 + (index + 0.5) / each_second for index in range(30 * each_second)]
    messages = [message({"g": gauge(-10)}), *(message({"n": total(start(end), end, 1)}) for end in ends)]
    assert [row["n"] for row in rows(messages, interval=10)[1:]] == pytest.approx([each_second] * 3, rel=0.1)


def test_an_idle_delta_is_zero():
    amounts = [20, None, None, 30, None]
    messages = [
        message({"g": gauge(10 * row)} | ({"n": total(10 * row - 10, 10 * row, amount)} if amount else {}))
        for row, amount in enumerate(amounts)
    ]
    assert [row["n"] for row in rows(messages)] == [2, 0, 0, 3, 0]


def test_a_slow_delta_is_missing_between_its_points_and_zero_once_overdue():
    messages = [
        message({"g": gauge(t), "h": gauge(t)} | ({"n": total(t - 30, t, 60)} if t in (0, 30, 60) else {}))
        for t in range(0, 140, 10)
    ]
    assert [row.get("n") for row in rows(messages)] == [2, None, None] * 3 + [None, 0, None, None, 0]


def test_a_new_start_is_a_reset_even_if_the_total_is_higher():
    points = [(-50, 0, 5), (-50, 10, 10), (12, 20, 40), (12, 30, 45)]
    assert [row["n"] for row in rows(message({"n": total(*point, CUMULATIVE)}) for point in points)] == [5, 10, 50, 55]


def test_a_start_that_only_wavers_is_no_reset():
    points = [(-50, 0, 5), (-49.5, 10, 10), (-50.2, 20, 15), (-49.9, 30, 20)]
    assert [row["n"] for row in rows(message({"n": total(*point, CUMULATIVE)}) for point in points)] == [5, 10, 15, 20]


def test_a_histogram_s_mean_across_a_reset():
    def histogram(start, end, count, summed):
        point = otel.HistogramDataPoint({}, at(start), at(end), count, summed, [count, 0], [10], 0, 0)
        return message({"h": otel.Histogram([point], CUMULATIVE)})

    points = [(-50, 0, 10, 900), (-50, 10, 11, 902), (12, 20, 13, 26), (12, 30, 14, 28)]
    assert [row["h.mean"] for row in rows(histogram(*point) for point in points)] == [None, 2, 2, 2]


def test_long_or_broken_attributes_spoil_nothing():
    odd = [message({"q": gauge(0, sql="x" * 1100 + end)}, **{"host.name": "h" * 2000}) for end in "ab"]
    broken = message({"q": gauge(0, user="abc")}).replace(b"abc", b"a\xffc")
    (long_name, _, cells), (stream, _, others) = read(b"".join([*odd, broken]))
    assert (len(long_name), [len(name) for name in cells]) == (1024, [1024, 1024])
    assert (stream, others) == ("shop", {"q{user=a\ufffdc}": 1})


def test_an_exemplar_with_an_array_spoils_nothing():
    document = json.loads(producers.otlp_json_of(producers.otlp_request({}, {"g": gauge(0)})))
    value = {"arrayValue": {"values": [{"arrayValue": {"values": [{"stringValue": "x"}]}}]}}
    point = document["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]["gauge"]["dataPoints"][0]
    point["exemplars"] = [{"filteredAttributes": [{"key": "k", "value": value}], "asInt": "1"}]
    assert read(document) == [("topic", TIME, {"g": 1})]


def test_a_bare_nan_in_json_spoils_nothing():
    text = producers.otlp_json_of(producers.otlp_request({}, {"g": gauge(0, 0.5), "h": gauge(0, 2.5)}))
    assert read(text.replace(b"0.5", b"NaN")) == [("topic", TIME, {"g": None, "h": 2.5})]


def test_attributes_of_every_type():
    point = gauge(0, a=[1, -2], b=False, c=0.5, d={"k": "v"}, e=b"\x01")
    assert read(message({"g": point})) == [("shop", TIME, {"g{a=1,-2,b=false,c=0.5,d=k:v,e=01}": 1})]


@pytest.mark.parametrize("spelling", [{}, {"preserving_proto_field_name": True, "use_integers_for_enums": True}])
def test_json_gives_the_protobuf_that_it_was_made_of(spelling):
    buckets, attributes = otel.Buckets(-1, [1, 0, 2**60]), {"a": [1, -2], "b": False, "d": {"k": "é"}, "e": b"\xfb\xff"}
    point = otel.ExponentialHistogramDataPoint({}, 1, 2, 403, 4.0, -1, 1, buckets, buckets, 0, 0, 0)
    metrics = {
        "g": gauge(0.5, -float("inf"), **attributes),
        "n": otel.Sum([otel.NumberDataPoint({}, 1, 2, -(2**63))], DELTA, True),
        "h": otel.Histogram([otel.HistogramDataPoint({}, 1, 2, 3, 4.0, [1, 2], [0.5], 0, 0)], CUMULATIVE),
        "e": otel.ExponentialHistogram([point], DELTA),
    }
    request = producers.otlp_request({"service.name": "shop"}, metrics)
    assert otlp_json.as_protobuf(json_format.MessageToDict(request, **spelling)) == request.SerializeToString()


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        ({"name": 5}, "name cannot be 5"),
        ({"gauge": {"dataPoints": [{"asInt": "1.5"}]}}, "asInt cannot be '1.5'"),
        ({"gauge": {"dataPoints": [7]}}, r"dataPoints cannot be \[7\]"),
        ({"gauge": {"dataPoints": [{"timeUnixNano": "-1"}]}}, "out of range"),
    ],
)
def test_json_of_the_wrong_type_is_refused(metric, cause):
    with pytest.raises(InputError, match=cause):
        read({"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]})
