"""Writes the comparator that draws an array of streams, and the code that stores its random numbers' own digits.

A stream is 1 where its source's number is below its threshold. The two are compared from the first binary digit on, for
the 64 positions of a word at once. A position is *tied* while its digits so far are equal, and the comparison ends when
none is. That takes about 2 + log2(n) digits, where n positions are compared together.

digits.py makes the numbers, a *quad* of four words at a time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from operator import or_

from stochastic.core.program.streams import DIGITS, QUAD, Kind

from ..ir import Function, Value
from . import digits
from .digits import MOST_LANES, Digits
from .lanes import any_lane, joined, transposed

DIGIT_ARGUMENTS = f"{digits.ARGUMENTS} out words each"  # `each` counts the thresholds, or the digits, of one source.
ARGUMENTS = f"{DIGIT_ARGUMENTS} thresholds places"
TABLE_ARGUMENTS = f"{DIGIT_ARGUMENTS} thresholds depth"
MOST_DEPTH = 11  # A shared source's table covers this many digits, and fits the second-level cache.
_QUAD_BITS = QUAD.bit_length() - 1
_UNTESTED_DIGITS = 5  # This many digits after the table's need no test. They settle all but one tie in 32.
_DIGIT_WORDS = QUAD * MOST_LANES  # This many words of each digit are kept.
WORK_WORDS = digits.WORK_WORDS + 64 * _DIGIT_WORDS + (2**MOST_DEPTH + 2) * (MOST_LANES + 1)


def _next_digit(less: Value, tied: Value, rest: Value, digit: Value) -> tuple[Value, Value]:
    """Goes on with the threshold's digit at the top of `rest`. It gives `less`, and the positions that are still tied.

    A number is below the threshold if it has a 0 where the two first differ. So `less` takes the complement of each
    digit for as long as a position is tied, and means something only once the tie has ended.
    """
    theirs = digit.function.value(-(rest >> 63), digit.lanes)
    less = tied.combined(lambda tied, less, digit: (tied & ~digit) | (less & ~tied), less, digit)
    return less, tied.combined(lambda tied, digit, theirs: tied & ~(digit ^ theirs), digit, theirs)


def _compare(
    less: list[Value], tied: list[Value], rest: Value, first: Value, digit: Callable[[Value], list[Value]]
) -> list[Value]:
    """Goes on with a comparison from digit `first`. `rest` has the threshold's further digits in its top bits."""
    f = rest.function
    found, open_ = [f.variable(x) for x in less], [f.variable(x) for x in tied]
    left, r = f.variable(rest), f.variable(first)

    def goes_on() -> Value:
        return any_lane(left.get().differs(0).choose(reduce(or_, (x.get() for x in open_)), 0).differs(0))

    with f.as_long_as(goes_on):
        for below, equal, word in zip(found, open_, digit(r.get()), strict=True):
            now_less, still_tied = _next_digit(below.get(), equal.get(), left.get(), word)
            below.set(now_less)
            equal.set(still_tied)
        left.set(left.get() << 1)
        r.set(r.get() + 1)
    return [below.get() & ~equal.get() for below, equal in zip(found, open_, strict=True)]


@contextmanager
def _each_quad(numbers: Digits) -> Iterator[tuple[list[Value], list[Value]]]:
    """Loops over the quads of all sources, and starts their numbers. It gives each lane's source and first word."""
    f = numbers.f
    records, count, *_, first_quad, _, _, words, _ = f.arguments[: len(DIGIT_ARGUMENTS.split())]
    with (_across_sources if numbers.are_neighbours else _along_rows)(f, numbers.lanes, count, words) as (
        sources,
        firsts,
    ):
        numbers.start(
            [records.at(i * numbers.stride) for i in sources], [first_quad + (i >> _QUAD_BITS) for i in firsts]
        )
        yield sources, firsts


@contextmanager
def _across_sources(f: Function, lanes: int, count: Value, words: Value) -> Iterator[tuple[list[Value], list[Value]]]:
    """Loops with neighbouring sources in the lanes, all at one quad. Their records load as whole vectors."""
    with f.loop(0, count, lanes) as start, f.loop(0, words, QUAD) as word:
        first = start.least(count - lanes)  # The last vector overlaps the one before.
        yield [first + lane for lane in range(lanes)], [word] * lanes


@contextmanager
def _along_rows(f: Function, lanes: int, count: Value, words: Value) -> Iterator[tuple[list[Value], list[Value]]]:
    """Loops with lanes that go along one row and on into the next, so that even a single source fills them."""
    source, word = f.variable(0), f.variable(0)
    with f.as_long_as(lambda: source.get() < count):
        sources, firsts = [], []
        for _ in range(lanes):
            sources.append(source.get().least(count - 1))  # Spare lanes repeat the last source.
            firsts.append(word.get())
            goes_on = word.get() + QUAD < words
            source.set(goes_on.choose(source.get(), source.get() + 1))
            word.set(goes_on.choose(word.get() + QUAD, 0))
        yield sources, firsts


def _store(out: Value, words: Value, rows: list[Value], firsts: list[Value], made: list[Value], is_cut: bool) -> None:
    """Stores each lane's quad in its row. Where rows end within a quad, the last word is written over those past it."""
    for row, first, quad in zip(rows, firsts, transposed(made), strict=True):
        if not is_cut:
            out.store(row * words + first, quad)
            continue
        for j in reversed(range(QUAD)):
            out.store(row * words + (first + j).least(words - 1), quad.every(QUAD, j))


