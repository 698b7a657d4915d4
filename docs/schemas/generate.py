"""Writes the JSON Schemas in this folder: python docs/schemas/generate.py"""

import json
from pathlib import Path

from pydantic import TypeAdapter

from shiftlight._events import Event
from shiftlight._ingest.schema import Message
from shiftlight._state import migrations, schema
from shiftlight._stream import Stored


def document(title, body):
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": title}
    return json.dumps(head | body | head, indent=2) + "\n"


def build():
    events = TypeAdapter(Event).json_schema(mode="serialization")
    del events["discriminator"]  # OpenAPI's word, which strict validators refuse
    for model in events["$defs"].values():
        model["required"] = list(model["properties"])  # fields with a default are always written too
    return {
        "event.json": document("shiftlight event", events),
        "input.json": document("shiftlight input", TypeAdapter(Message).json_schema()),
    }


if __name__ == "__main__":
    for name, text in build().items():
        (Path(__file__).parent / name).write_text(text)
    # A version's schema is written once: other fields need another version.
    if not (state := Path(__file__).with_name(f"state-v{migrations.VERSION}.json")).exists():
        state.write_text(json.dumps(schema.describe(Stored), indent=2) + "\n")
