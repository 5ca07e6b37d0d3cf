"""The well-known state machines of stochastic computing, such as `stanh` and `divide`.

Each has three parts here: a step function, a function that makes a `Machine` from the settings, and the public function
on streams. The decorator `_solvable` gives the public function its `exact` and `exact_each`.
"""

import inspect
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, ParamSpec, Protocol, TypeVar, cast

from stochastic.circuits.machines.machine import Machine, input_masses
from stochastic.circuits.operations.lowering import check_not_negative
from stochastic.circuits.streams.functions import clip, where
from stochastic.circuits.streams.scan import traced_scan
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.circuits.tracing.graph import range_check
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_MACHINE_STATES
from stochastic.core.values.options import whole_number

Numbers = Any  # These are arrays while a table is made, and streams while a circuit is traced.
Step = tuple[Numbers, ...]  # This has the next state, and then the outputs.
_MOST_DEPTH = MAX_MACHINE_STATES // 2 - 1
P = ParamSpec("P")
R = TypeVar("R", covariant=True)


class Solvable(Protocol[P, R]):
    """A function on streams. Its `exact` and `exact_each` are those of `Machine`, with probabilities for streams."""

    exact: Callable[..., Any]
    exact_each: Callable[..., Any]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...


class _Element(Machine):
    """A machine whose outputs are bits, and whose step function works on streams too. So tracing it needs no table."""

    def _traced(self, inputs: list[Stream]) -> Any:
        def step(*given: Stream) -> Any:
            following, *outputs = self.step(*given)
            return clip(following, 0, self.states - 1), *(clip(x, 0, 1) for x in outputs)

        return traced_scan(step, self.start, inputs)


@lru_cache(maxsize=32)
def _machine(step: Callable[..., Step], states: int, start: int, *settings: int) -> Machine:
    """Makes a machine and keeps it, so that its table is made once. The settings are the step's first arguments."""
    machine = _Element(partial(step, *settings), states, start)
    machine._minds_patterns = step in (_counter, _divide)  # The others keep their counts in any order of the bits.
    return machine


def _solvable(machine_for: Callable[..., Machine]) -> Callable[[Callable[P, R]], Solvable[P, R]]:
    """Adds `exact` and `exact_each` to a function. `machine_for` makes its machine from its last arguments."""

    def decorate(function: Callable[P, R]) -> Solvable[P, R]:
        signature, settings = inspect.signature(function), len(inspect.signature(machine_for).parameters)

        def solved(method: str, *args: Any, **kwargs: Any) -> Any:
            options = {key: kwargs.pop(key) for key in ("length", "bipolar", "shared") if key in kwargs}
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            inputs = bound.args[: len(bound.args) - settings]
            machine = machine_for(*bound.args[len(inputs) :])
            top = machine.states if machine_for is _accumulator else 1
            if method == "exact" and any(len(input_masses(x, options.get("bipolar", False))) > top + 1 for x in inputs):
                raise InputError(f"this {function.__name__} takes states up to {top}; give fewer probabilities")
            return getattr(machine, method)(*inputs, **options)

        vars(function).update(exact=partial(solved, "exact"), exact_each=partial(solved, "exact_each"))
        return cast(Solvable[P, R], function)

    return decorate


def _two_state(name: str, *streams: Stream) -> tuple[Stream, ...]:
    for x in data_of(streams):
        with range_check():
            if not x.span.is_bit:
                raise InputError(f"{name} takes two-state streams, not one of {x.states}; use mvel first")
    return streams


def _counter(states: int, low: int, high: int, state: Numbers, x: Numbers) -> Step:
    """Takes one step of a saturating up-down counter, which puts out 1 in the states from `low` to `high` - 1."""
    return clip(state + 2 * x - 1, 0, states - 1), (low <= state) & (state < high)


