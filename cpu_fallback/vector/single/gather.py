"""Writes vector code that lists the few positions that a shortcut can't decide, and makes every draw at only those.

shortcut.py says which positions they are: those that a *rare* draw sets, and those that are *in doubt*. `Find` lists
them and makes the sparse part of every draw. `draw_listed` then adds the other parts.

The positions are numbered as they are found, and so form a short stream of their own. A draw's bits in that stream are
its *plane*. The planes are laid out as the memory of a clocked program is, so a program reads them with LOAD.
"""

from typing import Any

from stochastic.core.program.draws.bernoulli import FIRST_SLOTS, LATER_SLOTS, Field, Method
from stochastic.core.program.draws.random import Round
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS

from ..ir import HALF, QUARTER, Function, Operand, Value
from ..philox import BLOCK_CELLS, random_block, random_cell, scratch, store_round_keys
from .bernoulli import FIELDS, with_digit
from .dense import CHOICE_SHIFT, escaped_word, placing
from .render import bits_before

# `draws` lists the draws' numbers, one for each plane. The blocks must not cross a multiple of SPAN_BLOCKS.
_COMMON = "work data key first_block draws draw_count positions planes"
FIND_ARGUMENTS = f"{_COMMON} end_block rare_count doubts room table table_size keeps"
DRAW_ARGUMENTS = f"{_COMMON} count"
SPAN_BLOCKS = 2**26  # The cells of this many blocks differ only in their low 32 bits.
CHUNK = BLOCK_CELLS  # A *chunk* is this many blocks. Their sparse draws are made together, one in each lane.
NO_ROOM = 2**62
_SHIFT = BLOCK.bit_length() - 1


def _draw(f: Function, plane: Value) -> tuple[Value, Value]:
    """Gives the identity and the record of a plane's draw."""
    _, data, _, _, draws, *_ = f.arguments
    head = data.at(draws.load(plane) * 2)
    return head.load(), data.at(head.load(1))


def _add_bits(draw_count: Value, planes: Value, plane: Value, number: Value, bits: Value) -> None:
    """ORs bits into the word of a plane that holds the gathered position with this number."""
    word = planes.at(((number >> _SHIFT) * draw_count + plane) * BLOCK_WORDS + ((number & (BLOCK - 1)) >> 6))
    word.store(0, word.load() | bits)


def _looking_up(module: Any, lists: bool) -> Function:
    """Adds the function that looks up the queued positions in the hash table, and returns the queue's new end.

    The queue follows the list, from the number `start` up to `queued`. A position that is listed already gets its bit
    in `plane`, unless that is -1, and the queue's last position takes its place. With `lists`, the other positions go
    into the table. An entry of the table is a position's number plus 1, and is stale unless it is above `earlier`.
    """
    f = Function(module, f"look_up{lists:d}", "draw_count planes positions table last earlier start queued plane")
    draw_count, planes, positions, table, last, earlier, start, queued, plane = f.arguments
    i, end = f.variable(start), f.variable(queued)
    with f.as_long_as(lambda: i.get() < end.get()):
        position = positions.load(i.get())
        # A position's low bits are random, so they serve as its hash.
        slot, is_new = f.variable(position & last), f.variable(1)

        def entry() -> Value:
            return (table + slot.get() * 4).load_half(0)

        with f.when(entry() > earlier, likely=False), f.as_long_as(lambda: (entry() > earlier) & (is_new.get() > 0)):
            number = entry() - 1
            with f.when(positions.load(number).equals(position)):
                is_new.set(0)
                end.set(end.get() - 1)
                positions.store(i.get(), positions.load(end.get()))
                with f.when(plane > -1):
                    _add_bits(draw_count, planes, plane, number, f.value(1) << (number & 63))
            slot.set((slot.get() + 1) & last)
        with f.when(is_new.get() > 0, likely=True):
            i.set(i.get() + 1)
            if lists:
                (table + slot.get() * 4).store_low(i.get(), HALF)
    return f.finish(end.get())


