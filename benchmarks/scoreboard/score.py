"""Score `shiftlight detect` from outside. Exits 1 where a suite misses its target."""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scoreboard import recorded, services, synthetic
from benchmarks.scoreboard.cases import Alarm, Series, nab_score, score

#: The figures whose target is a least value, and those whose target is a greatest.
FLOORS, CEILINGS = ("f1", "nab", "blame", "told"), ("false", "delay")


@dataclass(frozen=True)
class Suite:
    group: str
    #: None: no setting at all.
    window: int | None
    build: Callable[..., Iterator[Series]]
    folder: str | None = None
    f1: float | None = None
    nab: float | None = None
    blame: float | None = None
    told: float | None = None
    false: int | None = None
    delay: int | None = None


def plain(build: Callable[..., Iterator[Series]], f1: float | None = 0.95, **targets: float) -> Suite:
    return Suite("plain", None, build, f1=f1, **targets)


SUITES = {
    "outage": plain(services.incidents(services.outage), delay=2, blame=0.95, told=0.9),
    "brief": plain(services.incidents(services.brief), delay=1, blame=0.95, told=0.9),
    "latency": plain(services.incidents(services.latency), delay=2, blame=0.95, told=0.9),
    "errors": plain(services.incidents(services.errors), delay=2, blame=0.95, told=0.9),
    "leak": plain(services.incidents(services.leak), blame=0.95),
    "disk": plain(services.incidents(services.disk), delay=2, blame=0.95, told=0.9),
    "job": plain(services.incidents(services.job), f1=0.9, blame=0.95),
    "second": plain(services.incidents(services.second), delay=2, blame=0.95),
    "slow-columns": plain(services.slow_columns, delay=15, blame=0.95, told=0.9),
    "young": plain(services.young, delay=3, blame=0.9, told=0.9),
    "quiet-weeks": plain(services.quiet_weeks, f1=None, false=6),
    "quiet-uneven": plain(services.quiet_uneven, f1=None, false=6),
    "servers": Suite("real", None, recorded.servers(60, 1440), "smd", f1=0.6, blame=0.75),
    "apps": Suite("real", None, recorded.servers(300, 576), "asd", f1=0.7, blame=0.75),
    "nab": Suite("real", None, recorded.nab, "nab", nab=70),
    "cloud": Suite("real", None, recorded.indicators, "mscloud", f1=0.5),
    "microservices": Suite("real", None, recorded.microservices, "nezha", f1=0.85, blame=0.8),
    "plant": Suite("real", 200, recorded.plant, "tep", f1=0.85, delay=40),
    "routers": Suite("real", 20, recorded.routers, "routers", f1=0.85, blame=0.6),
    "gaussian": Suite("core", 500, synthetic.gaussian, f1=0.97, delay=40, blame=0.9),
    "linear": Suite("core", 500, synthetic.correlations(synthetic.LINEAR), f1=0.97, delay=25),
    "nonlinear": Suite("core", 500, synthetic.correlations(synthetic.NONLINEAR), f1=0.97, delay=25),
    "dependence": Suite("core", 500, synthetic.dependence, f1=0.95, delay=200),
    "dependence-slow": Suite("core", 500, synthetic.slow_dependence, f1=0.9, delay=250),
    "sparse": Suite("core", 500, synthetic.shifts(2000, 3, 0.0), f1=0.97, delay=25, blame=0.95),
    "sport": Suite("core", 100, recorded.sport, "sport", f1=0.97, delay=15),
    "har": Suite("core", 100, recorded.classes, "har", f1=0.95, delay=25),
    "digits": Suite("core", 100, recorded.classes, "digits", f1=0.95, delay=25),
    "slow": Suite("core", 500, synthetic.shifts(500, 25, 0.9), f1=0.95, delay=50, blame=0.9),
    "messy": Suite("core", 200, synthetic.messy, f1=0.95, delay=30, blame=0.9),
    "quiet-plain": Suite("core", 200, synthetic.quiet("plain"), false=1),
    "quiet-heavy": Suite("core", 200, synthetic.quiet("heavy"), false=6),
    "quiet-slow": Suite("core", 200, synthetic.quiet("slow"), false=2),
    "quiet-crawling": Suite("core", 200, synthetic.quiet("crawling"), false=8),
    "quiet-messy": Suite("core", 200, synthetic.quiet("messy"), false=6),
    "quiet-daily": Suite("core", 200, synthetic.quiet("daily"), false=4),
}


