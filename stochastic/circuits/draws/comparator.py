"""Draws arrays of streams. docs/stream-definition.md defines the bits.

A source gives each position a number, and a stream is 1 where that number is below a threshold. So streams of one
source nest whatever their values, and remembering the source is enough to make more of them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from stochastic.circuits.stored.checks import shares_of
from stochastic.circuits.stored.planes import cleared, words_for
from stochastic.circuits.stored.sources import Sources, source_identity
from stochastic.core.errors import LimitError
from stochastic.core.program.draws import lfsr, shuffle, sobol
from stochastic.core.program.draws.random import Use, host_bytes, host_table, host_words
from stochastic.core.program.streams import ALWAYS, DIGITS, QUAD, Kind, Numbers, Plane, StreamKernels, Tabled, tiles

Filler = Callable[[int, Plane], None]  # It writes out[plane, row, word], from a first word that is a multiple of 8.
Check = Callable[[], None]  # It raises an error if the work must not go on.
Repeats = np.ndarray | None  # This has the repeat of each row, or is None where all are 0.

_GROUP = 4096  # So many elements take their random words from one hash. The stream definition fixes this.
_MOST_CELLS = 2**55  # Philox's counter has no room for more sources times repeats.
_SEARCHED_WORDS = 2**17  # The search for exact counts draws so many at a time, which stay in the cache.
_SCALES = {False: (0.0, float(ALWAYS)), True: (1.0, ALWAYS / 2)}  # These are offset and scale, by `bipolar`.
_NO_TABLE = np.zeros(1, np.uint64)


def carry_on() -> None:
    """Does nothing. It is the `Check` for work that is never stopped."""


class Generators:
    """The number generators of some of a call's sources, each in one repeat. Use it inside `backend.active()`.

    A method's `which` gives the generator of each row. None means the only one, or else one for each row.
    """

    def __init__(
        self,
        sources: Sources,
        kernels: StreamKernels,
        own: np.ndarray,
        repeats: Repeats = None,
        check: Check = carry_on,
    ) -> None:
        """`own` has each generator's source, counting from the call's first."""
        self._first, self._settings, self._kernels, self._check = sources.first, sources.settings, kernels, check
        self._own, self._repeats, self._cells = own, repeats, own.view(np.uint64)
        if repeats is not None:
            if (int(repeats.max(initial=0)) + 1) * sources.count > _MOST_CELLS:
                raise LimitError("an array's sources times the repeats are past the limit of 2^55; use fewer repeats")
            cells = sources.count * repeats
            cells += own
            self._cells = cells.view(np.uint64)

    @cached_property
    def numbers(self) -> Numbers:
        settings = self._settings
        if settings.encoding.has_dimensions:
            bits = max(1, (settings.length - 1).bit_length())
            if self._repeats is None and len(self._own) == 1:  # A shared source takes a quarter of the time so.
                dimension = self._first + int(self._own[0])
                scramble = host_bytes(settings.seed, source_identity(dimension), Use.SCRAMBLE, 1 + bits)
                record = np.frombuffer(bytearray(8) + scramble, "<u8")
                return Numbers(Kind.SOBOL, record[None], sobol.generator_rows(dimension, bits))
            used, which = _distinct(self._own)
            table = np.concatenate([sobol.generator_rows(self._first + source, bits) for source in used])
            records = np.empty((len(self._own), 2 + bits), np.uint64)
            records[:, 0], records[:, 1:] = which * bits, self._random_words(Use.SCRAMBLE, 1 + bits)
            return Numbers(Kind.SOBOL, records, table)
        if width := settings.encoding.register_bits:
            states = self.first_states << (64 - width)
            return Numbers(Kind.LFSR, states[:, None], lfsr.table(width), digits=min(width, DIGITS))
        return Numbers(Kind.RANDOM, self._cells[:, None], _NO_TABLE, settings.seed, source_identity(self._first))

    def uniform_numbers(self) -> Numbers:
        """Gives the numbers for `uniform`. They have no threshold, so exact counts need a shuffle of even steps."""
        if not self._settings.encoding.has_exact_counts:
            return self.numbers
        table = shuffle.table(self._settings.length, DIGITS)
        records = np.ascontiguousarray(self._generated(Use.SHUFFLE, 1 + shuffle.ROUNDS))
        records[:, -1] %= table[shuffle.Field.LOW_STEP]
        return Numbers(Kind.SHUFFLED, records, table)

    @cached_property
    def _register_words(self) -> np.ndarray:
        return self._random_words(Use.REGISTER, 2)

    @property
    def first_states(self) -> np.ndarray:
        return self._register_words[:, 0] % self._settings.encoding.period + 1

    def register_limits(self, shares: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """Gives, for each stream, the largest value of its register at which it is 0."""
        width = self._settings.encoding.lfsr_width
        least, _ = lfsr.thresholds(1 - shares, shares, _fractions(self._register_words[:, 1], which), width)
        return (least - np.uint64(1)) >> (64 - width)

    def thresholds(self, values: np.ndarray, bipolar: bool, which: np.ndarray | None = None) -> np.ndarray:
        encoding, length = self._settings.encoding, self._settings.length
        if width := encoding.register_bits:
            shares = shares_of(values, bipolar)
            # The numbers are the register's complement, so "above the limit" becomes "below the period minus it".
            below = (encoding.period - self.register_limits(shares, which)) << (64 - width) >> (64 - DIGITS)
            return np.where(shares == 1, ALWAYS, below.astype(np.int64))
        if not encoding.has_exact_counts:
            return self._kernels.thresholds(values, *_SCALES[bool(bipolar)])
        counts = self.counts(shares_of(values, bipolar), which)
        if len(self._own) == 1 and len(counts) > length:
            return self.ranked(np.arange(length + 1))[counts]
        return self.ranked(counts, which)

    def tabled(self, values: np.ndarray, bipolar: bool) -> Tabled | None:
        """Gives the streams of the only generator as rows of a table, where the back end has that."""
        if self._settings.encoding.register_bits or self._settings.encoding.has_exact_counts:
            return None
        return self._kernels.tabled(self.numbers, self._settings.length, values, *_SCALES[bool(bipolar)])

    def counts(self, shares: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """Says how many ones each stream is due: its mean, rounded up or down at random."""
        mean = shares * self._settings.length
        whole = np.floor(mean)
        return whole.astype(np.int64) + (_fractions(self._random_words(Use.ROUNDING, 1)[:, 0], which) < mean - whole)

    def ranked(self, wanted: np.ndarray, which: np.ndarray | None = None, within: Plane | None = None) -> np.ndarray:
        """Finds thresholds below which exactly `wanted` of each row's numbers lie, among the positions `within`.

        The numbers are uniform, so an interpolation search takes about log2(log2(length)) + 2 passes.
        """
        room = np.full(len(wanted), self._settings.length) if within is None else self._kernels.ones(within)
        found = np.where(wanted < room, 0, ALWAYS)
        rows = np.flatnonzero((wanted > 0) & (wanted < room))
        low, high = np.zeros(len(rows), np.int64), np.full(len(rows), ALWAYS)
        missing, surplus = wanted[rows], (room - wanted)[rows]  # So many ones lack at `low`, and are over at `high`.
        while len(rows):
            step = ((high - low) * (missing / (missing + surplus))).astype(np.int64)
            guess = low + np.clip(step, 1, high - low - 1)
            excess = self._ones_below(guess, rows, which, within) - wanted[rows]
            is_low = excess < 0
            low, missing = np.where(is_low, guess, low), np.where(is_low, -excess, missing)
            high, surplus = np.where(is_low, high, guess), np.where(is_low, surplus, excess)
            found[rows] = high
            goes_on = np.flatnonzero((excess != 0) & (high - low > 1))  # Two equal numbers can't be parted.
            rows, low, high, missing, surplus = (x[goes_on] for x in (rows, low, high, missing, surplus))
        return found

    def _ones_below(
        self, thresholds: np.ndarray, rows: np.ndarray, which: np.ndarray | None, within: Plane | None
    ) -> np.ndarray:
        """Counts the numbers of some rows that lie below their thresholds, a tile at a time."""
        length, ones = self._settings.length, np.zeros(len(rows), np.int64)
        for some, words in tiles(len(rows), words_for(length), _SEARCHED_WORDS):
            self._check()
            numbers = self.numbers
            if len(self._own) > 1:
                numbers = replace(numbers, records=numbers.records[rows[some] if which is None else which[rows[some]]])
            plane = self._kernels.empty((some.stop - some.start, words.stop - words.start))
            self._kernels.below(numbers, thresholds[some].reshape(len(numbers.records), -1), plane, words.start)
            plane = cleared(plane, min(length, 64 * words.stop))
            ones[some] += self._kernels.ones(plane if within is None else plane & within[rows[some], words])
        return ones

    def filler(self, thresholds: np.ndarray, which: np.ndarray | None = None) -> Filler:
        """Gives the function that draws these thresholds, by plane and row. Each generator is run only once."""
        numbers, places, (planes, rows) = self.numbers, None, thresholds.shape
        if len(self._own) > 1 and (which is not None or planes > 1):
            numbers, places = _grouped(numbers, np.arange(rows) if which is None else which)
            places = np.hstack([places + plane * rows for plane in range(planes)])
            thresholds = thresholds.ravel()[places]
        thresholds = thresholds.reshape(len(numbers.records), -1)

        def fill(first_word: int, out: Plane) -> None:
            with self._kernels.backend.active():
                self._kernels.below(numbers, thresholds, out.reshape(-1, out.shape[-1]), first_word, places)

        return fill

    def _random_words(self, use: Use, each: int) -> np.ndarray:
        """Gives a row of `each` random words for every generator."""
        if self._repeats is None:
            return self._hashed(use, each, self._own)
        words, firsts = self._generated(use, each), np.flatnonzero(self._repeats == 0)
        if len(firsts):
            words[firsts] = self._hashed(use, each, self._own[firsts])
        return words

    def _hashed(self, use: Use, each: int, own: np.ndarray) -> np.ndarray:
        """Gives the random words of repeat 0, which come from a hash."""
        seed, identity = self._settings.seed, source_identity(self._first)
        if self._settings.encoding.has_dimensions:
            used, which = _distinct(own)
            return host_table([seed], [source_identity(self._first + i) for i in used], use, each)[0].take(
                which, axis=0
            )
        groups, places = np.divmod(own, _GROUP)
        used, which = _distinct(groups)
        words = np.array([host_words(seed, identity, use, each * (int(places.max()) + 1), group) for group in used])
        return words.reshape(len(used), -1, each)[which, places]

    def _generated(self, use: Use, each: int) -> np.ndarray:
        """Gives random words from the kernel's generator, since a hash for each repeat would take far too long."""
        identity = (source_identity(self._first) - 1 - use) % 2**64
        out = self._kernels.empty((-(-each // QUAD), len(self._own), QUAD))
        self._kernels.digits(Numbers(Kind.RANDOM, self._cells[:, None], _NO_TABLE, self._settings.seed, identity), out)
        return np.hstack(list(self._kernels.backend.to_host(out)[::-1]))[:, :each]


def generators_for(
    sources: Sources, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check
) -> tuple[Generators, np.ndarray | None]:
    """Gives the distinct generators of some rows, and `which` of them each row has."""
    if sources.is_shared and repeats is None:
        return Generators(sources, kernels, np.zeros(1, np.int64), None, check), None
    if sources.is_shared and repeats is not None and np.ptp(repeats) < len(repeats):
        first = repeats.min()
        used, which = _distinct(repeats - first)
        return Generators(sources, kernels, np.zeros(len(used), np.int64), first + np.array(used), check), which
    own = sources.of(elements)
    if sources.is_shared or sources.chosen is not None:
        cells = own if repeats is None else own + sources.count * repeats
        _, firsts, which = np.unique(cells, return_index=True, return_inverse=True)
        if len(firsts) < len(own):
            return Generators(sources, kernels, own[firsts], None if repeats is None else repeats[firsts], check), which
    return Generators(sources, kernels, own, repeats, check), None


def _grouped(numbers: Numbers, which: np.ndarray) -> tuple[Numbers, np.ndarray]:
    """Gives each source a line of its rows. A short line repeats its last row, unless that would double the work."""
    sizes = np.bincount(which)
    if sizes.max() * len(sizes) > 2 * len(which):
        return replace(numbers, records=numbers.records[which]), np.arange(len(which))[:, None]
    by_source = np.argsort(which.astype(np.min_scalar_type(len(sizes))), kind="stable")  # Small numbers sort quickly.
    if sizes.min() == sizes.max():
        return numbers, by_source.reshape(len(sizes), -1)
    lines = (np.cumsum(sizes) - sizes)[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
    return numbers, by_source[lines]


def _distinct(values: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Does what `np.unique` does with its inverse, for small whole numbers and without sorting."""
    is_used = np.bincount(values) > 0
    return np.flatnonzero(is_used).tolist(), (np.cumsum(is_used) - 1)[values]


def _fractions(words: np.ndarray, which: np.ndarray | None) -> np.ndarray:
    return ((words if which is None else words[which]) >> 11) * 2.0**-53
