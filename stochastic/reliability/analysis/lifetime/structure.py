"""What a question about a lifetime asks of a model, and a monotone system as a function of its components' states."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.gates.base import Gate
from stochastic.core.gates.signals import Signals
from stochastic.core.logic import Kind, Logic
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.laws.stages import Stages
from stochastic.reliability.model.dynamics import chain_only, influences
from stochastic.reliability.model.system import CommonCause, Component, Model
from stochastic.reliability.model.wiring import Wiring

CELLS = 2**23  # numbers in the working arrays of one batch


@dataclass(frozen=True)
class WantedFigures:
    """The figures of a system's life that were asked for."""

    levels: Sequence[int]  # those whose mean life is wanted
    level: int  # the working level, one of them
    ages: Sequence[float] = ()
    max_lost: int | None = None
    fatal_states: bool = False
    percents: Sequence[float] = ()

    @property
    def column(self) -> int:
        return self.levels.index(self.level)

    @property
    def condition(self) -> str:
        return "works" if self.max_lost is None else f"works with at most {self.max_lost} of each component lost"


def undoing_gate(model: Model) -> Gate | None:
    """A gate through which a failure can make the system work again. A dynamic gate that has failed stays failed."""
    used = influences(model)
    return next((gate for gate in model.gates if gate.name in used and not gate.monotone and not gate.dynamic), None)


def require_monotone(model: Model, wanted: str) -> None:
    if gate := undoing_gate(model):
        raise InputError(
            f"{gate.where}: through the `{gate.type}` gate '{gate.name}' a failure can make the system "
            f"work again, so it has no {wanted}; use `exact` or `run` for its reliability"
        )


def parts_that_matter(model: Model, idle_too: bool = False) -> list[Component | CommonCause]:
    """The entries and common causes that can affect the system, or with `idle_too` all of them."""
    used = set(model.laws) if idle_too else influences(model)
    entries = [entry for entry in model.components if not used.isdisjoint(entry.copies)]
    return [*entries, *(cause for cause in model.common_causes if not used.isdisjoint(cause.members))]


def repaired_part(model: Model, idle_too: bool = False) -> Component | CommonCause | None:
    return next((part for part in parts_that_matter(model, idle_too) if isinstance(part.law, Mended)), None)


def only_steps_down(law: Law) -> bool:
    """Whether it is a `markov` law without repair, which may skip states or start in any."""
    return isinstance(law, Markov) and not law.rises


def may_never_fail(model: Model) -> bool:
    """Whether it has anything that can keep a system working for ever: a state that is never left, or an order."""
    has_order = model.is_dynamic and not chain_only(model)
    has_order |= bool(model.restrictions) or any(gate.dynamic and not gate.monotone for gate in model.gates)
    return has_order or any(isinstance(part.law, Fixed | Markov) for part in parts_that_matter(model))


def require_lifetime(model: Model, idle_too: bool = False) -> None:
    """Refuses a model in which the system's first failure has no defined time."""
    require_monotone(model, "lifetime")
    parts = parts_that_matter(model, idle_too)
    for part in parts:
        if not isinstance(part.law, Life | Stages | Fixed | Mended):
            raise _no_time_to_failure(model, part)
    graded = next((part for part in parts if part.law.top > 1), None)
    if graded and all(isinstance(part.law, Fixed) for part in parts):
        raise InputError(
            f"{graded.where}: component '{graded.name}' has fixed `states` and nothing in the model ages, so the "
            "system has no lifetime; give it `stages`, or use `exact` or `run`"
        )


def _no_time_to_failure(model: Model, part: Component | CommonCause) -> InputError:
    """Only an Open-PSA file has laws that are a probability at each time and no more, so this is in its terms."""
    instead = "`exact` and `run` give the system's probability at any --time"
    groups = [cause for cause in model.common_causes if part is cause or part.name in cause.members]
    if groups:
        subject = f"basic event '{part.name}' is in" if isinstance(part, Component) else "this is"
        return InputError(
            f"{part.where}: {subject} the common-cause group '{groups[0].name}', whose factors split a probability at "
            f"each time and say nothing of when a failure comes, so the system has no lifetime; {instead}. For a "
            "lifetime, write the common cause as a basic event with an <exponential> of its own"
        )
    return InputError(
        f"{part.where}: the expression of basic event '{part.name}' gives a probability at each time, but no time to "
        f"failure, so the system has no lifetime; {instead}. For a lifetime, make it a constant, or an <exponential>, "
        "<Weibull> or <GLM> of constants and <system-mission-time/>"
    )


def infinite_mean(model: Model) -> InputError:
    return InputError(
        f"{model.where}: the mean time to failure is infinite, because the system's reliability falls no "
        "faster than 1 / t; use `exact` or `run` for its reliability at given times"
    )


