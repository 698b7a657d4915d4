"""From starting a command to its end, or to a ready worker, in wall-clock time."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.speed.figure import Figure
from benchmarks.speed.rig import running
from benchmarks.speed.workload import Source, load_kernels


def startup(quick: bool) -> Iterator[Figure]:
    load_kernels()
    yield Figure("`shiftlight --help`", min(_run(["--help"]) for _ in range(3)), "s", "best of three")
    with tempfile.TemporaryDirectory() as folder:
        rows = Source(20).take(1000)
        rows[700:, :5] += 10
        np.save(path := Path(folder, "rows.npy"), rows)
        detect = ["detect", str(path)]
        cached = min(_run(detect) for _ in range(3))
        yield Figure("`detect` on 1,000 rows, kernels cached", cached, "s", "best of three")
        if not quick:
            with _empty_cache():
                yield Figure("`detect` on 1,000 rows, compiling the kernels", _run(detect), "s", at_most=30)
            with _empty_cache():
                yield Figure(
                    "`serve` until ready, compiling the kernels", _serve(), "s", "the readers' too", at_most=30
                )
    _serve()  # it may compile what only `serve` needs
    yield Figure("`serve` until ready, kernels cached", _serve(), "s", "a new group; includes creating its topics")


@contextmanager
def _empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        yield


def _run(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "shiftlight", *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def _serve() -> float:
    start = time.perf_counter()
    with running(os.environ["SHIFTLIGHT_TEST_BOOTSTRAP"]):
        return time.perf_counter() - start
