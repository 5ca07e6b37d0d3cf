"""Turns a dynamic or repairable model into a static one, in which each module is a component whose law is its chain.

There are two such forms. `static_form` has the same system at any single time. `first_failure_form` has a system that
works as long as the original has never failed.

This file decides how each module is solved. A *net* (nets/) follows each part and the order of failures. A *plant*
(plants/) counts like parts, and is needed for crews and repaired spares.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from stochastic.core import ordering
from stochastic.core.errors import LimitError
from stochastic.core.gates.base import Gate
from stochastic.core.gates.dynamic import Standby
from stochastic.core.gates.order import Series
from stochastic.core.limits import MAX_STATES
from stochastic.core.solver.deadline import NEVER, Deadline
from stochastic.core.values.words import listed
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.markov.enclose import without_wide_causes
from stochastic.reliability.markov.module_laws import MendedModule, ModuleLaw
from stochastic.reliability.markov.nets.build import NetBuilder, as_event
from stochastic.reliability.markov.nets.explore import chain_of
from stochastic.reliability.markov.partition import Module, partition
from stochastic.reliability.markov.plants.mended import until_first_falls, without_late_repairs, without_plants
from stochastic.reliability.markov.refusals import NoChain, TooLarge
from stochastic.reliability.markov.rewriter import CountedStandby, Digit, Rewriter
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import Component, Model

# A net has rows for each unit of a standby gate, and passes its limit of work at about this many units.
_MANY_UNITS = 120
# No net is tried where a gate's units times its spares reach this. Each such pair costs a net 3,000 steps or more.
_BEYOND_NETS = 27_000


@dataclass(frozen=True)
class Reduction:
    """A static form, and what tells where the original model's parts are in it."""

    model: Model
    builders: dict[str, NetBuilder]  # Each goes by the name of the component that stands for its module.
    # This has the new name of each part whose own name went to a gate that adds its triggers.
    own_names: dict[str, str]


def static_form(model: Model, deadline: Deadline = NEVER) -> Model:
    """Gives a model without dynamic parts, whose system has the same distribution at any single time.

    Raises `NoChain` where a module can't be solved.
    """
    return without_wide_causes(_solved(model, deadline) if model.is_dynamic else model, deadline)


def _solved(model: Model, deadline: Deadline) -> Model:
    """Replaces the dynamic modules by nets or by plants.

    Nets are tried first where they may do, since the names of their modules are part of what seeds a run's bits.
    """
    has_plants, is_chain_only = model.crews or _counted_standbys(model), dynamics.chain_only(model)
    sizes = [len(gate.inputs) * (len(gate.inputs) - gate.k) for gate in model.gates if isinstance(gate, Standby)]
    if not has_plants:
        return reduce(model, deadline).model
    if not is_chain_only and max(sizes) < _BEYOND_NETS:
        with suppress(TooLarge):
            return reduce(model, deadline).model
    with _with_remedy(model, can_be_sampled=not is_chain_only):
        return without_plants(*_without_nets(model, _counted_standbys(model), deadline), deadline)


def reduce(model: Model, deadline: Deadline) -> Reduction:
    """Replaces every dynamic module by a net. The model must have no crews and no repaired spares."""
    return _reduce(model, model, (), deadline)


@contextmanager
def _with_remedy(model: Model, can_be_sampled: bool = False) -> Iterator[None]:
    """Turns `NoChain` into a refusal that points to histories, unless the caller can sample failure times."""
    try:
        yield
    except NoChain as error:
        if can_be_sampled:
            raise
        raise LimitError(f"{model.where}: {error}; {dynamics.USE_HISTORIES}") from None


