"""Solves a cone without registers as Boolean logic, where it has too many joint outcomes to list.

Each word becomes the gates that give its binary digits. The exact solver of core/solver/ then finds the probability
that each digit of the output is 1, by decision diagrams. The mean is the sum of those, times the digits' weights.
"""

from collections.abc import Sequence

import numpy as np

from stochastic.circuits.exact.cone import Cone, distinct_rows
from stochastic.circuits.operations.arithmetic import Wire, digits_plan
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.table import operation_plan
from stochastic.core.logic import Logic
from stochastic.core.program.circuits import Word
from stochastic.core.program.plan import Plan, evaluate
from stochastic.core.progress import check_time
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver


def solved_means(cone: Cone, elements: np.ndarray, clock: int, deadline: Deadline) -> np.ndarray:
    """Gives the mean of each element's output, at this reading of the clock.

    Constants are built into the logic, and probabilities are not. So elements with equal constants are solved together.
    """
    constants = np.column_stack([np.zeros_like(elements), *(x[elements] for x in cone.columns if x.ndim == 1)])
    firsts, groups = distinct_rows(constants)
    weights = np.array(_span(cone.words[cone.output]).weights, float)
    means = np.empty(len(elements))
    for group in range(len(firsts)):
        with deadline:
            logic, digits, sources = _as_logic(cone, elements[groups == group], clock)
            ones, _ = Solver(logic, digits, deadline).probabilities(sources, deadline)
        means[groups == group] = ones @ weights
    return means


def _span(word: Word) -> Span:
    return Span(word.low, word.high)


def _as_logic(cone: Cone, elements: np.ndarray, clock: int) -> tuple[Logic, list[int], list[np.ndarray]]:
    """Gives the logic, the literals of the output's digits, and each source's probabilities by element and outcome."""
    logic = Logic()
    sources: list[np.ndarray] = []
    fair_coin = np.full((len(elements), 2), 0.5)

    def new_source(chances: np.ndarray) -> list[Wire]:
        """Adds a source. Wire j of those that it gives is 1 where the outcome is above j."""
        sources.append(chances)
        return [~Wire(logic, logic.plane(len(sources) - 1, j)) for j in range(chances.shape[1] - 1)]

    def constant(value: int, span: Span) -> list[Wire]:
        return [Wire(logic, value >> place & 1) for place in range(len(span.weights))]

    digits: dict[int, list[Wire]] = {}
    for number in cone.behind(cone.output):
        check_time()
        word = cone.words[number]
        span = _span(word)
        if word.name == "uniform":
            digits[number] = [new_source(fair_coin)[0] for _ in span.weights]
        elif word.name == "source":
            add_up = digits_plan((1,) * word.high, span)
            digits[number] = _applied(logic, add_up, [new_source(cone.column(word)[elements])])
        elif word.name == "column":
            digits[number] = constant(int(cone.column(word)[elements[0]]), span)
        elif not word.operands:
            digits[number] = constant(clock if number == cone.clock else word.low, span)
        else:
            plan = operation_plan(word.name, word.setting, tuple(_span(cone.words[x]) for x in word.operands), span)
            digits[number] = _applied(logic, plan, [digits[x] for x in word.operands])
    return logic, [x.literal for x in digits[cone.output]], sources


def _applied(logic: Logic, plan: Plan, inputs: Sequence[Sequence[Wire]]) -> list[Wire]:
    """Adds a plan's gates to the logic, with these digits as the plan's sources, and gives its outputs."""
    return evaluate(plan, lambda source, digit: inputs[source][digit], lambda: Wire(logic, 0))