def _tanh(states: int) -> Machine:
    n = whole_number("states", states, 2, MAX_MACHINE_STATES)
    return _machine(_counter, n, n // 2, n, n // 2, n)


@_solvable(_tanh)
def stanh(x: Stream, states: int) -> Stream:
    """Brown and Card's stochastic tanh: a saturating up-down counter that puts out 1 in its upper half.

    Args:
        x: A bipolar stream, or an array of them.
        states: The counter's states N, from 2. It starts at N // 2.

    Returns:
        A bipolar stream. For even N and Bernoulli input, its value tends to tanh(N/2 artanh x), near tanh(N x / 2).

    Examples:
        >>> stanh(Stream.from_bits("0011110"), 4)
        <Stream 1000111 of length 7, states 0 to 1>
    """
    return _tanh(states)(*_two_state("stanh", x))


def _exponential(states: int, gain: int) -> Machine:
    n = whole_number("states", states, 2, MAX_MACHINE_STATES)
    return _machine(_counter, n, n // 2, n, 0, n - whole_number("gain", gain, 1, n - 1))


@_solvable(_exponential)
def sexp(x: Stream, states: int, gain: int) -> Stream:
    """Brown and Card's stochastic exponential: the counter of `stanh`, with 1 in all but its highest states.

    Args:
        x: A bipolar stream, or an array of them.
        states: The counter's states N, from 2. It starts at N // 2.
        gain: How many of the highest states put out 0: G, from 1 to N - 1.

    Returns:
        A unipolar stream. For G well below N, its value is near exp(-2 G x) for positive x, and else near 1.

    Examples:
        >>> sexp(Stream.from_bits("1110001"), 4, 1)
        <Stream 1000111 of length 7, states 0 to 1>
    """
    return _exponential(states, gain)(*_two_state("sexp", x))


def _divide(last: Numbers, x: Numbers, y: Numbers) -> Step:
    bit = where(y, x, last)
    return bit, bit


@_solvable(lambda: _machine(_divide, 2, 0))
def divide(x: Stream, y: Stream) -> Stream:
    """Chen and Hayes's correlated division: x where y is 1, and else the last such bit, at first 0.

    Args:
        x: The dividend. It must nest in y: encode both from one source, or `synchronize` them.
        y: The divisor, at least as large as x.

    Returns:
        A stream whose value tends to x / y.

    Examples:
        >>> divide(Stream.from_bits("010000"), Stream.from_bits("010010"))
        <Stream 011100 of length 6, states 0 to 1>
    """
    return _machine(_divide, 2, 0)(*_two_state("divide", x, y))


def _synchronize(depth: int, state: Numbers, x: Numbers, y: Numbers) -> Step:
    held = state - depth  # This counts the ones that are held back: those of x if positive, and of y if negative.
    after = clip(held + x - y, -depth, depth)
    is_paired = abs(after) < abs(held)
    passes = after == held
    return after + depth, where(passes, x, is_paired), where(passes, y, is_paired)


def _synchronizer(depth: int) -> Machine:
    depth = whole_number("depth", depth, 1, _MOST_DEPTH)
    return _machine(_synchronize, 2 * depth + 1, depth, depth)


@_solvable(_synchronizer)
def synchronize(x: Stream, y: Stream, depth: int = 1) -> tuple[Stream, Stream]:
    """Lee, Alaghi and Ceze's synchronizer: raises the correlation by holding a lone 1 back until it can be paired.

    Args:
        x: A two-state stream, or an array of them.
        y: Another.
        depth: How many ones it can hold, from 1. Each stream loses at most that many.

    Returns:
        The two streams, with nearly the same values.

    Examples:
        >>> [str(z.to_numpy()) for z in synchronize(Stream.from_bits("1010"), Stream.from_bits("0101"))]
        ['[0 1 0 1]', '[0 1 0 1]']
    """
    return _synchronizer(depth)(*_two_state("synchronize", x, y))


def _desynchronize(depth: int, state: Numbers, x: Numbers, y: Numbers) -> Step:
    # Ones are taken from x (turn 0) and from y (turn 1) in turn, and given back oldest first.
    held, turn = state >> 1, state % 2
    takes = x & y & (held < depth)
    gives = (1 - (x | y)) & (held > 0)
    oldest = (turn + held) % 2
    following = 2 * (held + takes - gives) + (turn ^ takes)
    return following, x - takes * (1 - turn) + gives * (1 - oldest), y - takes * turn + gives * oldest


def _desynchronizer(depth: int) -> Machine:
    depth = whole_number("depth", depth, 1, _MOST_DEPTH)
    return _machine(_desynchronize, 2 * depth + 2, 0, depth)


@_solvable(_desynchronizer)
def desynchronize(x: Stream, y: Stream, depth: int = 1) -> tuple[Stream, Stream]:
    """Lee, Alaghi and Ceze's desynchronizer: lowers the correlation by moving one of two paired ones to a gap in both.

    Args:
        x: A two-state stream, or an array of them.
        y: Another.
        depth: How many ones it can hold, from 1. The streams together lose at most that many.

    Returns:
        The two streams, with nearly the same values.

    Examples:
        >>> [str(z.to_numpy()) for z in desynchronize(Stream.from_bits("1010"), Stream.from_bits("1010"))]
        ['[0 1 1 0]', '[1 0 0 1]']
    """
    return _desynchronizer(depth)(*_two_state("desynchronize", x, y))


def _accumulate(scale: int, remainder: Numbers, count: Numbers) -> Step:
    return (remainder + count) % scale, remainder + count >= scale


def _accumulator(scale: int) -> Machine:
    scale = whole_number("scale", scale, 1, MAX_MACHINE_STATES)
    return _machine(_accumulate, scale, 0, scale)


@_solvable(_accumulator)
def accumulate(count: Stream, scale: Any) -> Stream:
    """Scaled addition without a random select: adds the input to a remainder, and puts out 1 for each `scale` in it.

    Args:
        count: A multi-valued stream, such as `a + b` or `x.sum(axis=-1)`, or an array of them.
        scale: The divisor, at least the input's top state. The remainder starts at 0.

    Returns:
        A two-state stream with exactly floor(total / scale) ones, at any correlation.

    Examples:
        >>> accumulate(Stream.from_bits("1101") + Stream.from_bits("1001"), 2)
        <Stream 1001 of length 4, states 0 to 1>
    """
    machine, top = _accumulator(scale), data_of([count])[0].top
    with range_check():
        check_not_negative(count.bottom)
        if top > machine.states:
            raise InputError(
                f"the input reaches {top}, more than one bit a position can carry; use a scale of at least {top}"
            )
    return machine(count)
