"""`Machine`: a state machine that a user makes from one Python function.

transitions.py turns that function into tables. pieces.py runs the tables on stored streams, and long_run.py solves them
for an exact mean. Inside an architecture, a machine becomes a register and look-ups in its tables.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from stochastic.circuits.machines.pieces import run_machine
from stochastic.circuits.machines.transitions import Transitions, tabulate
from stochastic.circuits.operations.lowering import check_not_negative
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import (
    check_range,
    common_shape,
    listed_masses,
    masses_of,
    number_array,
    shares_of,
)
from stochastic.circuits.stored.data import meet, weighted
from stochastic.circuits.stored.independence import check_unpatterned, joined
from stochastic.circuits.stored.planes import cleared, words_for
from stochastic.circuits.stored.storage import Storage, storage_on
from stochastic.circuits.streams.functions import looked_up
from stochastic.circuits.streams.scan import traced_scan
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.circuits.tracing.graph import range_check, tracing
from stochastic.core.engine.backends import CPU, first_usable
from stochastic.core.engine.guard import trusted
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_MACHINE_STATES
from stochastic.core.program.backend import Backend
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.program.streams import Plane, StepTable
from stochastic.core.values.options import is_list, items_of, whole_number

_KEPT_TABLES = 8


class Machine:
    """A sequential element: at each position it reads its inputs, puts out its outputs, and moves to its next state.

    The step function is called on all states and inputs at once, to make a table; it never sees a stream. The table
    runs compiled on the CPU or the GPU, and is also the Markov chain that `exact` solves.

    Args:
        step: A function of the state and one argument for each input, all int64 arrays of one shape. It returns
            (next state, output), or (next state, output, output, ...). Outputs are truth values or whole numbers
            from 0. A function for single numbers, with `if`, works too.
        states: How many states there are, at most 2^20. They are numbered from 0.
        start: The state before the first position.

    Examples:
        >>> toggle = Machine(lambda state, x: (state ^ x, state & x), states=2)
        >>> toggle(Stream.from_bits("111011"))
        <Stream 010010 of length 6, states 0 to 1>
        >>> round(toggle.exact(0.6), 12)
        0.3
    """

    _minds_patterns = True  # If so, the result relies on independent positions, and patterns in time get a warning.

    def __init__(self, step: Callable[..., Any], states: int, start: int = 0) -> None:
        if not callable(step):
            raise InputError(f"a machine needs a step function, not {type(step).__name__}")
        self.step = step
        self.states = whole_number("a machine's states", states, 1, MAX_MACHINE_STATES)
        self.start = whole_number(f"the start of a machine of {self.states} states", start, 0, self.states - 1)
        self._tables: dict[tuple[int, ...], Transitions] = {}

    def __call__(self, *inputs: Stream) -> Any:
        """Runs the machine. Each element of an array has a machine of its own, which begins in `start`.

        Args:
            *inputs: A stream or an array for each input of the step function, two-state or multi-valued. They
                broadcast.

        Returns:
            A stream, or a tuple of streams for several outputs. Its top is the largest output in the table.
        """
        given = data_of(inputs)
        if self._minds_patterns and self.states > 1:
            check_unpatterned(joined(x.depends_on for x in given), "a state machine")
        if tracing.get():
            return self._traced(list(map(Stream, given)))
        given = [x.for_gates() for x in given]
        shape, depends_on = meet(given)
        transitions = self._transitions(tuple(x.top for x in given))
        table, first = transitions.table, given[0]
        storage, words = first.storage, words_for(first.length)
        storage.check_memory(math.prod(shape), first.length, table.inputs + table.outputs, more_words=1)
        with storage.backend.active():
            digits = first.spread(shape, [digit for x in given for digit in x.digits()])
            made = self._run(storage, table, [storage.flat(digit).reshape(-1) for digit in digits], words)
            planes = [cleared(made[i].reshape(*shape, words), first.length) for i in range(table.outputs)]
        outputs = []
        for top in transitions.output_tops:
            own, planes = planes[: top.bit_length()], planes[top.bit_length() :]
            outputs.append(
                Stream(replace(weighted(first, own, Span(0, top).weights, Span(0, top)), depends_on=depends_on))
            )
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    def exact(self, *inputs: Any, length: int | None = None, bipolar: bool = False, shared: bool = False) -> Any:
        """Gives the true mean output for Bernoulli inputs, from the machine's Markov chain. Nothing is sampled.

        Args:
            *inputs: For each input, the probability of a 1, or a list with the probability of each state.
            length: The positions to average over, from `start` on. Default: the limit for an endless stream.
            bipolar: The inputs are values from -1 to 1, and the result is 2 * mean - top.
            shared: The inputs nest, as if from one source. Otherwise they are independent.

        Returns:
            A float, or a tuple of floats for several outputs.

        Examples:
            >>> Machine(lambda state, x: (x, state), states=2).exact(0.5, length=4)
            0.375
        """
        masses = [input_masses(value, bipolar) for value in inputs]
        means = self._means(masses, length, bipolar, shared).tolist()
        return means[0] if len(means) == 1 else tuple(means)

    def exact_each(self, *inputs: Any, length: int | None = None, bipolar: bool = False, shared: bool = False) -> Any:
        """Does the same as `exact` for arrays of values, as for a curve.

        Args:
            *inputs: For each two-state input, an array of probabilities of a 1. They broadcast.
            length: The positions to average over, from `start` on. Default: the limit for an endless stream.
            bipolar: The inputs are values from -1 to 1, and the result is 2 * mean - top.
            shared: The inputs nest, as if from one source. Otherwise they are independent.

        Returns:
            An array of the broadcast shape, or a tuple of arrays for several outputs.

        Examples:
            >>> Machine(lambda state, x: (x, state), states=2).exact_each([0.5, 1], length=4).tolist()
            [0.375, 0.75]
        """
        shares = [
            shares_of(check_range("values", number_array("values", values), bipolar), bipolar) for values in inputs
        ]
        outputs = len(self._transitions((1,) * len(shares)).outputs)
        shape = common_shape((x.shape for x in shares), "values")
        shares = [np.broadcast_to(x, shape) for x in shares]
        means = np.empty((outputs, *shape))
        for index in np.ndindex(shape):
            ones = [float(x[index]) for x in shares]
            means[:, *index] = self._means([[1 - p, p] for p in ones], length, bipolar, shared)
        return means[0] if outputs == 1 else tuple(means)

    def __repr__(self) -> str:
        return f"Machine({getattr(self.step, '__name__', self.step)}, states={self.states}, start={self.start})"

    def _traced(self, inputs: list[Stream]) -> Any:
        """Builds the machine from a register and look-ups. A look-up's index joins the state and the inputs' digits."""
        with range_check():
            check_not_negative(min(x.bottom for x in inputs))
        tops = tuple(max(x.top, 1) for x in inputs)
        following, *outputs = self._transitions(tops).by_digits

        def step(state: Stream, *inputs: Stream) -> Any:
            index = state
            for x, top in zip(inputs, tops, strict=True):
                index = (index << top.bit_length()) + x
            made = tuple(looked_up(index, table, Span(0, max(1, int(table.max())))) for table in outputs)
            return looked_up(index, following, Span(0, self.states - 1)), made[0] if len(made) == 1 else made

        return traced_scan(step, self.start, inputs)

    def _transitions(self, tops: tuple[int, ...]) -> Transitions:
        """Gives the tables for inputs with these top states. A few are kept for later calls."""
        if not tops:
            raise InputError("a machine needs at least one input")
        if tops not in self._tables:
            if len(self._tables) >= _KEPT_TABLES:
                self._tables.clear()
            self._tables[tops] = tabulate(self.step, self.states, tops)
        return self._tables[tops]

    def _run(self, storage: Storage, table: StepTable, inputs: list[Plane], words: int) -> Plane:
        """Runs the table on the streams' own back end, or on the CPU where that one is untrusted or would be slow."""
        layout = ("machine", table.inputs, table.outputs, table.span)
        backend = trusted(storage.backend, layout, partial(trial, table), storage.may_change)
        made = run_machine(storage.kernels, table, self.start, inputs, words) if backend is storage.backend else None
        if made is not None:
            return made
        on_host = [storage.backend.to_host(plane) for plane in inputs]
        return storage.own(run_machine(storage_on(first_usable(CPU)).kernels, table, self.start, on_host, words))

    def _means(self, masses: Sequence[Sequence[float]], length: int | None, bipolar: bool, shared: bool) -> np.ndarray:
        from stochastic.circuits.machines.long_run import machine_means  # SciPy takes long to import.

        transitions = self._transitions(tuple(len(row) - 1 for row in masses))
        if length is not None:
            length = whole_number("length", length, 1, MAX_LENGTH)
        joint = _nested(masses) if shared else reduce(np.multiply.outer, map(np.array, masses))
        means = machine_means(transitions, self.start, joint.ravel(), length)
        return 2 * means - transitions.output_tops if bipolar else means


