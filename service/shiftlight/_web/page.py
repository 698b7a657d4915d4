"""A view as one HTML document, with no script and nothing to fetch."""

import math
import re
from collections import Counter
from datetime import UTC, datetime
from functools import cache

import jinja2

from shiftlight._events import moment
from shiftlight._status import Status
from shiftlight._web import plot
from shiftlight._web.view import View

#: What a worker's page shows at once; the search finds the rest. A report has no search, so it shows all.
SHOWN_STREAMS, SHOWN_CHANGES = 100, 20

_URGENCY = {"changing": 0, "warming": 1, "watching": 2}
# Control characters, and those that reverse the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def render(view: View, search: str = "", follow: bool = False) -> bytes:
    """`search` keeps the stream of that name, or else the streams whose names contain it."""
    names = {status.stream for status in view.statuses} | {record.change.stream for record in view.records}
    found = {search} if search in names else {name for name in names if search.casefold() in name.casefold()}
    statuses = sorted((status for status in view.statuses if status.stream in found), key=_most_urgent_first)
    records = [record for record in view.records if record.change.stream in found]
    changing = {status.stream for status in view.statuses if status.phase == "changing"}
    html = _template().render(
        worker=view.worker,
        search=search,
        follow=follow,
        now=datetime.now(UTC),
        phases=Counter(status.phase for status in view.statuses),
        rows=sum(status.rows for status in view.statuses),
        changing=changing,
        statuses=statuses,
        records=records,
        change_count=len(view.records),
        shown_streams=SHOWN_STREAMS if view.worker else len(statuses),
        shown_changes=SHOWN_CHANGES if view.worker else len(records),
    )
    return html.encode()


def _most_urgent_first(status: Status) -> tuple[int, int, str]:
    return _URGENCY[status.phase], -(status.last_change_time or 0), status.stream


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("shiftlight._web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(text=_text, number=_number, when=_when, moment=moment, whole="{:,}".format)
    environment.globals.update(plot=plot)
    return environment.get_template("page.html")


def _text(text: str) -> str:
    """Users' text, with what a browser would hide spelt out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _number(value: float | str | None, beside: float | str | None = None) -> str:
    """Three digits, or as many as tell `value` from the one `beside` it."""
    if value is None or isinstance(value, str):
        return "none" if value is None else _text(value)
    digits = 3
    if isinstance(beside, float | int) and beside != value and math.isfinite(value):
        digits = next((count for count in range(3, 17) if f"{value:.{count}g}" != f"{beside:.{count}g}"), 17)
    if 1e6 <= abs(value) < 1e15:
        power = min(int(math.log10(abs(value))) // 3, 4)
        return f"{float(f'{value:.{digits}g}') / 1000**power:,.{max(digits, 4)}g}{'MGT'[power - 2]}"
    if 1000 <= abs(value) < 1e6 and digits <= len(f"{abs(value):.0f}"):
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _when(time: datetime | None) -> str:
    return "" if time is None else time.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S")
