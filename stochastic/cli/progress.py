"""The progress bar, which appears on a terminal once the work has taken a moment."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from stochastic.engine.tally import Progress, progress_listener

_DELAY_SECONDS = 0.7
_YEAR = 365 * 86400


class _Bar:
    def __init__(self) -> None:
        self._due = time.monotonic() + _DELAY_SECONDS
        self._display: Any = None

    def update(self, progress: Progress) -> None:
        if time.monotonic() < self._due:
            return
        if self._display is None:
            from rich import progress as bars
            from rich.console import Console

            columns = (bars.BarColumn(12), bars.TextColumn("{task.description}", markup=False))
            self._display = bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._display.add_task("", total=1)
            self._display.start()
        parts = (f"{progress.rate:.2e}/s", progress.estimate, _time_left(progress.seconds_left))
        self._display.update(self._task, completed=progress.done, description="  ".join(filter(None, parts)))

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return "over a year left" if seconds > _YEAR else f"{timedelta(seconds=round(seconds))} left"


@contextmanager
def progress_bar() -> Iterator[None]:
    bar = _Bar()
    token = progress_listener.set(bar.update if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress_listener.reset(token)
        bar.close()
