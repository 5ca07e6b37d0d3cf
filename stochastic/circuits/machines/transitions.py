"""Turns a machine's step function into tables, by calling it on every pair of a state and an input.

`tabulate` makes the plain tables and checks them. `Transitions` then gives them in the forms that others need: a table
that takes several positions in one step for the kernels, gates for a small machine, and look-ups for tracing.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stochastic.circuits.operations.arithmetic import table_logic
from stochastic.circuits.stored.checks import call_error
from stochastic.core.compiler.lower import lower
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_MACHINE_STEPS
from stochastic.core.logic import Logic
from stochastic.core.program.plan import Plan
from stochastic.core.program.streams import OUTPUT_BITS, StepTable

_PAIRS_AT_ONCE = 2**20
_MOST_WIDENED_ENTRIES = 2**16  # A table for several positions at once has at most 512 KiB, to stay in the cache.
_MOST_SCALAR_PAIRS = 2**20  # A step function for single numbers is called at most this many times.
# Gates are quicker than a table only for a machine with few bits of state and inputs, and with few gates.
_MOST_LOGIC_BITS = 14
_MOST_LOGIC_NODES = 400
_RETURNS = "the step function must return (next state, output), with one or more outputs"


@dataclass(frozen=True, eq=False)
class Transitions:
    """The tables of a machine, whose input i takes the values from 0 to `tops[i]`.

    A *symbol* numbers a choice of one value for each input, with the last input varying fastest.
    """

    tops: tuple[int, ...]
    following: np.ndarray  # This has the next state, by state and symbol.
    outputs: np.ndarray  # This has the values, by output, state and symbol.

    @cached_property
    def output_tops(self) -> list[int]:
        return [max(1, int(values.max())) for values in self.outputs]

    @cached_property
    def table(self) -> StepTable:
        """Gives the table that kernels run, which takes `span` positions in one step.

        Its inputs and outputs are binary digits, lowest first. `StepTable` says how an entry is packed.
        """
        states = len(self.following)
        inputs = sum(top.bit_length() for top in self.tops)
        outputs = sum(top.bit_length() for top in self.output_tops)
        if outputs > OUTPUT_BITS:
            raise LimitError(f"this machine's outputs need {outputs} bits, past the limit of {OUTPUT_BITS}")
        # Take as many positions at once as keep the table small, and let their outputs fit into one entry.
        span = 8
        while span > 1 and (states * 2 ** (inputs * span) > _MOST_WIDENED_ENTRIES or outputs * span > OUTPUT_BITS):
            span //= 2

        # A code holds the inputs at `span` positions, with the bits of each digit side by side as in a stream.
        # The machine is run through those positions, from every state and for every code at once.
        spread = self._spread_outputs(span)
        codes = np.arange(2 ** (inputs * span))
        state = np.arange(states)[:, None]
        entries = np.zeros((states, len(codes)), np.uint64)
        for position in range(span):
            symbol = self._symbols(codes >> position, span)
            entries |= spread[state, symbol] << position
            state = self.following[state, symbol]
        entries |= state.astype(np.uint64) << (OUTPUT_BITS + inputs * span)  # the next state's first index
        return StepTable(entries.ravel(), states, inputs, outputs, span, self.logic)

    @cached_property
    def by_digits(self) -> list[np.ndarray]:
        """Gives a flat table of the next states, and one for each output.

        An index joins the binary digits of the state and of each input, with those of the last input lowest. Digits
        that spell more than an input's top get the entry of its top.
        """
        sizes = [top + 1 for top in self.tops]
        padding = [(0, 0), *((0, 2 ** top.bit_length() - top - 1) for top in self.tops)]
        return [np.pad(x.reshape(-1, *sizes), padding, "edge").ravel() for x in (self.following, *self.outputs)]

    def logic(self) -> Plan | None:
        """Lets a `StepTable` ask for the gates later, so that they are built only if a kernel wants them."""
        return self._logic

    @cached_property
    def _logic(self) -> Plan | None:
        """Gives one step as gates, or None if the machine is too large for that."""
        state_bits, input_bits = (len(self.following) - 1).bit_length(), self.table.inputs
        if state_bits + input_bits > _MOST_LOGIC_BITS:
            return None
        states = np.minimum(np.arange(2**state_bits), len(self.following) - 1)[:, None]
        symbols = self._symbols(np.arange(2**input_bits), 1)
        following, outputs = self.following[states, symbols], self._spread_outputs(1)[states, symbols]
        digits = [following >> bit & 1 for bit in range(state_bits)]
        digits += [outputs >> bit & 1 for bit in range(self.table.outputs)]

        logic = Logic()  # Its source 0 is the state, and its source 1 the inputs.
        selects = [logic.plane(1, bit) for bit in range(input_bits)]
        selects += [logic.plane(0, bit) for bit in range(state_bits)]
        literals = table_logic(logic, selects, digits, _MOST_LOGIC_NODES)
        return None if literals is None else lower(logic, literals)

    def _spread_outputs(self, span: int) -> np.ndarray:
        """Packs the digits of all outputs `span` bits apart, into one number for each state and symbol."""
        spread = np.zeros(self.following.shape, np.uint32)
        place = 0
        for values, top in zip(self.outputs, self.output_tops, strict=True):
            for digit in range(top.bit_length()):
                spread |= (values >> digit & 1) << place
                place += span
        return spread

    def _symbols(self, codes: np.ndarray, span: int) -> np.ndarray:
        """Reads a symbol from each code, whose digits lie `span` bits apart. Values past an input's top never occur."""
        symbols = np.zeros_like(codes)
        place = 0
        for top in self.tops:
            value = np.zeros_like(codes)
            for digit in range(top.bit_length()):
                value |= (codes >> place & 1) << digit
                place += span
            symbols = symbols * (top + 1) + np.minimum(value, top)
        return symbols


