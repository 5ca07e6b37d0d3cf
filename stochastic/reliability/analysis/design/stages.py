"""Splits a system with choices into independent stages in series, and evaluates many mixes of a stage.

Where a missing copy acts as a failed one does, the stage is solved once with the most copies of every choice, and each
mix is one more set of probabilities. Otherwise each mix is read and solved as a model of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stochastic.core import ordering
from stochastic.core.gates.base import Gate, ImpossibleGate
from stochastic.core.gates.network import Network
from stochastic.core.gates.order import KOutOfN, Parallel, Series
from stochastic.core.gates.sums import Mvel, Sum, Voter
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.design.figures import Evaluator
from stochastic.reliability.analysis.design.goal import Variant
from stochastic.reliability.analysis.design.mixes import Mixes
from stochastic.reliability.analysis.figure import INSTANT
from stochastic.reliability.laws.repair import long_run_states
from stochastic.reliability.markov import static_form
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import Choice, Model
from stochastic.reliability.model.wiring import Wiring

_CELLS_AT_ONCE = 2**22  # probabilities of copies' states

Allocation = Mapping[str, Mapping[str, int]]
Term = tuple[str, int]  # a signal, and the state that it must reach


def stages_of(largest: Variant, names: Sequence[str]) -> list[list[int]]:
    """The components in each stage. Means over time don't multiply, so for those the whole system is one stage."""
    if not largest.is_at_one_moment:
        return [list(range(len(names)))]
    stages, groups = defaultdict(list), _grouped(largest)[1]
    for i, name in enumerate(names):
        stages[groups[name]].append(i)
    return list(stages.values())


def _grouped(variant: Variant) -> tuple[dict[Term, int], dict[str, int]]:
    """The terms whose AND is "the system works", and the components with choices. Tied ones get one number."""
    model = variant.model
    gates, terms, waiting = {gate.name: gate for gate in model.gates}, {}, [(model.system, variant.level)]
    seen = set(waiting)
    while waiting:
        signal, state = waiting.pop()
        gate = gates.get(signal)
        if isinstance(gate, Series) or (isinstance(gate, Mvel) and state == 1):
            parts = [part for part in gate.inputs_at(gate.k if isinstance(gate, Mvel) else state) if part not in seen]
            seen.update(parts)
            waiting += parts
        else:
            terms[signal, state] = signal
    causes = dynamics.causes(model)
    used = ordering.reach(causes, terms.values())
    links = {name: causes[name] for name in used}
    ties = [*(cause.members for cause in model.common_causes), *(x for each in model.copulas for x in each.pairs)]
    copies = _copies(model)
    # No name is empty or starts with a space, so these can't be taken for signals.
    links |= {f" {number}": list(members) for number, members in enumerate([*copies.values(), *ties])}
    groups = ordering.groups(links)
    return {term: groups[term[0]] for term in terms}, {name: groups[own[0]] for name, own in copies.items()}


def _copies(model: Model) -> dict[str, list[str]]:
    copies: dict[str, list[str]] = defaultdict(list)
    for part in model.components:
        if part.choice:
            copies[part.choice.component] += part.copies
    return copies


def without(variant: Variant, others: Collection[str]) -> Variant:
    """The system less the stages of these components."""
    if not others:
        return variant
    (terms, groups), model = _grouped(variant), variant.model
    dropped = {groups[name] for name in others}
    kept = [term for term, group in terms.items() if group not in dropped]
    gates: list[Gate] = [Mvel(f" {i}", (signal,), state) for i, (signal, state) in enumerate(kept)]
    gates.append(Series(" stage", tuple(gate.name for gate in gates)))
    tops = {**model.tops, **{gate.name: 1 for gate in gates}}
    model = replace(model, gates=(*model.gates, *gates), system=gates[-1].name, tops=tops, demand=None)
    return replace(variant, model=model, level=1)


