"""A system's unavailability at any time, its mean over a mission, and its limit.

Components are repaired independently, so the system's logic is solved once and evaluated at each component's own
unavailability. The mean is that curve's integral, taken piece by piece between the tests at which it jumps.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_TESTS
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import difference
from stochastic.reliability.analysis.lifetime.structure import parts_that_matter, undoing_gate
from stochastic.reliability.analysis.over_time import tails_at
from stochastic.reliability.analysis.what_if import interchangeable, unreliability, with_states
from stochastic.reliability.formats.openpsa.terms import Unavailability
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.basic import Law, Life
from stochastic.reliability.laws.distributions import Exponential
from stochastic.reliability.laws.periodic import SAME_MOMENT
from stochastic.reliability.laws.repair import ROUGH_TOLERANCE, Mended, Repaired, Tested, is_rough, long_run_states
from stochastic.reliability.laws.stages import Stages
from stochastic.reliability.laws.strikes import Strikes, jumps_of
from stochastic.reliability.markov import static_form
from stochastic.reliability.markov.enclose import Enclosed
from stochastic.reliability.markov.forms import ModuleLaw
from stochastic.reliability.model import causes
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.sensitivity import Sensitivity

_INSIDE = 4 * SAME_MOMENT  # how far, relative to the time, to stay from a jump, so that rounding can't cross it
_TOLERANCE = 1e-8  # of the quadrature's own error estimate, which is far above its error
_LAW_TOLERANCE = 1e-10  # the same, where a law's own curve is searched for sudden changes
_SAME = 1e-13  # two limits that differ by a smaller share are one
_FEW_EDGES = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1])  # shares of a mission: a repaired system changes most early on
_PLOTTED = 400  # evenly spaced times in a plot, and the most tests that it shows one by one
_PLAIN_LAWS = (Life, Stages, Repaired, Tested, ModuleLaw)  # in a coherent system, none of them makes a brief bump


class Outages(NamedTuple):
    """How the system's time down is made up in the long run."""

    frequency: float
    mean_length: float | None  # None where it never goes down
    for_ever: float  # the probability that it is down for good, which is no outage with a length


