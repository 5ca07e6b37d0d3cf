"""The probability of each state of a signal, from those of its levels."""

from collections.abc import Sequence

import numpy as np

from stochastic.core.errors import warn
from stochastic.core.logic import Logic
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import Pair

_CANCELLED = 1e-5  # a difference this small beside its terms has lost five of its sixteen digits
_SECONDS_FOR_RARE_STATES = 10


def solved(logic: Logic, literals: Sequence[int], per_source: Sequence[np.ndarray], deadline: Deadline) -> Pair:
    """P(true) and P(false) as [time, literal]."""
    return Solver(logic, literals, deadline, only_for=per_source).probabilities(per_source, deadline)


def between_levels(
    logic: Logic, below: Sequence[int], tails: Pair, per_source: Sequence[np.ndarray], deadline: Deadline, where: str
) -> np.ndarray:
    """As [time, j], the probability that `below[j + 1]` is true and `below[j]` isn't. `tails` are those literals' own.

    It is a difference between two levels, taken on the side where both are small, or else solved for directly.
    """
    lower, upper = tails
    scale = np.minimum(lower[:, 1:], upper[:, :-1])
    states = np.maximum(scale - np.where(lower[:, 1:] <= upper[:, :-1], lower[:, :-1], upper[:, 1:]), 0)
    if rare := np.flatnonzero((states < _CANCELLED * scale).any(axis=0)).tolist():
        literals = [logic.all_of([below[j] ^ 1, below[j + 1]]) for j in rare]
        try:
            limit = Deadline(min(deadline.left, _SECONDS_FOR_RARE_STATES))
            states[:, rare] = solved(logic, literals, per_source, limit)[0]
        except Unsolved:
            warn(
                f"{where}: some state is far less likely than those around it, and its probability is good to about "
                "1e-15 absolute, not relative"
            )
    return states
