"""The three figures of a repaired system: its unavailability at an instant, over the mission and in the long run.

`design`, `importance` and `uncertainty` take one of them as `--figure`. Each is a weighted sum of the unavailability at
some moments, where an infinite time stands for the long run.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.solver.deadline import Deadline
from stochastic.core.values.options import one_of
from stochastic.reliability.analysis import what_if
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.repair import long_run_states
from stochastic.reliability.model.system import Model

if TYPE_CHECKING:
    from stochastic.reliability.analysis.availability.downtime import Downtime

FIGURES = INSTANT, MEAN, STEADY = "instant", "mean", "steady"
LAST_INSTANT = (
    "Parts are repaired or tested, and this result goes by the availability at the last instant alone. "
    "--figure mean takes its mean over the mission (1 - PFDavg), and --figure steady its long run."
)


def checked_figure(figure: str | None) -> str | None:
    return None if figure is None else one_of("figure", figure, FIGURES)


@dataclass(frozen=True)
class Figure:
    """One figure of a system's being below a level. Its methods raise Unsolved past the deadline."""

    name: str
    time: float
    level: int

    @classmethod
    def of(cls, model: Model, name: str | None, times: list[float] | None, level: int) -> "Figure":
        """`times` holds the user's time, if there is one. The long run needs none."""
        time = math.inf if name == STEADY else model.mission_times(times)[0]
        return cls(name if name and time else INSTANT, time, level)

    def odds(self, model: Model, deadline: Deadline) -> tuple[float, float]:
        """The mean or the steady figure, and its complement."""
        downtime = self.downtime(model, deadline)
        if self.name == MEAN:
            down = float(downtime.means(np.array([self.time]))[0])
            return down, 1 - down
        if (steady := downtime.steady()) is None:
            raise _no_limit(model)
        return steady

    def value(self, model: Model, deadline: Deadline) -> float:
        if self.name == INSTANT:
            return what_if.unreliability(model, self.time, self.level, deadline)
        return self.odds(model, deadline)[0]

    def moments(self, model: Model, deadline: Deadline) -> tuple[np.ndarray, np.ndarray]:
        """The times and their weights. They serve for the system with any one part changed, too."""
        if self.name == MEAN:
            return self.downtime(model, deadline).moments(self.time)
        return np.array([self.time]), np.ones(1)

    def downtime(self, model: Model, deadline: Deadline) -> "Downtime":
        from stochastic.reliability.analysis.availability.downtime import Downtime  # so that the others start sooner

        return Downtime(model, self.level, deadline)


def states_at(law: Law, times: np.ndarray, model: Model) -> np.ndarray:
    """A law's states at a figure's moments. The model is named where the law has no limit in the long run."""
    if times[0] < math.inf:
        return law.states_at(times)
    if (limit := long_run_states(law)) is None:
        raise _no_limit(model)
    return np.tile(limit, (len(times), 1))


def _no_limit(model: Model) -> InputError:
    return InputError(
        f"{model.where}: the availability has no limit in the long run, since a probability keeps changing, as it "
        "does between tests; use --figure mean"
    )
