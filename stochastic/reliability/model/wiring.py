"""A model as Boolean logic over independent random sources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochastic.core.errors import InputError, LimitError
from stochastic.core.gates.signals import Signals
from stochastic.core.limits import MAX_STATES
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.strikes import Strikes
from stochastic.reliability.model import causes, dynamics
from stochastic.reliability.model.system import CommonCause, Copula, Model


@dataclass(frozen=True, slots=True)
class Source:
    """An independent random outcome: a copy's state, a common cause's, or those of several copies that are tied.

    A pair in states (a, b) has the outcome a * (b's top state + 1) + b, and more members go on likewise.
    """

    name: str  # keys its random bits, so that models which share a name share them
    members: tuple[str, ...]  # the copies whose states it decides; none for a common cause
    laws: tuple[Law, ...]
    copula: Copula | None = None
    strikes: Strikes | None = None  # the joint law of members that recurring causes strike

    @property
    def outcomes(self) -> int:
        return math.prod(law.top + 1 for law in self.laws)

    @property
    def law(self) -> Law:
        """That of its outcome, unless it has a copula."""
        return self.strikes or self.laws[0]


class Wiring:
    """The logic of a model, built as far as it is asked for.

    `sources` has the copies in file order (tied ones in the place of the earliest), then the common causes. A cause
    that recurs is part of its members' source, and its own goes unread.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.logic = Logic()
        tested, recurring = causes.sorted_out(model)
        self.sources = _sources(model, tested, recurring)
        self.names = [source.name for source in self.sources]
        self.source_of = {copy: i for i, source in enumerate(self.sources) for copy in source.members}
        self.causes: dict[str, list[int]] = {}  # the sources that strike each copy
        for i, cause in enumerate(model.common_causes, len(self.sources) - len(model.common_causes)):
            for member in () if cause.name in recurring else cause.members:
                self.causes.setdefault(member, []).append(i)
        self._too_wide = next((each for each in self.sources if each.strikes and each.outcomes > MAX_STATES), None)
        self._signals = Signals(self.logic, model.gates, model.tops, self._copy_at_least)

    def at_least(self, name: str, level: int) -> int:
        """The literal for "this gate or copy is in a state of at least `level`"."""
        if self.model.crews:
            dynamics.require_independent_repair(self.model, "this command")
        if orders := self.model.dependencies or self.model.restrictions:
            raise InputError(
                f"{orders[0].where}: this makes the answer depend on the order of failures, and this command can't "
                "follow that; use `run` or `lifetime`"
            )
        self._refuse_wide_causes()
        return self._signals.at_least(name, level)

    def below(self, level: int) -> int:
        """The literal for "the system is below `level`": its failure."""
        return self.at_least(self.model.system, level) ^ 1

    def states(self) -> Sequence[int]:
        """In rising order, all the states that the system can have, and perhaps some more."""
        return self._signals.states(self.model.system)

    def probabilities(self, times: Sequence[float] | np.ndarray) -> list[np.ndarray]:
        """For each source, P(outcome j at times[i]) in row i, column j. Equal sources share an array."""
        self._refuse_wide_causes()
        times = np.asarray(times, dtype=float)
        return self.joined({law: law.states_at(times) for law in self.laws})

    @cached_property
    def laws(self) -> list[Law]:
        """The distinct laws that the sources' probabilities follow from."""
        return list(dict.fromkeys(law for each in self.sources for law in (each.laws if each.copula else [each.law])))

    def joined(self, states: Mapping[Law, np.ndarray]) -> list[np.ndarray]:
        """The same, from the states of each law."""
        pairs: dict[object, np.ndarray] = {}

        def pair(laws: tuple[Law, ...], copula: Copula) -> np.ndarray:
            from stochastic.reliability.model.copulas import joint_states

            if (key := (laws, copula.type, copula.parameter)) not in pairs:
                first, second = states[laws[0]], states[laws[1]]
                pairs[key] = joint_states(copula, first, second).reshape(len(first), -1)
            return pairs[key]

        return [pair(source.laws, source.copula) if source.copula else states[source.law] for source in self.sources]

    def _refuse_wide_causes(self) -> None:
        if self._too_wide:
            raise LimitError(
                f"{self.model.where}: a common cause strikes '{self._too_wide.name}' and many others again and again, "
                f"and this command can't follow that; {dynamics.USE_HISTORIES}"
            )

    def _copy_at_least(self, copy: str, level: int) -> int:
        spared = [self.logic.plane(cause, 0) ^ 1 for cause in self.causes.get(copy, ())]
        return self.logic.all_of([self._own_state_at_least(copy, level), *spared])

    def _own_state_at_least(self, copy: str, level: int) -> int:
        index = self.source_of[copy]
        source = self.sources[index]

        def reaches(outcome: int) -> int:
            if outcome == source.outcomes:
                return FALSE
            return self.logic.plane(index, outcome - 1) ^ 1 if outcome else TRUE

        place = source.members.index(copy)
        stride = math.prod(law.top + 1 for law in source.laws[place + 1 :])
        if not place:
            return reaches(level * stride)
        span = stride * (source.laws[place].top + 1)
        runs = [(reaches(row + level * stride), reaches(row + span) ^ 1) for row in range(0, source.outcomes, span)]
        return self.logic.any_of([self.logic.all_of(run) for run in runs])


def _sources(model: Model, tested: Mapping[str, Law], recurring: Mapping[str, CommonCause]) -> list[Source]:
    tied = {copy: (pair, copula, None) for copula in model.copulas for pair in copula.pairs for copy in pair}
    struck = {copy: (group, None, law) for group, law in causes.groups(model, recurring.values()) for copy in group}
    sources: dict[str, Source] = {}
    for copy, law in model.laws.items():
        members, copula, strikes = tied.get(copy) or struck.get(copy) or ((copy,), None, None)
        if members[0] not in sources:
            laws = tuple(map(model.laws.__getitem__, members)) if members[1:] else (law,)
            sources[members[0]] = Source(members[0], members, laws, copula, strikes)
    own = (Source(cause.name, (), (tested.get(cause.name, cause.law),)) for cause in model.common_causes)
    return [*sources.values(), *own]
