"""Whether a system can only get worse along a curve, so that a back end may search for its first failure."""

from collections.abc import Sequence

import numpy as np

from stochastic.core.logic import Kind, Logic


def is_monotone(logic: Logic, literals: Sequence[int], probabilities: Sequence[np.ndarray]) -> bool:
    """Whether no literal can turn false when a plane turns true, among the sources that change from point to point.

    It holds if every path from a literal to such a plane has an even number of complements, and no XOR or MUX.
    """
    reached, waiting = set(literals), list(literals)
    while waiting:
        literal = waiting.pop()
        node, is_inverted = logic.nodes[literal >> 1], literal & 1
        if node.kind == Kind.PLANE and is_inverted:
            masses = probabilities[node.data[0]]
            if (masses != masses[0]).any():
                return False
        signs = (0, 1) if node.kind in (Kind.XOR, Kind.MUX) else (is_inverted,)
        inputs = {x ^ sign for x in node.inputs for sign in signs} - reached
        reached |= inputs
        waiting += inputs
    return True
