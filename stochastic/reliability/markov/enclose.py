"""Solves *wide* common causes: those that recur, and tie more components together than one source can hold.

A static model goes in, and one without such causes comes out. The lowest gate through which the system sees all of a
cause's members becomes a component. Once the age of the last strike is given, the parts below that gate are
independent. So the component's law is the exact solver's answer, averaged over that age. No Markov chain is needed,
however many members there are, and whatever their laws are.

A *case* is one time, together with an age for each strike that has been given so far.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from stochastic.core import ordering
from stochastic.core.gates.base import Gate
from stochastic.core.gates.order import KOutOfN, Parallel, Series
from stochastic.core.gates.sums import Sum, Valued, Voter
from stochastic.core.limits import MAX_STATES
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.solver.solve import Solver
from stochastic.core.values.words import listed
from stochastic.reliability.laws import strikes
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.repair import Mended, long_run_states
from stochastic.reliability.laws.stages import between_tails
from stochastic.reliability.markov.rewriter import Rewriter
from stochastic.reliability.model import causes
from stochastic.reliability.model.system import Component, Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.distribution import at_point, distribution

_MOST_NESTED = 3  # Each further cause multiplies the work by about a hundred.

_MOST_STATES = 2**17  # A gate may have this many states. Each of several hundred cases has a row of them.

# These are the strikes whose ages are given. Each has its members, and its age in every case.
_Known = Sequence[tuple[frozenset[str], np.ndarray]]


@dataclass(frozen=True)
class _WideCause:
    """All the recurring causes that have exactly these members. They act as one cause with their total rate."""

    names: tuple[str, ...]
    members: frozenset[str]
    rate: float
    ages: strikes.Ages

    def last_strike(self, times: np.ndarray, known: _Known) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gives the points of the average over the last strike's age: each point's case, its age and its weight.

        An infinite age stands for no strike so far.
        """
        low, high = self.ages.panels(times, [ages for members, ages in known if members & self.members])
        ages, weights = strikes.nodes(low, high)
        weights = weights * self.rate * np.exp(-self.rate * ages)
        is_flat = low >= self.ages.settled  # Nothing changes within such a panel, so one point serves for all of it.
        weights[is_flat] = weights[is_flat].sum(axis=-1, keepdims=True) * (np.arange(strikes.NODES) == 0)
        ages = np.column_stack([ages.reshape(len(times), -1), np.full(len(times), math.inf)])
        weights = np.column_stack([weights.reshape(len(times), -1), np.exp(-self.rate * times)])
        return np.nonzero(weights)[0], ages[weights > 0], weights[weights > 0]


