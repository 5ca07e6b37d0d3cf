"""Writes the UNIFORM draw, which compares a random number at each position with a threshold, a digit at a time.

A position is *tied* while its digits so far equal the threshold's. A block needs about 14 digits until none of its
positions is tied, but most cells of two words are decided after 8. So the function keeps a list of the cells that are
still tied, and draws further digits for those alone.
"""

from typing import Any

from stochastic.core.program.draws.random import Round

from ..ir import Function, Value
from ..philox import BLOCK_CELLS, philox, scratch

# These three were timed on the voter at q = 0.1 on Zen 5, with AVX-512 and with AVX2.
# The list is first thinned after this many digits, which 39% of the cells outlast. 6 and 10 are up to 6% slower.
_FIRST_DIGITS = 8
_LATER_DIGITS = 3  # It is thinned again after each this many digits. 2 and 5 are up to 9% slower.
_FEW_VECTORS = 3  # Up to this many vectors of cells go singly, and more go in pairs. Always singly is up to 18% slower.


class _Cells:
    """The list of cells, in the work area.

    For each of a cell's two words, it has the positions that are tied, and those that were found to be less.
    """

    def __init__(self, work: Value) -> None:
        self.numbers = scratch(work, 0)
        self.tied = [scratch(work, 1).at(half * BLOCK_CELLS) for half in (0, 1)]
        self.less = [scratch(work, 2).at(half * BLOCK_CELLS) for half in (0, 1)]


def uniform_draw(module: Any, lanes: int) -> Function:
    """Adds the function that stores in `out` the positions of `mask` whose number is below the record's threshold."""
    f = Function(module, "uniform", "out work identity block record mask")
    out, work, _, _, record, mask = f.arguments
    cells, certain, any_tied = _Cells(work), -record.load(1), f.variable(0, lanes)
    with f.loop(0, BLOCK_CELLS, lanes) as i:
        cells.numbers.store(i, f.lane_numbers(lanes) + i)
        for half in (0, 1):
            words = mask.load(i + half * BLOCK_CELLS, lanes)
            cells.tied[half].store(i, words)
            out.store(i + half * BLOCK_CELLS, words & certain)
            any_tied.set(any_tied.get() | (words & ~certain))
    count = f.variable(any_tied.get().intrinsic("vector.reduce.or").differs(0).choose(BLOCK_CELLS, 0))
    threshold, first, digits = f.variable(record.load(0)), f.variable(0), f.variable(_FIRST_DIGITS)
    with f.as_long_as(lambda: threshold.get().differs(0) & count.get().differs(0)):
        with f.either(count.get() > _FEW_VECTORS * lanes) as (many, few):
            with many:
                _compare(f, count.get(), threshold.get(), first.get(), digits.get(), 2 * lanes)
            with few:
                _compare(f, count.get(), threshold.get(), first.get(), digits.get(), lanes)
        count.set(_keep_tied(f, count.get()))
        threshold.set(threshold.get() << digits.get())
        first.set(first.get() + digits.get())
        digits.set(_LATER_DIGITS)
    return f.finish()


def _compare(f: Function, count: Value, threshold: Value, first: Value, digits: Value, step: int) -> None:
    """Compares some digits of the listed cells, from digit `first` on, with the first digits of `threshold`."""
    _, work, identity, block, _, _ = f.arguments
    cells = _Cells(work)
    with f.loop(0, count, step) as i:
        numbers = cells.numbers.load(i, step)
        tied = [f.variable(half.load(i, step)) for half in cells.tied]
        less = [f.variable(0, step) for _ in tied]
        rest, r = f.variable(threshold), f.variable(first)
        with f.as_long_as(lambda: (r.get() < first + digits) & rest.get().differs(0)):
            theirs = -(rest.get() >> 63)
            for half, digit in enumerate(philox(work, identity, block, numbers, r.get() + Round.UNIFORM)):
                less[half].set(less[half].get() | (tied[half].get() & ~digit & theirs))
                tied[half].set(tied[half].get() & ~(digit ^ theirs))
            rest.set(rest.get() << 1)
            r.set(r.get() + 1)
        for half in (0, 1):
            cells.tied[half].store(i, tied[half].get())
            cells.less[half].store(i, less[half].get())


def _keep_tied(f: Function, count: Value) -> Value:
    """Adds the positions that are less to `out`, and drops the decided cells. Gives the number of cells left."""
    out, work, *_ = f.arguments
    cells, kept = _Cells(work), f.variable(0)
    with f.loop(0, count) as i:
        number, tied = cells.numbers.load(i), [half.load(i) for half in cells.tied]
        cells.numbers.store(kept.get(), number)
        for half in (0, 1):
            word = number + half * BLOCK_CELLS
            out.store(word, out.load(word) | cells.less[half].load(i))
            cells.tied[half].store(kept.get(), tied[half])
        kept.set(kept.get() + (tied[0] | tied[1]).differs(0).bits())
    return kept.get()
