import signal
import subprocess

import pytest

from shiftlight._ingest import precompile
from shiftlight._ingest.assembly import row_kernels
from shiftlight._ingest.compiled import awaits_caching, kernel


def test_a_kernel_awaits_caching_until_it_has_run(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    @kernel
    def twice(number):
        return 2 * number

    assert awaits_caching(twice)
    assert twice(2) == 4
    assert not awaits_caching(twice)


@pytest.mark.parametrize("cold", [False, True])
def test_another_process_is_started_only_to_fill_an_empty_cache(monkeypatch, cold):
    precompile.compile_readers()
    assert not awaits_caching(row_kernels.fill_histograms)
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    monkeypatch.setattr(precompile, "awaits_caching", lambda _: cold)
    with precompile.compiling_readers():
        for process in started:
            process.wait()
    assert [process.returncode for process in started] == [0] * cold


def test_the_other_process_is_not_waited_for(monkeypatch):
    other = subprocess.Popen(["sleep", "60"])
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: other)
    monkeypatch.setattr(precompile, "awaits_caching", lambda _: True)
    with precompile.compiling_readers():
        pass
    assert other.returncode == -signal.SIGKILL
