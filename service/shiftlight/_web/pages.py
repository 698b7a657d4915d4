"""What each of a worker's pages shows."""

import time
from collections import Counter
from collections.abc import Callable
from http import HTTPStatus

import numpy as np

from shiftlight._status import Inspection, Status
from shiftlight._web import markup
from shiftlight._web.cards import Card, cards, matcher, paged
from shiftlight._web.questions import Questions
from shiftlight._web.series import Series
from shiftlight._web.server import Reply, Request
from shiftlight._web.view import Rejection, View

#: How many stand on one page.
CARDS, STREAMS_ASIDE, STREAMS, COLUMNS, MEMBERS = 20, 12, 100, 20, 100
#: A stream whose latest row is older is shown as silent. ShiftlightStreamSilent waits as long.
SILENT_SECONDS = 600

_URGENCY = ("changing", "silent", "warming", "watching")


def home(view: View, request: Request) -> Reply:
    query, wanted = request.query, _search(view, request)
    every = cards(view, wanted)
    state, severity = query.get("state", "").strip(), query.get("severity", "").strip()
    chosen = [card for card in every if state in ("", card.state) and severity in ("", card.severity)]
    statuses = _statuses(view, wanted)
    return _page(
        "home.html",
        view,
        request,
        cards=paged(chosen, CARDS, query),
        unfiltered=len(every),
        statuses=statuses[:STREAMS_ASIDE],
        status_count=len(statuses),
        rejections=_rejections(view, wanted),
    )


def streams(view: View, request: Request) -> Reply:
    wanted, phase = _search(view, request), request.query.get("phase", "")
    statuses = [status for status in _statuses(view, wanted) if phase in ("", phase_of(status))]
    shown = paged(statuses, STREAMS, request.query)
    return _page("streams.html", view, request, statuses=shown, rejections=_rejections(view, wanted))


def change(view: View, request: Request) -> Reply:
    id = request.name.strip()
    for group, entries in view.ledger.incidents():
        for entry in entries:
            if entry.gist.id == id:
                card, members = Card.of(group, entries, view), paged(entries, MEMBERS, request.query)
                return _page("change.html", view, request, entry=entry, card=card, members=members)
    return _page("change.html", view, request, HTTPStatus.NOT_FOUND, entry=None, id=id)


def stream(view: View, request: Request, questions: Questions) -> Reply:
    name = request.name or request.query.get("name", "")
    status, holder = view.holders.get(name, (None, None))
    inspection = questions.ask(name, lambda detector: detector.inspect()) if holder is view.own else None
    changes = cards(view, name.__eq__)
    rejections = [each for each in _rejections(view, name.__eq__) if each.stream is not None or status is None]
    return _page(
        "stream.html",
        view,
        request,
        HTTPStatus.OK if status or changes else HTTPStatus.NOT_FOUND,
        name=name,
        status=status,
        holder=holder,
        inspection=inspection,
        cards=changes[:CARDS],
        card_count=len(changes),
        rejections=rejections,
        **(_columns(name, inspection, request, questions) if inspection else {}),
    )


def phase_of(status: Status) -> str:
    silent = status.last_sample_time is not None and time.time() - status.last_sample_time / 1e9 > SILENT_SECONDS
    return "silent" if silent and status.phase != "changing" else status.phase


def _columns(stream: str, inspection: Inspection, request: Request, questions: Questions) -> dict[str, object]:
    """One page of the columns that match, the nearest to an alarm first. Only those are fetched and drawn."""
    names = inspection.names
    wanted = matcher(request.query.get("column", ""), ())
    order = np.argsort(-np.nan_to_num(inspection.scores, nan=-1), kind="stable").tolist()
    signals = paged([signal for signal in order if wanted(names[signal])], COLUMNS, request.query)
    shown = [names[signal] for signal in signals.items]
    trace = questions.ask(stream, lambda detector: detector.recent(shown)) if shown else None
    return {
        "signals": signals,
        "series": trace and Series.of(trace).thinned(),
        "ignored": paged([each for each in inspection.ignored.items() if wanted(each[0])], STREAMS, {}),
        "cycles": Counter(cycle for cycles in inspection.cycles for cycle in cycles),
    }


def _search(view: View, request: Request) -> Callable[[str], bool]:
    return matcher(request.query.get("stream", ""), view.holders)


def _statuses(view: View, wanted: Callable[[str], bool]) -> list[Status]:
    found = [status for name, (status, _) in view.holders.items() if wanted(name)]
    return sorted(found, key=lambda s: (_URGENCY.index(phase_of(s)), -(s.last_change_time or 0), s.stream))


def _rejections(view: View, wanted: Callable[[str], bool]) -> list[Rejection]:
    """The latest first, with those that name no stream: they may be the wanted one's."""
    every = (each for roster in (view.own, *view.others) for each in reversed(roster.rejections))
    return [each for each in every if each.stream is None or wanted(each.stream)]


def _page(template: str, view: View, request: Request, code: HTTPStatus = HTTPStatus.OK, **values: object) -> Reply:
    phases = Counter(phase_of(status) for status, _ in view.holders.values())
    common = {"view": view, "root": request.root, "query": request.query, "now": time.time(), "phase_of": phase_of}
    return Reply(markup.render(template, phases=phases, **common, **values), "text/html; charset=utf-8", code)