def own_digits(f: Function, kind: Kind, lanes: int, is_cut: bool, has_many_sources: bool) -> None:
    _, count, *_, out, words, each = f.arguments
    numbers = digits.BY_KIND[kind](f, lanes, has_many_sources)
    with _each_quad(numbers) as (sources, firsts), f.loop(0, each) as r:
        _store(out.at((each - 1 - r) * count * words), words, sources, firsts, numbers.digit(r), is_cut)


def by_quad(f: Function, kind: Kind, lanes: int, is_cut: bool, has_many_sources: bool, has_places: bool) -> None:
    """Writes the comparator for many sources, with one quad in each lane.

    With places, a source has several thresholds, and the digits that one of them needed are kept for the next.
    """
    *_, work, out, words, each, thresholds, places = f.arguments
    numbers, kept = digits.BY_KIND[kind](f, lanes, has_many_sources), work.at(digits.WORK_WORDS)

    def kept_digit(r: Value) -> list[Value]:
        with f.when(r.equals(drawn.get())):
            for j, word in enumerate(numbers.digit(r)):
                kept.store(r * _DIGIT_WORDS + j * lanes, word)
            drawn.set(r + 1)
        return [kept.load(r * _DIGIT_WORDS + j * lanes, lanes) for j in range(QUAD)]

    def compare(threshold: Value, rows: list[Value], digit: Callable[[Value], list[Value]]) -> None:
        always = -(threshold >> DIGITS)
        made = _compare([always] * QUAD, [~always] * QUAD, threshold << (64 - DIGITS), f.value(0), digit)
        _store(out, words, rows, firsts, made, is_cut)

    with _each_quad(numbers) as (sources, firsts):
        if has_places:
            drawn = f.variable(0)
            with f.loop(0, each) as i:
                entries = [source * each + i for source in sources]
                threshold = joined([thresholds.load(entry) for entry in entries])
                compare(threshold, [places.load(entry) for entry in entries], kept_digit)
        else:
            compare(numbers.loaded([thresholds.at(source) for source in sources]), sources, numbers.digit)


def by_table(f: Function, kind: Kind, quads: int, lanes: int) -> None:
    """Writes the comparator for rows that all share one source. It works on `lanes` words at a time.

    The source's digits are drawn once, for so many `quads` together.

    Row v of a table has the positions whose first `depth` digits make less than v, so a threshold's first digits cost
    one look-up, and rows v and v + 1 differ at the few positions that are still tied.
    """
    record, *_, digit_count, first_quad, work, out, words, rows, thresholds, depth = f.arguments
    numbers, kept = digits.BY_KIND[kind](f, quads), work.at(digits.WORK_WORDS)
    table = kept.at(64 * _DIGIT_WORDS)
    size, unused = f.value(1) << depth, f.value(DIGITS) - depth
    has_tied = table.at((size + 2) * lanes)  # This has a byte for each row of the table.
    kept_from = f.variable(-_DIGIT_WORDS)

    def digit(first: Value, r: Value) -> list[Value]:
        return [kept.load(r * _DIGIT_WORDS + first - kept_from.get(), lanes)]

    with f.loop(0, words, lanes) as start:
        first = start.least(words - lanes)  # The last vector overlaps the one before.
        with f.when(first + lanes > kept_from.get() + QUAD * quads):
            kept_from.set(first & -QUAD)
            numbers.start([record] * quads, [first_quad + (first >> _QUAD_BITS) + i for i in range(quads)])
            with f.loop(0, digit_count) as r:
                kept.store(r * _DIGIT_WORDS, joined(transposed(numbers.digit(r))))

        table.store(0, 0, lanes)
        table.store(size * lanes, -1, lanes)
        table.store((size + 1) * lanes, -1, lanes)
        with f.loop(0, depth) as r, f.loop(0, f.value(1) << r) as i:
            gap = (size >> r) * lanes
            low, high = table.load(i * gap, lanes), table.load((i + 1) * gap, lanes)
            table.store(i * gap + (gap >> 1), low | (high & ~digit(first, r)[0]))

        with f.loop(0, size + 1) as entry:
            differences = table.load(entry * lanes, lanes) ^ table.load((entry + 1) * lanes, lanes)
            (has_tied + entry).store_low(any_lane(differences.differs(0)).bits())

        # Ties are noted without a branch and settled afterwards, since the processor can't foresee them.
        with f.loop(0, rows, 64) as first_row:
            has_ties = f.variable(0)
            with f.loop(first_row, (first_row + 64).least(rows)) as row:
                entry = thresholds.load(row) >> unused
                out.store(row * words + first, table.load(entry * lanes, lanes))
                has_ties.set(has_ties.get() | (has_tied.load_bytes(entry) << (row & 63)))
            with f.each_bit(has_ties.get()) as i:
                threshold = thresholds.load(first_row + i)
                entry, rest = table.at((threshold >> unused) * lanes), threshold << (depth + (64 - DIGITS))
                less = entry.load(0, lanes)
                tied = entry.load(lanes, lanes) ^ less
                for k in range(_UNTESTED_DIGITS):
                    less, tied = _next_digit(less, tied, rest << k, *digit(first, depth + k))
                rest, r = rest << _UNTESTED_DIGITS, depth + _UNTESTED_DIGITS
                (less,) = _compare([less], [tied], rest, r, partial(digit, first))
                out.store((first_row + i) * words + first, less)
