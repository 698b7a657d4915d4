"""A first start shows that it is compiling, and can be stopped meanwhile."""

import signal
import subprocess

import numba
from structlog.testing import capture_logs

from shiftlight._cli.compiling import announced
from tests.cli.running import started


def test_only_a_real_compilation_is_announced():
    kernel = numba.njit(lambda x: x + 1)
    for expected in (["compiling"], []):
        with capture_logs() as entries, announced():
            kernel(1)
        assert [entry["event"].split()[0] for entry in entries] == expected


def test_a_worker_with_no_cache_says_so_and_does_not_put_off_sigterm(broker, tmp_path):
    flags, cache = ("--bootstrap", broker.bootstrap, "--listen", "127.0.0.1:0"), {"NUMBA_CACHE_DIR": str(tmp_path)}
    with started("serve", *flags, env=cache, stderr=subprocess.PIPE, text=True) as process:
        assert any("compiling for this machine" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert "serving" not in process.stderr.read()
        assert process.wait() == 0
