"""A solved system at many times, in bounded memory."""

from collections.abc import Callable

import numpy as np

from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.laws.duration import Tails
from stochastic.reliability.model.wiring import Wiring

_CELLS = 2**23  # probabilities of the laws in one evaluation


def tails_at(
    solver: Solver,
    wiring: Wiring,
    times: np.ndarray,
    deadline: Deadline,
    probabilities: Callable[[np.ndarray], list[np.ndarray]] | None = None,
) -> Tails:
    """P(false) and P(true) of the solver's literals, as [time, literal]. `probabilities` stands in for the wiring's."""
    step = max(_CELLS // (1 + sum(law.top + 1 for law in wiring.laws)), 1)
    true, false = np.empty((2, len(times), len(solver.outputs)))
    for start in range(0, len(times), step):
        if len(times) > step:
            report_progress(f"the system at {len(times):,} times", start / len(times))
        part = slice(start, start + step)
        true[part], false[part] = solver.probabilities((probabilities or wiring.probabilities)(times[part]), deadline)
    return false, true
