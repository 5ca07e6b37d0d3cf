"""Random dynamic models, and their meaning written out one event at a time, sharing no logic with the product.

`Plain.unreliability` follows every history, with nothing forgotten or merged by symmetry. `Plain.simulate` draws lives
and ages them. Both use the same rules for what a failure leads to.
"""

import itertools
import math
import random
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from stochastic.core.gates.dynamic import PriorityAnd, PriorityOr, Standby
from stochastic.core.gates.order import KOutOfN, Parallel, Series
from stochastic.reliability.laws.basic import Fixed, Life
from stochastic.reliability.laws.distributions import Exponential, Gamma
from stochastic.reliability.model.system import CommonCause, Component, Dependency, Model, Restriction


def random_model(seed, restrict_gates=True, cascades=True):
    """Few different laws, so that many parts are alike and symmetries come and go."""
    rng = random.Random(seed)
    laws = [Life(Exponential(1.0))] * 5 + [
        Life(Exponential(0.5)),
        Life(Gamma(2, 2.0)),
        Fixed((0.3, 0.7)),
        Fixed((0, 1)),
    ]
    laws, dormancies = rng.sample(laws, rng.randint(1, 3)), rng.sample([0, 0.5, 1], rng.randint(1, 2))
    events = [Component(f"e{i}", rng.choice(laws), dormancy=rng.choice(dormancies)) for i in range(rng.randint(3, 6))]
    names, gates = [event.name for event in events], []
    unused = list(names)
    for i in range(rng.randint(1, 4)):
        size = rng.randint(2, 3)
        inputs = tuple(rng.sample(unused if len(unused) >= size and rng.random() < 0.6 else names, size))
        gates.append(_random_gate(rng, f"g{i}", inputs))
        unused = [name for name in unused if name not in inputs] + [f"g{i}"]
        names.append(f"g{i}")
    if len(unused) > 1 and rng.random() < 0.8:
        gates.append(rng.choice([Series, Parallel])("top", tuple(unused)))
    dependencies, restrictions, causes = [], [], []
    for _ in range(rng.choice([0, 0, 1, 2, 3]) if cascades else rng.randint(0, 1)):
        trigger, *members = rng.sample(names, rng.randint(2, 3))
        dependencies.append(Dependency(trigger, tuple(members), rng.choice([1, 1, 0.4])))
    lives = [event.name for event in events if isinstance(event.law, Life)]
    candidates = lives + [gate.name for gate in gates if restrict_gates and len(lives) == len(events)]
    if rng.random() < 0.25 and len(candidates) > 1:
        restrictions.append(Restriction(rng.choice(["seq", "mutex"]), tuple(rng.sample(candidates, 2))))
    elif rng.random() < 0.2:
        causes.append(CommonCause("cause", rng.choice(laws), tuple(rng.sample(names[: len(events)], 2))))
    model = Model("random", tuple(events), tuple(gates), gates[-1].name, dict.fromkeys([*names, gates[-1].name], 1))
    ties = {"dependencies": tuple(dependencies), "restrictions": tuple(restrictions), "common_causes": tuple(causes)}
    return replace(model, is_fault_tree=rng.random() < 0.5, **ties)


def mirrored(model, seed):
    """Two or three copies of a model that share some events, so that whole parts are interchangeable, or nearly."""
    rng = random.Random(seed)
    shared, copies = set(rng.sample(list(model.laws), rng.randint(1, 3))), range(rng.choice([2, 2, 3]))

    def names(originals, among=copies):
        return tuple(dict.fromkeys(name if name in shared else f"{name}.{i}" for i in among for name in originals))

    gates = [replace(g, name=f"{g.name}.{i}", inputs=names(g.inputs, [i])) for i in copies for g in model.gates]
    tops = names([model.system])
    gates.append(Parallel("all", tops) if rng.random() < 0.7 else _random_gate(rng, "all", tops))
    gates.append(PriorityOr("whole", ("all",)))  # so that all is one module
    dependencies = [
        Dependency(names([each.trigger], among)[0], names(each.members, among), each.probability)
        for each in model.dependencies
        for among in ([copies] if each.trigger in shared else [[i] for i in copies])
    ]
    return replace(
        model,
        components=tuple(replace(entry, name=name) for entry in model.components for name in names([entry.name])),
        gates=tuple(gates),
        system="whole",
        tops=dict.fromkeys([*names(model.tops), "all", "whole"], 1),
        dependencies=tuple(dependencies),
        restrictions=tuple(replace(r, members=names(r.members, [i])) for r in model.restrictions for i in copies),
        common_causes=tuple(replace(cause, members=names(cause.members)) for cause in model.common_causes),
    )


