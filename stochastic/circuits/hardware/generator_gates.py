"""The number generators of an architecture's sources, as single gates and flip-flops, so that `cost` can count them.

This is the hardware that generator_verilog.py writes, and the two files must change together. A threshold is a port
there, so here it is an input, and its comparator is counted whatever the value.

All arrays here hold literals of a tape (schedule/tape.py), with a number's binary digits along the last axis, lowest
first. So one call builds the same gates for all the elements of a source.
"""

from typing import Any

import numpy as np

from stochastic.circuits.draws import fixed
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.draws.numbers import ShiftRegister
from stochastic.circuits.hardware.single_gates import Gates
from stochastic.circuits.schedule import wires
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node
from stochastic.core.program.draws import lfsr
from stochastic.core.program.ops import Form

_FALSE = np.array(wires.FALSE)
_TRUE = np.array(wires.TRUE)


def encoding_register(width: int) -> ShiftRegister:
    """Gives the Fibonacci register whose values are those of the lfsr encoding, if it is clocked `lfsr.leap` times.

    It holds the last outputs of the register in core/program/draws/lfsr.py, with the earliest at the top. So its taps
    are that register's in reverse.
    """
    return ShiftRegister(width, int(f"{lfsr.taps(width):0{width}b}"[::-1], 2), "fibonacci")


def first_value(state: int, width: int) -> int:
    """Gives the start of an `encoding_register`: the first outputs of the encoding's own register from this state."""
    spare_bits = 64 - width  # the encoding keeps its state in the top bits of a word
    value, state = 0, state << spare_bits
    for _ in range(width):
        value = 2 * value + (state >> 63)
        state = lfsr.times_x(state, lfsr.taps(width) << spare_bits)
    return value