class Find:
    """Writes the function that lists the positions, makes the sparse part of each draw, and returns the list's length.

    It lists the ones in `doubts`, which has a block for each block of the range, and the ones of the first `rare_count`
    draws. It returns NO_ROOM if they are more than `room`.

    A hash table finds the positions of the current chunk again. It has `table_size` entries of 32 bits, which is a
    power of two. Unless `keeps` is set, each chunk's list overwrites the one before, which spares the cache.
    """

    def __init__(self, f: Function, lanes: int) -> None:
        self._f, self._lanes, self._random = f, lanes, random_block(f.module, lanes, listed=True)
        self._work, _, key, first, _, self._draw_count, positions, self._planes = f.arguments[:8]
        end, rare_count, doubts, self._room, self._table, self._size, keeps = f.arguments[8:]
        self._looking_up = [_looking_up(f.module, lists) for lists in (False, True)]
        self._count, self._cleared = f.variable(0), f.variable(0)
        self._starts = scratch(self._work, 3)  # This has the first position of each of a chunk's blocks.
        store_round_keys(self._work, key)
        self._clear(self._table, self._size >> 1)
        with f.loop(first & -CHUNK, end, CHUNK) as chunk:
            self._earlier = self._count.get()
            self._positions = positions.at(keeps.differs(0).choose(0, -self._earlier))
            self._starts.store(0, (f.lane_numbers(CHUNK) + chunk) * BLOCK)
            self._inside = bits_before(end, chunk) & ~bits_before(first, chunk)
            with f.when(doubts.differs(0)), f.each_bit(self._inside) as lane:
                self._list_ones(doubts.at((chunk + lane - first) * BLOCK_WORDS), chunk + lane)
            with f.loop(0, rare_count) as plane:
                self._sparse(chunk, plane, lists=True)
            with f.loop(rare_count, self._draw_count) as plane:
                self._sparse(chunk, plane, lists=False)
        f.finish(self._count.get())

    def _clear(self, address: Value, words: Value) -> None:
        with self._f.loop(0, words, 4 * self._lanes) as i:
            address.store(i, 0, 4 * self._lanes)

    def _make_room(self) -> None:
        """Makes sure that the list and the cleared planes have room for one more word of positions from each block."""
        f, needed = self._f, self._count.get() + FIELDS * CHUNK
        with f.when((needed > self._room) | (needed - self._earlier > self._size >> 1), likely=False):
            f.finish(NO_ROOM)
        with f.when(needed > self._cleared.get(), likely=False):
            words = self._draw_count * BLOCK_WORDS
            self._clear(self._planes.at((self._cleared.get() >> _SHIFT) * words), words)
            self._cleared.set(self._cleared.get() + BLOCK)

    def _look_up(self, queued: Value, lists: bool, plane: Operand = -1) -> None:
        """Looks up the positions that are queued after the list, up to the number `queued`."""
        f, table = self._f, (self._table, self._size - 1, self._earlier)
        arguments = self._draw_count, self._planes, self._positions, *table, self._count.get(), queued, plane
        end = f.call(self._looking_up[lists], *arguments)
        if lists:
            self._count.set(end)

    def _list_ones(self, words: Value, block: Value) -> None:
        f = self._f
        with f.loop(0, BLOCK_WORDS, 64) as half, f.each_bit(words.load(half, 64).differs(0).bits()) as i:
            self._make_room()
            queued = f.variable(self._count.get())
            with f.each_bit(words.load(half + i)) as bit:
                self._positions.store(queued.get(), block * BLOCK + (half + i) * 64 + bit)
                queued.set(queued.get() + 1)
            self._look_up(queued.get(), lists=True)

    def _sparse(self, chunk: Value, plane: Value, lists: bool) -> None:
        """Finds the positions that a sparse draw sets in a chunk. With `lists`, the new ones join the list.

        A random word holds four positions. The first such word of every block that needs it is taken, then the second,
        and so on. All four are queued, and those that aren't due are then overwritten, which takes no branch.
        """
        f, (identity, record) = self._f, _draw(self._f, plane)
        uniforms, later, counts = (scratch(self._work, number) for number in range(3))
        cells = f.constant("first_cells", range(0, CHUNK * BLOCK_CELLS, BLOCK_CELLS))
        with f.when(record.load(Field.METHOD).equals(Method.SPARSE)):
            f.call(self._random, uniforms, self._work, identity, chunk, Round.SPARSE, cells)
            next_cut, word = f.variable(record.at(Field.CUTS)), f.variable(1)  # Word 0 chose the count.
            due = f.variable(uniforms.load(0, CHUNK).below(next_cut.get().load()).bits() & self._inside)
            with f.as_long_as(lambda: due.get().differs(0)):
                number, lanes, before = word.get(), due.get(), self._count.get()
                with f.when((number & 1).equals(0)):
                    f.call(self._random, later, self._work, identity, chunk, (number >> 1) + Round.SPARSE, cells)
                cuts = []
                for _ in range(FIELDS):  # The last cut is 0.
                    next_cut.set(next_cut.get().at(next_cut.get().load().differs(0).bits()))
                    cuts.append(next_cut.get().load())
                with f.loop(0, CHUNK, 2 * self._lanes) as i:
                    own = uniforms.load(i, 2 * self._lanes)
                    counts.store(i, sum((own.below(cut).choose(1, 0) for cut in cuts[:-1]), f.value(1)))
                due.set(uniforms.load(0, CHUNK).below(cuts[-1]).bits() & lanes)
                self._make_room()
                words, queued = (number < 2).choose(uniforms, later).at((number & 1) * BLOCK_CELLS), f.variable(before)
                with f.each_bit(lanes) as lane:
                    fields = words.load_bytes(lane * 8, FIELDS, QUARTER) & (BLOCK - 1)
                    self._positions.store(queued.get(), fields | self._starts.load(lane))
                    queued.set(queued.get() + counts.load(lane))
                self._look_up(queued.get(), lists, plane)
                if lists:  # The new positions have the next numbers.
                    with f.loop(before & -64, self._count.get(), 64) as first:
                        new = bits_before(self._count.get(), first) & ~bits_before(before, first)
                        _add_bits(self._draw_count, self._planes, plane, first, new)
                word.set(number + 1)


