"""The programs of failure times behind a sampled `lifetime`, and how their results are read."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally
from stochastic.core.errors import LimitError
from stochastic.core.program.times import histogram_bins
from stochastic.core.progress import report_progress
from stochastic.reliability.analysis.fingerprint import lives_fingerprint
from stochastic.reliability.analysis.lifetime.border import check_count
from stochastic.reliability.analysis.lifetime.histogram import Histogram
from stochastic.reliability.analysis.lifetime.pilots import Probes
from stochastic.reliability.analysis.lifetime.structure import CELLS, WantedFigures
from stochastic.reliability.failure_times.assemble import Assembled, Count, Keep, Record, assemble
from stochastic.reliability.failure_times.formulas import ZERO
from stochastic.reliability.failure_times.system import FailureTimes
from stochastic.reliability.model.system import Model

# The bits that a bin drops. The working level has 128 bins for each octave of time; a mean alone needs only 8.
FINE = 16
COARSE = 20
NARROW = 0.2  # of the median: where the quartiles are closer, the bins count from the median and not from 0
_NEEDS_DOUBLE = 1e-3  # of the median: where they are closer still, single precision would blur the spread
_CODE_SIZE = 2**22  # states are packed into whole numbers up to this, which single precision adds exactly


class Histograms(NamedTuple):
    lives: list[Histogram]  # at each level
    residuals: list[Histogram]  # at each age, over the samples that meet the condition


class LifeProgram:
    """Records the system's life at each level, and what is left of it at each age."""

    def __init__(self, model: Model, wanted: WantedFigures, backend: str) -> None:
        formulas = FailureTimes(model)
        nodes = [formulas.time(model.system, level) for level in wanted.levels]
        nodes += [_residual(formulas, wanted, age) for age in wanted.ages]
        self._graph, nodes = formulas.finished(nodes)
        self._working, self._levels = nodes[wanted.column], len(wanted.levels)
        self.probes = Probes(self._graph, self._working, backend)
        origin, scale = self._frame()
        self._records = [Record(node, COARSE, 0.0, scale) for node in nodes]
        self._records[wanted.column] = Record(self._working, FINE, origin, scale)
        # A histogram can't tell a residual life of 0 from a very short one, nor "never" from a very long life.
        checks = [Count(node, 0.0) for node in nodes[self._levels :]] + [Count(self._working, np.finfo(float).max)]
        # The schedule follows this order, so each age's count comes while its residual life is in a slot.
        pairs = zip(self._records[self._levels :], checks, strict=False)
        outputs = [checks[-1], *self._records[: self._levels], *(output for pair in pairs for output in pair)]
        self.assembled: Assembled = assemble(self._graph, outputs)
        asked = list(wanted.levels), wanted.level, list(wanted.ages), wanted.max_lost
        self._meaning = partial(lives_fingerprint, model, [1.0], ("histograms", asked, origin, scale))

    def count(self, sampler: Sampler, length: int, watch: Watch | None = None) -> Tally:
        program, data = self.assembled.program, self.assembled.data
        return sampler.count_times(program, data, self._meaning, watch=watch, length=length)

    def _frame(self) -> tuple[float, float]:
        """The origin and the scale of the bins. A pilot sample shows where the lives lie, and how narrowly."""
        pilot = self.probes.pilot()
        pilot = pilot[(pilot > 0) & (pilot < math.inf)]
        if not len(pilot):
            return 0.0, 1.0
        first, median, third = np.quantile(pilot, [0.25, 0.5, 0.75], method="lower").tolist()
        self._graph.needs_double |= third - first < _NEEDS_DOUBLE * median
        origin = median if third - first < NARROW * median else 0.0
        if not self._graph.needs_double:
            return float(np.float32(origin)), 1.0
        return origin, math.ldexp(1.0, -math.frexp(pilot.max())[1])

    def histograms(self, outputs: np.ndarray) -> Histograms:
        found, place = Histograms([], []), 1
        for number, record in enumerate(self._records):
            histogram = Histogram.read(outputs[place:], record)
            place += 2 * histogram_bins(record.shift)
            if number < self._levels:
                found.lives.append(histogram)
            else:
                found.residuals.append(histogram.without_zeros(int(outputs[place])))
                place += 1
            if record.shift == FINE and histogram.counts.sum() != outputs[0]:
                raise LimitError("the lifetimes span over 38 orders of magnitude, too many to sample")
        return found


