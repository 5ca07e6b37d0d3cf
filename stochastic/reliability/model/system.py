"""A validated model. Names are unique, groups are spread out and gates are in order."""

import math
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

from stochastic.core.errors import InputError, warn
from stochastic.core.gates.base import Gate, ImpossibleGate
from stochastic.core.values.words import keyword
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.model.parameters import UncertainParameter

_LONGEST = sys.float_info.max


class Choice(NamedTuple):
    """One of the kinds that a component's copies may be of."""

    component: str  # as a setting names it
    name: str


@dataclass(frozen=True, slots=True)
class Component:
    """One entry under `components`: a single component, or `count` independent copies."""

    name: str
    law: Law
    count: int | None = None
    cost: float = 0.0
    where: str = ""  # "file:line", for messages
    description: str = ""
    dormancy: float = 0.0  # how fast it ages while it waits as a spare, from 0 (cold) to 1 (hot)
    values: tuple[Fraction, ...] = ()  # its performance in each state
    uses: tuple[tuple[str, Fraction], ...] = ()  # what one copy needs of each resource
    choice: Choice | None = None

    @property
    def copies(self) -> tuple[str, ...]:
        if self.count is None:
            return (self.name,)
        return tuple(f"{self.name}.{i}" for i in range(1, self.count + 1))

    def use_of(self, resource: str) -> Fraction:
        """`resource` is a keyword."""
        return sum((amount for name, amount in self.uses if keyword(name) == resource), Fraction())


@dataclass(frozen=True, slots=True)
class Copula:
    """Makes the two copies of each pair dependent. Different pairs stay independent."""

    type: str  # fgm, gaussian or clayton
    parameter: float  # alpha, rho or theta
    pairs: tuple[tuple[str, str], ...]
    where: str = ""


@dataclass(frozen=True, slots=True)
class CommonCause:
    """An independent event (state 0 of a two-state law) that puts its members in state 0."""

    name: str
    law: Law
    members: tuple[str, ...]
    where: str = ""
    recurs: bool = False  # it strikes again and again at its constant rate, and each member is mended in its own way
    never_mended: bool = False  # the file says so


@dataclass(frozen=True, slots=True)
class Crew:
    """Repairs at most `size` of its members at once: of those that are down, the ones that are listed first."""

    name: str
    size: int
    members: tuple[str, ...]
    where: str = ""

    order = "listed"


@dataclass(frozen=True, slots=True)
class ArrivalCrew(Crew):
    """A crew that takes failures as they come, and finishes each repair that it begins."""

    order = "arrival"


@dataclass(frozen=True, slots=True)
class Dependency:
    """The trigger's failure fails the members just after it, in order: all of them with this probability, or none."""

    trigger: str
    members: tuple[str, ...]
    probability: float = 1.0
    where: str = ""


@dataclass(frozen=True, slots=True)
class Restriction:
    """A limit on the order of failures. Under `seq` members fail from left to right; under `mutex` only one fails."""

    type: str
    members: tuple[str, ...]
    where: str = ""


