"""What each kind of evidence adds: the faults found, and the false alarms, with its votes unheard."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.scoreboard.cases import score
from benchmarks.scoreboard.local import alarms
from benchmarks.scoreboard.score import SUITES, build
from shiftlight._detection.tuning import KINDS, QUORUM, TABLE

UNREACHABLE = 1e12


@contextmanager
def without(kind: str) -> Iterator[None]:
    cell = KINDS.index(kind), QUORUM
    quorum, TABLE[cell] = TABLE[cell], UNREACHABLE
    try:
        yield
    finally:
        TABLE[cell] = quorum


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES, metavar="suite")
    parser.add_argument("--data", type=Path, help="the folder of recordings")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="kind", help="default: all")
    args = parser.parse_args()
    built = {name: build(name, 0, args.data) for name in args.suites}

    def report(label: str) -> None:
        rows = (score([(one, alarms(one, SUITES[name].window)) for one in series]) for name, series in built.items())
        print(f"| {label} |", " | ".join(f"{row['found']} / {row['false']}" for row in rows), "|", flush=True)

    print("| Without |", " | ".join(f"`{name}`" for name in built), "|\n|---|" + "---|" * len(built))
    report("nothing")
    for kind in args.kinds:
        with without(kind):
            report(f"`{kind}`")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