class Downtime:
    """Raises Unsolved once past the deadline or the solver's memory."""

    def __init__(self, model: Model, level: int, deadline: Deadline) -> None:
        self.model, self.deadline = static_form(model, deadline), deadline
        self.wiring, self._original, self._level = Wiring(self.model), model, level
        self.laws, self._is_coherent = self.wiring.laws, undoing_gate(model) is None
        own = [*(part.law for part in parts_that_matter(model)), *(x for x in self.laws if isinstance(x, ModuleLaw))]
        self._searched = [law for law in own if law.timed and not (self._is_coherent and isinstance(law, _PLAIN_LAWS))]
        self._tolerance = ROUGH_TOLERANCE if any(map(is_rough, own)) else _TOLERANCE
        self._is_costly = any(isinstance(law, Strikes | Enclosed) for law in self.laws)  # each time takes an integral
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []  # then the times and values of `means` make the picture
        # The solver may fold away what is certain at all times, so every law that changes is shown to it as uncertain.
        uncertain = self._frozen({law: _some_states(law, 0.5) for law in self.laws if law.timed})
        self.solver = Solver(self.wiring.logic, [self.wiring.below(level)], deadline, only_for=uncertain)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The unavailability and the availability, as [time, 2]."""
        return np.hstack(tails_at(self.solver, self.wiring, times, self.deadline)[::-1])

    def means(self, times: np.ndarray) -> np.ndarray:
        """The mean unavailability from 0 to each time."""
        last = times.max()
        evenly = np.zeros(0) if self._is_costly else np.linspace(0, last, 17)
        edges = np.unique(np.concatenate([evenly, times, self.edges(last)]))

        def curve(nodes: np.ndarray) -> np.ndarray:
            values = self.at(inside := off_jumps(nodes))[:, 0]
            if self._is_costly:
                self._seen.append((inside, values))
            return values

        def allowed(areas: np.ndarray) -> np.ndarray:
            return self._tolerance * np.maximum(areas, np.cumsum(areas) / len(areas))

        areas = quadrature.areas(curve, edges, allowed)
        totals = np.concatenate([[0], np.cumsum(areas)])[np.searchsorted(edges, times)]
        at_start = np.full(len(times), self.at(np.zeros(1))[0, 0])
        return np.minimum(np.divide(totals, times, out=at_start, where=times > 0), 1)

    def edges(self, until: float) -> np.ndarray:
        """The first panels of an integral over the mission. No jump lies inside one."""
        return np.unique(np.concatenate([until * _FEW_EDGES, self._jumps(until), self._sudden(until)]))

    def moments(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and weights that give the mean over the mission of the system's curve, and of each law's."""

        def curves(nodes: np.ndarray) -> np.ndarray:
            times = off_jumps(nodes)
            return np.hstack([self.at(times), *(law.states_at(times) for law in self.laws if law.timed)])

        edges = self.edges(until)
        edges = quadrature.resolving_edges(curves, edges, max(ROUGH_TOLERANCE / len(edges), self._tolerance))
        nodes, weights = np.polynomial.legendre.leggauss(quadrature.DEGREE // 2)  # as exact as the panels' polynomials
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights / until).ravel()

    def steady(self) -> tuple[float, float] | None:
        """The limits of the unavailability and the availability, unless they depend on a law that never settles."""
        first, second = (self._solved(per_source)[0] for per_source in self._long_run)
        return (float(first[0]), float(first[1])) if np.allclose(first, second, rtol=_SAME, atol=0) else None

    @cached_property
    def _long_run(self) -> list[list[np.ndarray]]:
        """The sources' limits, twice: a law that has none gets two arbitrary values, to see whether it matters."""
        limits, rng = {law: long_run_states(law) for law in self.laws}, np.random.default_rng(0)
        return [
            self._frozen({law: states or _some_states(law, rng.uniform(0.1, 0.9)) for law, states in limits.items()})
            for _ in range(2)
        ]

    def outages(self) -> Outages | None:
        """None where it isn't known how often a part moves, or where a repair can bring the system down.

        Sources are independent and move one at a time. So the system fails as often as each source moves from one
        outcome to another, times the chance that the rest are in states for which this move is fatal.
        """
        if not self._is_coherent:
            return None
        if any(isinstance(law, Enclosed) for law in self.laws):
            return self._outages_by_solving_again()
        per_source, sources = self._long_run[0], self.wiring.sources
        sensitivity = Sensitivity(self.solver, per_source, self.deadline)
        moving = [i for i, source in enumerate(sources) if any(isinstance(law, Mended) for law in source.laws)]
        two_state = [i for i in moving if sources[i].outcomes == 2]
        slopes = dict(zip(two_state, sensitivity.extremes(two_state)[2], strict=True))
        frequency, at_best = 0.0, list(per_source)
        for i in moving:
            law, certain = sources[i].law, np.eye(sources[i].outcomes)
            if i in slopes:
                worse = slopes[i] * np.array([[0, -1], [1, 0]])  # how much each move adds to the unavailability
            else:
                given = sensitivity.changed([(i, outcome) for outcome in certain])
                worse = difference(*np.broadcast_arrays(given[None], given[:, None]))
            if not worse.any():
                continue
            if sources[i].copula or not isinstance(law, Mended) or (flows := law.flows()) is None:
                return None
            frequency += float((flows * np.maximum(worse, 0)).sum())
            at_best[i] = _at_best(per_source[i][0], flows, worse)[None]
        for_ever = float(self._solved(at_best)[0, 0])
        length = (float(sensitivity.unchanged[0]) - for_ever) / frequency if frequency else None
        return Outages(frequency, length, for_ever)

    def _outages_by_solving_again(self) -> Outages | None:
        """An event that comes at the rate r, whatever the other states are, fails the system at the rate r (Q1 - Q)."""
        model = self._original
        laws = {part.name: part.law for part in model.common_causes} | model.laws
        rates = {cause.name: causes.strike_rate(cause) for cause in model.common_causes if cause.recurs}
        struck = {member for cause in model.common_causes if cause.recurs for member in cause.members}
        for name, law in laws.items():
            if isinstance(law, Repaired) and (isinstance(law.life, Exponential) or name not in struck):
                rates[name] = 1 / law.life.expectation()
            elif isinstance(law, Mended) or name in struck:
                return None
        if model.is_dynamic or model.copulas:
            return None

        def down(states: dict[str, int]) -> float:
            return unreliability(with_states(model, states), math.inf, self._level, self.deadline)

        usual, for_ever = down({}), down(dict.fromkeys(rates, 1))
        frequency = sum(len(x) * rates[x[0]] * max(down({x[0]: 0}) - usual, 0) for x in interchangeable(model, rates))
        return Outages(frequency, (usual - for_ever) / frequency if frequency else None, for_ever)

    def picture(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """Times up to `until` that show the curve's shape, with both sides of its jumps, and its values there."""
        if self._seen:
            times, values = map(np.concatenate, zip(*self._seen, strict=True))
            return np.sort(times), values[np.argsort(times)]
        jumps, sudden = (each[:: len(each) // _PLOTTED + 1] for each in (self._jumps(until), self._sudden(until)))
        spread = np.concatenate([np.linspace(0, 1, _PLOTTED + 1), np.geomspace(1e-5, 0.02, 40)])
        times = np.unique(np.concatenate([until * spread, jumps, jumps * (1 + _INSIDE), sudden]))
        return times, self.at(times)[:, 0]

    def _jumps(self, until: float) -> np.ndarray:
        jumps = np.zeros(0)
        for law in self.laws:
            if isinstance(law, Mended):
                jumps = np.union1d(jumps, law.jumps(until))
            if len(jumps) > MAX_TESTS:
                raise LimitError(
                    f"{self.model.where}: there are tests at more than {MAX_TESTS:,} different times up to {until:g}, "
                    "which is the limit for a mean over the mission; give an earlier time"
                )
        return jumps[(jumps > 0) & (jumps < until)]

    def _sudden(self, until: float) -> np.ndarray:
        """Times that crowd wherever a law changes quickly.

        A sudden rise shows at the ends of any panel around it. But a fall that soon undoes it can hide both between
        two nodes, so where that can happen, each law's own curve is searched.
        """
        edges = np.zeros(0)
        for law in dict.fromkeys(self._searched if until else ()):
            self.deadline.check()
            edges = np.union1d(edges, _changes_of(law, until))
        return edges

    def _solved(self, per_source: list[np.ndarray]) -> np.ndarray:
        return np.hstack(self.solver.probabilities(per_source, self.deadline))

    def _frozen(self, states: dict[Law, tuple[float, ...]]) -> list[np.ndarray]:
        """The sources' probabilities, with these laws held at these probabilities of their states."""
        rows = {law: np.array([states[law]]) if law in states else law.states_at(np.zeros(1)) for law in self.laws}
        return self.wiring.joined(rows)


def _at_best(states: np.ndarray, flows: np.ndarray, worse: np.ndarray) -> np.ndarray:
    """The probability of each outcome moves to the best one that it is still linked with in the long run."""
    linked = np.linalg.matrix_power((flows + flows.T + np.eye(len(states))) > 0, len(states))
    rank = (worse < 0).sum(axis=1)  # how many outcomes are better
    return np.bincount(np.where(linked, rank, len(states)).argmin(axis=1), states, len(states))


def _changes_of(law: Law, until: float) -> np.ndarray:
    def curves(nodes: np.ndarray) -> np.ndarray:
        times = off_jumps(nodes)
        conditions = law.conditions(times) if isinstance(law, Unavailability) else []
        return np.column_stack([law.states_at(times), *conditions])

    jumps = jumps_of([law], until)
    edges = np.union1d([0, until], jumps[(jumps > 0) & (jumps < until)])
    return quadrature.resolving_edges(curves, edges, ROUGH_TOLERANCE if is_rough(law) else _LAW_TOLERANCE)


def off_jumps(nodes: np.ndarray) -> np.ndarray:
    """The nodes of whole panels, with those at the ends moved off any jump."""
    nodes = nodes.reshape(-1, quadrature.DEGREE + 1)
    return np.clip(nodes, nodes[:, :1] * (1 + _INSIDE), nodes[:, -1:] * (1 - _INSIDE)).ravel()


def _some_states(law: Law, failed: float) -> tuple[float, ...]:
    return (failed, *[(1 - failed) / law.top] * law.top) if law.top else (1.0,)
