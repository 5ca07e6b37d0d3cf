"""Cuts the dynamic part of a model into *modules* that share nothing, each as small as it can be.

A module holds dynamic gates or restrictions, and all the parts that have a say in them. Its *outputs* are the signals
that the rest of the model reads. It may have several, as where two standby gates share a spare. Static logic can read
those from their joint distribution.

A static gate that reads only one module is moved into that module. With fewer outputs, the module's chain can forget
more, and so has fewer states. A part's *home* is the number of its module.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from stochastic.core import ordering
from stochastic.core.gates.base import Gate
from stochastic.core.gates.order import Parallel, Series
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.markov.rewriter import CountedStandby, Rewriter
from stochastic.reliability.model.system import CommonCause, Component, Dependency, Model, Restriction

T = TypeVar("T", bound=Component | Gate | CommonCause)

# If a module has more outputs, the gates above it join it. An output can be neither forgotten nor swapped.
_FEW_OUTPUTS = 4


@dataclass(frozen=True)
class Module:
    components: tuple[Component, ...]  # These are single copies, and common causes.
    gates: tuple[Gate, ...]
    outputs: tuple[str, ...]
    dependencies: tuple[Dependency, ...]
    restrictions: tuple[Restriction, ...]
    struck_by: Mapping[str, Sequence[str]]  # This has the common causes of each copy that has any.
    recurring: frozenset[str]  # These causes strike again and again.

    @property
    def label(self) -> str:
        """Names the module in a message."""
        dynamic = [gate.name for gate in self.gates if gate.dynamic]
        return f"the module around '{dynamic[-1] if dynamic else self.components[0].name}'"


@dataclass(frozen=True)
class Partition:
    parts: Rewriter  # This is the whole model. Its dependencies outside the modules have become gates.
    modules: tuple[Module, ...]
    static_gates: tuple[Gate, ...]  # These are the gates outside every module, each after its inputs.


def partition(
    model: Model, links: Mapping[str, list[str]], whole: Iterable[str], fits: Callable[[Law], bool]
) -> Partition:
    """Cuts a model into modules and static gates.

    `links` gives, for each name, those that have a direct say in its state. The names in `whole` go into modules even
    if they are static. `fits` tells whether a law may be drawn into a module that has too many outputs.
    """
    used = ordering.reach(links, [model.system])
    links = _with_shared_events(model, links, used)
    seeds = used & {*whole, *_dynamic_names(model), *_members_on_cycles(model, links)}
    while True:
        found = _cut(model, links, used, ordering.reach(links, seeds))
        crowded = {name for module in found.modules if len(module.outputs) > _FEW_OUTPUTS for name in module.outputs}
        readers = {gate.name for gate in model.gates if gate.name in used and not crowded.isdisjoint(gate.inputs)}
        readers &= {gate.name for gate in found.static_gates}
        below = ordering.reach(links, readers)
        takes_all = all(fits(law) for name, law in model.laws.items() if name in below)
        if readers <= seeds or not takes_all or any(gate.name in below and _undoes(gate) for gate in model.gates):
            return found
        seeds |= readers


def _undoes(gate: Gate) -> bool:
    """Tells whether a failure below this gate can make it work again."""
    return not gate.monotone and not gate.dynamic


def _with_shared_events(model: Model, links: Mapping[str, list[str]], used: set[str]) -> dict[str, list[str]]:
    """Adds links for the common causes, and between the members of a dependency that fires only by chance."""
    shared = defaultdict(list, {name: list(others) for name, others in links.items()})
    for cause in model.common_causes:
        for member in cause.members:
            shared[member].append(cause.name)
            if cause.recurs and member in used:
                shared[cause.name].append(member)
    for dependency in model.dependencies:
        members = [member for member in dependency.members if member in used]
        if dependency.probability < 1:
            for member, following in zip(members, members[1:] + members[:1], strict=True):
                shared[member].append(following)
    return shared


def _dynamic_names(model: Model) -> set[str]:
    restricted = {name for restriction in model.restrictions for name in restriction.members}
    return {gate.name for gate in model.gates if gate.dynamic} | restricted


def _members_on_cycles(model: Model, links: Mapping[str, list[str]]) -> set[str]:
    """Gives the members of dependencies whose failure can fail their own trigger. No static gate can say that."""
    feeds = {gate.name: list(gate.inputs) for gate in model.gates}
    for dependency in model.dependencies:
        for member in dependency.members:
            feeds.setdefault(member, []).append(dependency.trigger)
    group = ordering.groups(feeds, both_ways=True)
    return {name for each in model.dependencies for name in each.members if group[name] == group[each.trigger]}


def _cut(model: Model, links: Mapping[str, list[str]], used: set[str], inside: set[str]) -> Partition:
    """Groups the parts `inside` into modules. `used` has all the names that have a say in the system."""
    parts = Rewriter(model)
    parts.make_dependencies_static(used - inside)
    struck_by = defaultdict(list)
    for cause in model.common_causes:
        if cause.name in inside:
            parts.add(Component(cause.name, cause.law, where=cause.where, dormancy=1.0))
            for member in cause.members:
                if member in inside:
                    struck_by[member].append(cause.name)
                elif member in used:
                    parts.strike(member, cause.name)
    home = ordering.groups({name: links.get(name, ()) for name in parts.tops if name in inside})
    # An output has two states. A sum that is also read from outside is worked out there again, from its inputs.
    readable = {name: number for name, number in home.items() if name not in parts.gates or parts.tops[name] <= 1}
    static_gates = _absorb(parts, readable, used)
    home |= readable
    read = dict.fromkeys([*(name for gate in static_gates for name in gate.inputs), model.system])
    components, gates = by_home(home, parts.components.values()), by_home(home, parts.ordered_gates())
    outputs, dependencies, restrictions = defaultdict(list), defaultdict(list), defaultdict(list)
    for name in filter(readable.__contains__, read):
        outputs[home[name]].append(name)
    for dependency in model.dependencies:
        if members := tuple(filter(inside.__contains__, dependency.members)):
            dependencies[home[members[0]]].append(replace(dependency, members=members))
    for restriction in model.restrictions:
        restrictions[home.get(restriction.members[0])].append(restriction)
    recurring = frozenset(cause.name for cause in model.common_causes if cause.recurs)
    modules = [
        Module(
            components=tuple(components[number]),
            gates=tuple(gates[number]),
            outputs=tuple(names),
            dependencies=tuple(dependencies[number]),
            restrictions=tuple(restrictions[number]),
            struck_by={part.name: struck_by[part.name] for part in components[number] if part.name in struck_by},
            recurring=recurring,
        )
        for number, names in outputs.items()
    ]
    return Partition(parts, tuple(modules), tuple(static_gates))


def by_home(home: Mapping[str, int], parts: Iterable[T]) -> dict[int, list[T]]:
    """Lists the parts in each module. Those without a home are left out."""
    found = defaultdict(list)
    for part in parts:
        if part.name in home:
            found[home[part.name]].append(part)
    return found


def _absorb(parts: Rewriter, home: dict[str, int], used: set[str]) -> list[Gate]:
    """Gives a home to each static gate that reads only one module. Returns the other gates that the system needs."""
    outside = {name: gate.inputs for name, gate in parts.gates.items() if name not in home}
    counted = [name for name, gate in parts.gates.items() if isinstance(gate, CountedStandby) and name in used]
    needed = ordering.reach(outside, [parts.model.system, *counted]) & outside.keys()
    static_gates = []
    for gate in parts.ordered_gates():
        if gate.name not in needed:
            continue
        inputs_at = defaultdict(list)
        for name in gate.inputs:
            inputs_at[home.get(name)].append(name)
        if len(inputs_at) == 1 and None not in inputs_at and gate.monotone and parts.tops[gate.name] == 1:
            home[gate.name] = home[gate.inputs[0]]
            continue
        if isinstance(gate, Series | Parallel):  # Its inputs from one module can go through a gate within that module.
            for number, names in inputs_at.items():
                if number is not None and len(names) > 1 and all(parts.tops[name] == 1 for name in names):
                    name = parts.add(replace(gate, name=parts.new_name(f"part of {gate.name}"), inputs=tuple(names)))
                    home[name], inputs_at[number] = number, [name]
            gate = replace(gate, inputs=tuple(name for names in inputs_at.values() for name in names))
        static_gates.append(gate)
    return static_gates
