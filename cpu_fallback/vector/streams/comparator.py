"""LLVM source of the comparator that draws an array of streams.

A number is compared with its threshold from the first binary digit on, for the 64 positions of a word at once, until
none is tied. That takes about 2 + log2(positions compared together) digits. The kernels have one signature:
one for random sources, one for Sobol and LFSR sources, and one for a source of any kind that many rows share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_

from stochastic.program.ops import BLOCK_WORDS
from stochastic.program.random import Round
from stochastic.program.streams import DIGITS, QUAD, Kind, sfc64

from ..ir import Function, Value
from ..philox import KEY_WORDS, philox, store_round_keys
from .lanes import joined, transposed

ARGUMENTS = "out rows words thresholds records stride key identity lfsr_planes digits depth work"
MOST_DEPTH = 11  # digits that a shared source's table covers; it then fits in the second-level cache
_MOST_LANES = 8
_QUAD_BITS = QUAD.bit_length() - 1
_UNTESTED_DIGITS = 5  # after the table's; they settle all but one tie in 32
_DIGIT_WORDS = _MOST_LANES + 2 * QUAD  # room for the whole quads that a vector of words lies in
WORK_WORDS = KEY_WORDS + 64 * _DIGIT_WORDS + (2**MOST_DEPTH + 2) * (_MOST_LANES + 1)


class _Generator:
    """The SFC64 generator of one quad of one element, or of one in each lane."""

    def __init__(self, work: Value, identity: Value, element: Value) -> None:
        f = work.function
        seeds = [word for i in range(2) for word in philox(work, identity, f.value(0), element, Round.UNIFORM + i)]
        self._state = [f.variable(seed) for seed in seeds]

    def next_word(self) -> Value:
        word, state = sfc64(*(variable.get() for variable in self._state))
        for variable, value in zip(self._state, state, strict=True):
            variable.set(value)
        return word


@dataclass(frozen=True)
class _Linear:
    """A Sobol or LFSR source, whose digits can be had in any order."""

    kind: Kind
    record: Value
    lfsr_planes: Value

    def digit(self, word: Value, r: Value) -> Value:
        """Digit r of the numbers in one word."""
        if self.kind == Kind.SOBOL:
            parity = (word & self.record.load(r * 2)).intrinsic("ctpop") & 1
            return ~(self.record.load(r * 2 + 1) ^ -parity)
        f = word.function
        planes = self.lfsr_planes.at(r * BLOCK_WORDS + (word & (BLOCK_WORDS - 1)))
        digit = f.variable(-1)
        with f.each_bit(self.record.load(word >> (BLOCK_WORDS.bit_length() - 1))) as term:
            digit.set(digit.get() ^ planes.load(term * BLOCK_WORDS))
        return digit.get()


def _any(condition: Value) -> Value:
    return condition.bits().differs(0) if condition.lanes > 1 else condition


def _next_digit(less: Value, tied: Value, rest: Value, digit: Value) -> tuple[Value, Value]:
    """The positions that are below the threshold, and those still tied, after the digit at the top of `rest`."""
    theirs = -(rest >> 63)
    settled = tied & (digit ^ theirs)
    return less | (settled & theirs), tied ^ settled


def _compare(less: Value, tied: Value, rest: Value, first: Value, digit: Callable[[Value], Value]) -> Value:
    """Goes on with a comparison from digit `first`. `rest` has the threshold's further digits in its top bits."""
    f = less.function
    found, open_, left, r = f.variable(less), f.variable(tied), f.variable(rest), f.variable(first)
    with f.as_long_as(lambda: left.get().differs(0) & _any(open_.get().differs(0))):
        now_less, still_tied = _next_digit(found.get(), open_.get(), left.get(), digit(r.get()))
        found.set(now_less)
        open_.set(still_tied)
        left.set(left.get() << 1)
        r.set(r.get() + 1)
    return found.get()


def by_word(f: Function, kind: Kind) -> None:
    """One word at a time. Sobol and LFSR digits come from tables, which vectors could only gather slowly."""
    out, rows, words, thresholds, records, stride, _, _, lfsr_planes, *_ = f.arguments
    with f.loop(0, rows) as row, f.loop(0, words) as word:
        threshold = thresholds.load(row)
        source = _Linear(kind, records.at(row * stride), lfsr_planes)
        always = -(threshold >> DIGITS)
        less = _compare(always, ~always, threshold << (64 - DIGITS), f.value(0), partial(source.digit, word))
        out.store(row * words + word, less)