def draw_listed(f: Function, lanes: int, by_matrices: bool) -> None:
    """Adds the dyadic and the dense part of each draw to its plane, for 64 of the `count` positions at a time."""
    work, _, key, first_block, _, draw_count, positions, planes, count = f.arguments
    listed, one_cell = random_block(f.module, lanes, listed=True), random_cell(f.module)
    place, step = placing(f.module, lanes, by_matrices), 4 * lanes
    choices, places, words, dyadic, cells, pair = (scratch(work, number) for number in range(6))
    block = first_block & -SPAN_BLOCKS
    store_round_keys(work, key)
    with f.loop(0, count, 64) as first:
        own = positions.at(first)  # Past the last position, these may be anything.
        with f.loop(0, 64, step) as i:
            found = own.load(i, step)
            cells.store(i, ((found >> _SHIFT) & (SPAN_BLOCKS - 1)) * BLOCK_CELLS + ((found >> 6) & (BLOCK_CELLS - 1)))

        def random(out: Value, identity: Value, round_: Operand) -> None:
            """Stores, for each position, the random word in which it lies."""
            f.call(listed, out, work, identity, block, round_, cells)
            with f.loop(0, 64, step) as i:
                is_first = (own.load(i, step) & (BLOCK // 2)).equals(0)
                out.store(i, is_first.choose(out.load(i, step), out.load(i + BLOCK_CELLS, step)))

        with f.loop(0, draw_count) as plane:
            identity, record = _draw(f, plane)
            digits, slots, cuts = record.load(Field.DIGITS), record.load(Field.SLOTS), record.at(Field.CUTS)
            with f.when((digits | slots).differs(0)):
                with f.loop(0, 64, step) as i:
                    dyadic.store(i, 0, step)
                with f.loop(0, digits) as digit:
                    random(places, identity, digit + Round.DYADIC)
                    with f.loop(0, 64, step) as i:
                        dyadic.store(i, with_digit(dyadic.load(i, step), places.load(i, step), record, digit))
                with f.when(slots > 0):
                    random(choices, identity, Round.PLACEMENT)
                    f.call(place, words, dyadic, choices, choices, 64, cuts, slots.least(FIRST_SLOTS))
                    round_ = f.variable(Round.PLACEMENT)
                    with f.loop(FIRST_SLOTS, slots, LATER_SLOTS) as slot:
                        round_.set(round_.get() + 1)
                        random(places, identity, round_.get())
                        f.call(
                            place, words, words, places, choices, 64, cuts.at(slot), (slots - slot).least(LATER_SLOTS)
                        )
                    with f.each_bit(((choices.load(0, 64) >> CHOICE_SHIFT) < cuts.load(slots)).bits()) as i:
                        where = work, identity, block, cells.load(i)
                        placed = escaped_word(one_cell, pair, where, (own.load(i) >> 12) & 1, cuts.at(slots + 1))
                        words.store(i, dyadic.load(i) | placed)
                result = (slots > 0).choose(words, dyadic).load(0, 64)
                bits = ((result >> (own.load(0, 64) & 63)) & 1).differs(0).bits()
                _add_bits(draw_count, planes, plane, first, bits)