class Enclosed(Mended):
    """The law of a model's system under the `wide` causes, which the model itself leaves out."""

    def __init__(self, model: Model, wide: list[_WideCause], deadline: Deadline) -> None:
        self._wiring, self._wide, self._deadline = Wiring(model), wide, deadline
        inner = [law for law in self._wiring.laws if isinstance(law, Enclosed)]
        self._copies: frozenset[str] = frozenset(model.laws).union(*(law._copies for law in inner))
        deepest = max([[], *(law._nested for law in inner)], key=len)
        self._nested: list[str] = [*(cause.names[0] for cause in wide), *deepest]
        if len(self._nested) > _MOST_NESTED:
            raise Unsolved(
                f"the common causes {listed(self._nested, 4)} recur and tie many components together under "
                f"'{model.system}'; the limit is {_MOST_NESTED} such causes, unless they have a `repair` of their own"
            )
        if self.top > _MOST_STATES:
            raise Unsolved(
                f"the recurring common cause '{wide[0].names[0]}' ties many components together under "
                f"'{model.system}', which has over {_MOST_STATES:,} states, the limit; round the `values`"
            )
        # With more levels, the whole distribution is quicker to find.
        levels = range(1, self.top + 1) if self.top < MAX_STATES else ()
        self._solver = Solver(self._wiring.logic, list(map(self._wiring.below, levels)), deadline)

    @property
    def top(self) -> int:
        return self._wiring.model.top

    def states_at(self, times: np.ndarray, known: _Known = ()) -> np.ndarray:
        return self._averaged(self._wide, np.asarray(times, dtype=float), known)

    def steady(self) -> tuple[float, ...] | None:
        if any(long_run_states(law) is None for law in self._wiring.laws):
            return None
        return tuple(self.states_at(np.array([math.inf]))[0].tolist())

    def jumps(self, until: float) -> np.ndarray:
        return strikes.jumps_of(self._wiring.laws, until)

    def _averaged(self, wide: list[_WideCause], times: np.ndarray, known: _Known) -> np.ndarray:
        """Gives the states' probabilities in each case, averaged over the last strike of each of these causes."""
        if not wide:
            return self._solved(times, known)
        cause, found = wide[0], np.zeros((len(times), self.top + 1))
        width = self.top + sum(law.top + 1 for law in self._wiring.laws)
        step = max(4 * strikes.CELLS // (strikes.NODES * cause.ages.count(times) * width), 1)
        for start in range(0, len(times), step):
            report_progress(f"the last strike of '{cause.names[0]}'", start / len(times))
            part = slice(start, start + step)
            case, ages, weights = cause.last_strike(times[part], [(members, at[part]) for members, at in known])
            given = [*((members, at[start + case]) for members, at in known), (cause.members, ages)]
            np.add.at(found, start + case, weights[:, None] * self._averaged(wide[1:], times[start + case], given))
        return found / found.sum(axis=1, keepdims=True)

    def _solved(self, times: np.ndarray, known: _Known) -> np.ndarray:
        """Gives the states' probabilities in each case, once the ages of all strikes are given."""
        distinct, place = np.unique(times, return_inverse=True)
        never = np.full(len(distinct), math.inf)
        unstruck = self._wiring.joined({law: strikes.states_given(law, distinct, never) for law in self._wiring.laws})
        found: dict[tuple, np.ndarray] = {}  # Equal sources share an array.
        per_source = []
        for source, states in zip(self._wiring.sources, unstruck, strict=True):
            inside = [source.law._copies] if isinstance(source.law, Enclosed) else [{copy} for copy in source.members]
            hits = tuple(tuple(i for i, (members, _) in enumerate(known) if members & copies) for copies in inside)
            if (key := (id(states), hits)) not in found:
                self._deadline.check()
                found[key] = _struck(source.law, times, known, hits) if any(hits) else states[place]
            per_source.append(found[key])
        if not self._solver.outputs:
            states = np.zeros((len(times), self.top + 1))
            for case, row in enumerate(states):
                values, masses = distribution(self._wiring, at_point(per_source, case), self._deadline)
                row[values] = masses
            return states
        return between_tails(*self._solver.probabilities(per_source, self._deadline))


def _struck(law: Law, times: np.ndarray, known: _Known, hits: Sequence[Sequence[int]]) -> np.ndarray:
    """Gives the probabilities of a source's outcomes. `hits` lists, for each member, the known strikes that hit it."""
    if isinstance(law, Enclosed):
        return law.states_at(times, [known[i] for i in hits[0]])
    ages = [reduce(np.minimum, (known[i][1] for i in hit), np.full(len(times), math.inf)) for hit in hits]
    return law.states_at(times, ages) if isinstance(law, strikes.Strikes) else strikes.states_given(law, times, *ages)


def without_wide_causes(model: Model, deadline: Deadline) -> Model:
    """Gives a static model with the same system at any single time, whose recurring causes all fit into sources."""
    wide = list(_wide_causes(model))
    if not wide:
        return model
    names = {name for cause in wide for name in cause.names}
    narrow = tuple(cause for cause in model.common_causes if cause.name not in names)
    model = _below(replace(model, components=model.single_copies, common_causes=narrow), model.system)
    for cause in wide if wide[1:] else ():
        model = _with_subtotal(model, cause)
    by_gate = defaultdict(list)
    for cause in wide:
        by_gate[_enclosing(model, cause.members)].append(cause)
    for name in sorted(by_gate, key=[*model.laws, *(gate.name for gate in model.gates)].index):
        whole = Component(name, Enclosed(_below(model, name), by_gate[name], deadline), where=model.where)
        gates = tuple(gate for gate in model.gates if gate.name != name)
        model = _below(replace(model, components=(*model.components, whole), gates=gates), model.system)
    return model


def _wide_causes(model: Model) -> Iterator[_WideCause]:
    """Takes out the widest cause among the groups that have too many outcomes, until no group has too many."""
    left = list(causes.sorted_out(model)[1].values())
    while crowd := {copy for group, law in causes.groups(model, left) if law.top >= MAX_STATES for copy in group}:
        tying = [cause.members for cause in left if cause.members[0] in crowd]
        widest = [members for members in tying if len(members) == max(map(len, tying))]
        members = widest[len(widest) // 2]  # The middle one halves a row of causes that each link two neighbours.
        taken = [cause for cause in left if set(cause.members) == set(members)]
        left = [cause for cause in left if cause not in taken]
        rate = sum(map(causes.strike_rate, taken))
        ages = strikes.ages_for(tuple(model.laws[member] for member in members), (rate,))
        yield _WideCause(tuple(cause.name for cause in taken), frozenset(members), rate, ages)


def _with_subtotal(model: Model, cause: _WideCause) -> Model:
    """Gives the cause's members a gate of their own, where one gate counts or adds them among other inputs."""
    own = set(cause.members) | {x.name for x in model.gates if isinstance(x, Valued) and x.inputs[0] in cause.members}
    readers = [gate for gate in model.gates if gate.name not in own and not own.isdisjoint(gate.inputs)]
    if len(readers) != 1 or own.issuperset((gate := readers[0]).inputs):
        return model
    parts, name = Rewriter(model), f"{gate.name}\0{cause.names[0]}"
    if isinstance(gate, KOutOfN) and not gate.ks and all(model.tops[x] == 1 for x in gate.inputs):
        gate = Voter(gate.name, gate.inputs, k=gate.k, kind=gate.kind, where=gate.where)
    inside = tuple(x for x in gate.inputs if x in own)
    inputs = (name, *(x for x in gate.inputs if x not in own))
    if isinstance(gate, Series | Parallel):
        subtotal: Gate = replace(gate, name=name, inputs=inside)
        gate = replace(gate, inputs=inputs)
    elif isinstance(gate, Sum) or (isinstance(gate, Voter) and not gate.valued):
        weights = [weight for x, weight in gate.weighted() if x in own]
        unit = math.gcd(*weights) or 1
        subtotal = Sum(name, inside, tuple(weight // unit for weight in weights), gate.sparse, where=gate.where)
        gate = replace(gate, inputs=inputs, weights=(unit, *(weight for x, weight in gate.weighted() if x not in own)))
    else:
        return model
    parts.add(subtotal, subtotal.top([model.tops[x] for x in inside]))
    parts.add(gate, model.tops[gate.name])
    return replace(model, gates=tuple(parts.ordered_gates()), tops=parts.tops)


def _enclosing(model: Model, members: frozenset[str]) -> str:
    """Finds the lowest gate with few states that is all that the rest of the model sees of these members.

    Where there is no such gate, it gives the system.
    """
    feeds = model.feeds
    ties = [set(pair) for copula in model.copulas for pair in copula.pairs]
    ties += [set(cause.members) for cause in model.common_causes]
    above = {min(members)}
    for gate in model.gates:
        if above.isdisjoint(gate.inputs):
            continue
        above.add(gate.name)
        inside = ordering.reach(feeds, gate.inputs) if 0 < model.tops[gate.name] < MAX_STATES else set()
        if members <= inside and all(tie <= inside or not tie & inside for tie in ties):
            outside = (inputs for name, inputs in feeds.items() if name not in inside and name != gate.name)
            if all(map(inside.isdisjoint, outside)):
                return gate.name
    return model.system


def _below(model: Model, system: str) -> Model:
    """Cuts a static model of single copies down to this gate and all that it reads."""
    used = ordering.reach(model.feeds, [system])
    kept = [replace(each, members=tuple(filter(used.__contains__, each.members))) for each in model.common_causes]
    return replace(
        model,
        components=tuple(entry for entry in model.components if entry.name in used),
        gates=tuple(gate for gate in model.gates if gate.name in used),
        system=system,
        tops={name: top for name, top in model.tops.items() if name in used},
        copulas=tuple(replace(each, pairs=tuple(filter(used.issuperset, each.pairs))) for each in model.copulas),
        common_causes=tuple(cause for cause in kept if cause.members),
        origin=None,
    )
