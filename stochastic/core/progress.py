"""How long work tells whoever is watching how far it has come, and learns that its time is up.

The command line sets a listener, so no analysis has to pass a callback along. Without one, reports cost nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    done: float | None  # the share of the job, as far as can be told
    rate: float | None  # samples a second
    seconds_left: float | None
    estimate: str  # the answer so far, or what is being worked on


progress_listener: ContextVar[Callable[[Progress], None] | None] = ContextVar("progress", default=None)
time_check: ContextVar[Callable[[], None]] = ContextVar("time check", default=lambda: None)


def check_time() -> None:
    """Raises once the time limit around the caller has passed. Long loops that are handed no `Deadline` call this."""
    time_check.get()()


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
