"""Writes the vector code that runs any program of failure times from its table of operations.

One operation covers a *span* of 512 positions. So looking it up costs little, and a small program's slots stay in the
first-level cache. core/program/times.py says what each operation means. The code follows
cpu_fallback/reference/times.py step by step, and that file explains the arithmetic.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

import numpy as np

from stochastic.core.program import times
from stochastic.core.program.times import STRIP, Precision, TimeOp, TimeProgram

from ..ir import DOUBLE, FLOAT, HALF, WORD, Function, Value
from ..philox import KEY_WORDS, random_block, store_round_keys
from .lanes import Array, Lanes

# KEEP writes rows of `row_length` times. RECORD uses only a histogram's first half: see `count_shift`.
ARGUMENTS = "ops op_count quorums data key start stop out row_length work"
SPAN = 2 * STRIP
_UNROLLED = 8
_PADDING = 64  # This many bytes lie between slots, so that they don't alias at 4 KiB.
# Before the slots come Philox's keys, three spans of 32-bit words and one span of 64-bit words.
_FIXED_BYTES = -(-8 * KEY_WORDS // 64) * 64 + 20 * SPAN

Number = TypeVar("Number", int, Value)


def count_shift(dropped_bits: Number) -> Number:
    """Gives the bit at which a bin's count starts in its word. Below it is the sum of the bits that were dropped."""
    return (dropped_bits >> 1) + 32


def work_words(program: TimeProgram) -> int:
    """Gives the size of a thread's work area."""
    return (_FIXED_BYTES + program.slots * _slot_bytes(program.precision)) // 8


def _slot_bytes(precision: Precision) -> int:
    return SPAN * np.dtype(precision.real).itemsize + _PADDING


def write(f: Function, vector_bits: int, precision: Precision) -> None:
    _Renderer(f, vector_bits, precision).write()


def _mirrored(x: Lanes) -> Lanes:
    bits = x.recast()
    return (bits.like(2 * times.HALF) - bits).recast()


def _fraction_of(rank: Lanes) -> Lanes:
    return (rank < 0.5).choose(rank * -1, _mirrored(rank))


def _is_near_end(words: Lanes) -> Lanes:
    return (words + times.NEAR_END).shifted_unsigned(times.NEAR_END.bit_length()).equals(0)


