"""Exports in JSON: from Prometheus's API, CloudWatch, k6 and Home Assistant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from shiftlight._errors import InputError
from shiftlight._ingest.files.exports import k6
from shiftlight._ingest.files.exports.points import Points, Series, known_state

#: Adds one document's points.
Read = Callable[[Any, Points], None]
Time = Callable[[Any], int]


def recognise(first: Any, time_of: Time) -> tuple[str, Read] | None:
    """What a file with this first document is, and how to read its documents. `time_of` reads a stamp."""
    if not isinstance(first, dict):
        return None
    if is_answer(first) or (isinstance(first.get("metric"), dict) and _holds_samples(first)):
        return "Prometheus's JSON", read_prometheus
    if isinstance(first.get("Datapoints"), list):
        return "CloudWatch's statistics", lambda document, points: _read_statistics(document, points, time_of)
    if isinstance(first.get("MetricDataResults"), list):
        return "CloudWatch's metric data", lambda document, points: _read_metric_data(document, points, time_of)
    if k6.is_line(first):
        return "k6's results, pooled by the second", k6.Results().read_line
    if {"entity_id", "state", "last_changed"} <= first.keys():
        return "Home Assistant's history", _History(time_of).read
    return None


def checked(read: Read, document: Any, points: Points) -> None:
    """As `read`, but whatever is wrong with the document is an InputError."""
    try:
        read(document, points)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the field {error} is missing") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"a field has the wrong form ({str(error)[:100]})") from None


def is_answer(document: dict[str, Any]) -> bool:
    data = document.get("data", document)
    return (isinstance(data, dict) and data.keys() >= {"resultType", "result"}) or (
        document.get("status") == "error" and "errorType" in document
    )


def _holds_samples(result: dict[str, Any]) -> bool:
    return any(isinstance(result.get(name), list) for name in ("values", "value", "histograms"))


def read_prometheus(document: dict[str, Any], points: Points, name: str = "value") -> None:
    """An answer of the API, or one of its series. `name` is for series that have none, such as those of rate()."""
    if document.get("status") == "error":
        raise InputError(f"Prometheus answered with an error: {str(document.get('error'))[:500]}")
    data = document.get("data", document)
    if data.get("resultType", "matrix") not in ("matrix", "vector"):
        raise InputError(f"the answer is a {data['resultType']}, which holds no series")
    for result in [data] if "metric" in data else data["result"] or ():
        labels = {key: str(value) for key, value in result["metric"].items() if value is not None}
        series = Series(labels.pop("__name__", "") or name, tuple(sorted(labels.items())), kind="prometheus")
        if "timestamps" in result:  # VictoriaMetrics's export
            millis, values = np.array(result["timestamps"], float), np.array(result["values"], float).tolist()
        else:
            pairs = [result["value"]] if "value" in result else result.get("values", [])
            millis, values = np.array([at for at, _ in pairs], float) * 1000, [float(value) for _, value in pairs]
        if millis.shape != (len(values),) or not (np.abs(millis) < 2**63 / 10**6).all():
            raise InputError(f"the times of {series.name} are not seconds since 1970, one for each value")
        points.extend(series, (np.rint(millis).astype(np.int64) * 10**6).tolist(), map(float, values))
        if "histograms" in result or "histogram" in result:
            points.skipped = "native histograms are left out; query their histogram_quantile() or histogram_count()"


def _read_statistics(document: dict[str, Any], points: Points, time_of: Time) -> None:
    """From get-metric-statistics. The label shows in a column's name only if the file has several."""
    tags = (("metric", str(document.get("Label", ""))),)
    for point in document["Datapoints"]:
        time = time_of(point["Timestamp"])
        for name, value in (point | point.get("ExtendedStatistics", {})).items():
            if name not in ("Timestamp", "Unit", "ExtendedStatistics"):
                points.add(Series(name, tags), time, _number(value))


def _read_metric_data(document: dict[str, Any], points: Points, time_of: Time) -> None:
    for result in document["MetricDataResults"]:
        series = Series(str(result.get("Label") or result["Id"]), (("id", str(result.get("Id", ""))),))
        for stamp, value in zip(result["Timestamps"], result["Values"], strict=True):
            points.add(series, time_of(stamp), _number(value))


def _number(value: Any) -> float | str:
    return value if isinstance(value, str) else math.nan if value is None else float(value)


class _History:
    """In a minimal response, only an entity's first state names it."""

    def __init__(self, time_of: Time) -> None:
        self._time_of, self._entity = time_of, ""

    def read(self, state: dict[str, Any], points: Points) -> None:
        self._entity = str(state.get("entity_id", self._entity))
        time = self._time_of(state.get("last_updated") or state["last_changed"])
        points.add(Series(self._entity), time, known_state(str(state["state"])))