def _counted_standbys(model: Model) -> set[str]:
    """Gives the standby gates that go into plants.

    Those with repair always do. So do the large ones, and those that a recurring cause may tie to a plant, unless they
    need something that only a net can follow.
    """
    standbys = [gate for gate in model.gates if isinstance(gate, Standby)]
    counted = dynamics.mended_standbys(model)
    wanted = [gate.name for gate in standbys if len(gate.inputs) > _MANY_UNITS]
    if counted or model.crews:
        struck = {member: cause.name for cause in model.common_causes if cause.recurs for member in cause.members}
        above = dynamics.passed_up(model, struck)
        wanted += [gate.name for gate in standbys if gate.name in above]
    if wanted:
        tied = ordering.reach(dynamics.causes(model, crews=False), wanted)
        gates = [gate for gate in standbys if gate.name in tied]
        counted += [] if dynamics.entanglement(model, gates) else gates
    return {gate.name for gate in counted}


def without_orders(model: Model) -> tuple[Model, dict[str, tuple[str, ...]]]:
    """Gives the model in the form that histories take, and its wakers.

    Crews and plain standby gates stay. The modules with priority gates, dependencies or shared spares become chains,
    and `NoChain` is raised where one can't.
    """
    plain = [gate for gate in model.gates if isinstance(gate, Standby)]
    if dynamics.entanglement(model, plain):
        plain = [gate for gate in plain if not dynamics.entanglement(model, [gate])]
    return _without_nets(model, {gate.name for gate in plain}, NEVER)


def _without_nets(model: Model, counted: set[str], deadline: Deadline) -> tuple[Model, dict[str, tuple[str, ...]]]:
    """Solves every module as a net, except for crews and the `counted` standby gates. Also gives their wakers."""
    wakers = dynamics.wakers(model)
    gates = [
        CountedStandby(gate.name, gate.inputs, gate.k, gate.switch_failure, where=gate.where)
        if isinstance(gate, Standby) and gate.name in counted
        else gate
        for gate in model.gates
    ]
    marked, own_names = replace(model, gates=tuple(gates)), dict[str, str]()
    if replace(marked, crews=()).is_dynamic:
        reduction = _reduce(marked, marked, (), deadline)
        marked, own_names = reduction.model, reduction.own_names
    units = {unit for gate in gates if gate.name in counted for unit in gate.inputs}
    return marked, {own_names.get(name, name): own for name, own in wakers.items() if own[0] in units}


def first_failure_form(model: Model, deadline: Deadline = NEVER, levels: Sequence[int] = ()) -> Model:
    """Gives a static model without repair that is at a level as long as this model has never been below it.

    That holds for each of `levels`, which must rise. The default is the model's own level.
    """
    if not model.has_repair:
        return static_form(model, deadline)
    if model.top == 1 and not dynamics.chain_only(model):
        # A net takes fewer laws than a plant does, but it also merges the states of like subsystems.
        with suppress(NoChain):
            return _first_failure_by_nets(model, deadline)
    with _with_remedy(model):
        marked, wakers = _without_nets(model, _counted_standbys(model), deadline)
        return until_first_falls(marked, wakers, levels or [model.level], deadline)


def _first_failure_by_nets(original: Model, deadline: Deadline) -> Model:
    """Gives each group of parts in series that has repair a net of its own, which ends at its first failure.

    That is enough, since a system first fails when the first of its parts in series does.
    """
    terms = _in_series(original)
    model = without_late_repairs(original, terms)
    parts, links = Rewriter(model), dynamics.causes(model)
    for member, struck_by in model.struck_by.items():
        links[member] += struck_by
    used = ordering.reach(links, [model.system])
    laws = model.laws | {cause.name: cause.law for cause in model.common_causes}
    repaired = [name for name, law in laws.items() if name in used and isinstance(law, Mended)]
    group = ordering.groups({name: links[name] for name in ordering.reach(links, terms)})
    joined = defaultdict(list)
    for name in filter(terms.__contains__, model.tops):
        joined[group[name]].append(name)
    pieces = {number: _add_series(parts, f"{names[0]} and its like", names) for number, names in joined.items()}
    system = _add_series(parts, f"{model.system} so far", pieces.values())
    regrouped = replace(model, gates=tuple(parts.gates.values()), system=system, tops=parts.tops)
    static = _reduce(regrouped, model, {pieces[group[name]] for name in repaired}, deadline, until_failure=True).model
    return replace(static, common_causes=tuple(replace(cause, recurs=False) for cause in static.common_causes))


