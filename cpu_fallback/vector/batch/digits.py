"""Writes what both kernels for curves need: the loop over tiles, and the binary digits of a tile's random numbers.

A *cell* is the two words i and 64 + i of a block, which get their random bits together. A *tile* is four cells: their
four first words and then their four second words, 512 positions in all. Each digit of a tile is kept in the work area
as two halves, so that Philox can store several digits at once.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from stochastic.core.program.draws import lfsr
from stochastic.core.program.draws.random import Round
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Op

from ..ir import Function, Operand, Value
from ..philox import BLOCK_CELLS, KEY_WORDS, philox, store_round_keys
from ..single.lfsr import lfsr_state
from ..single.render import bits_before

TILE_CELLS = 4
TILE_WORDS = 2 * TILE_CELLS
_HALF_WORDS = 64 * TILE_CELLS
TILE_BYTES = 8 * TILE_WORDS
FIRST_DIGITS = 16  # This many are always drawn. For one threshold, one position in 65,536 needs more.
# The work area has the round keys, the digits, two tiles for tied positions, and then what its owner wants.
TIED = KEY_WORDS + 2 * _HALF_WORDS
ALL_TIED = TIED + TILE_WORDS
TILES_END = ALL_TIED + TILE_WORDS


class Tile(NamedTuple):
    block: Value
    cell: Value  # This is the first of its four cells.
    counted: Value  # This marks those of its positions that lie in the range.
    blocks_before: Value  # This many blocks of the range come before its own.


@contextmanager
def each_tile(f: Function, work: Value, key: Value, start: Value, stop: Value) -> Iterator[Tile]:
    """Makes `key` the generator's, and loops over the tiles that have positions from start to stop - 1."""
    store_round_keys(work, key)
    shift = BLOCK.bit_length() - 1
    with f.loop(start >> shift, (stop + (BLOCK - 1)) >> shift) as block, f.loop(0, BLOCK_CELLS, TILE_CELLS) as cell:
        positions = (f.lane_numbers(TILE_CELLS) + cell) * 64 + block * BLOCK
        positions = positions.followed_by(positions + BLOCK // 2)
        counted = bits_before(stop, positions) & ~bits_before(start, positions)
        with f.when(any_of(counted)):
            yield Tile(block, cell, counted, block - (start >> shift))


def mask_of(address: Value, tile: Tile) -> Value:
    """Reads a tile of a Bernoulli draw, whose words for the range are at this address. Address 0 means all ones."""
    mask = address.function.variable(-1, TILE_WORDS)
    with address.function.when(address.differs(0)):
        words = address.at(tile.blocks_before * BLOCK_WORDS + tile.cell)
        mask.set(words.load(0, TILE_CELLS).followed_by(words.load(BLOCK_CELLS, TILE_CELLS)))
    return mask.get()


def any_of(words: Value) -> Value:
    return words.differs(0).bits().differs(0)


def digit(work: Value, r: Operand) -> Value:
    """Reads digit r of the tile, which must have been drawn."""
    return Value.followed_by(*(half.load(r * TILE_CELLS, TILE_CELLS) for half in _halves(work)))


def _halves(work: Value) -> tuple[Value, Value]:
    return work.at(KEY_WORDS), work.at(KEY_WORDS + _HALF_WORDS)


class Digits:
    """Adds the functions that draw digits for one method: UNIFORM, SOBOL or LFSR."""

    # All the functions take these arguments first. `head` is the address of the draw's two words in `data`. `memo` is
    # that of two words which start as 0, and which the draw may keep from tile to tile.
    place = "work table data head memo block cell"

    def __init__(self, module: Any, method: Op) -> None:
        self._module, self._method = module, method
        self._lfsr_state = lfsr_state(module) if method == Op.LFSR else None
        self._draw_eight = self._drawer(8)
        self.settle = _settle(module, self._drawer(2))

    def draw_first(self, f: Function, place: Sequence[Value]) -> None:
        """Writes the calls that draw the first digits."""
        for first in range(0, FIRST_DIGITS, 8):
            f.call(self._draw_eight, *place, first)

    def _drawer(self, count: int) -> Function:
        """Adds the function that draws `count` digits, from number `first` on."""
        f = Function(self._module, f"draw_{count}_digits", f"{self.place} first")
        work, _, data, head, _, block, cell, first = f.arguments
        numbers = f.lane_numbers(count * TILE_CELLS)
        if self._method == Op.UNIFORM:
            rounds = (numbers >> 2) + (first + Round.UNIFORM)
            words = philox(work, head.load(), block, (numbers & 3) + cell, rounds)
            for half, some in zip(_halves(work), words, strict=True):
                half.store(first * TILE_CELLS, some)
        elif self._method == Op.SOBOL:
            entries = data.at(data.at(head.load(1)).load(2))
            with f.loop(first, first + count) as r:
                for number, half in enumerate(_halves(work)):
                    word_numbers = f.lane_numbers(TILE_CELLS) + (block * BLOCK_WORDS + cell + number * BLOCK_CELLS)
                    parity = (word_numbers & entries.load(r * 2)).intrinsic("ctpop") & 1
                    half.store(r * TILE_CELLS, -parity ^ entries.load(r * 2 + 1))
        else:
            self._register_digits(f, count)
        return f.finish()

    def _register_digits(self, f: Function, count: int) -> None:
        work, table, _, head, memo, block, cell, first = f.arguments
        assert self._lfsr_state is not None
        with f.when(memo.load(0).differs(block + 1)):  # The jump to a block is made once for all its tiles.
            memo.store(0, block + 1)
            memo.store(1, f.call(self._lfsr_state, head.load(), block, table))
        # A threshold has no digits past the register's width, so any value will do there. The last one is repeated.
        last = table.load(lfsr.Field.WIDTH) - 1
        planes = [table.at((first + i).least(last) * BLOCK_WORDS + cell + lfsr.Field.PLANES) for i in range(count)]
        sums = [(f.variable(0, TILE_CELLS), f.variable(0, TILE_CELLS)) for _ in planes]
        with f.each_bit(memo.load(1)) as term:
            for plane, pair in zip(planes, sums, strict=True):
                for number, total in enumerate(pair):
                    total.set(total.get() ^ plane.load(term * BLOCK_WORDS + number * BLOCK_CELLS, TILE_CELLS))
        for i, pair in enumerate(sums):
            for half, total in zip(_halves(work), pair, strict=True):
                half.store((first + i) * TILE_CELLS, total.get())


def _settle(module: Any, draw_two: Function) -> Function:
    """Adds the function that settles the tied positions, which are at TIED, by drawing later digits.

    It adds those that are less than the threshold to `out`, and returns how many digits are drawn by then.
    """
    f = Function(module, "settle", f"{Digits.place} out threshold drawn")
    *place, out, threshold, drawn_before = f.arguments
    work = place[0]
    tied, rest = f.variable(work.load(TIED, TILE_WORDS)), f.variable(threshold << FIRST_DIGITS)
    r, drawn = f.variable(FIRST_DIGITS), f.variable(drawn_before)
    with f.as_long_as(lambda: rest.get().differs(0) & any_of(tied.get())):
        with f.when(r.get().equals(drawn.get())):
            f.call(draw_two, *place, r.get())
            drawn.set(drawn.get() + 2)
        theirs = -(rest.get() >> 63)
        differs = digit(work, r.get()) ^ theirs
        out.store(0, out.load(0, TILE_WORDS) | (tied.get() & differs & theirs))
        tied.set(tied.get() & ~differs)
        rest.set(rest.get() << 1)
        r.set(r.get() + 1)
    return f.finish(drawn.get())
