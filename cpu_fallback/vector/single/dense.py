"""Writes the dense part of a Bernoulli draw as vector code. It sets a few bits at random places in every word.

Each word has a random 16-bit *choice*, which decides how many bits it gets. It also has some *slots*, each with a
random 6-bit place. Slot k sets its bit if the choice is below *cut* k. The cuts fall, so later slots are used by ever
fewer words. A word whose choice is below the last cut *escapes*, and its bits are made by slower code.

The first round of random words gives the choice and eight places, and each later round gives ten places. Where few
words need a round, they are listed, and only they get its random words. docs/stream-definition.md defines the bits.

Slots are placed one by one here. matrices.py and halves.py have quicker ways for some x86 processors.
"""

from enum import IntEnum
from typing import Any

from stochastic.core.program.draws.bernoulli import FIRST_SLOTS, LATER_SLOTS, Field
from stochastic.core.program.draws.random import Round
from stochastic.core.program.ops import BLOCK_WORDS

from ..ir import Function, Operand, Value
from ..philox import BLOCK_CELLS, philox, scratch
from . import halves, matrices

CHOICE_SHIFT = 48
# A round is listed if its first cut is below this, so that under 3 in 7 words use it. A listed word costs more than a
# whole cell's Philox call. On the voter at q = 0.08 to 0.2 on Zen 5, half and 1.5 times this value are as quick. Never
# listing is up to 24% slower, and always listing 44%.
_LIST_BELOW = 28_000
_EACH_BYTE = 0x0101010101010101
# For each byte, this has the indices of its ones, as the low bytes of a word.
_ONES_OF_BYTE = [int.from_bytes(bytes(i for i in range(8) if byte >> i & 1), "little") for byte in range(256)]


class _Scratch(IntEnum):
    """The numbers of the scratch blocks, by what each holds."""

    CHOICES = 0  # This has the random words of the first round.
    PLACES = 1  # This has those of a later round.
    LIST = 2  # This has the number of each listed word, as a byte.
    LISTED_CHOICES = 3
    LISTED_BITS = 4
    BASE = 5  # This has a copy of the base, for the words that escape.


def empty_block(f: Function) -> Value:
    """Gives the address of a block of zeros."""
    return f.constant("empty_block", [0] * BLOCK_WORDS)


class DenseDraw:
    """Adds `function` to a module. It sets the block `out` to the block `base` OR the placed bits."""

    def __init__(self, module: Any, lanes: int, by_matrices: bool, random: Function, random_cell: Function) -> None:
        self._module, self._random, self._random_cell = module, random, random_cell
        self._step = 2 * lanes  # One turn of a loop takes this many words.
        self._place = placing(module, lanes, by_matrices)
        self._list = self._listing()
        self.function = self._all_rounds(self._listed_round(), self._escapes())

    def _all_rounds(self, listed_round: Function, escapes: Function) -> Function:
        f = Function(self._module, "place_in_words", "out base work identity block record")
        out, base, work, identity, block, record = f.arguments
        slots, cuts = record.load(Field.SLOTS), record.at(Field.CUTS)
        choices, places = scratch(work, _Scratch.CHOICES), scratch(work, _Scratch.PLACES)
        f.call(self._random, choices, work, identity, block, Round.PLACEMENT)
        any_escapes = self._any_below(f, choices, cuts.load(slots))
        with f.when(any_escapes, likely=False), f.loop(0, BLOCK_WORDS, self._step) as i:
            scratch(work, _Scratch.BASE).store(i, base.load(i, self._step))  # `out` may be the base itself.

        listed = f.variable(0)

        def list_if_few(first_slot: Operand) -> None:
            with f.when(slots > first_slot), f.when(cuts.load(first_slot) < _LIST_BELOW):
                listed.set(f.call(self._list, work, cuts.load(first_slot)))

        list_if_few(FIRST_SLOTS)  # This comes early, so that the list is ready by the time it is read.
        f.call(self._place, out, base, choices, choices, BLOCK_WORDS, cuts, slots.least(FIRST_SLOTS))
        round_ = f.variable(Round.PLACEMENT)
        with f.loop(FIRST_SLOTS, slots, LATER_SLOTS) as first:
            round_.set(round_.get() + 1)
            draw, own_slots = (work, identity, block, round_.get()), (slots - first).least(LATER_SLOTS)
            with f.either(cuts.load(first) < _LIST_BELOW) as (few_words, most_words):
                with few_words:
                    f.call(listed_round, out, *draw, cuts.at(first), own_slots, listed.get())
                with most_words:
                    f.call(self._random, places, *draw)
                    f.call(self._place, out, out, places, choices, BLOCK_WORDS, cuts.at(first), own_slots)
            list_if_few(first + LATER_SLOTS)
        with f.when(any_escapes, likely=False):
            f.call(escapes, out, work, identity, block, cuts.at(slots))
        return f.finish()

    def _any_below(self, f: Function, choices: Value, cut: Value) -> Value:
        least = choices.load(0, self._step)
        for i in range(self._step, BLOCK_WORDS, self._step):
            least = least.least_halves(choices.load(i, self._step))
        return ((least >> CHOICE_SHIFT) < cut).bits().differs(0)

    def _listing(self) -> Function:
        """Adds the function that lists the words whose choice is below a cut, and returns how many there are.

        Word 0 fills up the list to a whole step, since placing a word's bits twice does no harm.
        """
        f = Function(self._module, "list_words", "work cut")
        work, cut = f.arguments
        choices, listed = scratch(work, _Scratch.CHOICES), scratch(work, _Scratch.LIST)
        ones_of_byte, count = f.constant("ones_of_byte", _ONES_OF_BYTE), f.variable(0)
        with f.loop(0, BLOCK_WORDS, 32) as first:
            for offset in range(0, 32, 8):
                i = first + offset
                below = ((choices.load(i, 8) >> CHOICE_SHIFT) < cut).bits()
                listed.store_bytes(count.get(), ones_of_byte.load(below) + i * _EACH_BYTE)
                count.set(count.get() + below.intrinsic("ctpop"))
        for offset in range(0, self._step, 8):
            listed.store_bytes(count.get() + offset, f.value(0))
        return f.finish(count.get())

    def _listed_round(self) -> Function:
        """Adds the function that makes a later round for only the `count` listed words."""
        f = Function(self._module, "place_in_listed_words", "out work identity block round cuts slots count")
        out, work, identity, block, round_, cuts, slots, count = f.arguments
        choices, places, listed, listed_choices, bits, _ = (scratch(work, number) for number in _Scratch)
        step = self._step
        with f.loop(0, count, step) as i:
            numbers, chosen = listed + i, listed_choices.at(i)
            for j in range(step):
                chosen.store(j, choices.load(numbers.load_bytes(j)))
            words = listed.load_bytes(i, step)
            pairs = philox(work, identity, block, words & (BLOCK_CELLS - 1), round_)
            places.store(i, (words < BLOCK_CELLS).choose(*pairs))
        f.call(self._place, bits, empty_block(f), places, listed_choices, count, cuts, slots)
        with f.loop(0, count, step) as i:
            numbers, found = listed + i, bits.at(i)
            for j in range(step):
                word = out.at(numbers.load_bytes(j))
                word.store(0, word.load() | found.load(j))
        return f.finish()

    def _escapes(self) -> Function:
        """Adds the function that makes anew the words whose choice is below the last cut."""
        f = Function(self._module, "escapes", "out work identity block last_cut")
        out, work, identity, block, last_cut = f.arguments
        pair, listed, base = (scratch(work, number) for number in (_Scratch.PLACES, _Scratch.LIST, _Scratch.BASE))
        with f.loop(0, f.call(self._list, work, last_cut.load())) as i:
            word = listed.load_bytes(i)
            cell = work, identity, block, word & (BLOCK_CELLS - 1)
            out.store(word, base.load(word) | escaped_word(self._random_cell, pair, cell, word >> 6, last_cut.at(1)))
        return f.finish()


