import math
import os
import signal
import threading
import time

import pytest

from stochastic.core.errors import LimitError
from stochastic.core.solver import diagrams
from stochastic.core.solver.worker import call
from stochastic.reliability.analysis.exact.exact import exact
from tests.core.solver.hard import tangle


def test_a_worker_is_kept_between_calls_and_replaced_after_a_timeout():
    first = call(os.getpid, (), 60)
    assert first == call(os.getpid, (), 60) != os.getpid()
    assert call(time.sleep, (1000,), 0.05) is None
    assert call(os.getpid, (), 60) not in (first, None)


def test_an_error_in_the_worker_reaches_the_caller():
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        call(math.sqrt, (-1,), 60)


def test_a_worker_without_memory_gives_no_answer():
    assert call(bytearray, (2**62,), 60) is None


@pytest.mark.skipif(os.name != "posix", reason="probes a process with a signal")
def test_ctrl_c_ends_the_worker():
    worker = call(os.getpid, (), 60)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        call(time.sleep, (1000,), 60)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_the_memory_limit_is_named(monkeypatch):
    monkeypatch.setattr(diagrams, "MAX_NODES", 2**12)
    monkeypatch.setattr(diagrams, "ROUNDS", ((2**12, 4),))
    with pytest.raises(LimitError, match=r"memory limit.*stochastic run"):
        exact(tangle(60, 120))