def by_quad(f: Function, lanes: int) -> None:
    """Random sources. The lanes take the quads of all rows in turn, so rows of any length fill them."""
    out, rows, words, thresholds, records, stride, key, identity, _, _, _, work = f.arguments
    store_round_keys(work, key)
    end, spare = rows * words, work.at(KEY_WORDS)
    row, word = f.variable(0), f.variable(0)
    with f.as_long_as(lambda: row.get() < rows):
        places, quads, elements, limits = [], [], [], []
        for _ in range(lanes):
            places.append(row.get() * words + word.get())
            source = (row.get() < rows).choose(row.get(), 0)  # lanes past the end are not stored
            quads.append(word.get() >> _QUAD_BITS)
            elements.append(records.load(source * stride))
            limits.append(thresholds.load(source))
            goes_on = word.get() + QUAD < words
            row.set(goes_on.choose(row.get(), row.get() + 1))
            word.set(goes_on.choose(word.get() + QUAD, 0))
        made = transposed(_compare_quads(_Generator(work, identity + joined(quads), joined(elements)), joined(limits)))

        # A row's last quad may run into the next row, which is stored after it, but not past the array's end.
        with f.either(places[-1] + QUAD > end) as (is_at_end, has_room):
            with has_room:
                for place, quad in zip(places, made, strict=True):
                    out.store(place, quad)
            with is_at_end:
                for place, quad in zip(places, made, strict=True):
                    spare.store(0, quad)
                    with f.loop(place, (place + QUAD > end).choose(end, place + QUAD)) as i:
                        out.store(i, spare.load(i - place))


def _compare_quads(generator: _Generator, threshold: Value) -> list[Value]:
    """Each of the words of a vector of quads."""
    f = threshold.function
    always = -(threshold >> DIGITS)
    less, tied = [f.variable(always) for _ in range(QUAD)], [f.variable(~always) for _ in range(QUAD)]
    rest = f.variable(threshold << (64 - DIGITS))
    with f.as_long_as(lambda: _any(rest.get().differs(0) & reduce(or_, (x.get() for x in tied)).differs(0))):
        for found, open_ in zip(less, tied, strict=True):
            now_less, still_tied = _next_digit(found.get(), open_.get(), rest.get(), generator.next_word())
            found.set(now_less)
            open_.set(still_tied)
        rest.set(rest.get() << 1)
    return [variable.get() for variable in less]


def by_table(f: Function, kind: Kind, lanes: int) -> None:
    """One source for all rows, `lanes` words at a time.

    Its digits are drawn once. Row v of a table has the positions whose first `depth` digits make less than v, so a
    threshold's first digits cost one look-up, and rows v and v + 1 differ at the few positions that are still tied.
    """
    out, rows, words, thresholds, records, _, key, identity, lfsr_planes, digit_count, depth, work = f.arguments
    store_round_keys(work, key)
    source = _Linear(kind, records, lfsr_planes)
    digits = work.at(KEY_WORDS)
    table = digits.at(64 * _DIGIT_WORDS)
    size, unused = f.value(1) << depth, f.value(DIGITS) - depth
    has_tied = table.at((size + 2) * lanes)  # a byte for each row of the table

    def digit(first: Value, r: Value) -> Value:
        return digits.load(r * _DIGIT_WORDS + (first & (QUAD - 1)), lanes)

    with f.loop(0, words, lanes) as start:
        first = (start + lanes > words).choose(words - lanes, start)  # the last vector overlaps the one before
        with f.loop(first & -QUAD, first + lanes, QUAD) as word:
            column = digits.at(word - (first & -QUAD))
            if kind == Kind.RANDOM:
                generator = _Generator(work, identity + (word >> _QUAD_BITS), records.load())
            with f.loop(0, digit_count) as r:
                for j in range(QUAD):
                    made = generator.next_word() if kind == Kind.RANDOM else source.digit(word + j, r)
                    column.store(r * _DIGIT_WORDS + j, made)

        table.store(0, 0, lanes)
        table.store(size * lanes, -1, lanes)
        table.store((size + 1) * lanes, -1, lanes)
        with f.loop(0, depth) as r, f.loop(0, f.value(1) << r) as i:
            gap = (size >> r) * lanes
            low, high = table.load(i * gap, lanes), table.load((i + 1) * gap, lanes)
            table.store(i * gap + (gap >> 1), low | (high & ~digit(first, r)))

        with f.loop(0, size + 1) as entry:
            differences = table.load(entry * lanes, lanes) ^ table.load((entry + 1) * lanes, lanes)
            (has_tied + entry).store_byte(_any(differences.differs(0)).bits())

        # Ties are noted without a branch and settled afterwards, since the processor can't foresee them.
        with f.loop(0, rows, 64) as first_row:
            has_ties = f.variable(0)
            with f.loop(first_row, (first_row + 64 < rows).choose(first_row + 64, rows)) as row:
                entry = thresholds.load(row) >> unused
                out.store(row * words + first, table.load(entry * lanes, lanes))
                has_ties.set(has_ties.get() | (has_tied.load_bytes(entry) << (row & 63)))
            with f.each_bit(has_ties.get()) as i:
                threshold = thresholds.load(first_row + i)
                entry, rest = table.at((threshold >> unused) * lanes), threshold << (depth + (64 - DIGITS))
                less = entry.load(0, lanes)
                tied = entry.load(lanes, lanes) ^ less
                for k in range(_UNTESTED_DIGITS):
                    less, tied = _next_digit(less, tied, rest << k, digit(first, depth + k))
                less = _compare(less, tied, rest << _UNTESTED_DIGITS, depth + _UNTESTED_DIGITS, partial(digit, first))
                out.store((first_row + i) * words + first, less)
