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
from stochastic.reliability.analysis.importance.result import Terms
from stochastic.reliability.laws.repair import long_run_states
from stochastic.reliability.markov.forms import Reduction
from stochastic.reliability.markov.module_laws import MendedModule, ModuleLaw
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


class DynamicParts:
    """Solves the chains once, for all the moments of a figure."""

    def __init__(self, reduction: Reduction, wiring: Wiring, level: int, times: np.ndarray, deadline: Deadline) -> None:
        self._reduction, self._wiring, self._deadline = reduction, wiring, deadline
        self._outcomes: dict[str, list[np.ndarray]] = {}  # of each module and each part, as [net][moment, outcome]
        for builder in reduction.builders.values():
            usual = _outcomes(builder.net, builder, times, deadline)
            for part in builder.module.components:
                report_progress(f"importance of '{part.name}'")
                nets = _failed_perfect_and_watched(builder, part.name)
                self._outcomes[part.name] = [usual, *(_outcomes(net, builder, times, deadline) for net in nets)]
        self._triggered = [name for name, own in reduction.own_names.items() if own in wiring.source_of]
        down = [wiring.at_least(name, 1) ^ 1 for name in self._triggered]
        together = [wiring.logic.all_of((wiring.below(level), literal)) for literal in down]
        self._solver = Solver(wiring.logic, [*down, *together], deadline) if down else None

    def inside_modules(self, moment: int, sensitivity: Sensitivity) -> Iterator[tuple[str, Terms]]:
        for module_name, builder in self._reduction.builders.items():
            source = self._wiring.source_of[module_name]
            given, gaps = _given_outcomes(sensitivity, source, 2 ** len(builder.net.outputs))
            for part in builder.module.components:
                usual, failed, perfect, watched = (each[moment] for each in self._outcomes[part.name])
                while_down = watched[: len(usual)]  # the added output is the highest digit
                gap, saved, together = (failed - perfect) @ gaps, (usual - perfect) @ gaps, while_down @ given
                yield part.name, Terms(while_down.sum(), failed @ given, perfect @ given, gap, saved, together)

    def with_triggers(self, found: dict[str, Terms], per_source: list[np.ndarray]) -> Iterator[tuple[str, Terms]]:
        """The members of dependencies outside modules. `found` has their terms, but counts only their own failures."""
        if self._solver:
            chances = self._solver.probabilities(per_source, self._deadline)[0].reshape(2, -1)
            for name, down, together in zip(self._triggered, *chances, strict=True):
                yield name, found[self._reduction.own_names[name]]._replace(probability=down, together=together)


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


def _outcomes(net: Net, builder: NetBuilder, times: np.ndarray, deadline: Deadline) -> np.ndarray:
    chain = chain_of(net, builder.module.label, deadline)
    law = (MendedModule if net.reversible else ModuleLaw)(chain, builder.module.label)
    return law.states_at(times) if times[0] < math.inf else np.array([long_run_states(law)])
