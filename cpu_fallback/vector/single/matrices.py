"""Places eight bits of a dense draw (dense.py) in each word at once, as a product of bit matrices.

It needs AVX-512 with VBMI and GFNI.

Read a word as 8 rows (its bytes) of 8 columns. Byte k of `rows` has one bit, for the row of slot k's place, and
byte k of `columns` has one for its column. The word with all those places set is then the transpose of `rows`
times `columns`, and GF2P8AFFINEQB multiplies such matrices. It adds modulo 2, so a slot that repeats an earlier
place would clear it again, and has to be dropped first.

This takes about 19 instructions for eight slots, where setting them one by one takes 32.
"""

from collections.abc import Iterable
from typing import Any

from ..ir import BYTE, Function, Value, vector

SLOTS = 8
FEATURES = ("avx512bw", "avx512vbmi", "gfni")

_BYTES = vector(64, BYTE)
_WORDS = vector(8)
_ZEROS = _BYTES(None)


def _in_each_word(values: Iterable[int]) -> Any:
    return _BYTES(list(values) * 8)


class Matrices:
    """Writes code that places the first `slots` slots of 16 words at a time. Make it outside the loop over words.

    With `paired`, there are at most four slots, and two words share a matrix, with four bytes each.
    """

    def __init__(self, f: Function, cuts: Value, slots: Value, paired: bool) -> None:
        self._f, self._builder, self._paired = f, f.builder, paired
        self._slot_of_byte = [k % 4 if paired else k for k in range(SLOTS)]
        # A byte without a slot gets the cut of the escapes, whose words are made anew anyway.
        cut = (f.lane_numbers(SLOTS) < slots).choose(cuts.load(0, SLOTS), cuts.load(slots))
        # A cut may be 2^16, but the largest choice below it fits two bytes.
        largest = self._builder.bitcast((cut - 1).raw, _BYTES)
        self._largest_low = self._f.shuffled(largest, [8 * slot for slot in self._slot_of_byte] * 8)
        self._largest_high = self._f.shuffled(largest, [8 * slot + 1 for slot in self._slot_of_byte] * 8)

    def placed(self, places: Value, choices: Value) -> Value:
        """Gives the bits that are placed in 16 words. A word's choice is its top 16 bits in `choices`."""
        builder = self._builder
        places_a, places_b = self._halves(places)
        choices_a, choices_b = self._halves(choices)
        if self._paired:
            rows, columns = self._transposed(self._joined(places_a, places_b, 0), self._joined(choices_a, choices_b, 4))
            first = self._product(builder.and_(rows, _in_each_word([0xF0] * 8)), columns)
            second = builder.xor(self._product(rows, columns), first)
        else:
            first = self._product(*self._transposed(places_a, choices_a))
            second = self._product(*self._transposed(places_b, choices_b))
        words = [builder.bitcast(half, _WORDS) for half in (first, second)]
        return Value(self._f, self._f.shuffled(words[0], range(16), words[1]))

    def _transposed(self, places: Any, choices: Any) -> tuple[Any, Any]:
        """Gives a byte for each row, and one for each column from the last. It has bit 7 - k if slot k lies there."""
        builder, slots = self._builder, self._slot_of_byte
        starts = [8 * (k - slot) + 6 * slot for k, slot in enumerate(slots)]
        fields = self._x86("avx512.pmultishift.qb.512", _in_each_word(starts), places)
        rows = self._x86("avx512.permvar.qi.512", _BYTES([1 << (i // 8) for i in range(64)]), fields)
        columns = self._x86("avx512.permvar.qi.512", _BYTES([1 << (i % 8) for i in range(64)]), fields)

        # Bit 7 - j of byte k says that slots j and k have the same place.
        same = builder.and_(self._product(rows, rows), self._product(columns, columns))
        earlier = _in_each_word(((1 << slot) - 1) << (8 - k) for k, slot in enumerate(slots))
        is_new = builder.icmp_unsigned("==", builder.and_(same, earlier), _ZEROS)
        rows = builder.select(builder.and_(self._is_used(choices), is_new), rows, _ZEROS)

        upwards, downwards = _in_each_word(1 << i for i in range(8)), _in_each_word(128 >> i for i in range(8))
        return self._product(upwards, rows), self._product(downwards, columns)

    def _is_used(self, choices: Any) -> Any:
        """Tells, for each byte, whether its word's choice is below its slot's cut."""
        builder = self._builder
        tops = [i | 3 if self._paired else i | 7 for i in range(64)]
        high, low = self._f.shuffled(choices, tops), self._f.shuffled(choices, [top - 1 for top in tops])
        by_high = builder.icmp_unsigned("<", high, self._largest_high)
        high_allows = builder.icmp_unsigned("<=", high, self._largest_high)
        by_low = builder.and_(high_allows, builder.icmp_unsigned("<=", low, self._largest_low))
        return builder.or_(by_high, by_low)

    def _product(self, left: Any, right: Any) -> Any:
        """Multiplies matrices. In each word, bit j of byte i is the parity of `left`'s byte i AND `right`'s 7 - j."""
        return self._x86("vgf2p8affineqb.512", left, right, BYTE(0))

    def _halves(self, words: Value) -> list[Any]:
        return [self._builder.bitcast(self._f.shuffled(words.raw, range(i, i + 8)), _BYTES) for i in (0, 8)]

    def _joined(self, first: Any, second: Any, start: int) -> Any:
        """Makes each word from four bytes of `first`, from byte `start` on, and then the same four of `second`."""
        indices = [8 * word + side + start + i for word in range(8) for side in (0, 64) for i in range(4)]
        return self._f.shuffled(first, indices, second)

    def _x86(self, name: str, *operands: Any) -> Any:
        return self._f.intrinsic(f"x86.{name}", _BYTES, *operands)
