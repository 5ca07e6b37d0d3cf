"""How reliable is the system? The exact answer.

The solver gives the probability of being below each level, at all the times together. The states' probabilities are
the differences between levels, and a state is solved for directly where its difference would lose too many digits.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.text import FilePath
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.results.result import Table, near_one, number, optional
from stochastic.core.solver.deadline import NEVER, Deadline, Unsolved
from stochastic.core.values.options import real_number
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.method import solving
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.run.counted import MAX_REPORTED_STATES
from stochastic.reliability.analysis.run.result import ReliabilityResult
from stochastic.reliability.analysis.several import Question, SweepPoints, SweepResult
from stochastic.reliability.analysis.sweep import Sweep
from stochastic.reliability.formats.load import ModelSource, Settings, build
from stochastic.reliability.markov import NoChain, static_form
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.distribution import at_point, by_tables, suits_tables
from stochastic.reliability.solving.state_probabilities import between_levels, solved

_FEW_TIMES = 16  # a distribution is found for each time anew, where a diagram serves all


@dataclass(frozen=True, kw_only=True)
class ExactResult(ReliabilityResult):
    """An exact reliability. With several times, `curve` has a result for each, and this is the last one's.

    Attributes:
        reliability: The probability that the system is at or above the working level. With repair, its availability.
        unreliability: That it is below, to its own relative accuracy.
        states: The probability of each system state, from 0 up.
        at_least: With more than two states, the probability of being at or above each.
        time: The mission time, if there is one.
        level: The lowest system state that counts as working.
        phase_mean: For an Open-PSA alignment, the unreliability of its phases, weighted by their shares of the time.
        notes: What to know in reading the result, if anything.
        curve: A result for each time.
        settings: In a sweep, the values of this point.
    """

    reliability: float
    unreliability: float
    states: tuple[float, ...] | None = optional()
    at_least: tuple[float, ...] | None = optional()
    time: float | None = optional()
    level: int
    phase_mean: float | None = optional()
    notes: tuple[str, ...] | None = optional()
    curve: tuple["ExactResult", ...] | None = optional()
    settings: Mapping[str, Any] | None = optional()

    def _figures(self) -> dict[str, str]:
        works, fails, name = self.reliability, self.unreliability, self._quantity
        texts = {name: near_one(works, fails, 10), f"un{name}": near_one(fails, works, 10)}
        return texts if self.phase_mean is None else texts | {"its mean over the phases": number(self.phase_mean, 10)}

    def _level_cells(self) -> list[str]:
        return list(map(near_one, (self.at_least or ())[1:], accumulate(self.states or ())))

    def _tables(self) -> list[Table]:
        if self.curve:
            *tables, last = self._curve_tables()
            return [*tables, replace(last, notes=self.notes or ())]
        tables = [Table(self._title(), list(self._figures().items()), notes=self.notes or ())]
        if self.states and len(self.states) > 2:
            shares = [(str(j), number(share, 10)) for j, share in enumerate(self.states)]
            tables.append(Table(f"States (working from {self.level} up)", shares, ("state", "probability")))
        return tables


@with_shared_arguments
def exact(
    model: ModelSource,
    *more: FilePath,
    time: float | Sequence[float] | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    vary: Sweep | None = None,
    all_tops: bool = False,
    max_seconds: float = 60,
) -> ExactResult | SweepResult:
    """Solves a model's reliability without sampling.

    Args:
        time: The mission time, in the model's unit. A list, or text such as "0:4000:500", gives a curve.
            Default: the model's own.
        max_seconds: The limit on solving each answer, after the model is read. Default: 60.

    Returns:
        An `ExactResult` with the reliability, the unreliability and the probability of each system state. Under
        `vary` or `all_tops`, a `SweepResult` that holds such results.

    Raises:
        LimitError: The solver needs more than `max_seconds`, or more than its memory limit.

    Examples:
        >>> pumps = {"components": {"pump": {"q": 1e-15, "count": 2}},
        ...          "gates": {"either": {"type": "parallel", "inputs": ["pump"]}}}
        >>> f"{exact(pumps).unreliability:.9g}"
        '1e-30'
    """
    seconds = real_number("max seconds", max_seconds, 0)
    questions = SweepPoints(
        model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand, vary=vary, all_tops=all_tops
    )
    return questions.answer(partial(_answer, seconds))


def _answer(seconds: float, question: Question) -> ExactResult:
    loaded, times, level = question.model, question.times, question.level
    deadline = Deadline(seconds)
    with solving(loaded, deadline, "sample it with `stochastic run` (with --rare if failures are rare)"):
        try:
            static = static_form(loaded, deadline)
        except NoChain as error:
            raise LimitError(f"{loaded.where}: {error}; sample its failure times with `stochastic run`") from None
        fails, works, states = _solve(Wiring(static), times, level, deadline)
    means = _phase_means(question, deadline)
    points = [
        ExactResult(
            reliability=float(works[i]),
            unreliability=float(fails[i]),
            states=None if states is None else tuple(states[i].tolist()),
            at_least=None if states is None or loaded.top < 2 else _at_least(states[i]),
            time=moment,
            level=level,
            phase_mean=None if means is None else float(means[i]),
            **about(loaded),
        )
        for i, moment in enumerate(times)
    ]
    return described(question.whole(points), loaded)


def _at_least(states: np.ndarray) -> tuple[float, ...]:
    return (1.0, *np.minimum(states[:0:-1].cumsum(), 1)[::-1].tolist())


def _phase_means(question: Question, deadline: Deadline) -> np.ndarray | None:
    """The unreliability at each time, averaged over the phases of an alignment, if the model has one."""
    origin, parts = question.model.origin, []
    try:
        for phase, share in origin.phase_shares().items() if origin else ():
            in_phase = build(origin.in_phase(phase), warnings=False)
            in_phase.require_values()
            with deadline:
                parts.append(share * _solve(Wiring(in_phase), question.times, question.level, deadline)[0])
    except (InputError, Unsolved) as error:
        warn(f"`phase_mean` is left out: {error}")
        return None
    return np.sum(parts, axis=0) if parts else None


def _from_distributions(
    wiring: Wiring, per_source: list[np.ndarray], times: int, level: int, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
    """What `_solve` gives, for a model whose whole distribution is quicker to find than one level."""
    if times > _FEW_TIMES or not suits_tables(wiring.model):
        return None
    top = wiring.model.top
    sides, states = np.zeros((2, times)), np.zeros((times, top + 1)) if top < MAX_REPORTED_STATES else None
    for point in range(times):
        if not (found := by_tables(wiring, at_point(per_source, point), deadline)):
            return None
        shares = found.masses / found.masses.sum()
        sides[:, point] = np.minimum(np.bincount(found.values >= level, shares, minlength=2), 1)
        if states is not None:
            states[point, found.values] = shares
    return sides[0], sides[1], states


def _solve(
    wiring: Wiring, times: list[float], level: int, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The unreliability, the reliability and the states' probabilities at each time."""
    per_source = wiring.probabilities(times)
    with suppress(LimitError):  # one level may be within reach where the whole distribution isn't
        if found := _from_distributions(wiring, per_source, len(times), level, deadline):
            return found

    def solve(literals: list[int], limit: Deadline) -> tuple[np.ndarray, np.ndarray]:
        true, false = solved(wiring.logic, literals, per_source, limit)
        shape = (len(times), len(literals))  # a tree of house events has no source to tell the times
        return np.broadcast_to(true, shape), np.broadcast_to(false, shape)

    # The level that was asked for comes first: no other may cost the answer.
    fails, works = (side[:, 0] for side in solve([wiring.below(level)], deadline))
    top = wiring.model.top
    if top >= MAX_REPORTED_STATES:
        return fails, works, None
    below, above = np.empty((2, len(times), top + 2))
    others = [j for j in range(top + 2) if j != level]
    try:
        limit = deadline if top > 1 else NEVER
        below[:, others], above[:, others] = solve([wiring.below(j) for j in others], limit)
    except Unsolved as error:
        warn(f"{wiring.model.where}: `states` is left out, since the other levels have {error}")
        return fails, works, None
    if level <= top + 1:
        below[:, level], above[:, level] = fails, works
    literals, where = [wiring.below(j) for j in range(top + 2)], wiring.model.where
    return fails, works, between_levels(wiring.logic, literals, (below, above), per_source, deadline, where)
