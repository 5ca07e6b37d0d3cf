"""One stream, and the cycles of a circuit. A batch is defined by these, in core/program/backend.py."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochastic.core.program.backend import ClockedKernel, Kernel, block_range, low_bits
from stochastic.core.program.draws import lfsr
from stochastic.core.program.draws.bernoulli import FIRST_SLOTS, LATER_SLOTS, Field, Method
from stochastic.core.program.draws.random import ONES, Round, random_pair
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, CYCLE_KEY_STEP, FORMS, Inputs, Op, Program

_ONE = np.uint64(1)
_WORD = np.arange(BLOCK_WORDS, dtype=np.uint64)
_MAX_BLOCKS = 256  # at a time, so that the arrays stay in the cache; on the voter, 32 and 2,048 take twice as long
_MAX_BYTES = 2**26  # of the slots and outputs of one call
_NONE = np.zeros(0, np.uint64)  # the memory of a program that isn't clocked


def blocks_per_call(program: Program) -> int:
    """A call may be long, since it can be cancelled between operations. Only memory limits it."""
    return max(1, min(_MAX_BLOCKS, _MAX_BYTES * 8 // (BLOCK * (program.slots + program.outputs))))


class SingleKernel(Kernel):
    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        span = block_range(start, stop)
        words = self.words(inputs, np.arange(span.start, span.stop, dtype=np.uint64))
        words &= _counted_bits(start, stop)
        return np.bitwise_count(words).reshape(-1, len(span), BLOCK_WORDS).sum(axis=2, dtype=np.int64).T

    def words(self, inputs: Inputs, blocks: np.ndarray) -> np.ndarray:
        out = np.empty((self.program.outputs, len(blocks), BLOCK_WORDS), np.uint64)
        step = blocks_per_call(self.program)
        for i in range(0, len(blocks), step):
            _run(self.program, inputs, blocks[i : i + step].astype(np.uint64), out[:, i : i + step])
        return out.reshape(len(out), -1)


class CyclesKernel(ClockedKernel):
    def __init__(self, program: Program) -> None:
        self._program = program

    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: np.ndarray) -> np.ndarray:
        span, outputs = block_range(start, stop), self._program.outputs
        blocks, counted = np.arange(span.start, span.stop, dtype=np.uint64), _counted_bits(start, stop)
        words, counts = np.empty((outputs, len(span), BLOCK_WORDS), np.uint64), np.empty((cycles, outputs), np.int64)
        for cycle in range(cycles):
            key = (inputs.key + cycle * CYCLE_KEY_STEP) & ONES
            _run(self._program, replace(inputs, key=key), blocks, words, memory)
            counts[cycle] = np.bitwise_count(words.reshape(outputs, -1) & counted).sum(axis=1)
        return counts


def _run(program: Program, inputs: Inputs, blocks: np.ndarray, out: np.ndarray, memory: np.ndarray = _NONE) -> None:
    """Puts the outputs of these blocks into `out`: outputs by blocks by words."""
    ones = np.full(out.shape[1:], ONES, np.uint64)
    slots = [ones] * program.slots
    for code, target, a, b, c in program.ops.tolist():
        if code >= Op.GATE:
            slots[target] = FORMS[code - Op.GATE](slots[a], slots[b], slots[c])
        elif code == Op.OUTPUT:
            out[target] = ~slots[a] if b else slots[a]
        elif code == Op.ZERO:
            slots[target] = ~ones
        elif code == Op.LOAD:
            slots[target] = memory[:, b].copy()
        elif code == Op.STORE:
            memory[:, target] = ~slots[a] if b else slots[a]
        else:
            inputs.check()
            draw = _Draw(inputs, b, blocks)
            if code == Op.BERNOULLI:
                slots[target] = draw.bernoulli()
            elif code == Op.PATCH:
                slots[target] = slots[a] ^ draw.flips()
            elif code == Op.UNIFORM:
                slots[target] = draw.below(slots[a], draw.uniform_digit)
            elif code == Op.SOBOL:
                slots[target] = draw.below(ones, draw.sobol_digit)
            else:
                slots[target] = draw.below(ones, draw.lfsr_digits(program.table))


def _counted_bits(start: int, stop: int) -> np.ndarray:
    """The words of the blocks that hold positions start to stop - 1, with ones at just those positions."""
    span = block_range(start, stop)
    first = np.arange(span.start * BLOCK, span.stop * BLOCK, 64, dtype=np.int64)
    return low_bits(stop - first) & ~low_bits(start - first)


def _poisson_count(thresholds: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    table = thresholds[: np.argmax(thresholds[:128] == 0)]
    return (uniform[:, None] < table).sum(axis=1)


class _Draw:
    """One draw on some blocks. Every method returns uint64 words, one row for each block."""

    def __init__(self, inputs: Inputs, number: int, blocks: np.ndarray) -> None:
        self.key, self.data, self.blocks = inputs.key, inputs.data, blocks
        self.identity = int(inputs.data[2 * number])
        self.record = inputs.data[inputs.data[2 * number + 1] :]

    def zeros(self) -> np.ndarray:
        return np.zeros((len(self.blocks), BLOCK_WORDS), np.uint64)

    def random(self, round_: int) -> np.ndarray:
        return np.hstack(random_pair(self.key, self.identity, self.blocks[:, None] * 64 + _WORD[:64], round_))

    def bernoulli(self) -> np.ndarray:
        method, slots, digits, numerator, invert = self.record[: Field.CUTS].tolist()
        dyadic = self.zeros()
        for digit in range(digits):  # from the last binary digit to the first
            word = self.random(Round.DYADIC + digit)
            dyadic = dyadic | word if numerator >> digit & 1 else dyadic & word
        if method != Method.NONE:
            dyadic |= self._dense(slots) if method == Method.DENSE else self._sparse()
        return dyadic ^ np.uint64(invert)

    def _dense(self, slots: int) -> np.ndarray:
        cuts = self.record[Field.CUTS :]
        places = self.random(Round.PLACEMENT)
        choice = places >> 48
        placed = self.zeros()
        for k in range(slots):
            if k % LATER_SLOTS == FIRST_SLOTS:
                places = self.random(Round.PLACEMENT + 1 + k // LATER_SLOTS)
            placed |= (choice < cuts[k]).astype(np.uint64) << (places & 63)
            places = places >> 6
        rows, columns = np.nonzero(choice < cuts[slots])
        if len(rows):
            placed[rows, columns] = self._escape(rows, _WORD[columns], cuts[slots + 1 :])
        return placed

    def _escape(self, rows: np.ndarray, words: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        def random(round_: int) -> np.ndarray:
            pair = random_pair(self.key, self.identity, self.blocks[rows] * 64 + words % 64, round_)
            return np.where(words < 64, *pair)

        count = _poisson_count(thresholds, random(Round.ESCAPE))
        placed = np.zeros(len(rows), np.uint64)
        for k in range(count.max()):
            if k % LATER_SLOTS == 0:
                places = random(Round.ESCAPE + 1 + k // LATER_SLOTS)
            placed |= (k < count).astype(np.uint64) << (places & 63)
            places = places >> 6
        return placed

    def _sparse(self) -> np.ndarray:
        pair = random_pair(self.key, self.identity, self.blocks * 64, Round.SPARSE)
        count = _poisson_count(self.record[Field.CUTS :], pair[0])
        placed = self.zeros()
        for field in range(4, 4 + count.max()):  # 16 bits each; the first four chose the count
            if field % 8 == 0:
                pair = random_pair(self.key, self.identity, self.blocks * 64, Round.SPARSE + field // 8)
            rows = np.flatnonzero(field - 4 < count)
            position = (pair[field // 4 % 2][rows] >> (16 * (field % 4))) % BLOCK
            placed[rows, position >> 6] |= _ONE << (position & 63)
        return placed

    def flips(self) -> np.ndarray:
        positions = self.record[1 : 1 + self.record[0]]
        starts, stops = np.searchsorted(positions, np.stack([self.blocks, self.blocks + 1]) * BLOCK)
        flips = self.zeros()
        for row in np.flatnonzero(stops > starts):
            inside = positions[starts[row] : stops[row]] % BLOCK
            np.bitwise_or.at(flips[row], inside >> 6, _ONE << (inside & 63))
        return flips

    def below(self, mask: np.ndarray, digit: Callable[[int], np.ndarray]) -> np.ndarray:
        """Compares numbers with the threshold from their first digit on, until every position is decided."""
        threshold, certain = self.record[:2].tolist()
        if certain:
            return mask
        less, tied, r = self.zeros(), mask, 0
        while threshold and tied.any():
            ours = digit(r)
            if threshold >> 63:
                less |= tied & ~ours
            tied = tied & (ours if threshold >> 63 else ~ours)
            threshold, r = (threshold << 1) & ONES, r + 1
        return less

    def uniform_digit(self, r: int) -> np.ndarray:
        return self.random(Round.UNIFORM + r)

    def sobol_digit(self, r: int) -> np.ndarray:
        row, pattern = self.data[int(self.record[2]) + 2 * r :][:2]
        parity = np.bitwise_count((self.blocks[:, None] * BLOCK_WORDS + _WORD) & row) & 1
        return np.where(parity, ~pattern, pattern)

    def lfsr_digits(self, table: np.ndarray) -> Callable[[int], np.ndarray]:
        width, taps = table[: lfsr.Field.JUMPS].tolist()
        jumps = table[lfsr.Field.JUMPS : lfsr.Field.PLANES].reshape(-1, 256)
        planes = table[lfsr.Field.PLANES :].reshape(-1, BLOCK_WORDS)
        state = np.full(len(self.blocks), self.identity, np.uint64)
        for byte in range(-(-int(self.blocks.max()).bit_length() // 8)):
            state = lfsr.multiply(state, jumps[byte, self.blocks >> (8 * byte) & 255], width, taps)

        def digit(r: int) -> np.ndarray:
            words = self.zeros()
            for i in range(width):
                words ^= planes[i + r] & -(state[:, None] >> (64 - width + i) & 1)
            return words

        return digit
