"""The draws that are fixed sequences, the same in every repeat: stored streams, constants, counters and registers.

Each kind works out any window of its words on the host. A sequence with a short period is worked out once, and copied.
"""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from stochastic.circuits.draws.comparator import Check, Filler, Repeats
from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.draws.numbers import ShiftRegister, byte_tables, mapped
from stochastic.circuits.stored.planes import TILE_WORDS, packed, words_for
from stochastic.core.program.backend import low_bits
from stochastic.core.program.streams import Plane, StreamKernels

_MOST_PERIOD_WORDS = 2**21  # One period is kept if all its planes and elements take at most this many words.
_LONG_COPY = 2**12  # A short period is repeated up to this many words, so that a window takes few copies of it.
_MOST_SEARCHED_WIDTH = 17  # A wider register's period is too long to keep.


class FixedDraw(Draw):
    @property
    def period(self) -> int | None:
        """The number of positions after which all elements repeat, or None if that is not known."""
        return None

    @abstractmethod
    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        """Gives the bits by plane, element and word. They may end early, where the stream does."""

    def _rows(self, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check) -> Filler:
        backend = kernels.backend
        distinct, which = np.unique(elements, return_inverse=True)
        has_each_once = np.array_equal(distinct, elements)
        which = backend.arrays.asarray(which)
        periods = self._whole_periods(distinct)
        kept = None if periods is None else backend.arrays.asarray(periods)
        most_worked_out = max(1, TILE_WORDS // len(distinct))

        def part(first_word: int, words: int) -> Plane:
            """Gives the first of these words, and as many more of them as is convenient."""
            if kept is None:
                return backend.arrays.asarray(self._window(distinct, first_word, min(words, most_worked_out)))
            start = first_word % kept.shape[2]
            return kept[:, :, start : start + words]

        def fill(first_word: int, out: Plane) -> None:
            done = 0
            with backend.active():
                while done < out.shape[2] and first_word + done < words_for(self.length):
                    made = part(first_word + done, out.shape[2] - done)
                    is_spread = has_each_once or len(distinct) == 1
                    out[:, :, done : done + made.shape[2]] = made if is_spread else made.take(which, axis=1)
                    done += made.shape[2]

        return fill

    def _whole_periods(self, elements: np.ndarray) -> np.ndarray | None:
        """Works some whole periods out as words, if the stream is long enough to read them more than once."""
        period = self.period if self.length > 64 * _LONG_COPY else None
        if period is None:
            return None
        words = period // math.gcd(period, 64)  # So many words hold a whole number of periods.
        room = _MOST_PERIOD_WORDS // (self.planes * len(elements))
        if words > min(room, words_for(self.length) // 2):
            return None
        return np.tile(self._window(elements, 0, words), max(1, min(room, _LONG_COPY) // words))


class Given(FixedDraw):
    """A stream that is stored already, as one from `from_numbers` is."""

    def __init__(self, length: int, stored: np.ndarray, weights: tuple[int, ...] | None, top: int) -> None:
        """`stored` has the planes along its first axis."""
        super().__init__(length, stored.shape[1:-1], len(stored))
        self.stored, self.weights, self.top = np.ascontiguousarray(stored), weights, top

    def _facts(self) -> tuple[object, ...]:
        return "given", self.weights, self.stored

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        return self.stored.reshape(self.planes, -1, self.stored.shape[-1])[:, elements, first_word : first_word + words]


class Constants(FixedDraw):
    """Whole numbers that are the same at every position, as binary digits with these weights."""

    def __init__(self, length: int, values: np.ndarray, weights: tuple[int, ...]) -> None:
        super().__init__(length, values.shape, len(weights))
        self.values, self.weights = values, weights

    def _facts(self) -> tuple[object, ...]:
        return "constants", self.values

    @property
    def period(self) -> int:
        return 1

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        digits = self.values.take(elements) >> np.arange(self.planes)[:, None] & 1
        return np.repeat(-digits.astype(np.uint64)[..., None], words, axis=-1)


class Input(Constants):
    """Constants that are a port of the hardware. Their range is all that their digits can hold, whatever the values."""

    def __init__(self, length: int, name: str, values: np.ndarray, bits: int) -> None:
        FixedDraw.__init__(self, length, values.shape, bits, are_digits=True)
        self.name, self.values = name, values

    def _facts(self) -> tuple[object, ...]:
        return "input", self.name, self.values


class Sobol(FixedDraw):
    """Plain Sobol points as whole numbers. Each digit is the parity of the position's bits that its mask picks."""

    def __init__(self, length: int, masks: np.ndarray) -> None:
        """`masks` has the digits along its last axis, lowest first."""
        super().__init__(length, masks.shape[:-1], masks.shape[-1], are_digits=True)
        self.masks = masks

    def _facts(self) -> tuple[object, ...]:
        return "sobol", self.masks

    @property
    def period(self) -> int:
        return 2**self.planes

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        masks = self.masks.reshape(-1, self.planes)[elements].T[..., None]
        # A position's lowest six bits give every word the same pattern. Its higher bits only invert that pattern.
        patterns = packed(np.bitwise_count(masks & np.arange(64, dtype=np.uint64)) % 2 > 0)
        starts = 64 * np.arange(first_word, first_word + words, dtype=np.uint64)
        is_inverted = np.bitwise_count(masks & starts) & 1
        return patterns ^ -is_inverted.astype(np.uint64)


class Counter(FixedDraw):
    """A binary counter that starts at `start`, and keeps each value for `hold` positions."""

    def __init__(self, length: int, bits: int, hold: int, start: int) -> None:
        super().__init__(length, (), bits, are_digits=True)
        self.hold, self.start = hold, start

    def _facts(self) -> tuple[object, ...]:
        return "counter", (self.hold, self.start)

    @property
    def period(self) -> int:
        return self.hold << self.planes

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        out, offsets = np.empty((self.planes, 1, words), np.uint64), 64 * np.arange(words)
        for digit in range(self.planes):
            run = self.hold << digit  # This digit stays the same for so many positions.
            runs, passed = divmod(64 * first_word + self.start * self.hold, run)
            if run < 64:  # Each word is then one of a few patterns.
                patterns = packed((np.arange(2 * run)[:, None] + np.arange(64)) // run % 2 > 0)[:, 0]
                out[digit] = patterns[(offsets + runs % 2 * run + passed) % (2 * run)]
                continue
            # A word has one change at most. A run that is longer than the window is cut, so that it fits an int64.
            left, run = min(run - passed, 64 * words), min(run, 64 * words)
            later_runs, within = np.divmod(offsets + run - left, run)
            out[digit] = ~low_bits(run - within) ^ -((later_runs + runs % 2) % 2).astype(np.uint64)
        return out


class FixedLfsr(FixedDraw):
    """The values of a user's shift registers. A word of each digit is linear in the state at the word's start."""

    def __init__(self, length: int, register: ShiftRegister, states: np.ndarray) -> None:
        super().__init__(length, states.shape, register.width, are_digits=True)
        self.register, self.states = register, states

    def _facts(self) -> tuple[object, ...]:
        return "lfsr", tuple(self.register), self.states

    @property
    def period(self) -> int | None:
        return _period_of(self.register) if self.planes <= _MOST_SEARCHED_WIDTH else None

    @cached_property
    def _digit_words(self) -> np.ndarray:
        bits = np.arange(self.planes, dtype=np.uint64)
        return byte_tables(packed(self.register.values(1 << bits, 64)[:, None] >> bits[:, None] & 1 > 0)[..., 0])

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        firsts = self.register.advanced(self.states.flat[elements], 64 * first_word)
        return np.moveaxis(mapped(self._digit_words, self.register.values(firsts, words, every=64)), -1, 0)


@lru_cache(maxsize=64)
def _period_of(register: ShiftRegister) -> int | None:
    """Finds when a register is back in every state. It is linear, so the states with a single 1 decide that."""
    single_ones = 1 << np.arange(register.width, dtype=np.uint64)
    values = register.values(single_ones, 2**register.width)
    is_back = (values[:, 1:] == single_ones[:, None]).all(axis=0)
    return int(is_back.argmax()) + 1 if is_back.any() else None
