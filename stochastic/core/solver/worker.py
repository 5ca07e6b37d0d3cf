"""Calls a function in another process, so that a time limit or Ctrl-C can end it at any point.

`multiprocessing` won't do: it imports the user's script again, and refuses to start from a daemon
process. A worker is kept for the next call, and ends when its parent does.
"""

import atexit
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar, cast

from stochastic.core.errors import BackendError

T = TypeVar("T")

STACK_BYTES = 255 * 2**20  # the most that Windows allows

_COMMAND = [sys.executable, "-P", "-m", "stochastic.core.solver.worker"]
_CANT_START = 1  # Python's exit status for an uncaught error; a lack of memory ends in a signal
_idle: dict[int, list[subprocess.Popen]] = {}  # by process, since a forked child can't share a worker


def call(function: Callable[..., T], arguments: tuple, seconds: float) -> T | None:
    """The function's result, or None if the time or the memory ran out."""
    end = time.monotonic() + seconds
    worker = _take_worker()
    replies: list[Any] = []

    def converse() -> None:
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):  # the worker is gone
            _send((function, arguments), cast(IO[bytes], worker.stdin))
            replies.append(pickle.load(cast(IO[bytes], worker.stdout)))

    thread = threading.Thread(target=converse, daemon=True)
    try:
        thread.start()
        while thread.is_alive() and time.monotonic() < end:
            thread.join(0.05)  # short waits, since Ctrl-C doesn't end a wait on Windows
    except BaseException:
        _stop(worker)
        raise
    if not replies:
        _stop(worker)
        if worker.returncode == _CANT_START and os.name == "posix":
            raise BackendError(f"the exact solver can't start its worker: try `{' '.join(_COMMAND)}`")
        return None
    _idle[os.getpid()].append(worker)
    if isinstance(replies[0], Exception):
        raise replies[0]
    return replies[0]


def start_early() -> None:
    """Lets a worker start up while the caller prepares its work. If that fails, `call` will report it."""
    with suppress(OSError):
        worker = _take_worker()
        _idle[os.getpid()].append(worker)


def _take_worker() -> subprocess.Popen:
    idle = _idle.setdefault(os.getpid(), [])
    with suppress(IndexError):
        while (worker := idle.pop()).poll() is not None:
            _stop(worker)
        return worker
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    )


def _stop(worker: subprocess.Popen) -> None:
    with suppress(OSError), worker:  # which closes the pipes and waits
        worker.kill()


@atexit.register
def _stop_idle() -> None:
    for worker in _idle.pop(os.getpid(), []):
        _stop(worker)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _answer(function: Callable, arguments: tuple) -> None:
    reply = None
    try:
        with suppress(MemoryError):
            reply = function(*arguments)
    except Exception as error:
        reply = error
    finally:  # also after a Rust panic, such as for a thread that finds no room
        _send(reply, sys.stdout.buffer)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.stack_size(STACK_BYTES)
    importlib.import_module("stochastic.core.solver.bdd")  # the slow part of starting up, and every caller needs it
    # This thread keeps reading during a call, and so learns at once of its parent's end.
    with suppress(EOFError):
        while True:
            threading.Thread(target=_answer, args=pickle.load(sys.stdin.buffer), daemon=True).start()
    os._exit(0)


if __name__ == "__main__":
    _serve()
