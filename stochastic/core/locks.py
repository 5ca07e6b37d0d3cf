"""Locks that still work in a forked process.

A fork copies every lock as it is, but only the forking thread. So a lock that another thread held would stay locked
in the child for ever. Use `ForkSafeLock` wherever `threading.Lock` or `threading.RLock` would stand.

Python's own lock on a module that is being imported has the same fault, and we import much on first use. So a fork
waits until no other thread is importing for us.
"""

import logging  # noqa: F401  (so that its hook runs after ours; an import that we wait for may need its lock)
import os
import sys
import threading
import time
import traceback
import weakref
from functools import cached_property
from types import FrameType

_OUR_PACKAGES = ("stochastic", "cpu_fallback", "gpu")
_locks: "weakref.WeakSet[ForkSafeLock]" = weakref.WeakSet()
_delaying: list["ForkSafeLock"] = []
_forking = threading.local()  # `held` has the delaying locks that this thread took for its fork
_MOST_IMPORT_SECONDS = 30  # the import may itself be waiting for the thread that forks


class ForkSafeLock:
    """A re-entrant lock for a `with` statement. A forked child finds it free.

    The child goes on with the guarded data as the other thread left it. Where that isn't safe, as inside a library
    with locks of its own, `delays_fork` makes a fork wait until the lock is free. Such a lock lives as long as the
    process, and its holder must wait for no other lock that delays a fork.
    """

    def __init__(self, delays_fork: bool = False) -> None:
        self._lock = threading.RLock()
        if delays_fork:
            _delaying.append(self)
        else:
            _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _free_in_child(self) -> None:
        if self._lock.acquire(blocking=False):  # it is free, or the forking thread holds it and will release it
            self._lock.release()
        else:
            self._lock = threading.RLock()


def _prepare_fork() -> None:
    """Takes the locks that delay a fork, and waits for the imports. An import may make a further such lock."""
    _forking.held, end = [], time.monotonic() + _MOST_IMPORT_SECONDS
    while True:
        for lock in _delaying[len(_forking.held) :]:
            lock.__enter__()
            _forking.held.append(lock)
        others = [frame for thread, frame in sys._current_frames().items() if thread != threading.get_ident()]
        if any(map(_is_importing, others)) and time.monotonic() < end:
            time.sleep(0.01)
        elif len(_forking.held) == len(_delaying):
            return


def _is_importing(innermost: FrameType) -> bool:
    """Whether a thread is inside an import that our code began."""
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in traceback.walk_stack(innermost)]
    callers = packages[packages.index("importlib") :] if "importlib" in packages else []
    return any(package in (*_OUR_PACKAGES, "lazy_loader") for package in callers)


def _release_after_fork() -> None:
    for lock in vars(_forking).pop("held", ()):
        lock.__exit__()


def _free_all_in_child() -> None:
    _release_after_fork()
    for lock in _locks:
        lock._free_in_child()
    if sys.version_info < (3, 12):
        _free_cached_properties()


def _free_cached_properties() -> None:
    """Python 3.11 gives each `cached_property` one lock, which all instances of its class share."""
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] in _OUR_PACKAGES]
    classes = {value for module in modules if module for value in vars(module).values() if isinstance(value, type)}
    for attribute in (value for each in classes for value in vars(each).values()):
        if isinstance(attribute, cached_property):
            vars(attribute)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(before=_prepare_fork, after_in_parent=_release_after_fork, after_in_child=_free_all_in_child)
