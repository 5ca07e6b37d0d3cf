"""Gives the true means of a circuit's outputs under the bernoulli encoding, over a length or in the limit.

Means pass straight through sums, wiring and delays (sums.py). Behind those, each element is solved by itself
(elements.py), on the cone of operations that feed it (cone.py).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stochastic.circuits.exact.clock import Endless, Time
from stochastic.circuits.exact.elements import ElementSolver
from stochastic.circuits.exact.sums import means_of, needed_elements
from stochastic.circuits.streams.traced_function import TracedFunction, Tracer
from stochastic.circuits.tracing.graph import Traced
from stochastic.core.errors import InputError, LimitError
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.solver.deadline import Deadline, OutOfTime

_REFUSAL = "this circuit has no exact mean here"
_SAMPLE_IT = "use `run` to sample it, and give `study` a `truth`"
_GIVE_A_LENGTH = "give `exact` a length, or `study` a `truth`"
_VAST_LENGTHS = (3 * 2**48, 5 * 2**53 + 1)  # What grows from the first to the second is taken to grow without end.


def exact_means(tracer: Tracer, length: int | None, bipolar: bool, max_seconds: float) -> Any:
    """Gives each output's means, in the form in which the architecture's function returns its outputs."""
    deadline = Deadline(max_seconds)
    if length is None:
        traced, longer = _traced_at_vast_lengths(tracer)
        times = [_in_the_limit(*both) for both in zip(traced.during, longer.during, strict=True)]
    else:
        traced = longer = tracer(length, BERNOULLI, 0)
        times = list(traced.during)
    outputs = list(zip(traced.nodes, times, strict=True))
    try:
        with deadline:
            needed = needed_elements(outputs)  # It refuses a huge circuit, which would take long even to compare.
            if longer is not traced and _circuit_key(traced) != _circuit_key(longer):
                raise _changes_with_length()
            found = means_of(needed, ElementSolver(deadline).means)
    except OutOfTime as error:
        raise LimitError(f"{_REFUSAL}: {error}; raise max_seconds, or {_SAMPLE_IT}") from None
    except LimitError as error:
        raise LimitError(f"{_REFUSAL}: {error}; {_SAMPLE_IT}") from None
    except MemoryError:
        raise LimitError(f"{_REFUSAL}: the process has run out of memory; {_SAMPLE_IT}") from None
    means = [found[node, time].reshape(node.shape) for node, time in outputs]
    if bipolar:
        means = [
            2 * x - np.asarray(node.span.bipolar_offset, float) for x, node in zip(means, traced.nodes, strict=True)
        ]
    return traced.in_form([x if x.ndim else float(x) for x in means])


def _traced_at_vast_lengths(tracer: Tracer) -> tuple[TracedFunction, TracedFunction]:
    """Traces the function at two lengths. What differs between the two shows how it depends on the length."""
    try:
        shorter, longer = (tracer(length, BERNOULLI, 0) for length in _VAST_LENGTHS)
    except (InputError, LimitError, MemoryError) as error:
        if not isinstance(error, MemoryError) and "length" not in str(error) and "memory" not in str(error):
            raise
        raise InputError(f"this circuit can't be endless ({error}); {_GIVE_A_LENGTH}") from None
    if [x.shape for x in shorter.nodes] != [x.shape for x in longer.nodes]:
        raise _changes_with_length()
    return shorter, longer


def _changes_with_length() -> InputError:
    return InputError(
        f"this circuit changes with the length, or from call to call, so it has no limit; {_GIVE_A_LENGTH}"
    )


def _in_the_limit(shorter: range, longer: range) -> Time:
    """Tells what becomes of an output's positions as the length grows, from its positions at two vast lengths."""
    if shorter == longer:
        return shorter
    return Endless.LONG_RUN if len(longer) > len(shorter) else Endless.LATE


def _circuit_key(traced: TracedFunction) -> str:
    """Gives a hash of the circuit, whatever positions its outputs are cut to."""
    uncut = [replace(x, planes=Traced(node)) for x, node in zip(traced.outputs, traced.nodes, strict=True)]
    return replace(traced, outputs=uncut).meaning()
