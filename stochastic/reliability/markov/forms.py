"""A dynamic or repairable model as a static one, in which each module is a component whose law is its chain."""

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
from stochastic.reliability.markov.nets.net import NoChain, TooLarge
from stochastic.reliability.markov.partition import Module, partition
from stochastic.reliability.markov.plants.mended import until_first_falls, without_late_repairs, without_plants
from stochastic.reliability.markov.plumbing import CountedStandby, Digit, Rewriter
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import Component, Model

_MANY_UNITS = 120  # a net has rows for each unit, and passes its limit of work at about this many; a plant counts them
_BEYOND_NETS = 27_000  # units times spares; each such pair costs a net 3,000 steps of work or more


@dataclass(frozen=True)
class Reduction:
    """A static form, and how the original model's parts are found in it."""

    model: Model
    builders: dict[str, NetBuilder]  # by the name of the component that stands for the module
    own_names: dict[str, str]  # of the parts outside modules whose name went to a gate that adds their triggers


def static_form(model: Model, deadline: Deadline = NEVER) -> Model:
    """A model with the same state probabilities at any one time, and no dynamic part. Raises NoChain."""
    return without_wide_causes(_solved(model, deadline) if model.is_dynamic else model, deadline)


def _solved(model: Model, deadline: Deadline) -> Model:
    """Nets go first where they may do, since the names of their modules key the random bits of a released run."""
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
    """For a model without crews and repaired spares."""
    return _reduce(model, model, (), deadline)


@contextmanager
def _with_remedy(model: Model, can_be_sampled: bool = False) -> Iterator[None]:
    """Failure times can't follow repair, so a refusal must not make a caller fall back on them."""
    try:
        yield
    except NoChain as error:
        if can_be_sampled:
            raise
        raise LimitError(f"{model.where}: {error}; {dynamics.USE_HISTORIES}") from None


def _counted_standbys(model: Model) -> set[str]:
    """The standby gates that go into plants: those with repair, and some that need nothing more of a net.

    Those are the large ones, and the ones that a recurring cause may tie to a plant.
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
    """The model as histories take it, and its wakers. Raises NoChain.

    Crews and plain standby gates stay. The modules with priority gates, dependencies or shared spares become chains.
    """
    plain = [gate for gate in model.gates if isinstance(gate, Standby)]
    if dynamics.entanglement(model, plain):
        plain = [gate for gate in plain if not dynamics.entanglement(model, [gate])]
    return _without_nets(model, {gate.name for gate in plain}, NEVER)


def _without_nets(model: Model, counted: set[str], deadline: Deadline) -> tuple[Model, dict[str, tuple[str, ...]]]:
    """The model with no dynamic parts but its crews and the `counted` standby gates, and the wakers of those."""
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
    """A static model without repair, which is at a level if this one has not yet been below it.

    That holds at the given rising levels, and by default at the model's own.
    """
    if not model.has_repair:
        return static_form(model, deadline)
    if model.top == 1 and not dynamics.chain_only(model):
        with suppress(NoChain):  # a net takes fewer laws than a plant, but also merges the states of like subsystems
            return _first_failure_by_nets(model, deadline)
    with _with_remedy(model):
        marked, wakers = _without_nets(model, _counted_standbys(model), deadline)
        return until_first_falls(marked, wakers, levels or [model.level], deadline)


def _first_failure_by_nets(original: Model, deadline: Deadline) -> Model:
    """A system fails first when the first of its parts in series does, so each such part with repair gets a chain."""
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
    """The gates and copies whose failure is at once the system's, found by opening series gates from the top down."""
    tied = {name for each in model.dependencies for name in each.members}
    tied |= {name for each in model.restrictions for name in each.members}
    feeds = {gate.name: gate.inputs for gate in model.gates if isinstance(gate, Series) and gate.name not in tied}
    return ordering.reach(feeds, [model.system]) - feeds.keys()


def _add_series(parts: Rewriter, name: str, inputs: Iterable[str]) -> str:
    gate = Series(parts.new_name(name), tuple(inputs), where=parts.model.where)
    return parts.add(gate, parts.model.top)  # states above the system's top make no difference to it


def _reduce(
    model: Model, original: Model, whole: Iterable[str], deadline: Deadline, until_failure: bool = False
) -> Reduction:
    """`model` is the original but for some added series gates, which must not change what sleeps."""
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
    # Refusals come before work.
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
