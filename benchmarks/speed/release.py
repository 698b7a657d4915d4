"""`update_many` against that of the first release, which runs in a process of its own.

This file imports shiftlight only once that process has chosen its release.
"""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.speed.figure import Figure, cost
from tests.integration.releases import FIRST, source_of


def release(quick: bool) -> Iterator[Figure]:
    from benchmarks.speed import runner

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (source_of(FIRST),)) as first:
        for timed in (False, True):
            for columns in (100, 2000):
                # The first release knows no cycles. It would raise changes on them, and refit for each.
                first.submit(runner.begin, columns, timed, cycles=False).result()
                runner.begin(columns, timed, cycles=timed)
                turns = [(runner.turn(), first.submit(runner.turn).result()) for _ in range(3 if quick else 14)]
                now, before = (sum(costs) / len(turns) for costs in zip(*turns, strict=True))
                what = f"`update_many` against 0.1.0, {columns:,} columns" + ", with times and a learned week" * timed
                yield Figure(what, before / now, "times", f"{cost(now)} a row against {cost(before)}", at_least=1)


def _import_from(source: Path) -> None:
    assert "shiftlight" not in sys.modules
    sys.path.insert(0, str(source))
