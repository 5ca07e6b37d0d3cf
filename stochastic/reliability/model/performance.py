"""Puts performances in terms of states, so that no analysis, compiler or back end needs to know of them.

All the `values` are multiplied by one whole number, the scale, which makes them whole. A signal whose performance is
read then gets a twin: a gate whose state is that performance times the scale. A demand is an `mvel` gate on a twin.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from stochastic.core import ordering
from stochastic.core.errors import InputError
from stochastic.core.gates.base import Gate
from stochastic.core.gates.flow import Flow
from stochastic.core.gates.sums import Mvel, Sum, Valued, Voter
from stochastic.core.limits import MAX_TOP_STATE
from stochastic.core.values.words import listed
from stochastic.reliability.model.system import Demand, Model


@dataclass(frozen=True)
class Delivery:
    """A model whose system's state is its performance times `scale`."""

    model: Model
    scale: int


def in_states(model: Model) -> tuple[Model, list[str]]:
    """The model with its flows taken apart and its voters' performances as twins, and any warnings about those."""
    if not any(isinstance(gate, Flow) or _reads_performance(gate) for gate in model.gates):
        return model, []
    twins = _Twins(model, [signal for gate in model.gates if _reads_performance(gate) for signal in gate.inputs])
    return twins.model(model.system), twins.warnings


def delivery(model: Model) -> Delivery:
    """For a model `in_states`, with or without a demand. The warnings about its performance are its `cautions`."""
    if model.demand:
        *gates, last = model.gates
        tops = {name: top for name, top in model.tops.items() if name != last.name}
        whole = replace(model, gates=tuple(gates), system=last.inputs[0], tops=tops, demand=None)
        return Delivery(replace(whole, name=model.as_written.name), model.demand.scale)
    voter = next((gate for gate in model.gates if gate.name == model.system and isinstance(gate, Voter)), None)
    twins = _Twins(model, [] if voter else [model.system])
    system, scale = (twins.compared_sum(voter), voter.scale) if voter else (twins.of[model.system], twins.scale)
    return Delivery(replace(twins.model(system), level=1, cautions=tuple(twins.warnings[:1])), scale)


def with_demand(model: Model, demand: Fraction) -> Model:
    """The two-state system that works while the performance is at least the demand."""
    found = delivery(model)
    delivering, asked = found.model, f"{float(demand):.15g}"
    name = f"demand {asked}"
    while name in delivering.tops:
        name += "'"
    gate = Mvel(name, (delivering.system,), math.ceil(demand * found.scale), where=model.where)
    return replace(
        delivering,
        name=f"{model.name}, demand {asked}",
        gates=(*delivering.gates, gate),
        system=name,
        tops={**delivering.tops, name: 1},
        demand=Demand(float(demand), found.scale, delivering.top / found.scale),
    )


def carriers(gates: Iterable[Gate]) -> dict[str, tuple[str, ...]]:
    """The inputs of each gate that makes its performance from theirs."""
    return {gate.name: gate.inputs for gate in gates if gate.on_performances(gate.name, gate.inputs)}


def _reads_performance(gate: Gate) -> bool:
    return isinstance(gate, Voter) and gate.reads == "performance"