def _random_gate(rng, name, inputs):
    standby = Standby(name, inputs, rng.choice([1, 1, len(inputs) - 1]), rng.choice([0, 0, 0.25]))
    priority = rng.choice([PriorityAnd, PriorityOr])(name, inputs, rng.random() < 0.3)
    static = rng.choice([Series(name, inputs), Parallel(name, inputs), KOutOfN(name, inputs, 2, "F")])
    return rng.choice([standby, standby, priority, static])


class State(NamedTuple):
    struck: frozenset = frozenset()  # what has failed by itself or through a dependency
    down: frozenset = frozenset()  # every copy and gate that has failed
    given_up: frozenset = frozenset()  # standby gates without a replacement, and priority gates out of order
    claims: frozenset = frozenset()  # (gate, unit)
    awake: frozenset = frozenset()  # units
    held: frozenset = frozenset()


class Plain:
    def __init__(self, model):
        self.model = model
        self.laws = model.laws | {cause.name: cause.law for cause in model.common_causes}
        self.dormancy = {copy: entry.dormancy for entry in model.components for copy in entry.copies}
        self.standbys = [gate for gate in model.gates if isinstance(gate, Standby)]
        self.owners = self._owners()

    def _owners(self):
        """The units whose waking wakes each name. None for a name that never sleeps."""
        links = [(gate.name, name) for gate in self.model.gates if gate not in self.standbys for name in gate.inputs]
        units = {name for gate in self.standbys for name in gate.inputs}

        def closure(name, pairs):
            found = {name}
            for _ in pairs:
                found |= {b for a, b in pairs if a in found}
            return found

        tops = {self.model.system}
        if not self.model.is_fault_tree:
            tops |= {a for a, _ in links} - {b for _, b in links} - units
        owners = {}
        for name in [*self.laws, *self.model.tops]:
            module = closure(name, links + [(b, a) for a, b in links])
            above = {unit for unit in units if name in closure(unit, links)}
            owners[name] = (above or module & units) if module & units and not module & tops else None
        return owners

    def is_awake(self, name, awake):
        return self.owners[name] is None or bool(self.owners[name] & awake)

    def speed(self, state, name):
        for each in self.model.restrictions:
            before = each.members[each.members.index(name) - 1] if name in each.members[1:] else None
            if each.type == "seq" and before and before not in state.down:
                return 0
        return 1 if self.is_awake(name, state.awake) else self.dormancy[name]

    def _woken(self, state):
        awake = state.awake
        for _ in self.standbys:
            awake |= {unit for gate, unit in state.claims if self.is_awake(gate, awake) and unit not in state.down}
        return state._replace(awake=awake)

    def _standby(self, gate, state):
        while gate.name not in state.given_up:
            if sum(g == gate.name and unit not in state.down for g, unit in state.claims) >= gate.k:
                break
            free = [u for u in gate.inputs if u not in state.down and all(u != taken for _, taken in state.claims)]
            given_up = state._replace(given_up=state.given_up | {gate.name})
            if not free:
                return [(1, given_up)]
            later = self._standby(gate, state._replace(claims=state.claims | {(gate.name, free[0])}))
            return [(gate.switch_failure, given_up)] + [((1 - gate.switch_failure) * p, s) for p, s in later]
        return [(1, state)]

    def _gate(self, gate, state, before):
        """The outcomes as (probability, state, whether the gate has failed)."""
        if gate in self.standbys:
            return [(p, s, gate.name in s.given_up) for p, s in self._standby(gate, state) if p]
        failed = [name in state.down for name in gate.inputs]
        new = sum(name in state.down - before.down for name in gate.inputs)
        if isinstance(gate, PriorityAnd | PriorityOr) and gate.name not in before.down:
            if isinstance(gate, PriorityAnd):
                fails, spoilt = all(failed), failed != sorted(failed, reverse=True) or (gate.exclusive and new > 1)
            else:
                fails, spoilt = failed[0], any(failed[1:]) and (gate.exclusive or not failed[0])
            if spoilt or gate.name in state.given_up:
                return [(1, state._replace(given_up=state.given_up | {gate.name}), False)]
            return [(1, state, fails)]
        needed = {Series: 1, Parallel: len(failed)}.get(type(gate)) or getattr(gate, "k", 0)
        return [(1, state, sum(failed) >= needed)]

    def _step(self, before, names):
        struck = before.struck | names
        hit = {name for cause in self.model.common_causes if cause.name in struck for name in cause.members}
        branches = [(1, before._replace(struck=struck, down=before.down | (struck & self.laws.keys()) | hit))]
        for gate in self.model.gates:
            branches = [
                (p * share, s._replace(down=s.down | {gate.name}) if fails or gate.name in struck else s)
                for p, state in branches
                for share, s, fails in self._gate(gate, state, before)
            ]
        return [(p, self._woken(state)) for p, state in branches]

    def _is_allowed(self, state):
        for each in self.model.restrictions:
            failed = [name in state.down for name in each.members]
            if sum(failed) > 1 if each.type == "mutex" else failed != sorted(failed, reverse=True):
                return False
        return True

    def fail(self, before, names, queue=(), is_doomed=False):
        """The states, with their probabilities, once these have failed in one step and all dependents after them."""
        results = []
        for p, state in self._step(before, frozenset(names)):
            queues = [(p, queue)]
            if not self._is_allowed(state):
                state = before._replace(held=before.held | set(names)) if is_doomed else before
            elif state != before or not names:
                state = state._replace(held=state.held - state.struck)
                queues = [(p, queue + tuple(sorted(state.held - set(queue))))]
                for each in self.model.dependencies:
                    if each.trigger in state.down - before.down:
                        options = [(each.probability, each.members), (1 - each.probability, ())]
                        queues = [(q * r, old + more) for q, old in queues for r, more in options if r]
            for q, due in queues:
                later = self.fail(state, due[:1], due[1:], is_doomed=True) if due else [(1, state)]
                results += [(q * r, s) for r, s in later]
        return results

    def beginnings(self):
        fixed = {name: law.states for name, law in self.laws.items() if isinstance(law, Fixed)}
        claims = frozenset((gate.name, unit) for gate in self.standbys for unit in gate.inputs[: gate.k])
        start, results = self._woken(State(claims=claims)), []
        for states in itertools.product((0, 1), repeat=len(fixed)):
            if p := math.prod(law[j] for law, j in zip(fixed.values(), states, strict=True)):
                failed = [name for name, j in zip(fixed, states, strict=True) if not j]
                results += [(p * q, state) for q, state in self.fail(start, failed)]
        return results

    def distribution(self, time):
        """The probability of each set of failed names at the time."""
        lives = {name: law.distribution for name, law in self.laws.items() if isinstance(law, Life)}
        numbers, rates = {}, {}
        start = [(p, numbers.setdefault((state, ()), len(numbers))) for p, state in self.beginnings()]
        waiting = list(numbers)
        for state, aged in waiting:
            for name, life in lives.items():
                rate = life.rate * self.speed(state, name) * (name not in state.struck)
                if aged.count(name) + 1 < getattr(life, "shape", 1):
                    moves = [(1, (state, tuple(sorted((*aged, name)))))]
                else:
                    moves = [(p, (after, aged)) for p, after in self.fail(state, [name])]
                for p, target in moves if rate else ():
                    if target not in numbers:
                        numbers[target] = len(numbers)
                        waiting.append(target)
                    for row, sign in ((numbers[target], 1), (numbers[state, aged], -1)):
                        rates[row, numbers[state, aged]] = rates.get((row, numbers[state, aged]), 0) + sign * p * rate
        matrix = sparse.dok_array((len(numbers),) * 2)
        for place, rate in rates.items():
            matrix[place] = rate
        first = np.bincount([i for _, i in start], [p for p, _ in start], len(numbers))
        return [
            (p, state.down) for p, (state, _) in zip(expm_multiply(matrix.tocsr() * time, first), numbers, strict=True)
        ]

    def unreliability(self, time):
        return sum(p for p, down in self.distribution(time) if self.model.system in down)

    def simulate(self, time, rng):
        """Whether the system fails by the time, in one history with drawn lives that are used up at their speeds."""

        def pick(options):
            return rng.choices([state for _, state in options], [p for p, _ in options])[0]

        lives = {name: law.distribution for name, law in self.laws.items() if isinstance(law, Life)}
        left = {name: rng.gammavariate(getattr(life, "shape", 1), 1 / life.rate) for name, life in lives.items()}
        state = pick(self.beginnings())
        while self.model.system not in state.down:
            speeds = {name: self.speed(state, name) for name in left}
            wait, first = min(
                ((left[name] / speed, name) for name, speed in speeds.items() if speed), default=(math.inf, "")
            )
            if wait > time:
                return False
            time -= wait
            left = {name: life - wait * speeds[name] for name, life in left.items() if name != first}
            state = pick(self.fail(state, [first]))
        return True
