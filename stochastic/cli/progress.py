"""The progress bar, which appears on a terminal once the work has taken a moment.

A timer starts it, so it also appears for work that reports nothing, and then shows the time that has passed.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from stochastic.core.progress import Progress, progress_listener
from stochastic.core.values.words import printable

if TYPE_CHECKING:
    from rich.table import Table

_DELAY_SECONDS = 0.7
_YEAR = 365 * 86400


class _Bar(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self._began = time.monotonic()
        self._latest = Progress(None, None, None, "working")
        self._finished = threading.Event()

    def update(self, progress: Progress) -> None:
        self._latest = progress

    def run(self) -> None:
        if self._finished.wait(_DELAY_SECONDS):
            return
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        with Live(get_renderable=self._line, console=console, transient=True, redirect_stdout=False):
            self._finished.wait()

    def close(self) -> None:
        self._finished.set()
        self.join()

    def _line(self) -> "Table":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        latest = self._latest
        rate = "" if latest.rate is None else f"{latest.rate:.2e}/s"
        words = "  ".join(filter(None, (rate, printable(latest.estimate), self._clock(latest.seconds_left))))
        bar = ProgressBar(total=None if latest.done is None else 1, completed=latest.done or 0, width=12)
        line = Table.grid(padding=(0, 1))
        line.add_row(bar, Text(words))
        return line

    def _clock(self, seconds_left: float | None) -> str:
        if seconds_left is None:
            return f"{timedelta(seconds=round(time.monotonic() - self._began))} so far"
        return "over a year left" if seconds_left > _YEAR else f"{timedelta(seconds=round(seconds_left))} left"


@contextmanager
def progress_bar() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    bar = _Bar()
    token = progress_listener.set(bar.update)
    bar.start()
    try:
        yield
    finally:
        progress_listener.reset(token)
        bar.close()
