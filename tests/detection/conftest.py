import pytest

from shiftlight._detection import portrait
from shiftlight._detection.changes import blame, distances
from shiftlight._detection.evidence import breadth
from shiftlight._detection.signals import recent


@pytest.fixture(autouse=True)
def _no_kernel_is_compiled_for_a_second_type():
    """It would be compiled in the middle of a change, and every stream of the worker would wait."""
    yield
    kernels = {
        name: each for module in (blame, breadth, distances, portrait, recent) for name, each in vars(module).items()
    }
    assert [name for name, each in kernels.items() if len(getattr(each, "overloads", ())) > 1] == []