def require_joint_paths(model: Model, wanted: str, level: int | None = None) -> None:
    """Refuses a model that doesn't define the course of all its components together.

    Given a `level`, a copula on `stages` does: it ties the times at which its members leave each state from there up.
    """
    require_lifetime(model, idle_too=True)
    for part in parts_that_matter(model, idle_too=True):
        if isinstance(part.law, Mended) and not only_steps_down(part.law):
            raise InputError(f"{part.where}: '{part.name}' is repaired, and {wanted} is defined only without repair")
    tied = {copy: each for each in model.copulas for pair in each.pairs for copy in pair}
    staged = {copy: each for copy, each in tied.items() if isinstance(model.laws[copy], Stages)}
    lowest = _lowest_states_read(model, level) if staged and level else {}
    for copy, copula in staged.items():
        if level is None:
            raise InputError(
                f"{copula.where}: a copula on the `stages` of '{copy}' ties states at one time only and "
                f"defines no joint path, which {wanted} needs; use `life` components or drop the copula"
            )
        if lowest.get(copy, level) < min(level, model.tops[copy]):
            raise InputError(
                f"{copula.where}: under {wanted}, a copula ties the `stages` of '{copy}' from the working level "
                f"{level} up, but the system reads its state {lowest[copy]} too; lower the level or drop the copula"
            )


def _lowest_states_read(model: Model, level: int) -> dict[str, int]:
    """For each copy, the least j for which the system asks whether it is in state j or above."""
    logic, asked = Logic(), list[tuple[str, int]]()

    def leaf(name: str, state: int) -> int:
        asked.append((name, state))
        return logic.plane(len(asked), 0)

    signals = Signals(logic, [gate for gate in model.gates if not gate.dynamic], model.tops, leaf)
    watched = [name for gate in model.gates if gate.dynamic for name in gate.inputs]
    watched += [each.trigger for each in model.dependencies]
    literals = [signals.at_least(model.system, level), *(signals.at_least(name, 1) for name in watched)]
    nodes = (logic.nodes[index] for index in logic.cone(literals))
    return dict(sorted((asked[node.data[0] - 1] for node in nodes if node.kind == Kind.PLANE), reverse=True))


def reachable_level(model: Model, level: int | None) -> int:
    """The working level, of a system that has components and can reach it."""
    if not model.components:
        raise InputError(f"{model.where}: the model has no components, so its state never changes; add some")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* never reaches level")  # the error below says it
        level = model.working_level(level)
    if level > model.top:
        raise InputError(
            f"{model.where}: system '{model.system}' has top state {model.top}, so it never works at level "
            f"{level}; lower the level"
        )
    return level


class Structure:
    """Its variables are the own states of the copies in file order, then those of the common causes."""

    def __init__(self, model: Model, levels: Sequence[int]) -> None:
        wiring = Wiring(replace(model, copulas=()))
        self.laws = [source.laws[0] for source in wiring.sources]
        self.index = wiring.source_of
        self.outputs = [wiring.at_least(model.system, level) for level in levels]
        self.nodes = {i: wiring.logic.nodes[i] for i in wiring.logic.cone(self.outputs) if i}
        self.size = 1 + sum(len(node.inputs) or 1 for node in self.nodes.values())
        # The variables that strike each copy, besides its own.
        variables = {cause.name: i for i, cause in enumerate(model.common_causes, len(model.laws))}
        self.causes = [[variables[cause] for cause in model.struck_by.get(copy, ())] for copy in model.laws]

    def lifetimes(self, times: Sequence[np.ndarray]) -> np.ndarray:
        """When the system leaves each level, as [level, case], from each variable's drops as [j, case].

        Every node switches once. A plane turns true; an AND turns true with the last of its inputs, or false with the
        first. Only the order of the times matters, so truth values serve too, as "later than now".
        """
        never = np.full_like(times[0][0], np.inf)
        switch, rises = {0: never}, {0: True}
        for index, node in self.nodes.items():
            if node.kind == Kind.PLANE:
                switch[index], rises[index] = times[node.data[0]][node.data[1]], True
                continue
            inputs = [switch[x >> 1] for x in node.inputs]
            rises[index] = rises[node.inputs[0] >> 1] != bool(node.inputs[0] & 1)
            if node.kind == Kind.AND:
                switch[index] = reduce(np.maximum if rises[index] else np.minimum, inputs)
            else:
                switch[index] = _last_with(node.data[0], node.data[1:], inputs)
        return np.array([switch[x >> 1] if x else np.zeros_like(never) for x in self.outputs])

    def struck(self, own: np.ndarray) -> np.ndarray:
        """The states of the copies, as [copy, case], once the common causes have struck."""
        return np.array([own[copy] * own[causes].all(axis=0) for copy, causes in enumerate(self.causes)])

    def works(self, states: np.ndarray) -> np.ndarray:
        """Whether the system reaches the first of its levels, for states as [variable, case]."""
        planes = np.arange(max(law.top for law in self.laws), dtype=states.dtype)[:, None]
        step = max(CELLS * 4 // (self.size + len(states) * len(planes)), 1)
        answers = [np.zeros(0, bool)]
        for start in range(0, states.shape[1], step):
            above = states[:, None, start : start + step] > planes
            answers.append(self.lifetimes(list(above))[0])
        return np.concatenate(answers)


def _last_with(k: int, weights: Sequence[int], times: list[np.ndarray]) -> np.ndarray:
    """The time until which the inputs that are still true weigh at least k."""
    exact = np.int64 if sum(weights) < 2**63 else object
    if times[0].dtype == bool:
        return np.array(weights, dtype=exact) @ np.array(times) >= k
    stacked = np.stack(times, axis=1)
    latest_first = np.argsort(-stacked, axis=1)
    too_few = np.count_nonzero(np.cumsum(np.array(weights, dtype=exact)[latest_first], axis=1) < k, axis=1)
    cases = np.arange(len(stacked))
    return stacked[cases, latest_first[cases, too_few]]
