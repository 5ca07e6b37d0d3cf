"""Exact importance of the components that a model's static form no longer has: those inside dynamic modules.

The unreliability is linear in the distribution of a module's outputs. So the static system is solved once for each
of those outcomes, and only the module's chain is built again for each of its components.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import difference
from stochastic.reliability.analysis.importance.result import Measures
from stochastic.reliability.analysis.method import quotient
from stochastic.reliability.markov.forms import Reduction
from stochastic.reliability.markov.module_laws import ModuleLaw
from stochastic.reliability.markov.nets.build import NetBuilder
from stochastic.reliability.markov.nets.explore import chain_of
from stochastic.reliability.markov.nets.net import Net
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.sensitivity import Sensitivity

DEFINITIONS = (
    "In the dynamic part, Q1 is the unreliability with the component failed from the start, and Q0 with it never "
    "failing by itself: birnbaum = Q1 - Q0, raw = Q1 / Q, rrw = Q / Q0 and criticality = (Q - Q0) / Q. Diagnosis is "
    "the probability that it has failed, for any cause, given that the system has."
)


def inside_modules(
    reduction: Reduction, wiring: Wiring, sensitivity: Sensitivity, time: float, deadline: Deadline
) -> Iterator[tuple[str, Measures]]:
    fails = float(sensitivity.unchanged[0])
    for module_name, builder in reduction.builders.items():
        given, gaps = _given_outcomes(sensitivity, wiring.source_of[module_name], 2 ** len(builder.net.outputs))
        usual = _outcomes(builder.net, builder, time, deadline)
        for part in builder.module.components:
            report_progress(f"importance of '{part.name}'")
            nets = _failed_perfect_and_watched(builder, part.name)
            failed, perfect, watched = (_outcomes(net, builder, time, deadline) for net in nets)
            while_down = watched[: len(usual)]  # the added output is the highest digit
            measures = Measures(
                probability=float(while_down.sum()),
                birnbaum=float((failed - perfect) @ gaps),
                criticality=share((usual - perfect) @ gaps, fails),
                diagnosis=share(while_down @ given, fails),
                raw=quotient(failed @ given, fails),
                rrw=quotient(fails, perfect @ given),
            )
            yield part.name, measures


def with_triggers(
    found: dict[str, Measures], reduction: Reduction, wiring: Wiring, below: int, time: float, deadline: Deadline
) -> Iterator[tuple[str, Measures]]:
    """The members of dependencies outside modules. `found` has their measures, but counts only their own failures."""
    members = [name for name, own in reduction.own_names.items() if own in found]
    if not members:
        return
    down = [wiring.at_least(name, 1) ^ 1 for name in members]
    literals = [below, *down, *(wiring.logic.all_of((below, literal)) for literal in down)]
    solver = Solver(wiring.logic, literals, deadline)
    fails, *chances = solver.probabilities(wiring.probabilities([time]), deadline)[0][0]
    for name, alone, together in zip(members, chances, chances[len(members) :], strict=False):
        own = found[reduction.own_names[name]]
        yield name, replace(own, probability=float(alone), diagnosis=share(together, fails))


def _given_outcomes(sensitivity: Sensitivity, source: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The unreliability given each outcome of a source, and how far that is above the one given the best outcome."""
    pairs = sensitivity.changed([(source, certain) for certain in np.eye(count)])
    gaps = difference(pairs, np.tile(pairs[-1], (count, 1)))
    gaps[0] = sensitivity.extremes([source])[2][0]  # this keeps its digits where other modules dominate
    return pairs[:, 0], gaps


def _failed_perfect_and_watched(builder: NetBuilder, name: str) -> list[Net]:
    """The net with the component failed from the start, with it never failing by itself, and with it as an output."""
    net, index = builder.net, builder.own[name]
    event = net.events[index]
    variants = replace(event, start=(1.0, 0.0)), replace(event, rate=0.0, phases=1, start=(0.0, 1.0))
    nets = [replace(net, nodes=(*net.nodes[:index], node, *net.nodes[index + 1 :])) for node in variants]
    return [*nets, replace(net, outputs=(*net.outputs, builder.signal[name]))]


def _outcomes(net: Net, builder: NetBuilder, time: float, deadline: Deadline) -> np.ndarray:
    law = ModuleLaw(chain_of(net, builder.module.label, deadline), builder.module.label)
    return law.states_at(np.array([time]))[0]


def share(part: float, fails: float) -> float:
    return min(float(part) / fails, 1.0) + 0.0 if fails else math.nan  # adding 0.0 turns -0.0 into 0.0
