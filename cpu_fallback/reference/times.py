"""The `numpy` back end for failure times. It defines what each operation of program/times.py means."""

import numpy as np

from stochastic.core.program import times
from stochastic.core.program.backend import Backend
from stochastic.core.program.draws.random import random_pair
from stochastic.core.program.ops import Inputs
from stochastic.core.program.times import (
    STRIP,
    Precision,
    TimeKernel,
    TimeOp,
    TimeProgram,
    histogram_bins,
    whole_strips,
)

_MOST_STRIPS = 64  # in one call; the arrays of a small program then stay in the cache
_MOST_CELLS = 2**24  # in all slots together
_WORD_UNIT = np.float32(2.0**-32)


class ReferenceTimes(TimeKernel):
    def __init__(self, backend: Backend, program: TimeProgram) -> None:
        super().__init__(program)
        self.step = STRIP * min(max(_MOST_CELLS // (STRIP * program.slots), 1), _MOST_STRIPS)

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        return self._run(inputs, range(start, stop), np.zeros(self.program.outputs, np.int64))

    def values(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        out = np.empty((self.program.outputs, stop - start), self.program.precision.real)
        return self._run(inputs, range(start, stop), out)

    @np.errstate(all="ignore")
    def _run(self, inputs: Inputs, span: range, out: np.ndarray) -> np.ndarray:
        precision, real = self.program.precision, self.program.precision.real
        numbers = inputs.data.view(real).reshape(len(inputs.data), -1)[:, 0]
        slots = [np.empty(0, real)] * self.program.slots
        for code, target, a, b, c, d in self.program.ops.tolist():
            inputs.check()
            match code:
                case TimeOp.DRAW:
                    slots[target] = exponentials(inputs.key, int(inputs.data[a]), span).astype(real) * numbers[b]
                case TimeOp.RANK:
                    slots[target] = _rank_of(_fractions(inputs.key, int(inputs.data[a]), span)).astype(real)
                case TimeOp.HAZARD:
                    slots[target] = _minus_logarithm(_fraction_of(slots[a])).astype(real) * numbers[b]
                case TimeOp.CONSTANT:
                    slots[target] = np.full(len(span), numbers[b], real)
                case TimeOp.MIN:
                    slots[target] = np.minimum(slots[a], slots[b])
                case TimeOp.MAX:
                    slots[target] = np.maximum(slots[a], slots[b])
                case TimeOp.ADD:
                    later = np.maximum(slots[a] + slots[b], _stepped(slots[a], 1, precision))
                    slots[target] = np.where(slots[b] > 0, later, slots[a])
                case TimeOp.MINUS:
                    slots[target] = np.where(slots[a] <= slots[b], real(0), slots[a] - slots[b])
                case TimeOp.SCALE:
                    slots[target] = slots[a] * numbers[b]
                case TimeOp.AFTER:
                    slots[target] = _stepped(np.maximum(slots[a], real(precision.instant)), b, precision)
                case TimeOp.SELECT:
                    slots[target] = np.where(slots[a] <= slots[b], slots[c], slots[d])
                case TimeOp.TABLE:
                    slots[target] = _look_up(inputs.data[b:], slots[a])
                case TimeOp.QUORUM:
                    slots[target] = _quorum(self.program.quorums[a:], slots)
                case TimeOp.COUNT:
                    out[target] += np.count_nonzero(slots[a] <= numbers[b])
                case TimeOp.RECORD:
                    _record(out[target:], (slots[a] - numbers[b]) * numbers[b + 1], c)
                case TimeOp.KEEP:
                    out[target] = slots[a]
        return out


def _random_words(key: int, identity: int, span: range, round_: int) -> np.ndarray:
    """One 32-bit word for each position. A strip has the first words of its 64 cells and then their second words."""
    strips = whole_strips(span.start, span.stop)
    cells = np.arange(strips.start // 4, strips.stop // 4, dtype=np.uint64).reshape(-1, 64)
    words = np.stack(random_pair(key, identity, cells, round_), axis=1).astype("<u8").view("<u4").ravel()
    return words[span.start - strips.start : span.stop - strips.start]


def exponentials(key: int, identity: int, span: range) -> np.ndarray:
    """-ln V for a uniform V, in single precision."""
    return _minus_logarithm(_fractions(key, identity, span))


def _fractions(key: int, identity: int, span: range) -> np.ndarray:
    """The words as signed fractions s, which are V where positive and V - 1 where negative: both ends keep digits."""
    words = _random_words(key, identity, span, times.FIRST_ROUND).view("<i4")
    s = words.astype(np.float32) * _WORD_UNIT
    near_end = (words >= -times.NEAR_END) & (words < times.NEAR_END)
    if near_end.any():
        more = _random_words(key, identity, span, times.SECOND_ROUND) >> 1 | 1
        whole = np.where(words < 0, ~words, words).astype(np.float32)
        size = (whole + more.astype(np.float32) * np.float32(2.0**-31)) * _WORD_UNIT
        s = np.where(near_end, np.where(words < 0, -size, size), s)
    return s


def _rank_of(s: np.ndarray) -> np.ndarray:
    """-ln V rises as s goes from 0 to -1/2, and on as it goes from 1/2 to 0. So the second half is mirrored at 1/2."""
    return np.where(s < 0, -s, (2 * times.HALF - s.view(np.int32)).view(np.float32))


def _fraction_of(rank: np.ndarray) -> np.ndarray:
    rank = rank.astype(np.float32)
    return np.where(rank < 0.5, -rank, (2 * times.HALF - rank.view(np.int32)).view(np.float32))


def _minus_logarithm(s: np.ndarray) -> np.ndarray:
    # V = 2^exponent (1 + x), with 1 + x from 1 / sqrt(2) to sqrt(2).
    bits = np.where(s < 0, s + np.float32(1), s).view(np.int32)
    exponent = (bits - times.ROOT_OF_HALF) >> times.MANTISSA_BITS
    x = np.where(exponent == 0, s, (bits - (exponent << times.MANTISSA_BITS)).view(np.float32) - np.float32(1))
    z = x / (x + np.float32(2))
    square = z * z
    series = ((square * times.QUINTIC + times.CUBIC) * square - np.float32(2)) * z
    return exponent.astype(np.float32) * times.MINUS_LN_2 + series


def _stepped(time: np.ndarray, steps: int, precision: Precision) -> np.ndarray:
    return np.minimum(time.view(precision.whole) + steps, precision.bits(np.inf)).view(precision.real)


def _look_up(table: np.ndarray, argument: np.ndarray) -> np.ndarray:
    """program/time_tables.py describes a table."""
    bits = argument.astype(np.float32).view(np.int32)
    place = np.clip(bits, times.TABLE_FIRST, times.TABLE_LAST).astype(np.int64) - times.TABLE_FIRST
    header = table[place >> times.MANTISSA_BITS].astype(np.int64)
    shift = header & 255
    piece = (header >> 8) + (place % (1 << times.MANTISSA_BITS) >> shift)
    lines = table[times.TABLE_OCTAVES :].view(argument.dtype)
    return lines[2 * piece] + lines[2 * piece + 1] * (place % (1 << shift)).astype(argument.dtype)


def _quorum(record: np.ndarray, slots: list[np.ndarray]) -> np.ndarray:
    count, needed = record[:2].tolist()
    numbers, weights = record[2 : 2 + 2 * count].reshape(count, 2).T
    inputs = np.stack([slots[number] for number in numbers], axis=1)
    latest_first = np.argsort(-inputs, axis=1)
    too_few = np.count_nonzero(np.cumsum(weights[latest_first], axis=1) < needed, axis=1)
    positions = np.arange(len(inputs))
    return inputs[positions, latest_first[positions, too_few]]


def _record(out: np.ndarray, values: np.ndarray, shift: int) -> None:
    values = values.astype(np.float32)
    bits = np.where(np.abs(values) < times.LEAST_RECORDED, 0, values.view(np.uint32)).astype(np.int64)
    np.add.at(out, bits >> shift, 1)
    np.add.at(out, histogram_bins(shift) + (bits >> shift), bits % (1 << shift))