class _Renderer:
    def __init__(self, f: Function, vector_bits: int, precision: Precision) -> None:
        self.precision = precision
        self.real = FLOAT if precision.real is np.float32 else DOUBLE
        self.lanes = vector_bits // 8  # Four vectors of floats at once hide the latencies.
        self.random_block = random_block(f.module, vector_bits // 64)
        self.f = f
        self.ops, self.op_count, self.quorums, self.data, self.key, *rest = self.f.arguments
        self.start, self.stop, self.out, self.row_length, self.work = rest
        self.words = self.work + (_FIXED_BYTES - 20 * SPAN)
        self.octaves, self.ratios = (Array(self.words + 4 * SPAN * i, FLOAT, self.lanes) for i in (1, 2))
        self.more_words = self.words + 12 * SPAN

    def write(self) -> None:
        f = self.f
        store_round_keys(self.work, self.key)
        with f.loop(self.start & -SPAN, self.stop, SPAN) as first:
            self.first = first
            # Only the places from `low` up to `high` in this span count.
            self.low = (first < self.start).choose(self.start - first, 0)
            self.high = (self.stop - first < SPAN).choose(self.stop - first, SPAN)
            with f.each_row(self.ops, self.op_count, 6) as row:
                self._operation(*row)

    def _operation(self, code: Value, target: Value, a: Value, b: Value, c: Value, d: Value) -> None:
        result, x, y = self._slot(target), self._slot(a), self._slot(b)
        with self.f.switch(code) as case:
            with case(TimeOp.DRAW):
                self._draw(self.data.load(a), self._begin_logarithm)
                self._finish_logarithms(result, self._number(b))
            with case(TimeOp.RANK):
                self._draw(self.data.load(a), partial(self._store_rank, result))
            with case(TimeOp.HAZARD):
                with self._each_vector() as i:
                    self._begin_logarithm(i, _fraction_of(x[i].to(FLOAT)))
                self._finish_logarithms(result, self._number(b))
            with case(TimeOp.CONSTANT):
                number = self._number(b)
                with self._each_vector() as i:
                    result[i] = number
            with case(TimeOp.MIN), self._each_vector() as i:
                result[i] = x[i].minimum(y[i])
            with case(TimeOp.MAX), self._each_vector() as i:
                result[i] = x[i].maximum(y[i])
            with case(TimeOp.ADD), self._each_vector() as i:
                later = (x[i] + y[i]).maximum(self._finite_or_never(x[i].recast() + 1))
                result[i] = (y[i] > 0).choose(later, x[i])
            with case(TimeOp.MINUS), self._each_vector() as i:
                result[i] = (x[i] > y[i]).choose(x[i] - y[i], 0)
            with case(TimeOp.SCALE):
                factor = self._number(b)
                with self._each_vector() as i:
                    result[i] = x[i] * factor
            with case(TimeOp.AFTER), self._each_vector() as i:
                bits = x[i].maximum(self.precision.instant).recast()
                result[i] = self._finite_or_never(bits + Lanes(self.f, b.raw).to(bits.element))
            with case(TimeOp.SELECT):
                then, otherwise = self._slot(c), self._slot(d)
                with self._each_vector() as i:
                    result[i] = (x[i] <= y[i]).choose(then[i], otherwise[i])
            with case(TimeOp.TABLE):
                self._look_up(self._slot(target, 1), self.data.at(b), x)
            with case(TimeOp.QUORUM):
                self._quorum(target, self.quorums.at(a))
            with case(TimeOp.COUNT):
                self._count(target, a, self._number(b))
            with case(TimeOp.RECORD):
                self._record(self.out.at(target), x, self._number(b), self._number(b + 1), c)
            with case(TimeOp.KEEP):
                kept = Array(self.out, self.real)
                with self.f.loop(self.low, self.high) as i:
                    kept[target * self.row_length + self.first + i - self.start] = self._slot(a, 1)[i]

    def _each_vector(self) -> AbstractContextManager[Value]:
        return self.f.loop(0, SPAN, self.lanes)

    def _slot(self, number: Value, lanes: int | None = None) -> Array:
        return Array(self.work + _FIXED_BYTES + number * _slot_bytes(self.precision), self.real, lanes or self.lanes)

    def _number(self, index: Value) -> Lanes:
        return Array(self.data.at(index), self.real)[0]

    def _finite_or_never(self, bits: Lanes) -> Lanes:
        return bits.minimum(self.precision.bits(np.inf)).recast()

    def _fill(self, address: Value, identity: Value, round_: int) -> Array:
        """Draws a span of random words."""
        for strip in range(SPAN // STRIP):
            number = (self.first >> (STRIP.bit_length() - 1)) + strip
            self.f.call(self.random_block, address + 4 * STRIP * strip, self.work, identity, number, round_)
        return Array(address, HALF, self.lanes)

    def _store_rank(self, target: Array, i: Value, s: Lanes) -> None:
        target[i] = (s < 0).choose(s * -1, _mirrored(s)).to(self.real)

    def _begin_logarithm(self, i: Value, s: Lanes) -> None:
        """Does the first half of a logarithm. With its long chain of steps cut in two loops, more chains overlap."""
        bits = (s < 0).choose(s + 1, s).recast()
        exponent = (bits - times.ROOT_OF_HALF) >> times.MANTISSA_BITS
        x = exponent.equals(0).choose(s, (bits - (exponent << times.MANTISSA_BITS)).recast() - 1)
        self.octaves[i], self.ratios[i] = exponent.to(FLOAT), x / (x + 2)

    def _finish_logarithms(self, target: Array, scale: Lanes) -> None:
        with self._each_vector() as i:
            z = self.ratios[i]
            square = z * z
            series = ((square * times.QUINTIC + times.CUBIC) * square - 2) * z
            target[i] = (self.octaves[i] * times.MINUS_LN_2 + series).to(self.real) * scale

    def _draw(self, identity: Value, store: Callable[[Value, Lanes], None]) -> None:
        """Hands each vector of random signed fractions to `store`.

        Rarely, a fraction is so close to 0 that it needs more digits. Then all of them are handed over again.
        """
        f, words = self.f, self._fill(self.words, identity, times.FIRST_ROUND)
        # Adding NEAR_END takes exactly the words near 0 to the lowest unsigned values. The sign bit's flip lets a
        # signed minimum find them.
        lowest = f.variable(Value(f, words[0].like(0).raw))
        with self._each_vector() as i:
            lowest.set(Value(f, (words[i] + (times.NEAR_END - 2**31)).minimum(Lanes(f, lowest.get().raw)).raw))
            store(i, words[i].to(FLOAT) * 2.0**-32)
        is_near_end = Lanes(f, lowest.get().raw) < 2 * times.NEAR_END - 2**31
        with f.when(is_near_end.flags().differs(0), likely=False):
            more = self._fill(self.more_words, identity, times.SECOND_ROUND)
            with self._each_vector() as i:
                word = words[i]
                fraction = (more[i].shifted_unsigned(1) | 1).to(FLOAT) * 2.0**-31
                size = (word ^ (word >> 31)).to(FLOAT) + fraction
                finer = _is_near_end(word).choose((word < 0).choose(size * -1, size), word.to(FLOAT))
                store(i, finer * 2.0**-32)

    def _look_up(self, target: Array, table: Value, argument: Array) -> None:
        places = Array(self.words, HALF, self.lanes)
        with self._each_vector() as i:
            bits = argument[i].to(FLOAT).recast()
            places[i] = bits.maximum(times.TABLE_FIRST).minimum(times.TABLE_LAST) - times.TABLE_FIRST
        lines = Array(table.at(times.TABLE_OCTAVES), self.real)
        with self.f.loop(0, SPAN) as i:  # The positions go one by one, since gathers are no quicker than single loads.
            place = Array(self.words, HALF)[i].word()
            header = table.load(place >> times.MANTISSA_BITS)
            shift = header & 63
            piece = (header >> 8) + ((place & (2**times.MANTISSA_BITS - 1)) >> shift)
            inside = Lanes(self.f, (place - (place >> shift << shift)).raw).to(self.real)
            target[i] = lines[piece * 2] + lines[piece * 2 + 1] * inside

    def _quorum(self, target: Value, record: Value) -> None:
        """Finds the answer's bits from the top down. A bit stays if the inputs that last that long weigh enough."""
        f, lanes = self.f, self.lanes // 2
        whole = HALF if self.real == FLOAT else WORD
        found, weight = Array(self.words, whole, lanes), Array(self.more_words, WORD, lanes)
        with f.loop(0, SPAN, lanes) as i:
            found[0] = found[0].like(0)
            with f.loop(1, whole.width) as place:
                bit = f.value(1) << (f.value(whole.width - 1) - place)
                trial = found[0] | Lanes(f, bit.raw).to(whole)
                total = f.variable(0, lanes)
                with f.loop(0, record.load(0)) as vote:
                    lasts = trial <= self._slot(record.load(vote * 2 + 2), lanes)[i].recast()
                    total.set(total.get() + Value(f, lasts.raw).choose(record.load(vote * 2 + 3), 0))
                weight[0] = Lanes(f, total.get().raw)
                found[0] = (weight[0] < Array(record, WORD)[1]).choose(found[0], trial)
            self._slot(target, lanes)[i] = found[0].recast()

    def _count(self, target: Value, source: Value, limit: Lanes) -> None:
        f = self.f
        ones = f.variable(self.out.load(target))
        counted = self.high - self.low
        with f.when(counted.equals(SPAN)), self._each_vector() as i:
            ones.set(ones.get() + (self._slot(source)[i] <= limit).flags().intrinsic("ctpop"))
        with f.when(counted < SPAN, likely=False), f.loop(self.low, self.high) as i:
            ones.set(ones.get() + (self._slot(source, 1)[i] <= limit).word())
        self.out.store(target, ones.get())

    def _record(self, histogram: Value, source: Array, origin: Lanes, scale: Lanes, shift: Value) -> None:
        f, count = self.f, Lanes(self.f, shift.raw).to(HALF)
        bins, additions = Array(self.words, HALF, self.lanes), Array(self.more_words, WORD, self.lanes)
        one = Lanes(f, (f.value(1) << count_shift(shift)).raw)
        with self._each_vector() as i:
            bits = ((source[i] - origin) * scale).to(FLOAT).recast()
            bits = ((bits & (2**31 - 1)) < times.SINGLE.bits(times.LEAST_RECORDED)).choose(bits.like(0), bits)
            number = bits.shifted_unsigned(count)
            bins[i], additions[i] = number, (bits - (number << count)).to(WORD) | one

        def add(place: Value) -> None:
            cell = Array(self.words, HALF)[place].word()
            histogram.store(cell, histogram.load(cell) + self.more_words.load(place))

        counted = self.high - self.low
        with f.when(counted.equals(SPAN)), f.loop(0, SPAN, _UNROLLED) as i:
            for offset in range(_UNROLLED):
                add(i + offset)
        with f.when(counted < SPAN, likely=False), f.loop(self.low, self.high) as i:
            add(i)
