"""Passes means through the nodes that are weighted sums: additions, scalings, wiring and delays.

The mean of a sum is the sum of its terms' means, however the terms depend on one another. So a neuron that adds up 784
products needs only the mean of each product. There are two passes. The first goes from the outputs back, and finds
which elements of which nodes are needed, and over what time. The second goes forward and works out their means.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.exact.clock import Time
from stochastic.circuits.exact.indices import elements_read, parts_read, terms_of
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_ALL_TERMS, MAX_EXACT_TERMS
from stochastic.core.progress import check_time

Signal = tuple[Node, Time]  # This is a node, and the time that its mean is taken over.
Needed = dict[Signal, np.ndarray]  # This has the rising flat elements that are needed of each, the outputs first.
_ALL = slice(None)


class _Term(NamedTuple):
    """What one input adds to some elements of a sum."""

    signal: Signal
    elements: np.ndarray  # These are the input's elements. Where there are several rows, they all add up.
    factor: Any = 1  # This is one number, or a number for each element.
    places: Any = _ALL  # This picks, among the sum's needed elements, those that get the term.


def needed_elements(outputs: list[Signal]) -> Needed:
    """Finds the elements whose means these outputs need, back to the first nodes that are no weighted sums."""
    count = sum(node.size for node, _ in outputs)
    if count > MAX_EXACT_TERMS:
        raise LimitError(f"its outputs have more than the limit of {MAX_EXACT_TERMS:,} elements")
    asked: dict[Node, dict[Time, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for node, time in outputs:
        asked[node][time].append(np.arange(node.size))
    needed: Needed = {}
    for node in reversed(nodes_behind(node for node, _ in outputs)):
        for time, requests in asked.pop(node, {}).items():
            check_time()
            elements = needed[node, time] = _merged(requests)
            if not _is_weighted_sum(node):
                continue
            if len(elements) * terms_of(node) > MAX_EXACT_TERMS:
                raise LimitError(f"its sums have more than the limit of {MAX_EXACT_TERMS:,} terms")
            for term in _terms(node, time, elements):
                count += term.elements.size
                if count > MAX_EXACT_ALL_TERMS:
                    raise LimitError(f"its sums have more than the limit of {MAX_EXACT_ALL_TERMS:,} terms in all")
                given, given_time = term.signal
                asked[given][given_time].append(term.elements.ravel())
    return needed


def means_of(needed: Needed, solve: Callable[[Node, Time, np.ndarray], np.ndarray]) -> dict[Signal, np.ndarray]:
    """Gives the means of the needed elements. `solve` gives those of a node that is no weighted sum."""
    means: dict[Signal, np.ndarray] = {}
    for (node, time), elements in reversed(needed.items()):
        check_time()
        if not _is_weighted_sum(node):
            means[node, time] = solve(node, time, elements)
            continue
        total = means[node, time] = np.zeros(len(elements))
        for term in _terms(node, time, elements):
            read = means[term.signal][np.searchsorted(needed[term.signal], term.elements)]
            total[term.places] += term.factor * np.atleast_2d(read).sum(axis=0)
    return means


def _merged(requests: list[np.ndarray]) -> np.ndarray:
    """Gives the distinct elements, rising. The requests are mostly sorted already, which a stable sort makes use of."""
    elements = np.sort(np.concatenate(requests), kind="stable")
    return elements[np.diff(elements, prepend=-1) > 0]


def _is_weighted_sum(node: Node) -> bool:
    if node.name == "multiply":
        return any(x.name == "constant" for x in node.inputs)
    return node.operation.is_linear


def _terms(node: Node, time: Time, elements: np.ndarray) -> Iterator[_Term]:
    """Yields the terms whose means add up to those of these elements of a weighted sum."""
    if node.name == "concatenate":
        parts, within = parts_read(node, elements)
        for part in np.unique(parts):
            yield _Term((node.inputs[part], time), within[parts == part], places=parts == part)
    elif node.name == "delay" and isinstance(time, range):
        # The positions before the input arrives add zeros. In an endless time they don't count.
        earlier = range(max(0, time.start - node.setting), time.stop - node.setting)
        if earlier:
            yield _Term((node.inputs[0], earlier), elements, len(earlier) / len(time))
    elif node.name == "multiply":
        numbers, given = sorted(node.inputs, key=lambda x: x.name != "constant")
        factors = numbers.setting.flat[elements_read(node, elements, numbers)]
        yield _Term((given, time), elements_read(node, elements, given), factors)
    else:
        for given, factor in zip(node.inputs, node.operation.factors(node.setting) or [1], strict=True):
            yield _Term((given, time), elements_read(node, elements, given), float(factor))
