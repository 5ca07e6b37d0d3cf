"""The exact figures by which a design is scored: its reliability or availability, and its mean life."""

import math

from stochastic.core.errors import InputError
from stochastic.core.logic import Node
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.design.goal import Odds, Variant
from stochastic.reliability.analysis.figure import INSTANT, Figure
from stochastic.reliability.markov import first_failure_form, static_form
from stochastic.reliability.model.wiring import Wiring

_KEPT_SOLVERS = 16


class Evaluator:
    """Raises `Unsolved` where one design takes more than the seconds."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._solvers: dict[tuple[int, tuple[Node, ...]], Solver] = {}  # shared by designs with the same logic

    def odds(self, variant: Variant) -> Odds:
        with Deadline(self.seconds) as deadline:
            if variant.figure is None:
                odds = Odds(1, 0)
            elif variant.figure == INSTANT:
                odds = self._at_time(variant, deadline)
            else:
                down, up = Figure(variant.figure, variant.time, variant.level).odds(variant.model, deadline)
                odds = Odds(up, down)
            return odds._replace(mttf=_mean_life(variant, deadline)) if variant.has_mttf else odds

    def _at_time(self, variant: Variant, deadline: Deadline) -> Odds:
        wiring = Wiring(static_form(variant.model, deadline))
        literal = wiring.below(variant.level)
        key = literal, tuple(wiring.logic.nodes)
        if key not in self._solvers:
            if len(self._solvers) == _KEPT_SOLVERS:
                self._solvers.popitem()
            self._solvers[key] = Solver(wiring.logic, [literal], deadline)
        fails, works = self._solvers[key].probabilities(wiring.probabilities([variant.time]), deadline)
        return Odds(works.item(), fails.item())


def _mean_life(variant: Variant, deadline: Deadline) -> float:
    from stochastic.reliability.analysis.lifetime.exact import Survival
    from stochastic.reliability.analysis.lifetime.structure import repaired_part, require_lifetime

    model = variant.model
    require_lifetime(model)
    static = first_failure_form(model, deadline) if model.is_dynamic or repaired_part(model) else model
    (mean,), _ = Survival(static, [variant.level], deadline).means_and_variance(0)
    if mean == math.inf:
        raise InputError(
            f"{model.where}: a design's mean life is infinite, since it may never fail or has too heavy a tail; give "
            "its components a `life`, or use another --objective"
        )
    return mean