def trial(table: StepTable, backend: Backend) -> np.ndarray:
    """Gives a machine's outputs on three short streams, by which one back end is compared with another."""
    storage = storage_on(backend)
    inputs = np.arange(1, 1 + 6 * table.inputs, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    planes = [storage.own(plane) for plane in inputs.reshape(table.inputs, 6)]
    with backend.active():
        return backend.to_host(run_machine(storage.kernels, table, 0, planes, 2))


def input_masses(value: Any, bipolar: bool) -> list[float]:
    """Gives the probability of each state of an input.

    It reads a value as `encode` does, but allows more states, since an input may be a counter's output.
    """
    if isinstance(value, Stream):
        raise InputError("exact takes probabilities, not streams; call the machine itself to run it on a stream")
    if is_list(value) and not bipolar and getattr(value, "ndim", 1) == 1:
        return listed_masses(items_of(value), "for a mean for each value, use exact_each")
    return masses_of(value, bipolar, "exact_each")


def _nested(masses: Sequence[Sequence[float]]) -> np.ndarray:
    """Gives the joint probabilities of inputs that all compare one uniform number with their thresholds."""
    tails = [np.cumsum(row[:0:-1]).clip(max=1) for row in masses]
    edges = np.unique(np.concatenate([[0, 1], *tails]))
    states = tuple((tail > edges[:-1, None]).sum(axis=1) for tail in tails)
    joint = np.zeros([len(row) for row in masses])
    np.add.at(joint, states, np.diff(edges))
    return joint