@dataclass(frozen=True, slots=True)
class Demand:
    """The least performance that counts as working. The model's last gate compares its input with it."""

    amount: float
    scale: int  # that input's state is the performance times this
    most: float  # the top performance


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A system of components and gates. Make one with `stochastic.load`; any analysis takes it in place of a file.

    Attributes:
        name: What tables and plots call it.
        components: Its entries in file order. One with a `count` stands for that many copies.
        gates: Each comes after the gates that feed it.
        system: The name of the gate or copy whose state is the system's.
        time: Its own mission time, or None.
        time_unit: The unit of its times, for tables and axes.
        level: The lowest system state that counts as working.

    Examples:
        >>> import stochastic as sc
        >>> model = sc.load(sc.example("standby"))
        >>> list(model.laws), model.is_dynamic, model.has_repair
        (['pump.1', 'pump.2'], True, False)
    """

    name: str
    components: tuple[Component, ...]  # in file order
    gates: tuple[Gate, ...]  # each after the gates that feed it
    system: str
    tops: Mapping[str, int]  # the top state of every copy and gate
    time: float | None = None
    level: int = 1
    copulas: tuple[Copula, ...] = ()
    common_causes: tuple[CommonCause, ...] = ()
    where: str = "model"  # the file, for messages
    origin: Any = field(default=None)  # the reader's own record, from which settings make a variant
    dependencies: tuple[Dependency, ...] = ()
    restrictions: tuple[Restriction, ...] = ()
    description: str = ""
    time_unit: str = ""  # for tables and axes; nothing is converted
    is_fault_tree: bool = False  # whether its file speaks of events that occur, with AND and OR
    subsystem_cost: float = 0.0  # what the copies of subsystems cost beside their parts
    subsystem_uses: tuple[tuple[str, Fraction], ...] = ()  # and what they use
    uncertain_parameters: tuple[UncertainParameter, ...] = ()  # those of a model file
    missing_value: str = ""  # the error about an event without a probability; only `show` accepts such a model
    ignored_substitution: str = ""  # the start of a message about a substitution that has no Boolean meaning
    crews: tuple[Crew, ...] = ()  # only those that can keep a member waiting
    demand: Demand | None = None
    written: "Model | None" = None  # the model before model/performance.py rewrote its gates, if it did
    cautions: tuple[str, ...] = ()  # warnings that wait until it is asked whether the system works
    crew_cost: float = 0.0  # what the fitters of all crews cost, even of those that never keep a member waiting

    @property
    def as_written(self) -> "Model":
        return self.written or self

    @cached_property
    def laws(self) -> dict[str, Law]:
        """The law of every copy, in file order."""
        return {copy: entry.law for entry in self.components for copy in entry.copies}

    @property
    def single_copies(self) -> tuple[Component, ...]:
        """The components, with an entry for each copy."""
        return tuple(replace(entry, name=copy, count=None) for entry in self.components for copy in entry.copies)

    @property
    def feeds(self) -> dict[str, tuple[str, ...]]:
        """The inputs of every gate."""
        return {gate.name: gate.inputs for gate in self.gates}

    @cached_property
    def struck_by(self) -> dict[str, list[str]]:
        """The common causes of every copy that has any."""
        found: dict[str, list[str]] = {}
        for cause in self.common_causes:
            for member in cause.members:
                found.setdefault(member, []).append(cause.name)
        return found

    @cached_property
    def labels(self) -> dict[str, str]:
        """The description of every copy and gate that has one."""
        of_copies = {copy: entry.description for entry in self.components if entry.description for copy in entry.copies}
        return of_copies | {gate.name: gate.description for gate in self.gates if gate.description}

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether it has anything that depends on the order of failures, or a crew."""
        return bool(self.dependencies or self.restrictions or self.crews) or any(gate.dynamic for gate in self.gates)

    @cached_property
    def has_repair(self) -> bool:
        """Whether a failed part can work again. Its probability of working at a time is then an availability."""
        laws = [entry.law for entry in self.components] + [cause.law for cause in self.common_causes]
        return any(isinstance(law, Mended) for law in laws)

    @property
    def cost(self) -> float:
        """The cost of all components, subsystems and fitters."""
        own = (entry.cost * (entry.count or 1) for entry in self.components)
        return math.fsum([self.subsystem_cost, self.crew_cost, *own])

    @cached_property
    def uses(self) -> dict[str, Fraction]:
        """What all components and subsystems need of each resource, by the first spelling of its name."""
        own = [(name, amount * (entry.count or 1)) for entry in self.components for name, amount in entry.uses]
        spellings: dict[str, str] = {}
        totals: dict[str, Fraction] = defaultdict(Fraction)
        for name, amount in (*own, *self.subsystem_uses):
            totals[spellings.setdefault(keyword(name), name)] += amount
        return dict(totals)

    def use_of(self, resource: str) -> Fraction:
        """`resource` is a keyword."""
        return sum((amount for name, amount in self.uses.items() if keyword(name) == resource), Fraction())

    @property
    def top(self) -> int:
        """The system's top state."""
        return self.tops[self.system]

    def require_values(self) -> None:
        if self.missing_value:
            raise InputError(self.missing_value)

    def refuse_ignored_substitution(self) -> None:
        if self.ignored_substitution:
            raise InputError(f"{self.ignored_substitution}; remove it, or write its effect into the gates")

    def mission_times(self, times: Sequence[float] | None = None) -> list[float]:
        """The given times, else the model's own. A model in which nothing ages needs none, and gets time 0."""
        if times is not None:
            if not len(times):
                raise InputError("the list of times is empty; give at least one")
            for time in times:
                if isinstance(time, bool) or not isinstance(time, Real) or time < 0 or not time <= _LONGEST:
                    raise InputError(f"time must be a finite number, 0 or more, not {time!r}")
            return [float(time) for time in times]
        if self.time is not None:
            return [self.time]
        for kind, entries in (("component", self.components), ("common cause", self.common_causes)):
            for entry in entries:
                if entry.law.timed:
                    remedy = "give --time" if self.is_fault_tree else "add `time:` to the model or give --time"
                    raise InputError(
                        f"{entry.where}: {kind} '{entry.name}' has a lifetime, but the model has no mission "
                        f"time; {remedy}"
                    )
        return [0.0]

    def working_level(self, level: int | None = None) -> int:
        """The given level, else the model's own. It is above `top` only where a component reaches it."""
        for caution in self.cautions:
            warn(caution)
        if self.demand and level is not None:
            raise InputError("a level and a demand each say when the system works; give one of them")
        if self.demand and self.demand.amount > self.demand.most:
            asked, most = f"{self.demand.amount:.15g}", f"{self.demand.most:.15g}"
            warn(f"{self.where}: system '{self.as_written.system}' never meets the demand {asked}: its most is {most}")
        if level is None:
            level = self.level
        elif isinstance(level, bool) or not isinstance(level, Real) or level < 1 or level % 1:
            raise InputError(f"level must be a whole number, 1 or more, not {level!r}")
        if level > self.top:
            self.check_level(level, self.where)
            warn(f"{self.where}: system '{self.system}' never reaches level {level}: its top is {self.top}")
        return int(level)

    def check_level(self, level: int, where: str) -> None:
        """Refuses a level that nothing reaches. One that only some components reach is a fair question."""
        if level > self.top and all(level > entry.law.top for entry in self.components):
            raise ImpossibleGate(
                f"{where}: level {level} is above {self.top}, the top state of system '{self.system}'; lower the level"
            )

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.laws)} components, {len(self.gates)} gates>"
