"""The `shiftlight` command. A command's module is imported only to run it, so `--help` stays quick."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

import structlog

from shiftlight._cli import arguments, logs, settings
from shiftlight._errors import SettingsError, ShiftlightError

log = structlog.get_logger()


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 failed, 2 wrong usage or settings."""
    logs.configure()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be beyond the terminal's encoding
    try:
        try:
            _run(argv)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough. Python flushes stdout once more at exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except ShiftlightError as error:
        log.error(str(error))
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        log.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except Exception:
        log.exception("shiftlight failed on a fault of its own")
        return 1
    return 0


def _run(argv: Sequence[str] | None) -> None:
    flags = arguments.parse(argv)
    chosen = settings.load(vars(flags), os.environ)
    logs.configure(chosen.of(logs.LogOptions), chosen.secrets())
    _use_one_blas_thread()
    importlib.import_module(f"shiftlight._cli.{getattr(flags, 'module', flags.command)}").run(flags, chosen)


def _use_one_blas_thread() -> None:
    """The thread count decides the order of BLAS's sums, and detect and serve must agree to the last bit."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # reaches only the libraries that are loaded; the variables reach the rest
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