def _residual(formulas: FailureTimes, wanted: WantedFigures, age: float) -> int:
    """What is left of the system's life at an age, or 0 where the condition isn't met."""
    model, graph, level = formulas.model, formulas.graph, wanted.level
    if wanted.max_lost == 0 and not model.is_dynamic:
        # That nothing is lost may be far too rare to wait for, so the sources are drawn given that they last.
        formulas = FailureTimes(model, graph, kept=(level, age))
    life = until = formulas.time(model.system, level)
    if wanted.max_lost is not None:
        for entry in model.components:
            if (kept := len(entry.copies) - wanted.max_lost) > 0:
                losses = [formulas.time(copy, min(level, entry.law.top)) for copy in entry.copies]
                until = graph.earliest(until, graph.vote(kept, losses, [1] * len(losses)))
    formulas.define_variables()
    return graph.if_no_later(until, graph.limit(age), ZERO, graph.minus(life, graph.constant(age)))


class FatalProgram:
    """Gives each sample's failure time, and the states of the copies just after it."""

    def __init__(self, model: Model, level: int) -> None:
        formulas = FailureTimes(model, untied=True)
        graph, life = formulas.graph, formulas.time(model.system, level)
        # The states are the digits of a few whole numbers. Each copy has one of them, a place value and a base.
        self._digits: list[tuple[int, int, int]] = []
        codes, place = [ZERO], 1
        for copy, law in model.laws.items():
            if place * (law.top + 1) > _CODE_SIZE:
                codes, place = [*codes, ZERO], 1
            for state in range(1, law.top + 1):
                digit = graph.if_no_later(formulas.time(copy, state), life, ZERO, graph.constant(float(place)))
                codes[-1] = graph.add(codes[-1], digit)
            self._digits.append((len(codes) - 1, place, law.top + 1))
            place *= law.top + 1
        graph, nodes = formulas.finished([life, *codes])
        self._assembled = assemble(graph, [Keep(node) for node in nodes])

    def pieces(self, sampler: Sampler, length: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The first samples, some at a time: their times, and their states' codes as [sample, code]."""
        program = self._assembled.program
        read, step = sampler.time_reader(program, self._assembled.data, length), max(CELLS // 8 // program.outputs, 256)
        for start in range(0, length, step):
            report_progress("states at failure", start / length)
            values = read(start, min(start + step, length))
            yield values[0].astype(float), np.ascontiguousarray(values[1:].T, np.uint32)

    def states(self, codes: np.ndarray) -> np.ndarray:
        """As [sample, copy]."""
        columns = [(codes[:, code] // place % base).astype(np.uint8) for code, place, base in self._digits]
        return np.column_stack(columns)

    def tally(self, sampler: Sampler, length: int) -> dict[tuple[int, ...], int]:
        """How often the system fails in each state."""
        seen: Counter[bytes] = Counter()
        for times, codes in self.pieces(sampler, length):
            rows = codes[times < math.inf].view(np.uint32 if codes.shape[1] == 1 else f"V{4 * codes.shape[1]}")
            distinct, counts = np.unique(rows, return_counts=True)
            seen.update({row.tobytes(): count for row, count in zip(distinct, counts.tolist(), strict=True)})
            check_count(len(seen), len(self._digits))
        states = self.states(np.frombuffer(b"".join(seen), np.uint32).reshape(-1, codes.shape[1]))
        return dict(sorted(zip(map(tuple, states.tolist()), seen.values(), strict=True)))


def residuals_at(
    model: Model, wanted: WantedFigures, ages: Sequence[float], sampler: Sampler, length: int
) -> list[Histogram]:
    """The residual lives at further ages, on the same samples."""
    asked = replace(wanted, levels=[wanted.level], ages=ages)
    program = LifeProgram(model, asked, sampler.options.backend)
    return program.histograms(program.count(sampler, length).counts[0, 0]).residuals
