"""Draws that are fixed sequences, the same in every repeat. They are worked out on the host."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from stochastic.circuits.draws.comparator import Check, Filler
from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.draws.numbers import ShiftRegister, byte_tables, mapped
from stochastic.circuits.stored.planes import TILE_WORDS, packed
from stochastic.core.program.backend import low_bits
from stochastic.core.program.streams import Plane, StreamKernels


class FixedDraw(Draw):
    @abstractmethod
    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        """By plane, element and word. It may end early, where the stream does."""

    def _rows(self, kernels: StreamKernels, repeats: np.ndarray, elements: np.ndarray, check: Check) -> Filler:
        backend = kernels.backend
        distinct, which = np.unique(elements, return_inverse=True)
        which = backend.arrays.asarray(which)

        def fill(first_word: int, out: Plane) -> None:
            step = max(1, TILE_WORDS // len(distinct))
            for start in range(0, out.shape[2], step):
                window = self._window(distinct, first_word + start, min(step, out.shape[2] - start))
                with backend.active():
                    out[:, :, start : start + window.shape[2]] = backend.arrays.asarray(window).take(which, axis=1)

        return fill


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

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        digits = self.values.take(elements) >> np.arange(self.planes)[:, None] & 1
        return np.repeat(-digits.astype(np.uint64)[..., None], words, axis=-1)


class Counter(FixedDraw):
    def __init__(self, length: int, bits: int, hold: int, start: int) -> None:
        super().__init__(length, (), bits, are_digits=True)
        self.hold, self.start = hold, start

    def _facts(self) -> tuple[object, ...]:
        return "counter", (self.hold, self.start)

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        out, offsets = np.empty((self.planes, 1, words), np.uint64), 64 * np.arange(words)
        for digit in range(self.planes):
            run = self.hold << digit  # the positions for which this digit stays
            runs, passed = divmod(64 * first_word + self.start * self.hold, run)
            if run < 64:  # a word is one of a few patterns
                patterns = packed((np.arange(2 * run)[:, None] + np.arange(64)) // run % 2 > 0)[:, 0]
                out[digit] = patterns[(offsets + runs % 2 * run + passed) % (2 * run)]
                continue
            # A word has one change at most. A run that is longer than the window is cut, so that it fits an int64.
            left, run = min(run - passed, 64 * words), min(run, 64 * words)
            later_runs, within = np.divmod(offsets + run - left, run)
            out[digit] = ~low_bits(run - within) ^ -((later_runs + runs % 2) % 2).astype(np.uint64)
        return out


class Register(FixedDraw):
    """The values of a user's shift registers. A word of each digit is linear in the state at the word's start."""

    def __init__(self, length: int, register: ShiftRegister, states: np.ndarray) -> None:
        super().__init__(length, states.shape, register.width, are_digits=True)
        self.register, self.states = register, states

    def _facts(self) -> tuple[object, ...]:
        return "lfsr", tuple(self.register), self.states

    @cached_property
    def _digit_words(self) -> np.ndarray:
        bits = np.arange(self.planes, dtype=np.uint64)
        return byte_tables(packed(self.register.values(1 << bits, 64)[:, None] >> bits[:, None] & 1 > 0)[..., 0])

    def _window(self, elements: np.ndarray, first_word: int, words: int) -> np.ndarray:
        firsts = self.register.advanced(self.states.flat[elements], 64 * first_word)
        return np.moveaxis(mapped(self._digit_words, self.register.values(firsts, words, every=64)), -1, 0)
