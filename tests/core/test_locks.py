"""Threads and forks neither hang nor mix up files."""

import os
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import pytest

import stochastic as sc
from cpu_fallback.vector import jit
from stochastic.core.files import saving
from stochastic.core.locks import ForkSafeLock
from stochastic.reliability.model.system import Model

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def ends_in_a_child(work):
    if not (child := os.fork()):
        status = 1
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(20)
            work()
            status = 0
        finally:
            os._exit(status)
    return os.waitpid(child, 0)[1] == 0


@contextmanager
def held_by_another_thread(lock, seconds=30):
    held, done = threading.Event(), threading.Event()

    def hold():
        with lock:
            held.set()
            done.wait(seconds)

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    try:
        yield
    finally:
        done.set()
        thread.join()


@needs_fork
def test_a_child_finds_a_lock_free_that_another_thread_held():
    lock = ForkSafeLock()
    with held_by_another_thread(lock):
        assert ends_in_a_child(lock.__enter__)


@needs_fork
def test_a_child_can_release_the_lock_under_which_it_was_forked():
    lock = ForkSafeLock()
    with lock:
        assert ends_in_a_child(lock.__exit__)


@needs_fork
def test_a_child_compiles_though_another_thread_was_compiling():
    with held_by_another_thread(jit._compiling, seconds=0.2):
        assert ends_in_a_child(lambda: sc.run({"components": {"a": {"p": 0.5}}}, length=4096, backend="cpu"))


@needs_fork
def test_a_child_computes_a_cached_property_though_another_thread_was_doing_so():
    name, found = next(item for item in vars(Model).items() if isinstance(item[1], cached_property))
    with held_by_another_thread(getattr(found, "lock", threading.Lock())):
        assert ends_in_a_child(lambda: getattr(sc.load({"components": {"a": {"p": 0.5}}}), name))


@needs_fork
def test_a_child_imports_a_module_that_another_thread_was_importing_for_us(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.3)\n")
    monkeypatch.syspath_prepend(tmp_path)
    thread = threading.Thread(target=exec, args=("import slow_to_import", {"__name__": "stochastic.lazy"}))
    thread.start()
    while "slow_to_import" not in sys.modules:
        thread.join(0.001)
    assert ends_in_a_child(lambda: __import__("slow_to_import"))
    thread.join()


def test_the_source_makes_no_lock_of_another_kind():
    root = Path(sc.__file__).parent.parent
    files = [file for package in ("stochastic", "gpu", "cpu_fallback") for file in (root / package).rglob("*.py")]
    plain = [file.name for file in files if re.search(r"\b(R?Lock|Condition|Semaphore)\(\)", file.read_text("utf-8"))]
    assert plain == ["locks.py"]


def test_threads_that_write_to_one_folder_each_get_their_own_file(tmp_path, monkeypatch):
    both_have_drafts, replace = threading.Barrier(2, timeout=20), os.replace

    def replace_together(draft, file):
        both_have_drafts.wait()
        replace(draft, file)

    monkeypatch.setattr(os, "replace", replace_together)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: saving.write_whole(str(tmp_path / name), name.encode()), "ab"))
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "a", "b": "b"}
