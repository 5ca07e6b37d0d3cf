"""Makes static models for crews, repaired spares and the first failure of multi-state parts.

The parts that are tied together make a *plant*, whose Markov chain counts.py lists. The plant becomes one component.
Each of its *outcomes* is a set of states that the gates above can't tell apart. Each part of the plant becomes a gate
that looks up the part's state in one example of each outcome. So the gates above stay as they are, whatever else they
read.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stochastic.core import ordering
from stochastic.core.chains.continuous import Chain, final_classes
from stochastic.core.gates.dynamic import Standby
from stochastic.core.limits import MAX_CHAIN_OUTCOMES, MAX_CHAIN_PERFORMANCES, MAX_STATES
from stochastic.core.logic import Kind, Logic
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.laws.basic import Fixed, Law
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.markov.module_laws import LowestSoFar, MendedModule, ModuleLaw
from stochastic.reliability.markov.partition import by_home
from stochastic.reliability.markov.parts import own_chain, rises, until_first_failure
from stochastic.reliability.markov.plants.counts import PlantExplorer
from stochastic.reliability.markov.plants.gauges import StaticLogic, all_true
from stochastic.reliability.markov.plants.kinds import Plant
from stochastic.reliability.markov.refusals import NoChain, TooLarge
from stochastic.reliability.markov.rewriter import Lookup, Rewriter
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import Component, Model

Wakers = Mapping[str, tuple[str, ...]]


class _Solved(NamedTuple):
    explorer: PlantExplorer
    law: Law
    examples: np.ndarray  # This has a column for each outcome, with the tallies of one state that has it.


def without_plants(model: Model, wakers: Wakers, deadline: Deadline) -> Model:
    """Gives a static model whose system has the same distribution as this one's, at any single time.

    The model's only dynamic parts must be crews and standby gates.
    """
    links = _links(model, wakers)
    used = ordering.reach(links, [model.system])
    standbys = used & {gate.name for gate in model.gates if isinstance(gate, Standby)}
    seen_by_standbys = ordering.reach(links, standbys)
    for cause in model.common_causes:
        # A cause without a chain can stay outside, unless a standby gate has to see it.
        for member in filter(used.__contains__, cause.members):
            if member in seen_by_standbys or own_chain(cause.law):
                links[member].append(cause.name)
            if cause.recurs:
                links[cause.name].append(member)

    def solved(names: set[str]) -> tuple[list[_Solved], Mapping[str, Sequence[str]]]:
        """Solves the plants around these parts. Also gives, for each copy, the causes that no plant applies."""
        home = ordering.groups({name: links[name] for name in sorted(ordering.reach(links, names))})
        apart = defaultdict(list)
        for cause in model.common_causes:
            for member in () if cause.recurs else cause.members:
                if cause.name not in links[member] or member not in home:
                    apart[member].append(cause.name)
        static, known = StaticLogic(model, apart), dict[Hashable, Chain]()
        outside = sorted({cause for member in apart.keys() & home.keys() for cause in apart[member]})
        gauges = static.by_module(static.state_gauges(model.system, outside), home)
        explorers = [
            PlantExplorer(plant, static, gauges[i], deadline) for i, plant in _plants(model, home, wakers).items()
        ]
        return [_at_each_time(explorer, known) for explorer in explorers], apart

    plants, apart = solved(standbys | used & {member for crew in model.crews for member in crew.members})
    if any(plant.law.top >= MAX_STATES for plant in plants):
        with suppress(NoChain):  # Decision diagrams are slow on so many outcomes, so try one chain for everything.
            plants, apart = solved(used)
    most = MAX_CHAIN_OUTCOMES if model.top < MAX_STATES else MAX_CHAIN_PERFORMANCES
    for explorer, law, _ in plants:
        if law.top >= most:
            raise TooLarge(
                f"the rest of the system tells {law.top + 1:,} outcomes of {explorer.plant.label} apart, and the limit "
                f"is {most:,}"
            )
    return _replaced(model, plants, apart)


def _at_each_time(explorer: PlantExplorer, known: dict[Hashable, Chain]) -> _Solved:
    """Explores a plant, and groups its states into outcomes. Equal plants share a chain through `known`."""
    rates, start = explorer.explore()
    tallies, label = explorer.rows.tallies(np.hstack(explorer.found)), explorer.plant.label
    is_mended = any(isinstance(part.law, Mended) for part in explorer.plant.components)
    readings = explorer.meter.read(tallies)
    # Being down for good is another outcome than being down for a while.
    if is_mended and (ends := final_classes(rates)).max() > 1:
        readings = np.vstack([readings, ends])
    _, firsts, groups = np.unique(readings, axis=1, return_index=True, return_inverse=True)
    order = np.argsort(tallies[:, firsts].sum(axis=0), kind="stable")  # The worst outcome comes first.
    outcomes, examples = np.argsort(order)[groups.ravel()], firsts[np.resize(order, max(len(order), 2))]
    key = tuple(array.tobytes() for array in (rates.data, rates.indices, rates.indptr, start, outcomes))
    if key not in known:
        known[key] = Chain(rates, start, outcomes, len(examples))
    law = MendedModule(known[key], label, explorer.plant.where) if is_mended else ModuleLaw(known[key], label)
    return _Solved(explorer, law, tallies[:, examples])


def until_first_falls(model: Model, wakers: Wakers, levels: Sequence[int], deadline: Deadline) -> Model:
    """Gives a static model without repair that is at a level as long as this model has never been below it.

    That holds for each of `levels`, which must rise. The system is at a level where all of some *terms* are true. Terms
    that share no part fall independently. So each group of terms that has repair becomes a plant of its own. A
    component that is itself a term needs no repair, since that would come too late to matter.
    """
    static = StaticLogic(model, {})
    nodes = static.logic.nodes
    terms = [_terms(static.logic, static.signals.at_least(model.system, level)) for level in levels]
    leaves = [static.leaf_of(nodes[x >> 1]) for x in terms[0] if x & 1 and nodes[x >> 1].kind == Kind.PLANE]
    model = without_late_repairs(model, {name for name, _ in leaves})
    links: dict[Any, list] = _links(model, wakers)
    for member, struck_by in model.struck_by.items():
        links[member] += struck_by
    for index, node in enumerate(nodes):
        links[index] = [static.leaf_of(node)[0]] if node.kind == Kind.PLANE else [x >> 1 for x in node.inputs]
    used = ordering.reach(links, [*static.leaves, *(x >> 1 for each in terms for x in each)])
    group: Mapping[Any, int] = ordering.groups({name: links[name] for name in sorted(used, key=str)})
    laws = model.laws | {cause.name: cause.law for cause in model.common_causes}
    tied = [name for name, law in laws.items() if rises(law)] + [x.name for x in model.gates if isinstance(x, Standby)]
    chained = {group[name] for name in tied if name in used}
    home = {name: number for name, number in group.items() if number in chained}
    own_terms: dict[int, list[list[int]]] = {number: [[] for _ in levels] for number in chained}
    for place, each in enumerate(terms):
        for term in (x for x in each if x >> 1 in home):
            own_terms[home[term >> 1]][place].append(term)
    explorers = [
        PlantExplorer(
            plant, static, list(map(all_true, own_terms[i])), deadline, goes_on=lambda readings: readings[0] > 0
        )
        for i, plant in _plants(model, home, wakers).items()
    ]
    apart = {member: causes for member, causes in model.struck_by.items() if member not in home}
    solved = list(map(_lowest_so_far, explorers))
    # The causes that are left are never mended.
    causes = tuple(replace(cause, recurs=False) for cause in model.common_causes)
    return _replaced(replace(model, common_causes=causes), solved, apart)


def _terms(logic: Logic, literal: int) -> list[int]:
    """Splits a literal into those whose AND it is."""
    factors = {2 * i: node.inputs for i in logic.cone([literal]) if (node := logic.nodes[i]).kind == Kind.AND}
    return sorted(ordering.reach(factors, [literal]) - factors.keys())


def without_late_repairs(model: Model, fatal: set[str]) -> Model:
    """Drops the repairs that can't matter before the system's first failure.

    `fatal` names two-state copies, each of which fails the system by itself. Their common causes then do so too.
    """
    components = tuple(
        replace(x, law=until_first_failure(x.law)) if x.name in fatal else x for x in model.single_copies
    )
    fatal = fatal & {entry.name for entry in components if not rises(entry.law)}
    causes = [
        cause if fatal.isdisjoint(cause.members) else replace(cause, law=until_first_failure(cause.law), recurs=False)
        for cause in model.common_causes
    ]
    crews = [replace(crew, members=tuple(x for x in crew.members if x not in fatal)) for crew in model.crews]
    return replace(model, components=components, common_causes=tuple(causes), crews=tuple(crews))


def _lowest_so_far(explorer: PlantExplorer) -> _Solved:
    """Explores a plant, and gives it a law for how many of its levels it has never fallen below."""
    from scipy import sparse

    rates, start = explorer.explore()
    tallies = explorer.rows.tallies(np.hstack(explorer.found))
    reached = np.logical_and.accumulate(explorer.meter.read(tallies)).sum(axis=0)
    values, examples = np.unique(reached, return_index=True)
    laws = []
    for value in values[1:]:
        # All the states below the value become one, the first, which is never left.
        is_kept = reached >= value
        places, states = is_kept.cumsum() * is_kept, np.arange(len(start))
        merge = sparse.csr_array((np.ones(len(start)), (states, places)))
        own = sparse.csr_array(merge.T @ sparse.diags_array(is_kept * 1.0) @ rates @ merge)
        chain = Chain(own, start @ merge, np.sign(np.arange(own.shape[0])), 2)
        laws.append(ModuleLaw(chain, explorer.plant.label, explorer.plant.where))
    law: Law = LowestSoFar(laws) if laws else Fixed((0.0, 1.0))
    return _Solved(explorer, law, tallies[:, np.resize(examples, law.top + 1)])


def _links(model: Model, wakers: Wakers) -> dict[str, list[str]]:
    """Gives, for each name, those that have a direct say in its state. Common causes are left out."""
    links = defaultdict(list, {gate.name: list(gate.inputs) for gate in model.gates})
    users = dynamics.standbys_using(model)
    for name, units in wakers.items():
        links[name] += [gate for unit in units for gate in users.get(unit, ())]
    dynamics.add_crews(model, links)
    return links


def _plants(model: Model, home: Mapping[str, int], wakers: Wakers) -> dict[int, Plant]:
    """Makes a plant for each group of parts, where `home` gives each part's group."""

    def trimmed(tie: Any) -> Any:
        return replace(tie, members=tuple(filter(home.__contains__, tie.members)))

    held = [Component(x.name, x.law, where=x.where, dormancy=1.0) for x in model.common_causes if not x.recurs]
    components = by_home(home, [*model.single_copies, *held])
    standbys = by_home(home, [gate for gate in model.gates if isinstance(gate, Standby)])
    causes, crews = by_home(home, map(trimmed, model.common_causes)), defaultdict(list)
    for crew in (crew for crew in map(trimmed, model.crews) if crew.members):
        crews[home[crew.members[0]]].append(crew)
    plants = {}
    for i, parts in components.items():
        names = [part.name for part in parts] + [gate.name for gate in standbys[i]]
        asleep = {name: wakers[name] for name in names if name in wakers}
        plants[i] = Plant(tuple(parts), tuple(standbys[i]), tuple(crews[i]), tuple(causes[i]), asleep)
    for copula in model.copulas:
        for copy in (copy for pair in copula.pairs for copy in pair if copy in home):
            raise NoChain(
                f"{plants[home[copy]].label} has no Markov chain, since a copula ({copula.where}) ties '{copy}'"
            )
    return plants


