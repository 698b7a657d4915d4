"""A whole table saved as one JSON document, as web APIs and pandas write it. Read as a message, it would be one row."""

from collections.abc import Collection
from typing import Any

from shiftlight._ingest.files import dates
from shiftlight._ingest.formats.otlp_json import is_otlp

#: With fewer, the document is more likely one row that holds a short array.
_FEWEST_ROWS = 16


def records(document: Any) -> tuple[str, list[Any]] | None:
    """How the table is laid out, and a document for each of its rows; None if `document` is no such table."""
    if isinstance(document, list):
        return ("one column", [[cell] for cell in document]) if _is_column(document) else None
    if is_otlp(document) or any(_is_message_body(document.get(name)) for name in ("values", "rows")):
        return None
    lists = {name: member for name, member in document.items() if _is_long(member)}
    if tables := [name for name, member in lists.items() if _is_row(member[0])]:
        name = max(tables, key=lambda name: len(lists[name]))
        return f"the rows are under {name}", _named(lists[name], document)
    if len({*map(len, lists.values())}) == 1 and all(map(_is_column, lists.values())):
        shared = {"stream": document["stream"]} if "stream" in document else {}
        rows = zip(*lists.values(), strict=True)
        return "an array for each column", [shared | dict(zip(lists, row, strict=True)) for row in rows]
    objects = {name: member for name, member in document.items() if isinstance(member, dict)}
    if objects and len(objects) == len(document) and (table := _indexed(objects)):
        return table
    inner = [(f"in {name}, {table[0]}", table[1]) for name, member in objects.items() if (table := records(member))]
    # A Connect envelope's schema lists its fields, and is no table.
    return inner[0] if len(inner) == 1 and "payload" not in document else None


def _named(rows: list[Any], document: dict[str, Any]) -> list[Any]:
    """The rows, with the stream, the names and the index that stand beside them."""
    names, index = document.get("columns"), document.get("index")
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        rows = [dict(zip(map(str, names), row, strict=True)) for row in rows]
    if not (isinstance(index, list) and len(index) == len(rows)):
        index = [None] * len(rows)
    named = []
    for label, row in zip(index, rows, strict=True):
        beside = {"stream": document.get("stream"), "index": label}
        named.append({k: v for k, v in beside.items() if v is not None} | row if isinstance(row, dict) else row)
    return named


def _indexed(document: dict[str, dict[str, Any]]) -> tuple[str, list[Any]] | None:
    """Objects in an object, where the keys of one level are row numbers or times."""
    labels = dict.fromkeys(label for column in document.values() for label in column)
    if _is_index(labels):
        return "an object for each column", [
            {"index": label} | {name: column.get(label) for name, column in document.items()} for label in labels
        ]
    if _is_index(document):
        return "an object for each row", [{"index": label} | row for label, row in document.items()]
    return None


def _is_message_body(member: Any) -> bool:
    return isinstance(member, dict) or (isinstance(member, list) and not (member and isinstance(member[0], dict)))


def _is_row(member: Any) -> bool:
    """An object that holds a long array is more likely a whole series, one of several."""
    return isinstance(member, list) or (isinstance(member, dict) and not any(map(_is_long, member.values())))


def _is_long(member: Any) -> bool:
    return isinstance(member, list) and len(member) >= _FEWEST_ROWS


def _is_column(member: list[Any]) -> bool:
    return _is_long(member) and not any(isinstance(cell, dict | list) for cell in member)


def _is_index(keys: Collection[str]) -> bool:
    return len(keys) >= _FEWEST_ROWS and all(key.replace(".", "", 1).isdigit() or dates.is_date(key) for key in keys)
