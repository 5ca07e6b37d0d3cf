"""A cone without registers as Boolean logic, for the exact solver. It takes what has too many outcomes to list."""

from collections.abc import Sequence

import numpy as np

from stochastic.circuits.exact.cone import Cone, distinct_rows
from stochastic.circuits.operations.arithmetic import Wire, digits_plan
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.table import operation_plan
from stochastic.core.logic import Logic
from stochastic.core.program.circuits import Word
from stochastic.core.program.plan import Plan, evaluate
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver


def solved_means(cone: Cone, elements: np.ndarray, clock: int, deadline: Deadline) -> np.ndarray:
    """The mean of each element's output, at this value of the clock. Elements with equal constants go together."""
    constants = np.column_stack([np.zeros_like(elements), *(x[elements] for x in cone.columns if x.ndim == 1)])
    means, (firsts, kinds) = np.empty(len(elements)), distinct_rows(constants)
    for kind in range(len(firsts)):
        with deadline:
            logic, digits, sources = _logic(cone, elements[kinds == kind], clock)
            ones, _ = Solver(logic, digits, deadline).probabilities(sources, deadline)
        means[kinds == kind] = ones @ np.array(_span(cone.words[cone.output]).weights, float)
    return means


def _span(word: Word) -> Span:
    return Span(word.low, word.high)


def _logic(cone: Cone, elements: np.ndarray, clock: int) -> tuple[Logic, list[int], list[np.ndarray]]:
    """The output's digits, and each source's probabilities by element and outcome."""
    logic, sources, half = Logic(), [], np.full((len(elements), 2), 0.5)
    digits: dict[int, list[Wire]] = {}

    def planes(masses: np.ndarray) -> list[Wire]:
        sources.append(masses)
        return [~Wire(logic, logic.plane(len(sources) - 1, j)) for j in range(masses.shape[1] - 1)]

    for number in cone.behind(cone.output):
        word = cone.words[number]
        span, inputs = _span(word), [digits[x] for x in word.operands]
        spans = tuple(_span(cone.words[x]) for x in word.operands)
        column = cone.columns[word.setting][elements] if word.name in ("column", "source") else None  # type: ignore[call-overload]
        if word.name == "uniform":
            digits[number] = [planes(half)[0] for _ in span.weights]
        elif column is not None and word.name == "source":
            digits[number] = _run(logic, digits_plan((1,) * word.high, span), [planes(column)])
        elif not inputs:
            value = int(column[0]) if column is not None else clock if number == cone.clock else word.low
            digits[number] = [Wire(logic, value >> place & 1) for place in range(len(span.weights))]
        else:
            digits[number] = _run(logic, operation_plan(word.name, word.setting, spans, span), inputs)
    return logic, [x.literal for x in digits[cone.output]], sources


def _run(logic: Logic, plan: Plan, inputs: Sequence[Sequence[Wire]]) -> list[Wire]:
    return evaluate(plan, lambda source, digit: inputs[source][digit], lambda: Wire(logic, 0))
