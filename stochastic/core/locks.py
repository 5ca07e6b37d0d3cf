"""Locks that still work in a forked process.

A fork copies every lock as it is, but only the forking thread. So a lock that another thread held would stay locked
in the child for ever. Use `ForkSafeLock` wherever `threading.Lock` or `threading.RLock` would stand.
"""

import os
import sys
import threading
import weakref
from functools import cached_property

_OUR_PACKAGES = ("stochastic", "cpu_fallback", "gpu")
_locks: "weakref.WeakSet[ForkSafeLock]" = weakref.WeakSet()


class ForkSafeLock:
    """A re-entrant lock for a `with` statement. A forked child finds it free.

    The child goes on with the guarded data as the other thread left it. Where that isn't safe, as inside a library
    with locks of its own, `delays_fork` makes a fork wait until the lock is free. Such a lock lives as long as the
    process, and its holder must wait for no other lock that delays a fork.
    """

    def __init__(self, delays_fork: bool = False) -> None:
        self._lock = threading.RLock()
        if not delays_fork:
            _locks.add(self)
        elif hasattr(os, "register_at_fork"):
            release = self._lock.release
            os.register_at_fork(before=self._lock.acquire, after_in_parent=release, after_in_child=release)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _free_in_child(self) -> None:
        if self._lock.acquire(blocking=False):  # it is free, or the forking thread holds it and will release it
            self._lock.release()
        else:
            self._lock = threading.RLock()


def _free_all_in_child() -> None:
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
    os.register_at_fork(after_in_child=_free_all_in_child)
