"""Copulas: the joint states of two dependent components, and one's law given the other's life.

A probability travels with its complement, as a pair (u, 1 - u), so that both tails keep their digits.
"""

import math
from collections.abc import Callable

import numpy as np

from stochastic.core.errors import InputError, did_you_mean
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.distributions import Tails
from stochastic.reliability.model.system import Copula

PARAMETER = {"fgm": "alpha", "gaussian": "rho", "clayton": "theta"}

# P(U <= u, V <= v), P(U <= u, V > v), P(U > u, V <= v) and P(U > u, V > v)
Quadrants = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_BATCH = 4096  # bivariate normal integrals at a time, to bound the memory


def check_parameter(type: str, value: float) -> None:
    """Errors name no place; the reader adds it."""
    if type not in PARAMETER:
        raise InputError(f"unknown copula '{type}'{did_you_mean(type, PARAMETER)}; use {', '.join(PARAMETER)}")
    if type == "clayton":
        if not -1 <= value < math.inf:
            raise InputError(f"'theta' of a clayton copula must be finite and at least -1, not {value:g}")
    elif not -1 <= value <= 1:
        raise InputError(f"'{PARAMETER[type]}' of the {type} copula must be from -1 to 1, not {value:g}")


def joint_states(copula: Copula, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """P(first in state a and second in state b) at [time, a, b], from each one's [time, state]."""
    if copula.parameter == 0:
        return first[:, :, None] * second[:, None, :]
    (u, not_u), (v, not_v) = _cuts(first), _cuts(second)
    u, not_u, v, not_v = np.broadcast_arrays(u[:, :, None], not_u[:, :, None], v[:, None], not_v[:, None])
    # The four quadrants at each pair of cuts. Where a margin is 0 or 1, every copula gives the plain product.
    corners = np.array([u * v, u * not_v, not_u * v, not_u * not_v])
    inner = (u > 0) & (not_u > 0) & (v > 0) & (not_v > 0)
    with np.errstate(all="ignore"):
        corners[:, inner] = _QUADRANTS[copula.type](
            copula.parameter, (u[inner], not_u[inner]), (v[inner], not_v[inner])
        )
    # A pair of states is a rectangle, whose probability is a double difference of any one quadrant over its corners.
    # The quadrant whose largest term is the smallest loses the fewest digits.
    cells = np.diff(np.diff(corners, axis=2), axis=3) * np.array([1, -1, -1, 1])[:, None, None, None]
    largest = [corners[0, :, 1:, 1:], corners[1, :, 1:, :-1], corners[2, :, :-1, 1:], corners[3, :, :-1, :-1]]
    joint = np.take_along_axis(cells, np.argmin(largest, axis=0)[None], axis=0)[0]
    return np.clip(joint, 0, np.minimum(first[:, :, None], second[:, None, :]))


def conditional(copula: Copula, given: Tails, other: Tails) -> np.ndarray:
    """P(V <= v | U = u). All three copulas are symmetric, so either member may be the given one."""
    (u, not_u), (v, not_v), parameter = given, other, copula.parameter
    if copula.type == "fgm" or parameter == 0:
        return v * (1 + parameter * not_v * (not_u - u))
    given = np.maximum(u, 1e-300), np.maximum(not_u, 1e-300)
    with np.errstate(all="ignore"):
        if copula.type == "gaussian":
            from scipy.special import ndtr

            spread = max(math.sqrt((1 - parameter) * (1 + parameter)), 1e-300)
            below = ndtr((_score(other) - parameter * _score(given)) / spread)
        else:
            excess = _clayton_excess(parameter, _log(given), _log(other))
            below = np.where(excess == -np.inf, 0.0, np.exp(-(1 + 1 / parameter) * excess))
    return np.where(v == 0, 0.0, np.where(not_v == 0, 1.0, below))


def _cuts(states: np.ndarray) -> Tails:
    """P(state < j) and P(state >= j), for j from 0 to one past the top."""
    below = np.pad(np.cumsum(states, axis=1), ((0, 0), (1, 0)))
    above = np.pad(np.cumsum(states[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return below, above


def _by_reflection(lower: Callable[[float, Tails, Tails], np.ndarray]) -> Callable[..., Quadrants]:
    """All four quadrants from the lower left one, for a family where 1 - U in place of U negates the parameter."""

    def quadrants(parameter: float, a: Tails, b: Tails) -> Quadrants:
        not_a, not_b = (a[1], a[0]), (b[1], b[0])
        return (
            lower(parameter, a, b),
            lower(-parameter, a, not_b),
            lower(-parameter, not_a, b),
            lower(parameter, not_a, not_b),
        )

    return quadrants


def _fgm(alpha: float, a: Tails, b: Tails) -> np.ndarray:
    (u, not_u), (v, _) = a, b
    return u * v * (1 + alpha - alpha * (u + not_u * v))  # 1 + alpha (1 - u)(1 - v), safe at alpha = -1


def _score(tails: Tails) -> np.ndarray:
    """The standard normal quantile of a probability, from its smaller tail."""
    from scipy.special import ndtri

    return np.where(tails[0] < 0.5, ndtri(tails[0]), -ndtri(tails[1]))


def _gaussian(rho: float, a: Tails, b: Tails) -> np.ndarray:
    """P(U <= u, V <= v), whose derivative in rho is the bivariate normal density (Plackett, Biometrika, 1954).

    So it is the value at rho = -1, max(u + v - 1, 0), plus that density's integral. Neither term is negative.
    """
    if rho == 1:
        return np.minimum(a[0], b[0])
    total = np.maximum(np.where(a[0] < b[0], a[0] - b[1], b[0] - a[1]), 0)
    if rho > -1:
        h, k = _score(a), _score(b)
        for start in range(0, len(h), _BATCH):
            part = slice(start, start + _BATCH)
            total[part] += _plackett(rho, (h[part] + k[part]) ** 2 / 8, (h[part] - k[part]) ** 2 / 8)
    return total


def _plackett(rho: float, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The integral from -1 to rho. For normal scores h and k, `along` is (h + k)^2 / 8 and `across` (h - k)^2 / 8.

    With rho = tanh(w) the integrand has one peak. A panel's edge is put near it, so the quadrature can't miss it.
    """

    def rule(owner: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        growth = np.exp(2 * w)
        exponent = along[owner, None] * (1 + 1 / growth) + across[owner, None] * (1 + growth)
        values = np.exp(-exponent) / np.cosh(w) * (w[:, -1:] - w[:, :1]) / (4 * np.pi)
        return values @ quadrature.WEIGHTS, quadrature.roughness(values)

    end = math.atanh(rho)
    peak = np.minimum(np.log((along + 0.5) / (across + 0.5)) / 4, end)
    edges = np.column_stack([peak[:, None] - [36, 12, 4, 1, 0], np.minimum(peak + 1, end), np.full_like(peak, end)])
    return quadrature.integrate(rule, edges, lambda total: 1e-11 * total + 1e-305)


def _log(tails: Tails) -> np.ndarray:
    """The logarithm of a probability, with its digits kept near 1."""
    return np.where(tails[0] < 0.5, np.log(tails[0]), np.log1p(-tails[1]))


def _clayton_excess(theta: float, log_u: np.ndarray, log_v: np.ndarray) -> np.ndarray:
    """log(1 + u^theta (v^-theta - 1)), so that C(u, v) = u exp(-excess / theta)."""
    if theta > 0:
        return np.logaddexp(0, theta * (log_u - log_v) + np.log(-np.expm1(theta * log_v)))
    return np.log1p(np.maximum(np.exp(theta * log_u) * np.expm1(-theta * log_v), -1))


def _clayton(theta: float, a: Tails, b: Tails) -> Quadrants:
    if theta == -1:
        return _QUADRANTS["gaussian"](-1, a, b)
    (u, not_u), (v, not_v), log_u, log_v = a, b, _log(a), _log(b)
    # The logarithms of C / u and C / v, from which u - C and v - C follow without cancellation.
    share_of_u = -_clayton_excess(theta, log_u, log_v) / theta
    share_of_v = -_clayton_excess(theta, log_v, log_u) / theta
    both = u * np.exp(share_of_u)
    # C = u v (1 - product)^(-1 / theta), which gives C - u v without cancellation.
    product = np.expm1(theta * log_u) * np.expm1(theta * log_v)
    surplus = np.where(product < 0.5, u * v * np.expm1(-np.log1p(-product) / theta), both - u * v)
    return both, -u * np.expm1(share_of_u), -v * np.expm1(share_of_v), not_u * not_v + surplus


_QUADRANTS: dict[str, Callable[..., Quadrants]] = {
    "fgm": _by_reflection(_fgm),
    "gaussian": _by_reflection(_gaussian),
    "clayton": _clayton,
}