class _Twins:
    """A model's gates, with twins for the `wanted` signals and for all that passes its performance on to them."""

    def __init__(self, model: Model, wanted: Iterable[str]) -> None:
        self._model = model
        self.gates: dict[str, Gate] = {}
        self.tops = dict(model.tops)
        self.of: dict[str, str] = {}  # the twin of each signal, which is the signal itself where they don't differ
        self.warnings: list[str] = []
        self._names: Counter[str] = Counter()
        self._causes = {cause.name for cause in model.common_causes}
        read = ordering.reach(carriers(model.gates), wanted)
        entries = {copy: entry for entry in model.components for copy in entry.copies if copy in read}
        self.scale = math.lcm(*{value.denominator for entry in entries.values() for value in entry.values})
        self._valued = {copy for copy, entry in entries.items() if entry.values}
        for copy, entry in entries.items():
            row = tuple(value.numerator * (self.scale // value.denominator) for value in entry.values)
            self.of[copy] = self._valued_twin(copy, row, entry.where) if row else self._scaled(copy, entry.where)
        for written in model.gates:
            is_carried = written.name in read and not self._valued.isdisjoint(written.inputs)
            if _reads_performance(written) or (is_carried and carriers([written])):
                self._check_mix(written, self._valued)
            for gate in written.parts(self._new_name):
                self._add(self._reading_twins(gate) if isinstance(gate, Voter) and _reads_performance(gate) else gate)
                if written.name in read:
                    self.of[gate.name] = self._twin(gate)

    def model(self, system: str) -> Model:
        """Gates that only their twins have taken the place of are left out: an idle gate would wake a spare."""
        model = self._model
        idle = ordering.roots(model.feeds)
        kept = [system, *(name for name in idle if name != model.system)]
        kept += [each.trigger for each in model.dependencies] + [gate.name for gate in model.gates if gate.dynamic]
        kept += [name for each in model.dependencies for name in each.members]
        kept += [name for each in model.restrictions for name in each.members]
        used = ordering.reach({name: gate.inputs for name, gate in self.gates.items()}, kept)
        return replace(
            model,
            gates=tuple(gate for name, gate in self.gates.items() if name in used),
            system=system,
            tops={name: top for name, top in self.tops.items() if name in used or name not in self.gates},
            written=model.as_written,
        )

    def compared_sum(self, voter: Voter) -> str:
        """A gate for the sum that a voter compares, in units of 1 / its own scale."""
        inputs, weights = list(voter.inputs), [weight for _, weight in voter.weighted()]
        self._check_mix(voter, {inputs[i] for i, _ in voter.valued})
        for i, row in voter.valued:
            inputs[i], weights[i] = self._valued_twin(inputs[i], row, voter.where), 1
        name = self._new_name(f"performance of {voter.name}")
        return self._add(Sum(name, tuple(inputs), tuple(weights), sparse=True, where=voter.where))

    def _twin(self, gate: Gate) -> str:
        if not self._valued.isdisjoint(gate.inputs) and carriers([gate]):
            inputs = tuple(self.of[signal] for signal in gate.inputs)
            twin = gate.on_performances(self._new_name(f"performance of {gate.name}"), inputs)
            assert twin
            self._valued.add(gate.name)
            return self._add(twin)
        return self._scaled(gate.name, gate.where)

    def _valued_twin(self, copy: str, row: tuple[int, ...], where: str) -> str:
        return self._add(Valued(self._new_name(f"performance of {copy}"), (copy,), row, where=where))

    def _scaled(self, signal: str, where: str) -> str:
        if self.scale == 1:
            return signal
        name = self._new_name(f"performance of {signal}")
        return self._add(Sum(name, (signal,), (self.scale,), sparse=True, where=where))

    def _reading_twins(self, voter: Voter) -> Voter:
        return replace(
            voter,
            inputs=tuple(self.of[signal] for signal in voter.inputs),
            weights=voter.weights or (1,) * len(voter.inputs),
            k=voter.k * self.scale,
            ks=tuple(k * self.scale for k in voter.ks),
            scale=voter.scale * self.scale,
            sparse=True,
            reads="state",
        )

    def _add(self, gate: Gate) -> str:
        self.gates[gate.name] = gate
        if gate.name not in self.tops or isinstance(gate, Voter):  # a voter checks its k against the twins
            tops = [self.tops[signal] for signal in gate.inputs]
            if self.scale > 1 and max(sum(tops), *getattr(gate, "row", ()), 0) > MAX_TOP_STATE // 2:
                raise InputError(
                    f"{gate.where}: the {gate.name} has over 18 digits, past the limit of 2^61; round the `values`"
                )
            self.tops[gate.name] = gate.top(tops)
        return gate.name

    def _new_name(self, wanted: str) -> str:
        name = wanted
        while name in self.tops or name in self._causes:
            self._names[wanted] += 1
            name = f"{wanted} ({self._names[wanted] + 1})"
        return name

    def _check_mix(self, gate: Gate, valued: set[str]) -> None:
        plain = [signal for signal in dict.fromkeys(gate.inputs) if signal not in valued]
        if 0 < len(plain) < len(set(gate.inputs)):
            self.warnings.append(
                f"{gate.where}: gate '{gate.name}' mixes inputs that have `values` with {listed(plain, 3)}, whose "
                "performance is only a state, such as 1 for working; give `values` to all, as much as each can carry"
            )
