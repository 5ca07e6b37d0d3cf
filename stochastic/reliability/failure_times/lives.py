"""The formulas for a component's own life: distributions, stages, fixed probabilities and copulas.

Every random choice starts as a standard exponential variate, which is read as a cumulative hazard: the life ends at
the time t where -ln P(T > t) equals it. That keeps the digits of both tails. An exponential life is the hazard times
its mean. Any other goes through a table of its quantiles.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.time_tables import OCTAVES
from stochastic.core.program.times import TimeOp
from stochastic.reliability.failure_times.formulas import NEVER, ZERO, Graph
from stochastic.reliability.laws.distributions import Distribution, Exponential, Gamma, Lognormal, Weibull
from stochastic.reliability.model.system import Copula

_TOLERANCE = 2.0**-22  # of a table in the bulk of a distribution: twice the spacing of single-precision floats
_LARGEST_SHARE = 1 - 2.0**-53  # a table's upper tail ends here
_SINGLE_TIMES = (2.0**-90, 2.0**90)
_NARROW = 0.01  # of the median: single precision is too coarse for a distribution whose quartiles are closer
_SCORE_OFFSET = 16.0  # added to normal scores, since no time may be negative
_WEAKEST_COPULA = 1e-12


@dataclass(frozen=True)
class Quantiles:
    """The time at which a distribution's cumulative hazard has grown by the argument, from `outlived` on."""

    distribution: Distribution
    outlived: float = 0.0

    def __call__(self, hazards: np.ndarray, /) -> np.ndarray:
        shares = np.minimum(-np.expm1(-hazards - self.outlived), _LARGEST_SHARE)
        times = self.distribution.quantile(shares)
        if (broken := ~np.isfinite(times)).any():  # SciPy's formulas may give out far in a tail
            edges = np.clip(shares[broken], 1e-10, 1 - 1e-10)
            times[broken] = np.fmax(self.distribution.quantile(edges), np.nan_to_num(times[broken], posinf=0))
            if np.isnan(self.distribution.quantile(edges)).any():
                raise LimitError("SciPy gives no quantiles for one of its distributions; check the parameters")
        return times

    def tolerances(self) -> np.ndarray:
        """A relative error e at probability p shows only in about 1 / (p e^2) samples, so a tail may be coarser."""
        return _TOLERANCE / np.sqrt(np.minimum(-np.expm1(-2 * OCTAVES), np.exp(-OCTAVES)))


@dataclass(frozen=True)
class Formula:
    """One of the functions that copulas are made of."""

    name: str

    def __call__(self, x: np.ndarray, /) -> np.ndarray:
        if self.name == "opposite":  # the hazard of 1 - u, from that of u
            return np.where(x < 1, -np.log(-np.expm1(-x)), -np.log1p(-np.exp(-x)))
        if self.name == "softplus rest":  # ln(1 + e^y) - max(y, 0), from |y|
            return np.log1p(np.exp(-x))
        from scipy.special import log_ndtr, ndtri_exp

        return _SCORE_OFFSET - ndtri_exp(-x) if self.name == "score" else -log_ndtr(_SCORE_OFFSET - x)

    def tolerances(self) -> np.ndarray:
        return np.where(OCTAVES < 64, _TOLERANCE / 16, math.inf)  # several follow one another, and 64 is never reached


def hazard_of(below: float, above: float) -> float:
    """-ln(above), from whichever of two complementary probabilities has the digits."""
    return -math.log1p(-below) if below < 0.5 else -math.log(above) if above > 0 else math.inf


def draw(graph: Graph, name: str, number: int = 0) -> int:
    """The number-th hazard of a source. Like its bits, it depends on nothing but the source's name and the seed."""
    return graph.draw(identity_of(name) + number)


def chance(graph: Graph, hazard: int, below: float, above: float, then: int, otherwise: int) -> int:
    """`then` with the probability `below`, at the hazard's low end, and `otherwise` with the probability `above`."""
    if below == 0 or above == 0:
        return otherwise if below == 0 else then
    return graph.if_no_later(hazard, graph.constant(hazard_of(below, above)), then, otherwise)


def state_drops(graph: Graph, hazard: int, states: np.ndarray) -> list[int]:
    """For states that never change, when the state is j or lower: from the start, or never."""
    cuts = range(1, len(states))
    return [chance(graph, hazard, float(states[:j].sum()), float(states[j:].sum()), ZERO, NEVER) for j in cuts]


def member_drops(graph: Graph, hazard: int, joint: np.ndarray, axis: int) -> list[int]:
    """The same for one of several members, whose joint probabilities have an axis for each and one draw for all."""
    own, chances = np.indices(joint.shape)[axis].ravel(), joint.ravel()
    drops = [NEVER] * (joint.shape[axis] - 1)  # at the last outcome
    for cut in np.flatnonzero(np.diff(own))[::-1] + 1:
        odds = float(chances[:cut].sum()), float(chances[cut:].sum())
        drops = [chance(graph, hazard, *odds, ZERO if own[cut - 1] <= j else NEVER, x) for j, x in enumerate(drops)]
    return drops