def _replaced(model: Model, solved: Sequence[_Solved], apart: Mapping[str, Sequence[str]]) -> Model:
    """Puts a component and its lookups in the place of each plant.

    `apart` lists, for each copy, the causes that no chain has applied to it.
    """
    parts, inside = Rewriter(model), set[str]()
    for explorer, law, examples in solved:
        plant = explorer.plant
        where = plant.where
        source = parts.add(Component(parts.new_name(plant.label), law, where=where), law.top)
        tops = {part.name: part.law.top for part in plant.components} | {gate.name: 1 for gate in plant.standbys}
        for name, top in tops.items():
            row, rank = explorer.rows.place(name, 1)
            states = (examples[row : row + top] > rank).sum(axis=0)
            parts.components.pop(name, None)
            parts.add(Lookup(name, (source,), tuple(states.tolist()), where=where), top)
        inside |= {*tops, *(cause.name for cause in plant.causes)}
    kept = []
    for cause in model.common_causes:
        struck = [member for member in cause.members if cause.name in apart.get(member, ())]
        if cause.name not in inside and inside.isdisjoint(struck):
            kept.append(replace(cause, members=tuple(x for x in cause.members if x not in inside)))
            continue
        if cause.name not in inside:
            parts.add(Component(cause.name, cause.law, where=cause.where))
        for member in struck if cause.name in parts.tops else ():
            parts.strike(member, cause.name)
    used = ordering.reach({name: gate.inputs for name, gate in parts.gates.items()}, [model.system])
    return replace(parts.assembled([gate for gate in parts.ordered_gates() if gate.name in used], kept), crews=())
