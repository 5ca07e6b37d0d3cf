"""`run` for a repaired model that has no static form: it counts the histories below each level at each time."""

import math
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally
from stochastic.reliability.histories.batch import HistoryBatch
from stochastic.reliability.histories.sampling import Curve, Histories
from stochastic.reliability.histories.system import System
from stochastic.reliability.model.system import Model


class HistoryCounter:
    """Its tallies have a point for each time, and an output for "the system is below" each level."""

    def __init__(self, model: Model, levels: Sequence[int], times: Sequence[float]) -> None:
        self._system = System(model, levels)
        self._times, self._places = np.unique(times, return_inverse=True)
        self.histories = Histories(self._system, self._read)

    def _read(self, batch: HistoryBatch) -> np.ndarray:
        curve = Curve(self._times, len(self._system.levels))
        for level, _, time, is_fall in batch.changes(self._times[-1]):
            curve.add(level, time, is_fall)
        return curve.counts()[self._places, None]

    def count(self, sampler: Sampler, watch: Watch) -> Tally:
        if watch.can_stop:
            self.histories.default_events = math.inf
        began = perf_counter()
        try:
            return self.histories.count(sampler.options, watch)
        finally:
            sampler.seconds += perf_counter() - began

    def cannot_fail(self, output: int, point: int) -> bool:
        """Given that no failure was seen, whether none can occur: it is ruled out, or nothing is left to chance yet."""
        system = self._system
        if system.is_monotone and system.cannot_fall(np.zeros((len(system.parts), 1), np.uint8))[output, 0]:
            return True
        is_start = self._times[self._places[point]] == 0
        return is_start and not any(part.law.states_at(np.zeros(1))[0, :-1].any() for part in system.parts)