def life(graph: Graph, hazard: int, distribution: Distribution) -> int:
    if isinstance(distribution, Exponential):
        return graph.scale(hazard, 1 / distribution.rate)
    standard, factor = standardised(distribution)
    at_zero, above_zero, least, is_narrow, most = _outline(standard)
    fits = all(_SINGLE_TIMES[0] < time * unit < _SINGLE_TIMES[1] for time in (least, most) for unit in (1, factor))
    graph.needs_double |= is_narrow or (above_zero > 0 and not fits)
    time = graph.scale(graph.node(TimeOp.TABLE, (hazard,), Quantiles(standard)), factor)
    return chance(graph, hazard, at_zero, above_zero, ZERO, time)


def life_beyond(graph: Graph, hazard: int, distribution: Distribution, age: float, outlived: float) -> int:
    """A life given that it lasts past `age`. `outlived` is the cumulative hazard of that condition."""
    graph.needs_double = True  # what is left may be far shorter than the age
    if isinstance(distribution, Exponential):
        return graph.scale(graph.add(graph.constant(outlived), hazard), 1 / distribution.rate)
    return graph.latest(graph.constant(age), graph.node(TimeOp.TABLE, (hazard,), Quantiles(distribution, outlived)))


def standardised(distribution: Distribution) -> tuple[Distribution, float]:
    """The distribution at scale 1, and its scale. Components that differ only in scale then share a table."""
    if isinstance(distribution, Weibull) and distribution.location == 0:
        return Weibull(distribution.shape, 1.0), distribution.scale
    if isinstance(distribution, Gamma):
        return Gamma(distribution.shape, 1.0), 1 / distribution.rate
    if isinstance(distribution, Lognormal) and abs(distribution.mu) < 300:
        return Lognormal(0.0, distribution.sigma), math.exp(distribution.mu)
    return distribution, 1.0


@lru_cache(maxsize=1024)
def _outline(distribution: Distribution) -> tuple[float, float, float, bool, float]:
    """P(T = 0) and P(T > 0); then for T > 0 a very early time, whether it is narrow, and a very late time."""
    at_zero, above_zero = (float(tail[0]) for tail in distribution.tails(np.zeros(1)))
    hazards = hazard_of(at_zero, above_zero) + np.array([1e-9 if at_zero else 1e-12, 0.29, 1.39, 23])
    least, first_quartile, third_quartile, most = Quantiles(distribution)(hazards).tolist()
    return at_zero, above_zero, least, third_quartile - first_quartile < _NARROW * third_quartile, most


def tied_hazards(graph: Graph, copula: Copula, name: str) -> tuple[int, int]:
    """The hazards of a copula's two members, from the draws of the source `name`."""
    first, other, parameter = draw(graph, name), draw(graph, name, 1), copula.parameter
    if abs(parameter) < _WEAKEST_COPULA:
        return first, other
    if copula.type == "fgm":
        return _fgm(graph, parameter, name)
    if parameter == -1:
        return first, _apply(graph, "opposite", first)
    if copula.type == "clayton":
        return first, _clayton(graph, parameter, first, other)
    return first, first if parameter == 1 else _gaussian(graph, parameter, first, other)


def _apply(graph: Graph, formula: str, argument: int) -> int:
    return graph.node(TimeOp.TABLE, (argument,), Formula(formula))


def _fgm(graph: Graph, alpha: float, name: str) -> tuple[int, int]:
    """Each member takes the lesser or the greater of two draws; both take the same side with chance (1 + alpha) / 2."""
    a, b, c, d, side, agreement = (draw(graph, name, number) for number in range(6))
    first = chance(graph, side, 0.5, 0.5, graph.earliest(a, b), graph.latest(a, b))
    same = chance(graph, side, 0.5, 0.5, graph.earliest(c, d), graph.latest(c, d))
    opposite = chance(graph, side, 0.5, 0.5, graph.latest(c, d), graph.earliest(c, d))
    return first, chance(graph, agreement, (1 + alpha) / 2, (1 - alpha) / 2, same, opposite)


def _gaussian(graph: Graph, rho: float, first: int, other: int) -> int:
    """The second normal score is rho times the first, plus sqrt(1 - rho^2) times an independent one."""
    graph.needs_double = True  # the offset costs digits
    rest = math.sqrt((1 - rho) * (1 + rho))
    shared, own = graph.scale(_apply(graph, "score", first), abs(rho)), graph.scale(_apply(graph, "score", other), rest)
    # Each score has the offset in it, and the result must have it exactly once.
    total = graph.add(own, graph.constant(_SCORE_OFFSET * (3 - rho - rest)))
    total = graph.add(total, shared) if rho > 0 else graph.minus(total, shared)
    return _apply(graph, "hazard of score", graph.minus(total, graph.constant(2 * _SCORE_OFFSET)))


def _clayton(graph: Graph, theta: float, first: int, other: int) -> int:
    """Inverts P(V <= v | U = u) = w, which gives v^-theta = 1 + u^-theta (w^(-theta / (1 + theta)) - 1).

    It works on minus the logarithms of u, v and w.
    """
    graph.needs_double = True
    of_u = graph.scale(_apply(graph, "opposite", first), abs(theta))
    of_w = graph.scale(other, abs(theta) / (1 + theta))
    if theta < 0:
        of_v = _apply(graph, "opposite", graph.add(of_u, _apply(graph, "opposite", of_w)))
    else:
        plus, minus = graph.add(of_u, of_w), _apply(graph, "opposite", of_w)
        above, below = graph.minus(plus, minus), graph.minus(minus, plus)
        of_v = graph.add(above, _apply(graph, "softplus rest", graph.latest(above, below)))
    return _apply(graph, "opposite", graph.scale(of_v, 1 / abs(theta)))
