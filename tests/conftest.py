import shutil
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from stochastic.circuits.schedule.schedule import forget_schedules
from stochastic.core.engine.runner import Runner
from tests.gpu.emulator.machine import ARCHITECTURES, emulate
from tests.gpu.host import HostBuild
from tests.gpu.nvrtc import missing_tools
from tests.gpu.standin import standing_in
from tests.support import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever modules are loaded, so its examples would depend on the
# order of the tests. It has no setting against that.
if hasattr(providers, "_get_local_constants") and hasattr(providers, "Constants"):
    providers._get_local_constants = providers.Constants


class _Shared(type(Path())):
    def __truediv__(self, name):
        if not (path := super().__truediv__(name)).exists():
            pytest.skip(f"needs {path}; see Public data in CONTRIBUTING.md")
        return Path(path)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data. A test skips where `shared / name` is missing, so any part of the data will do."""
    return _Shared(SHARED)


@pytest.fixture
def standin(tmp_path_factory):
    """Puts the stand-in in CuPy's place, with two devices whose kernels g++ builds for the host. Gives its log."""
    if not shutil.which("g++"):
        pytest.skip("needs g++ to build the CUDA source for the host")
    folder = tmp_path_factory.getbasetemp() / "kernels"
    folder.mkdir(exist_ok=True)
    with standing_in(partial(HostBuild, folder)) as log:
        yield log


@pytest.fixture(params=ARCHITECTURES, ids="sm_{}".format)
def emulated(request):
    """The same, but kernels run as the machine code that NVRTC emits. It is slow, so keep to some dozens of blocks."""
    if reason := missing_tools():
        pytest.skip(reason)
    with standing_in(partial(emulate, request.param)) as log:
        yield log


@pytest.fixture(params=["host", *ARCHITECTURES])
def any_gpu(request):
    """`standin`, and then `emulated`."""
    if request.param == "host":
        yield request.getfixturevalue("standin")
        return
    if reason := missing_tools():
        pytest.skip(reason)
    with standing_in(partial(emulate, request.param)) as log:
        yield log


@pytest.fixture
def counted(monkeypatch):
    """The ranges that were really counted."""
    ranges, count = [], Runner.count
    monkeypatch.setattr(Runner, "count", lambda self, *span: ranges.append(range(*span)) or count(self, *span))
    return ranges


@pytest.fixture(autouse=True)
def no_kept_schedules():
    """A test that changes a threshold of the scheduler or of a kernel must not be served what an earlier one built."""
    forget_schedules()
