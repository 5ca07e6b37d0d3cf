"""A model, made ready for histories: its parts as numbered rows, what ties them together, and its compiled gates.

A part is a copy of a component or a common cause. The parts that can affect the system take the first rows, and the
standby gates the rows after them. The static gates become plans, which read the states in those rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.errors import LimitError
from stochastic.core.gates.dynamic import Standby
from stochastic.core.program.ops import FORMS, Op
from stochastic.core.program.plan import PLANE
from stochastic.reliability.histories.phases import Course, Phases, course_of, striker
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.markov import NoChain
from stochastic.reliability.markov.forms import without_orders
from stochastic.reliability.markov.plants.gauges import StaticLogic
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.causes import strike_rate
from stochastic.reliability.model.system import CommonCause, Component, Model


class NoHistories(LimitError):
    """Histories give no answer for a model. The message has the place, the cause and the remedy."""


class StaticGates:
    """Compiled static gates, which say for many histories at once whether some signals are below given levels."""

    def __init__(self, static: StaticLogic, row_of: dict[str, int], signals: Sequence[tuple[str, int]]) -> None:
        plan = lower(static.logic, [static.signals.at_least(name, level) ^ 1 for name, level in signals])
        planes = [(row_of[static.leaves[leaf]], j) for code, leaf, j, _ in plan.steps if code == PLANE]
        self._rows, limits = np.array(planes, dtype=int).reshape(-1, 2).T
        self._limits = limits.astype(np.uint8)[:, None]
        # Each step of the plan has a value, at the step's own number. A step that is none of these three kinds is 0.
        steps = list(enumerate(plan.steps))
        self._planes = [number for number, (code, *_) in steps if code == PLANE]
        self._gates = [(number, FORMS[code - Op.GATE], a, b, c) for number, (code, a, b, c) in steps if code >= Op.GATE]
        self._outputs = sorted(
            (output, read, inverts) for code, read, inverts, output in plan.steps if code == Op.OUTPUT
        )
        self.size = len(steps)

    def highest_limit(self, row: int) -> int:
        """The highest state of this row that the gates tell from the one above it."""
        return int(self._limits[self._rows == row].max(initial=0))

    def below(self, states: np.ndarray) -> np.ndarray:
        """From the states as [row, history], truth values as [signal, history]. Eight histories share a byte."""
        planes = np.packbits(states[self._rows] <= self._limits, axis=1)
        values = [np.zeros(planes.shape[1], np.uint8)] * self.size
        for number, plane in zip(self._planes, planes, strict=True):
            values[number] = plane
        for number, form, a, b, c in self._gates:
            values[number] = form(values[a], values[b], values[c])
        outputs = np.array([~values[read] if inverts else values[read] for _, read, inverts in self._outputs])
        return np.unpackbits(outputs, axis=1, count=states.shape[1]).view(bool)


class CrewRows(NamedTuple):
    members: slice  # their rows, in the listed order
    size: int
    by_arrival: bool


class StandbyPlaces(NamedTuple):
    gate: Standby
    row: int  # that of the gate's own state
    units: slice  # their places among the units of all standby gates
    unit_gates: StaticGates  # which of its units are down


class System:
    """Everything that histories need of a model. `gates` tells whether the system is below each of `levels`.

    Priority gates, dependencies and shared spares are allowed only where nothing is repaired. Such modules are solved
    as Markov chains first, and each is then one part.
    """

    def __init__(self, original: Model, levels: Sequence[int]) -> None:
        try:
            model, wakers = without_orders(original)
        except NoChain as error:
            raise NoHistories(
                f"{original.where}: {error}, and histories follow priority gates, dependencies and shared spares only "
                "through such a chain; give that module exponential or Erlang lives. Without crews and repaired "
                "spares, `stochastic run --time` takes any lives"
            ) from None
        used = dynamics.influences(model)
        standbys = [gate for gate in model.gates if isinstance(gate, Standby) and gate.name in used]
        self.where, self.levels = model.where, levels
        self.parts = _parts(model, used)
        if not self.parts:
            raise NoHistories(f"{model.where}: no component can affect the system, so it has no history; use `exact`")
        self.courses = _courses(self.parts)
        self.is_monotone = all(gate.monotone or gate.dynamic for gate in original.gates)
        self.row_of = {each.name: row for row, each in enumerate([*self.parts, *standbys])}
        self._index_phases()
        self.crews = [
            CrewRows(slice(rows[0], rows[-1] + 1), crew.size, crew.order == "arrival")
            for crew in model.crews
            if len(rows := self._rows(crew.members)) > crew.size
        ]
        recurring = [cause for cause in model.common_causes if cause.recurs and cause.name in self.row_of]
        # The row of each recurring cause, and the rows of its members.
        self.strikes = [(self.row_of[cause.name], np.array(self._rows(cause.members))) for cause in recurring]
        lasting = {cause.name for cause in model.common_causes if not cause.recurs}
        static = StaticLogic(model, {copy: [x for x in own if x in lasting] for copy, own in model.struck_by.items()})
        self.gates = StaticGates(static, self.row_of, [(model.system, level) for level in levels])
        self._index_standbys(standbys, static)
        self._index_sleepers(original, {name: units for name, units in wakers.items() if name in self.row_of})

    def _rows(self, names: Sequence[str]) -> list[int]:
        return [self.row_of[name] for name in names if name in self.row_of]

    def _index_phases(self) -> None:
        """Parts with the same course and the same dormancy share their phases."""
        dormancies = [part.dormancy if isinstance(part, Component) else 1.0 for part in self.parts]
        pairs = list(zip(self.courses, dormancies, strict=True))
        kinds = {(id(course), dormancy): (course, dormancy) for course, dormancy in pairs}
        numbers = {key: number for number, key in enumerate(kinds)}
        kind_of = [numbers[id(course), dormancy] for course, dormancy in pairs]
        self.phases = Phases(list(kinds.values()))
        self.entries, self.struck_phases = self.phases.entries[kind_of], self.phases.struck[kind_of]

    def _index_standbys(self, standbys: list[Standby], static: StaticLogic) -> None:
        self.standbys, self.units = [], list[str]()
        for gate in standbys:
            units = slice(len(self.units), len(self.units) + len(gate.inputs))
            unit_gates = StaticGates(static, self.row_of, [(unit, 1) for unit in gate.inputs])
            self.standbys.append(StandbyPlaces(gate, self.row_of[gate.name], units, unit_gates))
            self.units += gate.inputs
        self.gate_rows = np.array([self.row_of[gate.name] for gate in standbys for _ in gate.inputs], dtype=int)

    def _index_sleepers(self, original: Model, wakers: dict[str, tuple[str, ...]]) -> None:
        """A sleeper is a part or a standby gate that is awake only while one of some units is at work."""
        place_of = {unit: place for place, unit in enumerate(self.units)}
        most = max(map(len, wakers.values()), default=0)
        self.sleepers = np.array(self._rows(list(wakers)), dtype=int)
        # Each sleeper's units, repeated as often as it takes to fill a row.
        self.wakers = np.array([np.resize([place_of[unit] for unit in units], most) for units in wakers.values()])
        # Without repair a spare is never given back, so what has woken stays awake.
        given_back = {unit for gate in dynamics.mended_standbys(original) for unit in gate.inputs}
        self.stays_awake = np.array([given_back.isdisjoint(wakers.get(name, ())) for name in self.row_of])[:, None]
        self.has_sleeping_gates = any(each.gate.name in wakers for each in self.standbys)
        self.has_sleeping_chains = any(part.name in wakers and isinstance(part.law, Markov) for part in self.parts)

    def can_last_for_ever(self) -> np.ndarray:
        """For each level, whether the parts can come to rest in states from which the system never falls below it."""
        best = [[max(phase.floor for phase in course.phases)] for course in self.courses]
        return self.cannot_fall(np.array(best, np.uint8))[:, 0]

    def cannot_fall(self, floors: np.ndarray, at_work: np.ndarray | None = None) -> np.ndarray:
        """As [level, history], whether a monotone system stays at each level even with all parts at their `floors`.

        Without `at_work`, every switch is taken to succeed.
        """
        states = np.vstack([floors, np.zeros((len(self.standbys), floors.shape[1]), np.uint8)])
        for _, members in self.strikes:
            states[members] = 0
        for gate, row, units, unit_gates in self.standbys:
            lasting = ~unit_gates.below(states)
            if gate.switch_failure and at_work is not None:
                lasting &= at_work[units]
            states[row] = lasting.sum(axis=0) >= gate.k
        return ~self.gates.below(states)


def _parts(model: Model, used: set[str]) -> list[Component | CommonCause]:
    """The copies and causes that matter. The members of each crew come together, in their listed order.

    Of several events at one instant, the part with the lowest row moves first, so those join a queue in that order.
    """
    for copula in model.copulas:
        for copy in (copy for pair in copula.pairs for copy in pair if copy in used):
            raise NoHistories(
                f"{copula.where}: a copula ties the state of '{copy}' at one time only, so the system has no history "
                "to sample; drop the copula, or tie the components by a common cause"
            )
    copies = {part.name: part for part in model.single_copies}
    names = dict.fromkeys([*(member for crew in model.crews for member in crew.members), *copies])
    causes = [cause for cause in model.common_causes if not used.isdisjoint(cause.members)]
    return [*(copies[name] for name in names if name in used), *causes]


def _courses(parts: Sequence[Component | CommonCause]) -> list[Course]:
    """The course of each part. Parts with the same law share one."""
    known: dict[Law, Course | None] = {}
    courses = []
    for part in parts:
        if part.law not in known:
            known[part.law] = course_of(part.law)
        course = striker(strike_rate(part)) if isinstance(part, CommonCause) and part.recurs else known[part.law]
        if course is None:
            raise NoHistories(
                f"{part.where}: the expression of '{part.name}' gives a probability at each time, but no failures and "
                "repairs, so the system has no history to sample; `stochastic run --time` samples it at given times"
            )
        courses.append(course)
    return courses
