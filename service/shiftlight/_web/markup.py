"""The templates, and how they write names, numbers and times."""

import base64
import hashlib
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from urllib.parse import quote, urlencode

import jinja2
from markupsafe import Markup

from shiftlight._events import moment
from shiftlight._grouping.wording import describe, printable, span
from shiftlight._web import plot
from shiftlight._web.axis import WIDTH, Axis

_AFTER_A_JOINT = re.compile(r"(?<=[/_,={:])(?=[^/\d\W]|\")|(?<=\.)(?=[^\d\W])")


def render(template: str, **values: object) -> bytes:
    return _environment().get_template(template).render(values).encode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("shiftlight._web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(text=printable, name=_name, number=number, when=_when, whole="{:,}".format)
    environment.filters.update(moment=moment, span=span, stream_path=stream_path, path=lambda id: quote(id, safe=""))
    script = (files("shiftlight._web") / "templates/live.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals.update(plot=plot, Axis=Axis, WIDTH=WIDTH, describe=describe, address=_address)
    environment.globals.update(script=Markup(script), script_digest=digest)
    return environment


def stream_path(stream: str) -> str:
    """A browser would take a name of dots for a step up, however it is encoded."""
    return f"streams/{quote(stream, safe='')}" if stream.strip(".") else f"streams/?{urlencode({'name': stream})}"


def _address(query: Mapping[str, str], **changes: object) -> str:
    """This page's query with `changes`, from the first page unless they name another."""
    return "?" + urlencode({key: value for key, value in {**query, "page": None, **changes}.items() if value})


def _name(name: str) -> Markup:
    """A long name may wrap where its parts meet."""
    return Markup("<wbr>").join(_AFTER_A_JOINT.split(printable(name)))


def number(value: float | str | None, beside: float | str | None = None) -> str:
    """Three digits, or as many as tell `value` from the one `beside` it."""
    if value is None or isinstance(value, str):
        return "none" if value is None else printable(value)
    digits = 3
    if isinstance(beside, float | int) and beside != value and math.isfinite(value):
        digits = next((count for count in range(3, 17) if f"{value:.{count}g}" != f"{beside:.{count}g}"), 17)
    if 1e6 <= abs(value) < 1e15:
        power = min(int(math.log10(abs(value))) // 3, 4)
        return f"{float(f'{value:.{digits}g}') / 1000**power:,.{max(digits, 4)}g}{'MGT'[power - 2]}"
    if 999.5 <= abs(value) < 1e6 and digits <= len(f"{abs(value):.0f}"):
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _when(time: datetime | float | None) -> str:
    if isinstance(time, float | int):
        time = datetime.fromtimestamp(time, UTC)
    return "" if time is None else time.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S")
