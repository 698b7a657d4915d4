"""Measure speed and memory against their targets. Exits with 1 if one is missed or cannot be measured."""

import argparse
import json
import multiprocessing
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict

from benchmarks import pages
from benchmarks.speed import sizing
from benchmarks.speed.figure import Figure, collect
from tests.kafka_broker import running_broker

#: By name, so that each process loads only what it measures.
MEASUREMENTS = {
    "peers": "peers:peers",
    "release": "release:release",
    "incremental": "incremental:incremental",
    "serve": "service:narrow",
    "serve-wide": "service:wide",
    "samples": "samples:samples",
    "columns": "scaling:columns",
    "window": "scaling:window",
    "streams": "service:streams",
    "memory-wide": "memory:wide",
    "memory-many": "memory:many",
    "memory-growth": "memory:growth",
    "memory-stream": "memory:state",
    "largest": "scaling:largest",
    "latency": "service:latency",
    "stall": "scaling:stall",
    "workers": "service:workers",
    "startup": "startup:startup",
}
PAGE = pages.DOCS / "performance.md"
RESULTS = pages.CACHE / "speed.json"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(MEASUREMENTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try a measurement; writes nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MEASUREMENTS):
        parser.error(f"no measurement is called {', '.join(sorted(unknown))}")
    names = arguments.names or list(MEASUREMENTS)
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"))
    results = json.loads(RESULTS.read_text()) if arguments.names and RESULTS.exists() else {}
    short = []
    with ExitStack() as stack:
        if any(MEASUREMENTS[name].startswith(("service", "samples", "startup")) for name in names):
            os.environ["SHIFTLIGHT_TEST_BOOTSTRAP"] = stack.enter_context(running_broker()).bootstrap
        for name in names:
            figures = _in_own_process(name, arguments.quick)
            short += [] if figures and all(figure.met for figure in figures) else [name]
            results[name] = [asdict(figure) for figure in figures]
            if not arguments.quick:
                RESULTS.parent.mkdir(exist_ok=True)
                RESULTS.write_text(json.dumps(results, indent=1))
    if not arguments.quick:
        _write_page({name: [Figure(**figure) for figure in figures] for name, figures in results.items()})
    print(f"short or failed: {' '.join(short)}" if short else "every target met")
    return int(bool(short))


def _in_own_process(name: str, quick: bool) -> list[Figure]:
    print(name, flush=True)
    start = time.monotonic()
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures = pool.submit(collect, MEASUREMENTS[name], quick).result()
    except Exception:
        traceback.print_exc()
        figures = []
    print(f"  {'done' if figures else 'FAILED'} after {time.monotonic() - start:.0f} s", flush=True)
    return figures


def _write_page(results: dict[str, list[Figure]]) -> None:
    rows = [(name, figure) for name in MEASUREMENTS for figure in results.get(name, [])]
    targets = [
        [f.what, f.measured, f.target + ("" if f.met else " **missed**"), f.detail, f"`{name}`"]
        for name, f in rows
        if f.target
    ]
    others = [[f.what, f.measured, f.detail, f"`{name}`"] for name, f in rows if not f.target]
    machine = pages.machine("numpy", "numba", "confluent-kafka", "orjson", "capymoa", "gridcp")
    failed = [f"`{name}`" for name in MEASUREMENTS if not results.get(name)]
    pages.fill(PAGE, "machine", f"Measured on {machine}." + (f" Not measured: {', '.join(failed)}." if failed else ""))
    pages.fill(PAGE, "targets", pages.table(["What", "Measured", "Target", "Behind it", "Name"], targets))
    pages.fill(PAGE, "figures", pages.table(["What", "Measured", "Behind it", "Name"], others))
    facts = {name: value for _, figure in rows for name, value in figure.facts.items()}
    pages.fill(PAGE, "sizing", sizing.guide(facts) if facts.keys() >= sizing.NEEDS else "Not measured.")


if __name__ == "__main__":
    sys.exit(main())
