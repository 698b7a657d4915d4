"""What the soak's output and state must be."""

import json
import sys
from collections import Counter
from itertools import islice, product, zip_longest

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.records import Place
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, matches
from shiftlight._pipeline import Pipeline
from shiftlight._worker.store import Store


def stored_streams(deployment):
    """By stream: its snapshot less its merge, its partition and lane, and the generation there."""
    stored, found = deployment.stored(), {}
    for partition, lane in product(deployment.ends(deployment.input), range(2)):
        records = {key: value for (at, key), value in stored.items() if at == partition}
        store = Store(Place(deployment.state, partition), lane, records)
        head = store.head()
        for name in store.names:
            manifest, snapshot = store.load(name)
            found[name] = snapshot[: len(snapshot) - manifest.merge_bytes], (partition, lane), head.generation
    return found


class Oracle:
    """The same messages and commands, given straight to the detectors, from the state of stopped workers on."""

    def __init__(self, deployment):
        self._decoder, stored = Decoder(IngestOptions(), Limits()), stored_streams(deployment)
        self.pipelines = {name: Pipeline.restore(entry[0], IngestOptions(), Limits()) for name, entry in stored.items()}
        self._places = {name: place for name, (_, place, _) in stored.items()}
        self._generations = {place: generation for _, place, generation in stored.values()}
        self.events = deployment.events()

    def take(self, messages):
        for key, value in messages:
            for name, item in self._decoder.decode(value, key.encode(), None, "", 0):
                self.pipelines[name].add(item)
        for name, pipeline in self.pipelines.items():
            self._publish(name, pipeline.flush())

    def obey(self, command, target, *window):
        for name, pipeline in self.pipelines.items():
            detector = pipeline.detector
            if command == "expect" and target in detector.open_changes():
                self._publish(name, detector.expect(target))
            elif matches(name, (target,)):
                self._publish(name, getattr(detector, command)(*window) or [])
                if command == "forget":
                    self._generations[place := self._places[name]] += 1
                    self.pipelines[name] = Pipeline(
                        name, Parameters(), IngestOptions(), Limits(), self._generations[place]
                    )

    def _publish(self, name, findings):
        for finding in findings:
            self.events.setdefault(name, []).append(finding.event.model_dump_json())


def differences(expected, found):
    def by_id(events):
        return [(json.loads(line)["id"], line) for lines in events.values() for line in lines]

    wanted, seen = dict(by_id(expected)), by_id(found)
    for stream, lines in found.items():
        for got, want in islice(((a, b) for a, b in zip_longest(lines, expected.get(stream, [])) if a != b), 1):
            print(f"{stream} first differs at\n  got  {got}\n  want {want}", file=sys.stderr)
    return {
        "lost": len(wanted.keys() - dict(seen).keys()),
        "repeated": len(seen) - len(dict(seen)),
        "altered": sum(wanted.get(identity) != line for identity, line in seen),
        "streams out of order": sum(lines != expected.get(stream) for stream, lines in found.items()),
    }


def open_changes(found):
    events = [json.loads(line) for lines in found.values() for line in lines]
    return {e["id"] for e in events if e["type"] == "change"} - {e.get("change_id") for e in events}


def broken_pairs(found, still_open):
    """What holds for any detector, and so across an upgrade. `still_open` are the changes that the state has open."""
    wrong = Counter({"changes published twice": 0, "settled with no open change": 0})
    for lines in found.values():
        opened, last_time, last_columns = set(), "", set()
        for event in map(json.loads, lines):
            if event["type"] == "change":
                # Under another id too: the same columns again, from before their last alarm.
                columns = {dimension["name"] for dimension in event["dimensions"]}
                again = event["onset_time"] <= last_time and columns <= last_columns and not event.get("follows")
                wrong["changes published twice"] += again
                last_time, last_columns = event["time"], columns
                opened.add(event["id"])
            else:
                wrong["settled with no open change"] += event["change_id"] not in opened
                opened.discard(event["change_id"])
    return dict(wrong) | {"changes left without their settled": len(open_changes(found) - still_open)}
