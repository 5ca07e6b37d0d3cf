"""What a user can put together without this project: packed random bits and NumPy's bitwise operations.

The peers get our own optimised gate list, run in place on preallocated blocks. `without_flags` also folds the
events of probability 0 and 1 away for them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import stim

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.jobs.job import Job
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.core.program.ops import FORMS, Op
from stochastic.core.program.plan import evaluate

Fill = Callable[[np.ndarray, float], Callable[[], object]]


def stim_fill(words: np.ndarray, q: float) -> Callable[[], object]:
    draw = stim.FlipSimulator(batch_size=1, seed=None).generate_bernoulli_samples
    return partial(draw, 64 * len(words), p=q, bit_packed=True, out=words.view(np.uint8))


def numpy_fill(words: np.ndarray, q: float) -> Callable[[], object]:
    generator = np.random.default_rng()
    return lambda: np.copyto(words.view(np.uint8), np.packbits(generator.random(64 * len(words)) < q))


class _Recorder:
    """Stands for an array in a form, and notes the calls that the form takes."""

    def __init__(self, array: np.ndarray, calls: list, spare: list[np.ndarray]) -> None:
        self.array, self._calls, self._spare = array, calls, spare

    def _apply(self, function: np.ufunc, *others: "_Recorder") -> "_Recorder":
        out = self._spare[len(self._calls)]
        self._calls.append([function, self.array, *(other.array for other in others), out])
        return _Recorder(out, self._calls, self._spare)

    def __and__(self, other: "_Recorder") -> "_Recorder":
        return self._apply(np.bitwise_and, other)

    def __or__(self, other: "_Recorder") -> "_Recorder":
        return self._apply(np.bitwise_or, other)

    def __xor__(self, other: "_Recorder") -> "_Recorder":
        return self._apply(np.bitwise_xor, other)

    def __invert__(self) -> "_Recorder":
        return self._apply(np.invert)


class _Literal:
    """Stands for an array in a form, and builds the form as logic."""

    def __init__(self, logic: Logic, literal: int) -> None:
        self.logic, self.literal = logic, literal

    def __and__(self, other: "_Literal") -> "_Literal":
        return _Literal(self.logic, self.logic.all_of((self.literal, other.literal)))

    def __or__(self, other: "_Literal") -> "_Literal":
        return ~(~self & ~other)

    def __xor__(self, other: "_Literal") -> "_Literal":
        return _Literal(self.logic, self.logic.parity((self.literal, other.literal)))

    def __invert__(self) -> "_Literal":
        return _Literal(self.logic, self.literal ^ 1)


def without_flags(job: Job) -> Job:
    """The same job over two-state sources, with those of probability 0 and 1 folded away."""
    logic, chances = Logic(), [float(array[0, 0]) for array in job.probabilities]
    if not {0, 1} & set(chances):
        return job

    def plane(source: int, j: int) -> _Literal:
        return _Literal(logic, {0.0: FALSE, 1.0: TRUE}.get(chances[source], logic.plane(source, j)))

    outputs = evaluate(job.plan, plane, lambda: _Literal(logic, FALSE))
    return replace(job, plan=lower(logic, [output.literal for output in outputs]))


def sampler(job: Job, fill: Fill, block: int) -> Callable[[int], int]:
    """A function that counts the failures in n samples of a job over two-state sources, `block` at a time."""
    program, draws = job.assembled()
    slots, spare = (list(np.zeros((n, block // 64), np.uint64)) for n in (program.slots, 5))
    steps: list[Callable[[], object]] = []
    for code, target, a, b, c in program.ops.tolist():
        if code == Op.BERNOULLI:
            steps.append(fill(slots[target], float(job.probabilities[draws[b].source][0, 0])))
        elif code == Op.OUTPUT:
            output, inverted = slots[a], b
        elif code == Op.ZERO:
            steps.append(partial(slots[target].fill, 0))
        else:
            calls: list = []
            FORMS[code - Op.GATE](*(_Recorder(slots[x], calls, spare) for x in (a, b, c)))
            calls[-1][-1] = slots[target]
            steps += [partial(*call) for call in calls]

    def count(n: int) -> int:
        ones = 0
        for _ in range(n // block):
            for step in steps:
                step()
            ones += int(np.bitwise_count(output).sum(dtype=np.uint32))
        return n - ones if inverted else ones

    return count