def tabulate(step: Callable[..., Any], states: int, tops: tuple[int, ...]) -> Transitions:
    """Calls `step(state, *inputs)` for all states and inputs, and gives the checked results as tables."""
    _check_inputs(step, len(tops))
    entries = states << sum(top.bit_length() for top in tops)
    if entries > MAX_MACHINE_STEPS:
        raise LimitError(
            f"a machine of {states:,} states with these inputs needs a table of {entries:,} steps, past the limit of "
            f"{MAX_MACHINE_STEPS:,}; use fewer states or inputs, or add the inputs up first"
        )
    sizes = (states, *(top + 1 for top in tops))
    pairs = math.prod(sizes)
    parts = []
    for start in range(0, pairs, _PAIRS_AT_ONCE):
        arguments = np.unravel_index(np.arange(start, min(pairs, start + _PAIRS_AT_ONCE)), sizes)
        following, *outputs = _results(step, arguments, pairs <= _MOST_SCALAR_PAIRS)
        checked = [_checked("the next state", following, states - 1, arguments)]
        checked += [_checked("the output", output, 2**OUTPUT_BITS - 1, arguments) for output in outputs]
        parts.append(np.stack(checked))
    columns = np.concatenate(parts, axis=1).reshape(-1, states, pairs // states)
    return Transitions(tops, columns[0], columns[1:])


def _check_inputs(step: Callable[..., Any], count: int) -> None:
    if call_error(step, *range(1 + count)):
        raise InputError(
            f"the step function takes {inspect.signature(step)}, which is not a state and {count} "
            f"input{'' if count == 1 else 's'}; give the machine one for each"
        )


def _results(step: Callable[..., Any], arguments: tuple[np.ndarray, ...], may_loop: bool) -> list[Any]:
    """Gives the next states, and then each output. A function that refuses arrays is called for each pair in turn."""
    try:
        result = step(*(argument.copy() for argument in arguments))
    except (TypeError, ValueError):
        if not may_loop:
            raise
    else:
        return _flattened(result)
    rows = [_flattened(step(*pair)) for pair in zip(*(argument.tolist() for argument in arguments), strict=True)]
    if len(set(map(len, rows))) > 1:
        raise InputError(f"{_RETURNS}, and always as many")
    return list(zip(*rows, strict=True))


def _flattened(result: Any) -> list[Any]:
    """Lists the next state and the outputs, which may follow the state one by one or come as one tuple."""
    if not isinstance(result, tuple | list) or len(result) < 2:
        raise InputError(_RETURNS)
    if len(result) == 2 and isinstance(result[1], tuple | list) and not _is_one_array(result):
        return _flattened([result[0], *result[1]])
    return list(result)


def _is_one_array(result: Sequence[Any]) -> bool:
    """Tells whether the result has one output, given as a list of numbers, and not a list of outputs."""
    following, output = result
    return isinstance(output, list) and np.shape(following) == (len(output),) and not np.ndim(output[0])


def _checked(what: str, result: Any, top: int, arguments: tuple[np.ndarray, ...]) -> np.ndarray:
    try:
        values = np.broadcast_to(result, arguments[0].shape)
    except ValueError:
        raise InputError(f"the step function must give {what} as an array of its arguments' shape") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"the step function must give {what} as whole numbers, not {values.dtype}")
    is_valid = (values >= 0) & (values < top + 1.0)
    if values.dtype.kind == "f":
        is_valid &= values == np.floor(values)
    if not is_valid.all():
        first = int(np.argmin(is_valid))
        state, *inputs = (str(argument[first]) for argument in arguments)
        raise InputError(
            f"in state {state} with input {', '.join(inputs)}, the step function gives {what} {values[first]}; it must "
            f"be a whole number from 0 to {top}, so clip it (np.clip), or give the machine more states"
        )
    return values.astype(np.uint32)