def build(name: str, seed: int, data: Path | None = None) -> list[Series]:
    suite, rng = SUITES[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    window = [suite.window] if suite.window else []
    if suite.folder is None:
        return list(suite.build(rng, *window))
    if data is None or not any(path.suffix in (".npz", ".bz2") for path in (data / suite.folder).glob("*")):
        sys.exit(f"{name}: no recordings in {data}/{suite.folder}")
    return list(suite.build(data / suite.folder, rng, *window))


def _table(series: Series) -> np.ndarray:
    if series.times is None:
        return series.values
    names = series.names or [f"c{j}" for j in range(series.values.shape[1])]
    return np.rec.fromarrays([series.times, *series.values.T], names=["time", *names])


def detect(command: list[str], series: list[Series], window: int | None) -> list[list[Alarm]]:
    alarms: dict[str, dict[str, Alarm]] = {f"s{i}": {} for i in range(len(series))}
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{stream}.npy" for stream in alarms]
        for path, one in zip(paths, series, strict=True):
            np.save(path, _table(one))
        flags = ["--window", str(window)] if window else []
        done = subprocess.run([*command, *flags, *paths], capture_output=True, text=True)
    if done.returncode and "too short to watch" not in done.stderr:
        sys.exit(f"{shlex.join(command)} exited with {done.returncode}: {done.stderr[-500:]}")
    for event in map(json.loads, done.stdout.splitlines()):
        known = alarms[event["stream"]]
        if event["type"] == "change":
            top = event["dimensions"][0]["index"] if event.get("dimensions") else None
            known[event["id"]] = Alarm(event["sample_index"], event.get("onset_index"), top, event.get("severity"))
        elif event["type"] == "settled":
            known[event["change_id"]].outcome = event["outcome"]
            known[event["change_id"]].settled = event["sample_index"]
    return [list(known.values()) for known in alarms.values()]


def figures(suite: Suite, series: list[Series], alarms: list[list[Alarm]]) -> dict[str, Any]:
    runs = list(zip(series, alarms, strict=True))
    return score(runs) | {"nab": nab_score(runs) if suite.nab else None}


def shortfalls(suite: Suite, row: dict[str, Any]) -> list[str]:
    floors = [f"{k}>={v}" for k in FLOORS if (v := getattr(suite, k)) and (row[k] or 0) < v]
    limits = ((k, getattr(suite, k)) for k in CEILINGS)
    return floors + [f"{k}<={v}" for k, v in limits if v is not None and (row[k] is None or row[k] > v)]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("suites", nargs="*", help="suite names, or 'plain', 'real' or 'core' (default: all)")
    parser.add_argument("--command", default=shlex.join([str(Path(sys.executable).with_name("shiftlight")), "detect"]))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the folder of recordings; without it, their suites are skipped")
    args = parser.parse_args()
    if unknown := set(args.suites) - {*SUITES, *(suite.group for suite in SUITES.values())}:
        parser.error(f"unknown suites: {sorted(unknown)}")

    names = [n for n, s in SUITES.items() if not args.suites or {n, s.group} & set(args.suites)]
    if args.data is None and (skipped := [name for name in names if SUITES[name].folder]):
        print(f"skipped, since they need recordings (--data DIR): {' '.join(skipped)}", file=sys.stderr)
        names = [name for name in names if name not in skipped]
        if not names:
            return 2
    fields, short = ("f1", "found", "missed", "false", "rows", "delay", "onset_error", "blame", "told", "nab"), []
    print(f"{'suite':16}", *(f.rjust(7) for f in fields), " needs")
    for name in names:
        suite, series = SUITES[name], build(name, args.seed, args.data)
        row = figures(suite, series, detect(shlex.split(args.command), series, suite.window))
        needs = shortfalls(suite, row)
        short += [name] * bool(needs)
        cells = ("-" if row[f] is None else f"{round(row[f], 2):.7g}" for f in fields)
        print(
            f"{name:16}",
            *(cell.rjust(max(7, len(f))) for cell, f in zip(cells, fields, strict=True)),
            "",
            " ".join(needs),
            flush=True,
        )
    print(f"{len(names) - len(short)} of {len(names)} suites on target", *(["; short:", *short] if short else []))
    return int(bool(short))
