"""Small samples that look where a run's own sample can't: for its scale, for endless lives, and for an unseen tail.

They use a fixed seed and this machine's CPU, so their verdicts are the same for every seed and every back end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.core.engine.backends import for_side_work
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.program.time_tables import OCTAVES
from stochastic.core.program.times import TimeOp
from stochastic.reliability.failure_times.assemble import Keep, assemble
from stochastic.reliability.failure_times.formulas import ZERO, Graph

_LENGTH = 2048
_LAST_HAZARD = 32.0  # a probability of 1e-14, beyond what the longest run can see
_LEAST_RESHAPED = 1e-8  # hazards from here to the next let lives of very different scales end in any order
_MOST_RESHAPED = 30
_TABLE_TOLERANCE = 1e-3  # a probe gives a verdict, not a figure, so its tables may be coarse
_MOST_TILTED_DRAWS = 1000  # with more, a probe would seldom tilt the draw that matters
_LUCKY_SAMPLES = 2  # the largest terms of an estimate, which are left out so that chance alone raises no alarm


@dataclass(frozen=True)
class _Reshaping:
    """Turns a standard exponential variate into another."""

    is_uniform: bool  # from 0 to 1. Otherwise half are even in their logarithm up to 1, and half even from there on

    def __call__(self, hazards: np.ndarray, /) -> np.ndarray:
        share = -np.expm1(-hazards)
        if self.is_uniform:
            return share
        side = 2 * share - 1  # from -1 to 1
        return np.where(side < 0, _LEAST_RESHAPED**-side, 1 + (_MOST_RESHAPED - 1) * side)

    def tolerances(self) -> np.ndarray:
        return np.full(len(OCTAVES), _TABLE_TOLERANCE)


class Probes:
    """Of the time at `node`. A `backend` of "numpy" keeps them from compiling anything."""

    def __init__(self, graph: Graph, node: int, backend: str) -> None:
        self._graph, self._node = graph, node
        self._options = Sampling(seed=0, backend=for_side_work(backend))

    def pilot(self) -> np.ndarray:
        """An ordinary sample."""
        return self._sample(self._graph, [self._node])[0]

    def can_last_for_ever(self) -> bool:
        """Looks for an endless life among draws that make unlikely orders of failure likely."""
        graph = Graph()
        node = self._redrawn(graph, lambda draw: graph.node(TimeOp.TABLE, (draw,), _Reshaping(False)))
        return bool(np.isinf(self._sample(graph, [node])).any())

    def unseen_moments(self, longest: float, mean: float) -> tuple[float, float]:
        """What the lives beyond `longest` add to the mean and to the variance, by importance sampling.

        About two draws of each sample lie in their upper tail. Those are spread evenly over all hazards there.
        """
        draws = sum(self._graph.nodes[index].code == TimeOp.DRAW for index in self._graph.cone([self._node]))
        if not 0 < draws <= _MOST_TILTED_DRAWS:
            return 0.0, 0.0
        graph, start = Graph(), math.log(max(draws / 2, 2))
        edge, width = graph.constant(start), _LAST_HAZARD - start
        sums = {"tilted": ZERO, "excess": ZERO}

        def tilt(draw: int) -> int:
            excess = graph.scale(graph.node(TimeOp.TABLE, (graph.minus(draw, edge),), _Reshaping(True)), width)
            sums["tilted"] = graph.add(sums["tilted"], graph.if_no_later(draw, edge, ZERO, graph.constant(1.0)))
            sums["excess"] = graph.add(sums["excess"], excess)
            return graph.add(graph.earliest(draw, edge), excess)

        node = self._redrawn(graph, tilt)
        times, tilted, excess = self._sample(graph, [node, *sums.values()])
        is_unseen = (times > longest) & (times < math.inf)
        weights = np.exp(tilted * math.log(width) - excess)[is_unseen] / _LENGTH
        with np.errstate(over="ignore"):
            terms = [np.sort(weights * (times[is_unseen] - mean) ** power) for power in (1, 2)]
        return float(terms[0][:-_LUCKY_SAMPLES].sum()), float(terms[1][:-_LUCKY_SAMPLES].sum())

    def _redrawn(self, graph: Graph, reshape: Callable[[int], int]) -> int:
        """Copies the formula into a graph, with each draw reshaped."""
        graph.needs_double = True
        copies: dict[int, int] = {}
        for index in self._graph.cone([self._node]):
            code, inputs, data = self._graph.nodes[index]
            if code == TimeOp.DRAW and isinstance(data, tuple):
                copies[index] = graph.scale(reshape(graph.draw(data[0])), data[1])
            else:
                copies[index] = graph.node(code, tuple(copies[x] for x in inputs), data)
        return copies[self._node]

    def _sample(self, graph: Graph, nodes: Sequence[int]) -> np.ndarray:
        assembled = assemble(graph, [Keep(node) for node in nodes])
        with Sampler(self._options) as sampler:
            return sampler.time_reader(assembled.program, assembled.data, _LENGTH)(0, _LENGTH).astype(float)
