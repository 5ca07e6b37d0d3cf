"""A dynamic or repairable model as a static one, in which each module is a component whose law is its chain."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stochastic.gates.base import Gate
from stochastic.gates.order import Series
from stochastic.limits import MAX_STATES
from stochastic.markov.build import NetBuilder, as_event
from stochastic.markov.enclose import without_wide_causes
from stochastic.markov.explore import chain_of
from stochastic.markov.net import NoChain
from stochastic.markov.partition import Module, Partition, partition
from stochastic.markov.plumbing import Digit, Rewriter
from stochastic.model import dynamics, graph
from stochastic.model.chain import Chain, TooStiff
from stochastic.model.laws import Law, Life
from stochastic.model.repair import Mended, Repaired, Tested
from stochastic.model.system import Component, Model
from stochastic.solver.deadline import NEVER, Deadline
from stochastic.values.words import listed


class ModuleLaw:
    """The joint state of a module's outputs: its binary digit j is 1 while output j works.

    Modules with the same chain are equal, so that it is evaluated once.
    """

    def __init__(self, chain: Chain, module: Module) -> None:
        self.chain, self.module = chain, module
        self.top, self.timed = 2 ** len(module.outputs) - 1, True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModuleLaw) and other.chain is self.chain

    def __hash__(self) -> int:
        return hash(self.chain)

    def states_at(self, times: np.ndarray) -> np.ndarray:
        try:
            return self.chain.at(times)
        except TooStiff as error:
            raise NoChain(f"the Markov chain of {self.module.label} {error}") from None


@dataclass(frozen=True)
class Reduction:
    """A static form, and how the original model's parts are found in it."""

    model: Model
    builders: dict[str, NetBuilder]  # by the name of the component that stands for the module
    own_names: dict[str, str]  # of the parts outside modules whose name went to a gate that adds their triggers


def static_form(model: Model, deadline: Deadline = NEVER) -> Model:
    """A model with the same state probabilities at any one time, and no dynamic part. Raises NoChain."""
    return without_wide_causes(reduce(model, deadline).model if model.is_dynamic else model, deadline)


def reduce(model: Model, deadline: Deadline) -> Reduction:
    return _reduce(model, model, (), deadline)


def first_failure_form(model: Model, deadline: Deadline = NEVER) -> Model:
    """A static model without repair, which works at a time if this one has not yet failed. Raises NoChain.

    A system fails first when the first of its parts in series does. So each independent part with repair gets a chain
    of its own, and the repair of a component that is itself in series with the rest comes too late to matter.
    """
    if not model.has_repair:
        return static_form(model, deadline)
    terms = _in_series(model)
    parts = Rewriter(model)
    for name in terms & parts.components.keys():
        parts.components[name] = replace(parts.components[name], law=_until_first_failure(model.laws[name]))
    links = dynamics.causes(model)
    for cause in model.common_causes:
        for member in cause.members:
            links[member].append(cause.name)
    used = graph.reach(links, [model.system])
    laws = {name: part.law for name, part in parts.components.items()} | {c.name: c.law for c in model.common_causes}
    repaired = [name for name, law in laws.items() if name in used and isinstance(law, Mended)]
    if repaired and model.top > 1:
        raise NoChain(
            f"the first failure with repair needs a two-state system, but '{model.system}' has {model.top + 1} states "
            "(an `mvel` gate on top makes it so)"
        )
    group = graph.groups({name: links[name] for name in graph.reach(links, terms)})
    joined = defaultdict(list)
    for name in filter(terms.__contains__, model.tops):
        joined[group[name]].append(name)
    pieces = {number: _add_series(parts, f"{names[0]} and its like", names) for number, names in joined.items()}
    system = _add_series(parts, f"{model.system} so far", pieces.values())
    regrouped = replace(
        model,
        components=tuple(parts.components.values()),
        gates=tuple(parts.gates.values()),
        system=system,
        tops=parts.tops,
    )
    return _reduce(regrouped, model, {pieces[group[name]] for name in repaired}, deadline).model


