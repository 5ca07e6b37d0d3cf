"""Components that common causes strike again and again, while each is mended in its own way.

A strike puts a member in state 0, whatever came before. So given how long ago each was last struck, the members are
independent, and their joint law is an integral over those ages. An infinite age stands for no strike at all, and an
infinite time for the long run.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from stochastic.core.progress import check_time
from stochastic.reliability.laws import periodic, quadrature
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.distributions import Exponential
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import ROUGH_TOLERANCE, Mended, Repaired, Tested, is_rough, long_run_states

CELLS = 2**20  # probabilities in one working array

_HORIZON = 40  # mean times between strikes; the last strike is older with a chance of 4e-18
_TOLERANCE = 1e-9  # of each member's own curve, under a rule of half the degree of the one that is then used
_STEEPEST = 3.0  # standard deviations by which the members' joint law may move across one panel
_SETTLED = 1e-12  # a curve that changes by a smaller share has forgotten the strike

# Gauss's rule has no node at a panel's ends, where a test makes the integrand jump.
_POINTS, _WEIGHTS = legendre.leggauss(14)
NODES = len(_POINTS)
# values @ _ONWARD is the integral from each node to the panel's end.
_ONWARD = np.linalg.inv(legendre.legvander(_POINTS, NODES - 1)).T @ -legendre.legval(
    _POINTS, legendre.legint(np.eye(NODES), lbnd=1)
)


def states_given(law: Law, times: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """A member's states at each time, given the age of the last strike."""
    states, is_struck = np.zeros((len(times), law.top + 1)), ages < math.inf
    if not is_struck.all():
        distinct, place = np.unique(times[~is_struck], return_inverse=True)
        is_long_run = distinct[0] == math.inf
        states[~is_struck] = long_run_states(law) if is_long_run else law.states_at(distinct)[place]
    if not is_struck.any():
        return states
    if isinstance(law, Tested):
        states[is_struck] = law.after_strike(times[is_struck], ages[is_struck])
    elif isinstance(law, Mended):
        distinct, place = np.unique(ages[is_struck], return_inverse=True)
        states[is_struck] = law.since_failure(distinct)[place]
    else:
        states[is_struck, 0] = 1
    return states


