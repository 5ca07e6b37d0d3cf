"""Residual life given how many components were lost: a question about two times at once.

Each component becomes a source whose outcome holds both its state at the later time and whether it was lost at the
age. "Few were lost, and the system still works" is then ordinary logic over those sources, which the solver takes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochastic.core.gates.signals import Signals
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.lifetime.exact import mean_given, require_likely
from stochastic.reliability.analysis.lifetime.structure import WantedFigures
from stochastic.reliability.analysis.over_time import tails_at
from stochastic.reliability.laws.basic import Fixed, Law
from stochastic.reliability.laws.distributions import Distribution, Tails
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.stages import Stages, drops, stays
from stochastic.reliability.model.system import Component, Model
from stochastic.reliability.model.wiring import Wiring


@dataclass(frozen=True)
class _Remaining(Distribution):
    """What is left of a duration that has outlasted `age`."""

    whole: Distribution
    age: float

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.whole.support
        return max(low - self.age, 0), high - self.age

    def _tails(self, times: np.ndarray) -> Tails:
        (over,), (left,) = self.whole.tails(np.array([self.age]))
        below, above = self.whole.tails(self.age + times)
        return np.maximum(below - over if over < 0.5 else left - above, 0) / left, above / left


@dataclass(frozen=True)
class _TwoTimes:
    """A component's state at a later time, and whether it was still `kept` at `level` at `age`.

    Outcome j < level: it was lost, and is in state j later. Outcome level + j: kept, and in state j.
    From `level` up, a higher outcome is a later loss, so a copula on the outcomes ties the times of those losses.
    """

    law: Law
    level: int
    age: float
    is_graded: bool = False  # whether anything reads the states below the level; else they all count as 0

    timed = True

    @property
    def top(self) -> int:
        return self.level + self.law.top

    def states_at(self, times: np.ndarray) -> np.ndarray:
        """`times` count from the age."""
        later = self.law.states_at(self.age + times)
        if isinstance(self.law, Fixed):
            return np.insert(later, [self.level] * self.level, 0, axis=1)
        lost, since = self._lost_from_chain(self.law, times) if isinstance(self.law, Markov) else self._lost(times)
        before = np.maximum(later[:, : self.level] - since, 0) * self.is_graded
        before[:, 0] = np.maximum(lost - before[:, 1:].sum(axis=1), 0)
        return np.hstack([before, since, later[:, self.level :]])

    def _lost(self, times: np.ndarray) -> tuple[float, np.ndarray]:
        """The chance that it was lost by the age, and as [time, state] that it was kept and has been lost since."""
        loss = drops(self.law)[self.level - 1]
        (lost,), (kept,) = loss.tails(np.array([self.age]))
        since = np.zeros((len(times), self.level))
        if kept > 0:
            lower = stays(self.law)[self.law.top - self.level + 1 :] if self.is_graded else ()
            since[:, : len(lower) + 1] = kept * Stages((_Remaining(loss, self.age), *lower)).states_at(times)[:, :-1]
        return lost, since

    def _lost_from_chain(self, law: Markov, times: np.ndarray) -> tuple[float, np.ndarray]:
        """The same for a chain, which starts anew from the states in which it was kept."""
        at_age = law.states_at(np.array([self.age]))[0]
        kept = np.where(np.arange(len(at_age)) >= self.level, at_age, 0)
        since = np.zeros((len(times), self.level))
        if kept.any():
            restarted = replace(law, start=tuple((kept / kept.sum()).tolist()))
            since = kept.sum() * restarted.states_at(times)[:, : self.level]
        return at_age[: self.level].sum(), since


class FewLost:
    """Survival given that, at an earlier time, no entry had lost more than `max_lost` copies."""

    def __init__(self, model: Model, wanted: WantedFigures, deadline: Deadline) -> None:
        level, max_lost = wanted.level, wanted.max_lost or 0
        self.model, self.level, self.max_lost, self.deadline = model, level, max_lost, deadline
        self._condition = wanted.condition
        self._graded: set[Law] = set()
        wiring = self._circuit(0.0)
        logic = wiring.logic

        def needed(copy: str) -> int:
            return min(level, model.tops[copy])

        def spared(copy: str, outcome: int) -> list[int]:
            return [wiring.at_least(_cause_name(cause), outcome) for cause in model.struck_by.get(copy, ())]

        def kept(copy: str) -> int:
            return logic.all_of([wiring.at_least(copy, needed(copy)), *spared(copy, 1)])

        def later_at_least(copy: str, state: int) -> int:
            own = wiring.at_least(copy, needed(copy) + state)
            if state < needed(copy):
                self._graded.add(model.laws[copy])
                lost = logic.all_of([wiring.at_least(copy, state), wiring.at_least(copy, needed(copy)) ^ 1])
                own = logic.any_of([own, lost])
            return logic.all_of([own, *spared(copy, 2)])

        demands = [Signals(logic, model.gates, model.tops, later_at_least).at_least(model.system, level)]
        for entry in model.components if max_lost else ():
            demands.append(logic.at_least(len(entry.copies) - max_lost, map(kept, entry.copies)))
        self.solver = Solver(logic, [logic.all_of(demands)], deadline)

    def residual_mean(self, at: float) -> float:
        wiring = self._circuit(at)

        def probabilities(times: np.ndarray) -> list[np.ndarray]:
            tables = wiring.probabilities(times)
            if self.max_lost:
                return tables
            # With none lost, each source is conditioned by itself, so no product of many underflows.
            given: dict[int, np.ndarray] = {}
            for source, table in zip(wiring.sources, tables, strict=True):
                if id(table) not in given:
                    given[id(table)] = self._given_kept(table, source.laws, at)
            return [given[id(table)] for table in tables]

        def survival(times: np.ndarray) -> np.ndarray:
            return tails_at(self.solver, wiring, times, self.deadline, probabilities)[1]

        return mean_given(survival, self.model, at, self._condition)

    def _given_kept(self, table: np.ndarray, laws: Sequence[Law], at: float) -> np.ndarray:
        table = table.reshape(len(table), *(law.top + 1 for law in laws)).copy()
        for axis, law in enumerate(laws, 1):
            assert isinstance(law, _TwoTimes)
            np.moveaxis(table, axis, 0)[: law.level] = 0
        table = table.reshape(len(table), -1)
        chance = table.sum(axis=1, keepdims=True)
        require_likely(float(chance.min()), self.model, at, self._condition)
        return table / chance

    def _circuit(self, age: float) -> Wiring:
        """The components and the common causes as sources of two-time outcomes, with no gates."""
        model = self.model
        parts = [
            replace(entry, law=_TwoTimes(entry.law, min(self.level, entry.law.top), age, entry.law in self._graded))
            for entry in model.components
        ]
        parts += [Component(_cause_name(c.name), _TwoTimes(c.law, 1, age)) for c in model.common_causes]
        tops = {copy: entry.law.top for entry in parts for copy in entry.copies}
        return Wiring(replace(model, components=tuple(parts), gates=(), common_causes=(), tops=tops))


def _cause_name(name: str) -> str:
    return f"\0{name}"  # no component can have it