def _in_series(model: Model) -> set[str]:
    """Gives the gates and copies whose failure fails the system at once, by opening series gates from the top."""
    tied = {name for each in model.dependencies for name in each.members}
    tied |= {name for each in model.restrictions for name in each.members}
    feeds = {gate.name: gate.inputs for gate in model.gates if isinstance(gate, Series) and gate.name not in tied}
    return ordering.reach(feeds, [model.system]) - feeds.keys()


def _add_series(parts: Rewriter, name: str, inputs: Iterable[str]) -> str:
    gate = Series(parts.new_name(name), tuple(inputs), where=parts.model.where)
    return parts.add(gate, parts.model.top)  # States above the system's top make no difference to it.


def _reduce(
    model: Model, original: Model, whole: Iterable[str], deadline: Deadline, until_failure: bool = False
) -> Reduction:
    """Cuts the model into modules, and puts a component in the place of each.

    `model` is the `original`, perhaps with some added series gates, which must not change what sleeps. The gates in
    `whole` go into modules with all that they read. With `until_failure`, an output that has failed stays failed.
    """
    counted = {unit for gate in model.gates if isinstance(gate, CountedStandby) for unit in gate.inputs}
    wakers = dynamics.wakers(original)
    in_plants = {name for name, units in wakers.items() if units[0] in counted}
    links = dynamics.causes(original) | {
        gate.name: list(gate.inputs) for gate in model.gates if gate.name not in original.tops
    }
    found = partition(model, links, {*whole, *wakers.keys() - in_plants}, _fits_without_repair)
    in_plants |= {member for crew in model.crews for member in crew.members}
    for module in found.modules:
        _check(model, module, in_plants)
    # All nets are built before any is explored, so that a refusal comes before the long work.
    builders = [NetBuilder(module, found.parts.tops, wakers, until_failure) for module in found.modules]
    parts, digits, by_name = found.parts, list[Gate](), {}
    for builder in builders:
        module = builder.module
        kind = MendedModule if builder.net.reversible and not until_failure else ModuleLaw
        law = kind(chain_of(builder.net, module.label, deadline), module.label)
        for part in module.components:
            del parts.components[part.name]
        name = module.outputs[0]
        if len(module.outputs) > 1:
            name = parts.new_name(" & ".join(module.outputs))
            digits += [Digit(output, (name,), place) for place, output in enumerate(module.outputs)]
        parts.add(Component(name, law, where=(module.gates or module.components)[-1].where), law.top)
        by_name[name] = builder
    in_modules = {part.name for module in found.modules for part in module.components}
    causes = [cause for cause in model.common_causes if cause.name not in in_modules]
    return Reduction(parts.assembled([*digits, *found.static_gates], causes), by_name, parts.own_names)


def _fits_without_repair(law: Law) -> bool:
    return as_event(law) is not None and not isinstance(law, Mended)


def _check(model: Model, module: Module, in_plants: set[str]) -> None:
    """Raises `NoChain` for a module that has something that a net can't follow."""
    if 2 ** len(module.outputs) > MAX_STATES:
        raise NoChain(
            f"{module.label} has {len(module.outputs)} outputs ({listed(module.outputs, 3)}), and the limit for a "
            f"Markov chain is {MAX_STATES.bit_length() - 1}"
        )
    names = {part.name for part in module.components}
    if shared := sorted(names & in_plants):
        raise NoChain(
            f"{module.label} has no Markov chain, since a common cause that recurs ties it to '{shared[0]}', which has "
            "a crew or is a repaired spare"
        )
    for copula in model.copulas:
        if tied := [copy for pair in copula.pairs for copy in pair if copy in names]:
            raise NoChain(f"{module.label} has no Markov chain, since a copula ({copula.where}) ties '{tied[0]}'")
    for gate in module.gates:
        if not gate.monotone and not gate.dynamic:
            raise NoChain(f"{module.label} has no Markov chain, since '{gate.name}' is a `{gate.type}` gate")
