"""What the fork server loads once, so that each worker starts in milliseconds."""

import tests.integration.deployment  # noqa: F401
from shiftlight._ingest.precompile import compile_readers
from shiftlight._stream import compile_kernels

compile_kernels(("auto",))
compile_readers()
