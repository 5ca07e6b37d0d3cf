"""Adaptive Clenshaw-Curtis quadrature of many integrals at once.

Each integral is cut into panels. The integrand's values at 17 Chebyshev nodes give a polynomial on each, and a panel
is halved while that polynomial's last coefficients are too large (Trefethen, Approximation Theory and Approximation
Practice, 2013).
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from stochastic.core.progress import check_time

DEGREE = 16
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)  # ascending in [-1, 1], both ends included
# Each matrix acts on the last axis of values at the nodes: `values @ MATRIX`.
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE)).T
_DERIVATIVE = TO_COEFFICIENTS @ chebyshev.chebval(NODES, chebyshev.chebder(np.eye(DEGREE + 1)))
WEIGHTS = TO_COEFFICIENTS @ chebyshev.chebval(1, chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1))

_MAX_HALVINGS = 60
_MAX_OPEN_PANELS = 200  # of one integral: more than this is rounding noise, which halving can't cure

# A rule takes the integral that each panel belongs to, and the nodes as [panel, node].
# It returns each panel's integral and an estimate of its error.
Rule = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def nodes_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The nodes of each panel, as [panel, node]."""
    share = (NODES + 1) / 2
    return low[:, None] * (1 - share) + high[:, None] * share


def halves(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the left halves, then all the right ones."""
    middle = (low + high) / 2
    return np.concatenate([low, middle]), np.concatenate([middle, high])


def slopes(values: np.ndarray) -> np.ndarray:
    """The derivative at the nodes, on a panel scaled to [-1, 1]."""
    return (values - values[..., DEGREE // 2, None]) @ _DERIVATIVE


def roughness(values: np.ndarray) -> np.ndarray:
    """How far the polynomial through the values may be from their function."""
    return np.abs(values @ TO_COEFFICIENTS[:, -3:]).sum(axis=-1)


def integrate(rule: Rule, edges: np.ndarray, tolerance: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Integral i over the panels between edges[i, :].

    `tolerance` turns the current estimates into the error allowed to each of their panels.
    """
    count = len(edges)
    owner = np.repeat(np.arange(count), edges.shape[1] - 1)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    owner, low, high = owner[low < high], low[low < high], high[low < high]
    total = np.zeros(count)
    for halvings in range(_MAX_HALVINGS + 1):
        if not len(owner):
            break
        check_time()
        value, error = rule(owner, nodes_between(low, high))
        allowed = tolerance(total + np.bincount(owner, value, count))
        rough = (error > allowed[owner]) & (halvings < _MAX_HALVINGS)
        open_panels = np.bincount(owner[rough], minlength=count)
        rough &= open_panels[owner] <= _MAX_OPEN_PANELS
        total += np.bincount(owner[~rough], value[~rough], count)
        owner = np.tile(owner[rough], 2)
        low, high = halves(low[rough], high[rough])
    return total


def areas(
    curve: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, tolerance: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The integral of one curve from each edge to the next. It gets the nodes of whole panels, in one list."""
    rule = plain_rule(lambda nodes: curve(nodes.ravel()).reshape(nodes.shape))
    return integrate(rule, np.column_stack([edges[:-1], edges[1:]]), tolerance)


def resolving_edges(
    curves: Callable[[np.ndarray], np.ndarray],
    edges: np.ndarray,
    tolerance: float,
    is_steep: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """These edges and more, so that on each panel a polynomial follows all the curves, which come as [time, curve].

    The tolerance is a share of each curve's area. `is_steep` picks further panels to halve, from [curve, panel, node].
    """
    low, high, settled = edges[:-1], edges[1:], 0.0
    most_open = _MAX_OPEN_PANELS * len(low)
    for _ in range(_MAX_HALVINGS):
        if not len(low):
            break
        check_time()
        values = curves(nodes_between(low, high).ravel()).T.reshape(-1, len(low), DEGREE + 1)
        sizes = values @ WEIGHTS * (high - low)
        rough = roughness(values) * (high - low) > tolerance * (settled + sizes.sum(axis=1, keepdims=True))
        is_open = (rough & (rough.sum(axis=1, keepdims=True) <= most_open)).any(axis=0)
        if is_steep:
            is_open |= is_steep(values)
        settled = settled + sizes[:, ~is_open].sum(axis=1, keepdims=True)
        low, high = halves(low[is_open], high[is_open])
        edges = np.union1d(edges, low)
    return edges


def plain_rule(function: Callable[[np.ndarray], np.ndarray]) -> Rule:
    """The rule for integrals that all have this integrand."""

    def rule(owner: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = function(nodes) * (nodes[:, -1:] - nodes[:, :1]) / 2
        return values @ WEIGHTS, roughness(values)

    return rule