class GatesWithGenerators(Gates):
    """The function must be traced under the lfsr encoding, with registers of `width` bits."""

    with_encoder = True

    def __init__(self, function: TracedFunction, name: str, width: int) -> None:
        self._width = width
        self._registers: dict[int, np.ndarray] = {}  # the register of each of the encoder's sources, by its number
        self._sobol_digits: dict[tuple[int, int], int] = {}  # the literal of each Sobol digit, by its bits and mask
        self.thresholds: dict[Node, np.ndarray] = {}  # the input wires of each source's thresholds
        super().__init__(function, name)

    def _input_stream(self, node: Node) -> StreamData:
        draw = node.setting
        if not node.size:
            return super()._input_stream(node)
        if isinstance(draw, RandomDraw):
            return self._encoded(node, draw)
        if isinstance(draw, fixed.FixedLfsr):
            digits = self._shift_registers(draw.register, draw.states, clocks=1)
        elif isinstance(draw, fixed.Counter):
            digits = self._counter(draw.planes, draw.hold, draw.start)
        elif isinstance(draw, fixed.Sobol):
            digits = self._sobol(draw)
        else:
            return super()._input_stream(node)
        return self._tape.stream(digits, node.span.weights, node.span)

    def _encoded(self, node: Node, draw: RandomDraw) -> StreamData:
        """A source's number is its register inverted. A stream is 1 where that number is below its threshold."""
        states, limits = draw.registers()
        numbers = ~self._encoding_registers(draw.source_numbers(), states)
        if not len(limits):  # `uniform` has no thresholds: it gives the number's top bits
            return self._tape.stream(numbers[..., -draw.planes :], node.span.weights, node.span)
        thresholds = self.thresholds[node] = self._new_wires((*node.shape, draw.planes), self._width)
        is_below = _FALSE
        for place in range(self._width):  # where two digits differ, they overrule the lower ones
            is_below = self._gate(Form.MAJORITY, ~numbers[..., None, place], thresholds[..., place], is_below)
        # A stream of several states has a threshold for each state above 0. Its state counts those that are met.
        return self._tape.stream(is_below, (1,) * draw.planes, node.span).in_digits()

    def _encoding_registers(self, sources: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Gives the register of each element's source. Streams that share a source share its register."""
        width, numbers = self._width, sources.ravel().tolist()
        new = {x: state for x, state in zip(numbers, states.ravel().tolist(), strict=True) if x not in self._registers}
        starts = np.array([first_value(state, width) for state in new.values()], np.uint64)
        registers = self._shift_registers(encoding_register(width), starts, lfsr.leap(width))
        self._registers.update(zip(new, registers, strict=True))
        return np.array([self._registers[x] for x in numbers]).reshape(*sources.shape, width)

    def _shift_registers(self, register: ShiftRegister, starts: np.ndarray, clocks: int) -> np.ndarray:
        """Gives a register for each start, which advances by so many clocks at each position."""
        width = register.width
        digits = self._new_wires(starts.shape, width)
        # A clock is linear, so each new digit is the parity of those old digits that would set it on their own.
        images = _digits(register.advanced(1 << np.arange(width, dtype=np.uint64), clocks), width)
        following = [self._parity(digits[..., images[:, place] > 0]) for place in range(width)]
        self._add_loads(digits, np.stack(following, axis=-1), _digits(starts, width), delay=1)
        return digits

    def _counter(self, bits: int, hold: int = 1, start: int = 0) -> np.ndarray:
        """Gives a counter's digits. If it holds each value for several positions, a timer says when it counts."""
        is_due = _TRUE
        if hold > 1:
            timer = self._new_wires((), (hold - 1).bit_length())
            for digit in timer[_digits(hold - 1, len(timer)) > 0]:  # no lower value has all the 1s of the last one
                is_due = self._gate(Form.AND, is_due, digit)
            following = self._incremented(timer, _TRUE)
            if hold != 2 ** len(timer):  # otherwise the timer wraps round by itself
                following = self._gate(Form.AND_NOT, following, is_due)
            self._add_loads(timer, following, 0, delay=1)
        digits = self._new_wires((), bits)
        self._add_loads(digits, self._incremented(digits, is_due), _digits(start, bits), delay=1)
        return digits

    def _sobol(self, draw: fixed.Sobol) -> np.ndarray:
        """Each digit of a Sobol number is the parity of some digits of the position, which a counter gives.

        All generators with the same number of bits are built together, when the first of them is asked for.
        """
        bits, draws = draw.planes, (node.setting for node in self.design.inputs)
        keys = [(bits, mask) for mask in draw.masks.ravel().tolist()]
        if keys[0] not in self._sobol_digits:
            masks = np.concatenate([x.masks.ravel() for x in draws if isinstance(x, fixed.Sobol) and x.planes == bits])
            digits = self._shared_parities(self._counter(bits), masks)
            self._sobol_digits |= {(bits, mask): x for mask, x in zip(masks.tolist(), digits.tolist(), strict=True)}
        return np.array([self._sobol_digits[key] for key in keys]).reshape(draw.masks.shape)

    def _shared_parities(self, digits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Gives the XOR of the digits that each mask picks. Masks that agree in a half share that half's gates."""
        if len(digits) == 1:
            return np.where(masks > 0, digits, _FALSE)
        distinct, which = np.unique(masks, return_inverse=True)
        half = len(digits) // 2
        lower = self._shared_parities(digits[:half], distinct % 2**half)
        upper = self._shared_parities(digits[half:], distinct >> half)
        return self._gate(Form.XOR, lower, upper)[which]

    def _incremented(self, digits: np.ndarray, carry: np.ndarray) -> np.ndarray:
        """Adds one bit to a single number, which wraps round."""
        sums = []
        for digit in digits:
            sums.append(self._gate(Form.XOR, digit, carry))
            carry = self._gate(Form.AND, digit, carry)
        return np.array(sums)

    def _parity(self, literals: np.ndarray) -> np.ndarray:
        """Gives the XOR along the last axis, as a balanced tree."""
        while literals.shape[-1] > 1:
            half = literals.shape[-1] // 2
            paired = self._gate(Form.XOR, literals[..., :half], literals[..., half : 2 * half])
            literals = np.concatenate([literals[..., 2 * half :], paired], axis=-1)
        return literals[..., 0]

    def _gate(self, form: Form, a: np.ndarray, b: np.ndarray, c: np.ndarray = _FALSE) -> np.ndarray:
        return self._tape.form(form, a, b, c)


def _digits(numbers: Any, bits: int) -> np.ndarray:
    """Gives the binary digits of whole numbers as 0s and 1s, along a new last axis."""
    return (np.asarray(numbers, np.uint64)[..., None] >> np.arange(bits, dtype=np.uint64) & 1).astype(int)