def _in_series(model: Model) -> set[str]:
    """The gates and copies whose failure is at once the system's, found by opening series gates from the top down."""
    tied = {name for each in model.dependencies for name in each.members}
    tied |= {name for each in model.restrictions for name in each.members}
    feeds = {gate.name: gate.inputs for gate in model.gates if isinstance(gate, Series) and gate.name not in tied}
    return graph.reach(feeds, [model.system]) - feeds.keys()


def _until_first_failure(law: Law) -> Law:
    if isinstance(law, Tested) or (isinstance(law, Repaired) and not law.failed_at_start):
        return Life(law.life)
    return law


def _add_series(parts: Rewriter, name: str, inputs: Iterable[str]) -> str:
    gate = Series(parts.new_name(name), tuple(inputs), where=parts.model.where)
    return parts.add(gate, parts.model.top)  # states above the system's top make no difference to it


def _reduce(model: Model, original: Model, whole: Iterable[str], deadline: Deadline) -> Reduction:
    """`model` is the original but for some added series gates, which must not change what sleeps."""
    wakers = dynamics.wakers(original)
    links = dynamics.causes(original) | {
        gate.name: list(gate.inputs) for gate in model.gates if gate.name not in original.tops
    }
    found = partition(model, links, {*whole, *wakers}, _fits_without_repair)
    for module in found.modules:
        _check(model, module)
    builders = [NetBuilder(module, found.parts.tops, wakers) for module in found.modules]  # refusals come before work
    parts, digits, by_name = found.parts, list[Gate](), {}
    for builder in builders:
        module = builder.module
        law = ModuleLaw(chain_of(builder.net, module.label, deadline), module)
        for part in module.components:
            del parts.components[part.name]
        name = module.outputs[0]
        if len(module.outputs) > 1:
            name = parts.new_name(" & ".join(module.outputs))
            digits += [Digit(output, (name,), place) for place, output in enumerate(module.outputs)]
        parts.add(Component(name, law, where=(module.gates or module.components)[-1].where), law.top)
        by_name[name] = builder
    return Reduction(_assembled(model, found, digits), by_name, parts.own_names)


def _fits_without_repair(law: Law) -> bool:
    return as_event(law) is not None and not isinstance(law, Mended)


def _check(model: Model, module: Module) -> None:
    if 2 ** len(module.outputs) > MAX_STATES:
        raise NoChain(
            f"{module.label} has {len(module.outputs)} outputs ({listed(module.outputs, 3)}), and the limit for a "
            f"Markov chain is {MAX_STATES.bit_length() - 1}"
        )
    names = {part.name for part in module.components}
    for copula in model.copulas:
        if tied := [copy for pair in copula.pairs for copy in pair if copy in names]:
            raise NoChain(f"{module.label} has no Markov chain, since a copula ({copula.where}) ties '{tied[0]}'")
    for gate in module.gates:
        if not gate.monotone and not gate.dynamic:
            raise NoChain(f"{module.label} has no Markov chain, since '{gate.name}' is a `{gate.type}` gate")


def _assembled(model: Model, found: Partition, digits: list[Gate]) -> Model:
    parts, gates = found.parts, (*digits, *found.static_gates)
    in_modules = {part.name for module in found.modules for part in module.components}
    causes = [cause for cause in model.common_causes if cause.name not in in_modules]
    return replace(
        model,
        components=tuple(parts.components.values()),
        gates=gates,
        tops={name: parts.tops[name] for name in (*parts.components, *(gate.name for gate in gates))},
        copulas=tuple(
            replace(copula, pairs=tuple((first, second) for first, second in map(parts.renamed, copula.pairs)))
            for copula in model.copulas
        ),
        common_causes=tuple(replace(cause, members=parts.renamed(cause.members)) for cause in causes),
        dependencies=(),
        restrictions=(),
        origin=None,
    )
