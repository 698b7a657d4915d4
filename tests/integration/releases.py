"""Earlier releases, from the project's history."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.kafka_broker.jars import CACHE

FIRST = "aecdb22"


def source_of(commit):
    """The folder to import that release from. It is kept, and its compiled kernels with it."""
    if not (folder := CACHE / f"release-{commit}").is_dir():
        CACHE.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "service"], cwd=Path(__file__).parents[2])
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
            with suppress(OSError):  # another process was first
                Path(scratch, "service").rename(folder)
    compiling = "from shiftlight._stream import compile_kernels; compile_kernels(('auto',))"
    subprocess.run([sys.executable, "-c", compiling], env=os.environ | {"PYTHONPATH": str(folder)}, check=True)
    return folder