def escaped_word(random_cell: Function, pair: Value, cell: tuple[Value, ...], half: Value, thresholds: Value) -> Value:
    """Writes code for the placed bits of a word that escapes.

    `half` is 0 for the first word of the cell, and 1 for the second. `pair` is scratch memory.
    """
    f = pair.function

    def random(round_: Operand) -> Value:
        f.call(random_cell, pair, *cell, round_)
        return pair.load(half)

    uniform, count = random(Round.ESCAPE), f.variable(0)
    with f.as_long_as(lambda: uniform.below(thresholds.load(count.get()))):
        count.set(count.get() + 1)
    placed, round_ = f.variable(0), f.variable(Round.ESCAPE)
    with f.loop(0, count.get(), LATER_SLOTS) as first:
        round_.set(round_.get() + 1)
        places = random(round_.get())
        for k in range(LATER_SLOTS):
            placed.set(placed.get() | ((first + k < count.get()).bits() << ((places >> 6 * k) & 63)))
    return placed.get()


def placing(module: Any, lanes: int, by_matrices: bool) -> Function:
    """Adds the function that places one round's slots in the first `words` words, rounded up to a whole step."""
    f = Function(module, "place", "out base places choices words cuts slots")
    out, base, places, choices, words, cuts, slots = f.arguments
    step, first_slot = 2 * lanes, 0
    if lanes == 4:  # This is AVX2.
        with f.loop(0, words, step) as i:
            bits = halves.placed_by_halves(f, places.load(i, step), choices.load(i, step), cuts, slots)
            out.store(i, base.load(i, step) | bits)
        return f.finish()
    if by_matrices:
        with f.either(slots > matrices.SLOTS // 2) as branches:
            for branch, paired in zip(branches, (False, True), strict=True):
                with branch:
                    placer = matrices.Matrices(f, cuts, slots, paired)
                    with f.loop(0, words, step) as i:
                        bits = placer.placed(places.load(i, step), choices.load(i, step))
                        out.store(i, base.load(i, step) | bits)
        base, first_slot = out, matrices.SLOTS
    with f.when(slots > first_slot), f.loop(0, words, step) as i:
        choice = choices.load(i, step) >> CHOICE_SHIFT
        placed = f.variable(base.load(i, step))
        fields = f.variable(places.load(i, step) >> 6 * first_slot)
        # Slots go in twos. The one past the last has the cut of the escapes, whose words are made anew anyway.
        with f.loop(first_slot, slots, 2) as slot:
            for k in (0, 1):
                bit = _bit_at(fields.get() >> 6 * k, lanes)
                placed.set(placed.get() | (choice < cuts.load(slot + k)).choose(bit, 0))
            fields.set(fields.get() >> 12)
        out.store(i, placed.get())
    return f.finish()


def _bit_at(places: Value, lanes: int) -> Value:
    ones = places.function.value(1, places.lanes)
    if lanes == 8:  # AVX-512 rotates by a lane's low six bits, and needs no mask.
        return ones.intrinsic("fshl", ones.raw, places.raw)
    return ones << (places & 63)
