"""The kernels as plain Python, where an index out of range is an error and a NaN in arithmetic a warning."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

#: By file, the tests that are quick enough.
SELECTION = {
    "test_kernels": "young or uneven or hourly or slot or quantile or held or joint or latest",
    "test_distances": "test",
    "test_light": "closed_form or anchor or greatest_weight or page_hinkley",
    "test_lifecycle": "producers_unit or begins_again or longest_silent or another_fault",
    "test_state": "version_1 or upgrade",
    "test_time": "sixtieth",
}


@pytest.mark.skipif(os.environ.get("NUMBA_DISABLE_JIT") == "1", reason="this whole run is without the JIT")
def test_the_detection_tests_pass_without_the_jit():
    chosen = " or ".join(f"({file}.py and ({words}))" for file, words in SELECTION.items())
    files = [str(Path(__file__).with_name(f"{file}.py")) for file in SELECTION]
    run = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-p",
            "no:cacheprovider",
            "-W",
            "error::RuntimeWarning",
            "-k",
            chosen,
            *files,
        ],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
