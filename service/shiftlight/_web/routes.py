"""What each path of a worker answers."""

import heapq
from collections.abc import Callable
from http import HTTPStatus

import orjson

from shiftlight._events import moment
from shiftlight._status import Inspection, Status
from shiftlight._web import metrics, pages
from shiftlight._web.ledger import Entry
from shiftlight._web.markup import stream_path
from shiftlight._web.questions import Questions
from shiftlight._web.server import Reply, Request, Routes
from shiftlight._web.view import View

RECENT_CHANGES = 200


def routes(view: Callable[[], View], questions: Questions, series: metrics.Metrics) -> Routes:
    return {
        "/": lambda request: pages.home(view(), request),
        "/streams": lambda request: pages.streams(view(), request),
        "/streams/*": lambda request: pages.stream(view(), request, questions),
        "/changes/*": lambda request: pages.change(view(), request),
        "/metrics": lambda _: Reply(series.exposition(view()), metrics.CONTENT_TYPE),
        "/api/streams": lambda _: _json([_status(s) for s in sorted(view().own.statuses, key=lambda s: s.stream)]),
        "/api/streams/*": lambda request: _one_stream(view(), request, questions),
        "/api/changes": lambda _: _json([_change(entry) for entry in _latest(view())]),
        "/api/changes/*": lambda request: _one_change(view(), request),
    }


def _json(value: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    options = orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    return Reply(orjson.dumps(value, option=options), "application/json", status)


def _latest(view: View) -> list[Entry]:
    return heapq.nlargest(RECENT_CHANGES, view.ledger.entries().values(), key=lambda entry: entry.order)


def _change(entry: Entry) -> dict[str, object]:
    return {**orjson.loads(entry.published), "outcome": entry.settled and entry.settled.outcome}


def _one_change(view: View, request: Request) -> Reply:
    if (entry := view.ledger.find(request.name)) is None:
        return _json({"error": " ".join(["No change has this id.", *view.gaps])}, HTTPStatus.NOT_FOUND)
    return _json(_change(entry) | {"settled": entry.settled and entry.settled.model_dump(mode="json")})


def _status(status: Status) -> dict[str, object]:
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


def _one_stream(view: View, request: Request, questions: Questions) -> Reply:
    name = request.name or request.query.get("name", "")
    if name not in view.holders:
        return _json({"error": " ".join(["No worker holds this stream.", *view.gaps])}, HTTPStatus.NOT_FOUND)
    status, holder = view.holders[name]
    if holder is not view.own:
        url = f"{holder.url}/api/{stream_path(name)}"
        reply = _json({"error": "Another worker holds this stream.", "url": url}, HTTPStatus.TEMPORARY_REDIRECT)
        return reply._replace(location=url)
    if (inspection := questions.ask(name, lambda detector: detector.inspect())) is None:
        return _json({"error": "The worker is busy, or the stream has just moved."}, HTTPStatus.SERVICE_UNAVAILABLE)
    rejected = {each.reason: each.total for each in holder.rejections if each.stream == name}
    mutes = [{"from": moment(start), "until": moment(end)} for start, end in inspection.mutes]
    found = {"columns": _columns(inspection), "ignored": inspection.ignored, "mutes": mutes, "rejected": rejected}
    return _json(_status(status) | found)


def _columns(inspection: Inspection) -> list[dict[str, object]]:
    signals = zip(inspection.names, inspection.types, inspection.scores.tolist(), inspection.cycles, strict=True)
    return [
        {"name": name, "type": kind, "score": score, "cycles": cycles, "jobs": inspection.jobs.get(name, ())}
        for name, kind, score, cycles in signals
    ]