def missing_is_failed(model: Model, components: Collection[str]) -> bool:
    """Whether a copy of these that is left out does to the system what one in state 0 does, and nothing else."""
    model = model.as_written
    parts = [part for part in model.components if part.choice and part.choice.component in components]
    copies, causes = {copy for part in parts for copy in part.copies}, dynamics.causes(model)
    tied = [*(x for each in model.copulas for x in each.pairs), *(x.members for x in model.common_causes if x.recurs)]
    if any(part.values and part.values[0] for part in parts) or any(copies.intersection(names) for names in tied):
        return False
    effects, gates = defaultdict(list), {gate.name: gate for gate in model.gates}
    for name, own in causes.items():
        for cause in own:
            effects[cause].append(name)
    for name in ordering.reach(effects, copies):
        if (gate := gates.get(name)) is None:
            if name not in copies or causes.get(name):
                return False
        elif gate.dynamic or (isinstance(gate, Voter) and gate.kind == "F"):  # F counts from the inputs' top states
            return False
        if gate and not copies.isdisjoint(gate.inputs) and not _ignores_failed_inputs(gate):
            return False
    return True


def _ignores_failed_inputs(gate: Gate) -> bool:
    return isinstance(gate, Parallel | Sum | Voter | Network) or (isinstance(gate, KOutOfN) and gate.kind == "G")


class StageOdds:
    """The figures of the system less all other stages. `build` gives the variant with some counts changed."""

    def __init__(
        self,
        components: Sequence[int],
        mixes: Mixes,
        largest: Variant,
        build: Callable[[Allocation], Variant],
        evaluator: Evaluator,
    ) -> None:
        self.components, self._mixes, self._build, self._evaluator = components, mixes, build, evaluator
        own = [mixes.names[i] for i in components]
        self._others = set(mixes.names).difference(own)
        self._known: dict[tuple[int, ...], tuple[float, ...]] = {}
        self.is_quick = False
        if largest.is_at_one_moment and missing_is_failed(largest.model, own):
            with Deadline(evaluator.seconds) as deadline:
                self.is_quick = self._solve_once(without(largest, self._others), deadline)

    def _solve_once(self, variant: Variant, deadline: Deadline) -> bool:
        wiring = Wiring(static_form(variant.model, deadline))
        places = {
            Choice(self._mixes.names[i], name): (place, choice)
            for place, i in enumerate(self.components)
            for choice, name in enumerate(self._mixes.choices[self._mixes.names[i]])
        }
        self._copies = [
            (*places[part.choice], number, wiring.source_of.get(copy, -1))
            for part in variant.model.components
            if part.choice in places
            for number, copy in enumerate(part.copies)
        ]
        if any(source < 0 or wiring.sources[source].members[1:] for *_, source in self._copies):
            return False  # a chain has taken a copy in
        if variant.figure == INSTANT:
            self._present = wiring.probabilities([variant.time])
        elif all((limits := {law: long_run_states(law) for law in wiring.laws}).values()):
            self._present = wiring.joined({law: np.array([states]) for law, states in limits.items()})
        else:
            return False
        self._solver = Solver(wiring.logic, [wiring.below(variant.level)], deadline)
        return True

    def __call__(self, picks: np.ndarray) -> np.ndarray:
        """The fields of `Odds` for each row of picks. They are NaN for a design that is found to be impossible."""
        found = np.full((len(picks), 3), np.nan)
        step = max(1, _CELLS_AT_ONCE // len(self._copies)) if self.is_quick else 1
        for first in range(0, len(picks), step):
            report_progress(f"solving {len(picks):,} allocations", first / len(picks))
            if self.is_quick:
                found[first : first + step, :2] = self._together(picks[first : first + step])
            else:
                found[first] = self._alone(tuple(picks[first].tolist()))
        return found

    def _together(self, picks: np.ndarray) -> np.ndarray:
        counts = [self._mixes.counts[i][own] for i, own in zip(self.components, picks.T, strict=True)]
        spread = {id(row): np.broadcast_to(row, (len(picks), row.shape[1])) for row in self._present}
        per_source = [spread[id(row)] for row in self._present]
        for place, choice, number, source in self._copies:
            present = self._present[source]
            per_source[source] = np.where(counts[place][:, [choice]] > number, present, np.eye(1, present.shape[1]))
        return np.hstack(self._solver.probabilities(per_source, Deadline(self._evaluator.seconds))[::-1])

    def _alone(self, picks: tuple[int, ...]) -> tuple[float, ...]:
        if picks not in self._known:
            try:
                variant = self._build(self._mixes.allocation(self.components, picks))
            except ImpossibleGate:
                return (np.nan,) * 3
            self._known[picks] = self._evaluator.odds(without(variant, self._others))
        return self._known[picks]
