"""When a run has sampled enough, and what it says meanwhile."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.engine.intervals import Estimate
from stochastic.core.engine.tally import Tally
from stochastic.core.errors import warn
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.core.results.digits import sampled

_SILENT_SECONDS = 3  # without a failure, before an endless run warns that it may never stop


def relative_error(estimate: Estimate) -> float:
    low, high = estimate.interval
    return (high - low) / 2 / estimate.value if estimate.value else np.inf


class Impossibility:
    """Tells at which points a literal folds to false, once the sources that are certain there are put in."""

    def __init__(self, logic: Logic, literal: int, probabilities: Sequence[np.ndarray]) -> None:
        self._logic, self._literal, self._probabilities = logic, literal, probabilities
        self._distinct = list({id(array): array for array in probabilities}.values())
        self._answers: dict[bytes, bool] = {}

    def at(self, point: int) -> bool:
        # Only which outcomes can occur matters, and that is the same at most points of a curve.
        possible = b"".join((array[point] > 0).tobytes() for array in self._distinct)
        if possible not in self._answers:
            self._answers[possible] = self._folds_to_false(point)
        return self._answers[possible]

    def _folds_to_false(self, point: int) -> bool:
        folded = Logic()

        def plane(source: int, j: int) -> int:
            masses = self._probabilities[source][point]
            if not masses[: j + 1].any():
                return FALSE
            return folded.plane(source, j) if masses[j + 1 :].any() else TRUE

        return transplant(self._logic, [self._literal], plane, folded.rebuild) == [FALSE]


class Target:
    """Follows the unreliability at each point of a run, towards `rel_error` if there is one."""

    def __init__(
        self,
        estimate: Callable[[Tally, int], Estimate],
        cannot_fail: Callable[[int], bool],
        rel_error: float | None,
        capped: bool,
    ) -> None:
        self._estimate, self._cannot_fail, self._rel_error = estimate, cannot_fail, rel_error
        self._worst = -1  # the point that last held the run up
        self._silent_until = np.inf if capped or rel_error is None else time.monotonic() + _SILENT_SECONDS

    def is_met(self, tally: Tally) -> bool:
        for point in (self._worst, *range(len(tally.counts))):
            if not self.is_met_at(tally, point):
                self._worst = point
                return False
        return True

    def is_met_at(self, tally: Tally, point: int) -> bool:
        estimate = self._estimate(tally, point)
        return relative_error(estimate) <= (self._rel_error or 0) if estimate.value else self._cannot_fail(point)

    def describe(self, tally: Tally) -> tuple[str, int | None]:
        """The estimate for the progress bar, and the length at which the target should be met."""
        estimate = self._estimate(tally, self._worst)
        if estimate.value:
            error = relative_error(estimate)
            goal = None if self._rel_error is None else int(tally.length * min(error / self._rel_error, 1e10) ** 2)
            return f"unreliability {sampled(estimate.value, estimate.interval)} +- {error:.2%}", goal
        bound = f"unreliability below {estimate.interval[1]:.2g}"
        if time.monotonic() > self._silent_until:
            self._silent_until = np.inf
            warn(
                f"no failure in {tally.length:.3g} positions ({bound}), so --rel-error may never be reached. "
                "The run goes on until Ctrl-C; use --rare, or cap it with --max-seconds or --length"
            )
        return f"no failure yet, {bound}", None
