"""How long work tells whoever is watching how far it has come, and learns that its time is up.

The command line sets a listener, so no analysis has to pass a callback along. Without one, reports cost nothing.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from stochastic.core.errors import LimitError

# Compiling is stopped only once it has also kept its thread busy for this many seconds. So a short limit doesn't fail
# because of the first imports, or of a busy machine.
_LEAST_COMPILE_SECONDS = 2.0
STEPS_A_CHECK = 4096  # how many short steps of a loop pass between two looks at the time limit

Item = TypeVar("Item")


@dataclass(frozen=True)
class Progress:
    done: float | None  # the share of the job, as far as can be told
    rate: float | None  # samples a second
    seconds_left: float | None
    estimate: str  # the answer so far, or what is being worked on


class _CompileLimit:
    def __init__(self, seconds: float, where: str) -> None:
        self._seconds, self._where = seconds, where
        self.restart()

    def restart(self) -> None:
        self._end = time.monotonic() + self._seconds
        self._least_work = time.thread_time() + _LEAST_COMPILE_SECONDS

    def check(self) -> None:
        if time.monotonic() > self._end and time.thread_time() > self._least_work:
            raise LimitError(
                f"{self._where}: the program to sample was not compiled within the time limit of {self._seconds:g} s; "
                "raise --max-seconds, or drop it to let compiling take as long as it needs"
            )


_compile_limit: ContextVar[_CompileLimit | None] = ContextVar("compile limit", default=None)
progress_listener: ContextVar[Callable[[Progress], None] | None] = ContextVar("progress", default=None)
time_check: ContextVar[Callable[[], None]] = ContextVar("time check", default=lambda: None)


def check_time() -> None:
    """Raises once the time limit around the caller has passed. Long loops that are handed no `Deadline` call this."""
    time_check.get()()
    check_compile_time()


def check_compile_time() -> None:
    if limit := _compile_limit.get():
        limit.check()


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, with a look at the time limit now and then. It suits a loop of very many short steps."""
    rest = iter(items)
    while some := list(islice(rest, STEPS_A_CHECK)):
        if len(some) == STEPS_A_CHECK:
            check_time()
        yield from some


@contextmanager
def compile_limit(seconds: float | None, where: str) -> Iterator[None]:
    """Inside, `check_time` raises `LimitError` once a program has taken the seconds to compile. None sets no limit."""
    token = _compile_limit.set(None if seconds is None else _CompileLimit(seconds, where))
    try:
        yield
    finally:
        _compile_limit.reset(token)


@contextmanager
def not_compiling() -> Iterator[None]:
    """The limit on compiling doesn't hold inside, where a program runs. It starts anew for the next program."""
    limit = _compile_limit.get()
    try:
        with compile_limit(None, ""):
            yield
    finally:
        if limit:
            limit.restart()


def report_progress(text: str, done: float | None = None) -> None:
    """Says what is being worked on, such as "design 7 of 38", and which share is done if that is known."""
    if listener := progress_listener.get():
        listener(Progress(done, None, None, text))


@contextmanager
def part_of_work(done: int, parts: int) -> Iterator[None]:
    """Inside, reports are about the next one of several equal parts, and are passed on as about the whole."""
    listener = progress_listener.get()
    if listener is None:
        yield
        return

    def pass_on(part: Progress) -> None:
        text = ": ".join(filter(None, (f"{done + 1} of {parts}", part.estimate)))
        listener(Progress((done + (part.done or 0)) / parts, part.rate, None, text))

    token = progress_listener.set(pass_on)
    try:
        report_progress("")
        yield
    finally:
        progress_listener.reset(token)
