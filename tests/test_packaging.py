"""The built wheel works by itself, away from the checkout."""

import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

from tests.cli.running import environment

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    (built,) = folder.glob("*.whl")
    return built


def borrow_kernels(packages):
    """Saves a minute of compiling. numba takes a cached kernel only if its source is as it was, and as old."""
    for kernel in (ROOT / "service").rglob("__pycache__/*.nb[ci]"):
        copy = packages / kernel.relative_to(ROOT / "service")
        if copy.parent.parent.is_dir():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(kernel, copy)
    for source in (ROOT / "service").rglob("*.py"):
        shutil.copystat(source, packages / source.relative_to(ROOT / "service"))


def test_the_wheel_holds_every_file_of_the_package(wheel):
    files = [path for path in (ROOT / "service/shiftlight").rglob("*") if path.is_file()]
    expected = {path.relative_to(ROOT / "service").as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_installed_demo_finds_what_was_injected_while_its_port_is_taken(wheel, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-deps", "--no-index", wheel]
    subprocess.run(install, check=True)
    # Borrow the dependencies. A folder named in a .pth file has no .pth files read, so the checkout stays out of sight.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(sysconfig.get_path(kind) for kind in ("purelib", "platlib")))
    borrow_kernels(packages)
    env = {name: value for name, value in environment().items() if name != "PYTHONPATH"} | {
        "TMPDIR": os.fspath(tmp_path)
    }
    origin = subprocess.check_output([python, "-c", "import shiftlight as s; print(s.__file__)"], cwd=tmp_path, env=env)
    assert Path(origin.decode()).is_relative_to(tmp_path)

    with socket.socket() as squatter:
        with suppress(OSError):  # taken already
            squatter.bind(("127.0.0.1", 9850))
            squatter.listen()
        demo = [tmp_path / "env/bin/shiftlight", "demo"]
        said = " ".join(subprocess.check_output(demo, cwd=tmp_path, env=env, text=True).split())
    assert "Found 5 of 5 injected changes" in said
    assert "proves nothing about delivery" in said
    assert re.search(r"Live page: http://127\.0\.0\.1:(\d+)/", said)[1] != "9850"
    (report,) = tmp_path.glob("shiftlight-demo-*.html")
    assert report.name in said
    assert "latency_p99_ms" in report.read_text()
