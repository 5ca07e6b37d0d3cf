"""The probability of failure by given times, counted from sampled failure times: how analyses sample dynamic models."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally
from stochastic.core.errors import LimitError
from stochastic.core.files.collector import paused_collector
from stochastic.reliability.analysis.fingerprint import lives_fingerprint
from stochastic.reliability.failure_times.assemble import Assembled, Count, assemble
from stochastic.reliability.failure_times.formulas import NEVER
from stochastic.reliability.failure_times.system import FailureTimes
from stochastic.reliability.model.system import Model


@contextmanager
def placed(model: Model) -> Iterator[None]:
    """Puts the model's file before the message of a limit."""
    try:
        yield
    except LimitError as error:
        if str(error).startswith(model.where):
            raise
        raise LimitError(f"{model.where}: {error}") from None


class FailureCounter:
    """A program whose tallies have a point for each time, and an output for "the system is below" each level."""

    def __init__(self, model: Model, levels: Sequence[int], times: Sequence[float]) -> None:
        began = perf_counter()
        self._model, self._times = model, times
        self._meaning = partial(lives_fingerprint, model, times, ("below", list(levels)))
        with placed(model), paused_collector():
            formulas = FailureTimes(model)
            graph, nodes = formulas.finished([node for row in formulas.system_at(levels, times) for node in row])
            limits = np.repeat(times, len(levels)).tolist()
            self.assembled: Assembled = assemble(graph, list(map(Count, nodes, limits)))
        self._nodes = np.reshape(nodes, (len(times), len(levels)))
        self._compile_seconds = perf_counter() - began

    def count(self, sampler: Sampler, watch: Watch | None = None, **changes: Any) -> Tally:
        """`changes` replace fields of the job, such as its length."""
        sampler.compile_seconds += self._compile_seconds
        self._compile_seconds = 0.0
        program, data = self.assembled.program, self.assembled.data
        return sampler.count_times(program, data, self._meaning, watch=watch, points=len(self._times), **changes)

    def cannot_fail(self, output: int, point: int) -> bool:
        """Given that no failure was seen, whether none can occur: it is ruled out, or nothing is left to chance."""
        if self._nodes[point, output] == NEVER:
            return True
        laws = {*self._model.laws.values(), *(cause.law for cause in self._model.common_causes)}
        return not any(law.states_at(np.array([self._times[point]]))[0, :-1].any() for law in laws)
