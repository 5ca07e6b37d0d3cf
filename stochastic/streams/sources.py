"""Draws arrays of streams. docs/stream-definition.md defines the bits.

A source gives each position a number, and a stream is 1 where that number is below a threshold. So streams of one
source nest whatever their values, and remembering the source is enough to make more of them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochastic.program import lfsr, sobol
from stochastic.program.ops import BLOCK
from stochastic.program.random import Use, host_words
from stochastic.program.streams import ALWAYS, DIGITS, Kind, Numbers, Plane
from stochastic.streams.checks import shares_of
from stochastic.streams.data import Rearrangement, StreamData
from stochastic.streams.independence import SourceSet, joined, source_set
from stochastic.streams.planes import cleared, words_for
from stochastic.streams.settings import Settings, source_identity

_GROUP = 4096  # elements that take their host words from one hash; part of the stream definition
_ROWS_AT_ONCE = 2**17  # so that thresholds and records take little memory beside the streams
_SOBOL_ROWS_AT_ONCE = 2**10  # a record has 128 words
_SEARCHED_WORDS = 2**19  # the search for exact counts draws into an array of its own
_NO_PLANES = np.zeros(1, np.uint64)


@dataclass(frozen=True, eq=False)
class Sources:
    """The sources that one call made, and which of them each element of an array has.

    `first` is the number of the encoder's first source in the call. `shape` is () where all elements share one.
    With `around`, new streams also nest with that array, whose own sources are not known.
    """

    settings: Settings
    first: int
    shape: tuple[int, ...]
    around: StreamData | None = None
    chosen: np.ndarray | None = None  # each element's source, with one more axis of size 1; None for 0, 1, 2, ...

    @cached_property
    def _elements(self) -> np.ndarray:
        if self.chosen is not None:
            return self.chosen
        size = math.prod(self.shape)
        return np.arange(size, dtype=np.min_scalar_type(size)).reshape(*self.shape, 1)

    @property
    def is_shared(self) -> bool:
        return not self.shape and self.chosen is None

    def rearranged(self, change: Rearrangement) -> "Sources":
        if self.is_shared:
            return self
        chosen = change(self._elements)
        around = self.around and self.around.rearranged(change)
        return replace(self, shape=chosen.shape[:-1], around=around, chosen=chosen)

    def broadcast(self, shape: tuple[int, ...]) -> "Sources":
        if self.is_shared or shape == self.shape:
            return self
        around = self.around and replace(self.around, planes=self.around.spread(shape, self.around.planes))
        return replace(self, shape=shape, around=around, chosen=np.broadcast_to(self._elements, (*shape, 1)))

    def dimensions(self) -> tuple[Settings, np.ndarray] | None:
        if self.settings.encoding != "sobol" or self.is_shared or self.around:
            return None
        return self.settings, self._elements[..., 0].astype(np.int64) + self.first

    def depends_on(self) -> SourceSet:
        """What a new array of these sources depends on."""
        own = source_set(self.settings, self.first, math.prod(self.shape) if self.settings.encoding == "sobol" else 1)
        return joined([own, self.around.depends_on]) if self.around else own

    def plane(self, values: np.ndarray, bipolar: bool = False) -> Plane:
        """The streams of these values. Unless the source is shared, they have our shape."""
        with self.settings.storage.backend.active():
            flat = values.reshape(-1)
            plane = self._nested(shares_of(flat, bipolar), self.around) if self.around else self._drawn(flat, bipolar)
            return plane.reshape(*values.shape, plane.shape[-1])

    def _drawn(self, values: np.ndarray, bipolar: bool = False) -> Plane:
        settings = self.settings
        out = settings.storage.kernels.empty((len(values), words_for(settings.length)))
        step = _ROWS_AT_ONCE
        if settings.encoding == "sobol" and not self.is_shared:
            step = _SOBOL_ROWS_AT_ONCE
        elif settings.encoding == "non-bernoulli":
            step = min(step, max(1, _SEARCHED_WORDS // out.shape[1]))
        for start in range(0, len(values), step):
            rows = slice(start, min(len(values), start + step))
            elements = self._elements_of(rows)
            numbers = self._numbers(elements)
            settings.storage.kernels.below(
                numbers, self._thresholds(values[rows], bipolar, elements, numbers), out[rows]
            )
        return cleared(out, settings.length)

    def _nested(self, shares: np.ndarray, around: StreamData) -> Plane:
        """Each stream holds the next smaller plane of `around`, and some of what the next larger one adds."""
        storage, length = self.settings.storage, self.settings.length
        planes = [storage.flat(plane) for plane in around.planes]
        inner = planes[0] & np.uint64(0)
        outer = cleared(~inner, length)
        for plane in planes:
            is_smaller = storage.kernels.ones(plane) / length <= shares
            mask = storage.own(-is_smaller.astype(np.uint64)[:, None])
            inner, outer = inner | (plane & mask), outer & (plane | mask)
        gap = outer & ~inner
        have, room = storage.kernels.ones(inner), storage.kernels.ones(gap)
        if self.settings.encoding != "non-bernoulli":
            return inner | (gap & self._drawn(np.clip((shares * length - have) / np.maximum(room, 1), 0, 1)))
        elements = self._elements_of(slice(0, len(shares)))
        numbers = self._numbers(elements)
        wanted = np.clip(self._counts(shares, elements) - have, 0, room)
        return inner | (gap & self._below(numbers, self._ranked(numbers, wanted, gap)))

    def _elements_of(self, rows: slice) -> np.ndarray:
        """The sources of some rows, counting from `first`; just one if it is shared."""
        if self.is_shared:
            return np.zeros(1, np.uint64)
        if self.chosen is None:
            return np.arange(rows.start, rows.stop, dtype=np.uint64)
        return self.chosen.flat[rows].astype(np.uint64)

    def _host_words(self, use: Use, elements: np.ndarray, each: int) -> np.ndarray:
        """A row of `each` random words for every element."""
        groups, places = np.divmod(elements.astype(np.int64), _GROUP)
        used, which = np.unique(groups, return_inverse=True)
        seed, identity, count = self.settings.seed, source_identity(self.first), each * (int(places.max()) + 1)
        words = np.array([host_words(seed, identity, use, count, group) for group in used.tolist()])
        return words.reshape(len(used), -1, each)[which, places]

    def _numbers(self, elements: np.ndarray) -> Numbers:
        settings = self.settings
        if settings.encoding == "sobol":
            dimensions = (elements + self.first).tolist()
            identities = list(map(source_identity, dimensions))
            (tables,) = sobol.tables([settings.seed], identities, dimensions, settings.length)
            return Numbers(Kind.SOBOL, 0, np.ascontiguousarray(tables), _NO_PLANES)
        if settings.encoding == "lfsr":
            width = settings.lfsr_width
            first_states = self._host_words(Use.REGISTER, elements, 2)[:, 0] % lfsr.period(width) + 1
            states = _block_states(first_states, width, -(-settings.length // BLOCK))
            return Numbers(Kind.LFSR, 0, states, lfsr.table(width)[lfsr.Field.PLANES :], min(width, DIGITS))
        return Numbers(Kind.RANDOM, settings.seed, elements[:, None], _NO_PLANES, identity=source_identity(self.first))

    def _thresholds(self, values: np.ndarray, bipolar: bool, elements: np.ndarray, numbers: Numbers) -> np.ndarray:
        if self.settings.encoding in ("bernoulli", "sobol"):
            offset, scale = (1.0, ALWAYS / 2) if bipolar else (0.0, float(ALWAYS))
            return self.settings.storage.kernels.thresholds(values, offset, scale)
        shares = shares_of(values, bipolar)
        if self.settings.encoding == "lfsr":
            width = self.settings.lfsr_width
            dither = (self._host_words(Use.REGISTER, elements, 2)[:, 1] >> 11) * 2.0**-53
            least_value, is_never = lfsr.thresholds(1 - shares, shares, dither, width)
            # The numbers are the register's complement, so "at least that value" becomes "below 2^64 minus it".
            below = np.where(is_never, 0, -least_value)
            return np.where(shares == 1, ALWAYS, (below >> (64 - DIGITS)).astype(np.int64))
        counts = self._counts(shares, elements)
        if self.is_shared and len(counts) > self.settings.length:
            return self._ranked(numbers, np.arange(self.settings.length + 1))[counts]
        return self._ranked(numbers, counts)

    def _counts(self, shares: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """How many ones each stream is due: its mean, rounded up or down at random."""
        dither = (self._host_words(Use.ROUNDING, elements, 1)[:, 0] >> 11) * 2.0**-53
        mean = shares * self.settings.length
        whole = np.floor(mean)
        return whole.astype(np.int64) + (dither < mean - whole)

    def _below(self, numbers: Numbers, thresholds: np.ndarray) -> Plane:
        storage, length = self.settings.storage, self.settings.length
        out = storage.kernels.empty((len(thresholds), words_for(length)))
        storage.kernels.below(numbers, thresholds, out)
        return cleared(out, length)

    def _ranked(self, numbers: Numbers, wanted: np.ndarray, within: Plane | None = None) -> np.ndarray:
        """Thresholds below which exactly `wanted` of each row's numbers lie, counting only the positions `within`.

        The numbers are uniform, so an interpolation search takes about log2(log2(length)) + 2 draws.
        """
        storage = self.settings.storage
        room = np.full(len(wanted), self.settings.length) if within is None else storage.kernels.ones(within)
        found = np.where(wanted < room, 0, ALWAYS)
        rows = np.flatnonzero((wanted > 0) & (wanted < room))
        low, high = np.zeros(len(rows), np.int64), np.full(len(rows), ALWAYS)
        missing, surplus = wanted[rows], (room - wanted)[rows]  # of ones, at `low` and at `high`
        while len(rows):
            step = ((high - low) * (missing / (missing + surplus))).astype(np.int64)
            guess = low + np.clip(step, 1, high - low - 1)
            some = replace(numbers, records=numbers.records[rows]) if numbers.stride else numbers
            plane = self._below(some, guess)
            excess = storage.kernels.ones(plane if within is None else plane & within[rows]) - wanted[rows]
            is_low = excess < 0
            low, missing = np.where(is_low, guess, low), np.where(is_low, -excess, missing)
            high, surplus = np.where(is_low, high, guess), np.where(is_low, surplus, excess)
            found[rows] = high
            goes_on = np.flatnonzero((excess != 0) & (high - low > 1))  # two equal numbers can't be parted
            rows, low, high, missing, surplus = (x[goes_on] for x in (rows, low, high, missing, surplus))
        return found


def _block_states(first: np.ndarray, width: int, blocks: int) -> np.ndarray:
    """Each register's state (rows) at the start of each block (columns), in the low bits."""
    table = lfsr.table(width)
    jumps = table[lfsr.Field.JUMPS : lfsr.Field.PLANES].reshape(-1, 256)
    states = (first << (64 - width))[:, None]
    while states.shape[1] < blocks:  # doubling: the next blocks are these, one jump later
        byte, bit = divmod(states.shape[1].bit_length() - 1, 8)
        later = states[:, : blocks - states.shape[1]]
        states = np.hstack(
            [states, lfsr.multiply(later, int(jumps[byte, 1 << bit]), width, int(table[lfsr.Field.TAPS]))]
        )
    return states >> (64 - width)
