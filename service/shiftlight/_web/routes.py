"""What each path answers."""

from collections.abc import Callable
from http import HTTPStatus

import orjson

from shiftlight._events import moment
from shiftlight._status import Status
from shiftlight._web import metrics, page
from shiftlight._web.history import Record
from shiftlight._web.server import Reply, Routes
from shiftlight._web.view import View, WorkerStatus


def routes(view: Callable[[], View], worker: Callable[[], WorkerStatus], series: metrics.Metrics) -> Routes:
    return {
        "/": lambda query: Reply(
            page.render(view(), search=query.get("stream", ""), follow="follow" in query), "text/html; charset=utf-8"
        ),
        "/metrics": lambda _: Reply(series.exposition(view()), metrics.CONTENT_TYPE),
        "/healthz": lambda _: _verdict(worker().alive, "the loop has stopped turning"),
        "/readyz": lambda _: _verdict(worker().ready, "connecting or restoring"),
        "/api/streams": lambda _: _json([_stream(each) for each in sorted(view().statuses, key=lambda s: s.stream)]),
        "/api/changes": lambda _: _json([_change(record) for record in view().records]),
    }


def _verdict(good: bool, otherwise: str) -> Reply:
    return Reply(b"ok\n") if good else Reply(f"{otherwise}\n".encode(), status=HTTPStatus.SERVICE_UNAVAILABLE)


def _json(items: list[dict[str, object]]) -> Reply:
    options = orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    return Reply(orjson.dumps(items, option=options), "application/json")


def _stream(status: Status) -> dict[str, object]:
    return {
        "stream": status.stream,
        "phase": status.phase,
        "progress": status.progress,
        "rows": status.rows,
        "columns": status.columns,
        "score": status.score,
        "last_sample_time": moment(status.last_sample_time),
        "last_change_time": moment(status.last_change_time),
    }


def _change(record: Record) -> dict[str, object]:
    return record.change.model_dump(mode="json") | {"outcome": record.settled.outcome if record.settled else None}