@dataclass(frozen=True)
class Ages:
    """Panels over the age of the last strike, on each of which the members' joint law is smooth."""

    edges: np.ndarray  # those that hold at all times
    settled: float  # from this age on, only tests still change the law
    tested: tuple[tuple[float, int], ...]  # each interval, and how many of its latest tests matter

    def count(self, times: np.ndarray) -> int:
        """A bound on the number of panels at any of these times."""
        return len(self.edges) + sum(min(latest, int(times.max() / interval)) for interval, latest in self.tested)

    def panels(self, times: np.ndarray, known: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Their ends as [time, panel]; some may be empty. `known` are the ages of strikes that are given."""
        edges = [np.tile(self.edges, (len(times), 1)), *(ages[:, None] for ages in known)]
        for interval, latest in self.tested:
            tests, since = periodic.tests_before(interval, interval, times)
            edges.append(since[:, None] + interval * np.arange(min(latest, tests.max())))
        ordered = np.sort(np.minimum(np.hstack(edges), np.minimum(times, self.edges[-1])[:, None]), axis=1)
        is_used = (np.diff(ordered, axis=1) > 0).any(axis=0)
        return ordered[:, :-1][:, is_used], ordered[:, 1:][:, is_used]


def nodes(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ages and the weights of Gauss's rule on each panel, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (_POINTS + 1), half * _WEIGHTS


@lru_cache(maxsize=256)
def ages_for(laws: tuple[Law, ...], rates: tuple[float, ...]) -> Ages:
    """For members with these laws, under causes with these rates."""
    repaired = [law for law in laws if isinstance(law, Mended) and not isinstance(law, Tested)]

    def downs(ages: np.ndarray) -> np.ndarray:
        """A column of ones, and for each member and each of its levels the probability of being below that."""
        own = {law: law.since_failure(ages)[:, :-1].cumsum(axis=1) for law in dict.fromkeys(repaired)}
        return np.column_stack([np.ones(len(ages)), *map(own.__getitem__, repaired)])

    def curves(ages: np.ndarray) -> np.ndarray:
        return np.column_stack([np.exp(-sum(rates) * ages), downs(ages) * np.exp(-min(rates) * ages)[:, None]])

    def is_steep(values: np.ndarray) -> np.ndarray:
        """A voter over many members can switch far more sharply than any one of them changes."""
        angles = 2 * np.arcsin(np.sqrt(np.minimum(values[2:] / values[1], 1)))  # each has a unit standard deviation
        return np.linalg.norm(np.ptp(angles, axis=-1), axis=0) > _STEEPEST

    tolerance = ROUGH_TOLERANCE if any(map(is_rough, repaired)) else _TOLERANCE
    edges = quadrature.resolving_edges(curves, np.array([0, _HORIZON / min(rates)]), tolerance, is_steep)
    values = downs(quadrature.nodes_between(edges[:-1], edges[1:]).ravel())
    moving = np.flatnonzero((np.abs(values - values[-1]) > _SETTLED * values[-1] + np.finfo(float).tiny).any(axis=1))
    settled = edges[moving[-1] // (quadrature.DEGREE + 1) + 1] if len(moving) else 0.0
    latest: dict[float, int] = {}
    for law in dict.fromkeys(laws):
        if isinstance(law, Tested):
            latest[law.interval] = max(latest.get(law.interval, 0), law.memory + 1)
    return Ages(edges, settled, tuple(latest.items()))


@dataclass(frozen=True)
class Strikes(Mended):
    """The joint law of a few members. An outcome has their states as its digits, the first member's the highest."""

    laws: tuple[Law, ...]
    causes: tuple[tuple[float, frozenset[int]], ...]  # each one's rate, and the places of its members

    @property
    def top(self) -> int:
        return math.prod(law.top + 1 for law in self.laws) - 1

    def states_at(self, times: np.ndarray, known: Sequence[np.ndarray] = ()) -> np.ndarray:
        """`known` has for each member the age of its last strike by any other cause."""
        ages = ages_for(self.laws, tuple(rate for rate, _ in self.causes))
        step = max(CELLS // (NODES * ages.count(times) * (self.top + 1)), 1)
        parts = (slice(start, start + step) for start in range(0, len(times), step))
        return np.concatenate([self._joint(ages, times[part], [each[part] for each in known]) for part in parts])

    def _joint(self, ages: Ages, times: np.ndarray, known: list[np.ndarray]) -> np.ndarray:
        """Going back in time, each strike settles those of its members that no later one has.

        For a set S of members, let H_S(x) be the chance of no strike on S at an age below x, jointly with the states of
        S. It is the integral from x on, over the next older strike on S, of the states that this leaves its members in
        times H of the rest; plus the term for no strike at all. Small sets come first, and the answer is H_all(0).
        """
        x, weights = nodes(*ages.panels(times, known))
        half = weights[..., :1] / _WEIGHTS[0]
        struck, unstruck = [], []  # each with an axis for every member, and then [time, panel, node]
        for i, law in enumerate(self.laws):
            axes = [law.top + 1 if j == i else 1 for j in range(len(self.laws))]
            latest = known[i] if known else np.full(len(times), math.inf)
            at_nodes = np.minimum(x, latest[:, None, None]).ravel()
            struck.append(states_given(law, times.repeat(x[0].size), at_nodes).T.reshape(*axes, *x.shape))
            unstruck.append(states_given(law, times, latest).T.reshape(*axes, -1, 1, 1))
        onward: dict[frozenset[int], np.ndarray | float] = {frozenset(): 1.0}
        for members in self._sets():
            check_time()
            rate = self._rate(members)
            density = sum(
                own
                * np.exp((self._rate(members - hit) - rate) * x)
                * math.prod(struck[i] for i in members & hit)
                * onward[members - hit]
                for own, hit in self.causes
                if members & hit
            )
            never = np.exp(-rate * times)[:, None, None] * math.prod(unstruck[i] for i in members)
            areas = np.concatenate([(density * weights).sum(axis=-1, keepdims=True), never], axis=-2)
            from_each = np.flip(np.flip(areas, -2).cumsum(axis=-2), -2)
            onward[members] = from_each[..., 1:, :] + density @ _ONWARD * half
        joint = np.maximum(from_each[..., 0, 0].reshape(-1, len(times)).T, 0)
        return joint / joint.sum(axis=1, keepdims=True)

    def _sets(self) -> list[frozenset[int]]:
        """The sets of members that some strikes leave unstruck, the smallest first."""
        sets = {frozenset(range(len(self.laws)))}
        for _, hit in self.causes:
            sets |= {members - hit for members in sets}
        return sorted(filter(None, sets), key=len)

    def _rate(self, members: frozenset[int]) -> float:
        return sum(rate for rate, hit in self.causes if members & hit)

    def steady(self) -> tuple[float, ...] | None:
        if any(long_run_states(law) is None for law in self.laws):
            return None
        return tuple(self.states_at(np.array([math.inf]))[0].tolist())

    def flows(self) -> np.ndarray | None:
        """The moves downwards. They are known where no repaired member ages."""
        steady, shape = self.states_at(np.array([math.inf]))[0], [law.top + 1 for law in self.laws]
        flows, states = np.zeros((len(steady), len(steady))), np.indices(shape).reshape(len(shape), -1)

        def add(rates: np.ndarray | float, members: Iterable[int], target: int) -> None:
            after = states.copy()
            after[list(members)] = target
            flows[np.arange(len(steady)), np.ravel_multi_index(tuple(after), shape)] += rates * steady

        for rate, hit in self.causes:
            add(rate, hit, 0)
        for i, law in enumerate(self.laws):
            if isinstance(law, Markov):
                for target, rates in enumerate(np.tril(law.rates).T):
                    add(rates[states[i]], [i], target)
            elif isinstance(law, Repaired) and isinstance(law.life, Exponential):
                add(law.life.rate, [i], 0)
            elif isinstance(law, Mended):
                return None
        return flows

    def jumps(self, until: float) -> np.ndarray:
        return jumps_of(self.laws, until)


def jumps_of(laws: Iterable[Law], until: float) -> np.ndarray:
    """The times before `until` at which any of the laws may jump."""
    each = (law.jumps(until) for law in dict.fromkeys(laws) if isinstance(law, Mended))
    return np.unique(np.concatenate([np.zeros(0), *each]))
