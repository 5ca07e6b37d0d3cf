"""A `Draw` describes what one call of an encoder makes. It can be drawn a window at a time, in any repeat.

A stored stream is repeat 0, drawn whole. Later repeats are independent copies. fixed.py has the sequences that are
the same in every repeat.
"""

import copy
import gc
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from stochastic.circuits.draws import single
from stochastic.circuits.draws.comparator import Check, Filler, Generators, Repeats, carry_on, generators_for
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import shares_of
from stochastic.circuits.stored.deferred import tabled_planes
from stochastic.circuits.stored.planes import cleared, words_for
from stochastic.circuits.stored.sources import Sources
from stochastic.circuits.stored.storage import Storage, storage_on
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.program.backend import Backend
from stochastic.core.program.streams import Plane, StreamKernels

_ROWS_AT_ONCE = 2**17  # For so many streams, the thresholds and the generators take little memory.
_VALUES_WORTH_COLLECTING = 2**22  # A run of so many takes ten times as long as collecting garbage does.
_FIRST = np.zeros(1, np.int64)


class Draw(ABC):
    """An array of streams that can be drawn. Its planes are binary digits, or else plane j says "state > j"."""

    def __init__(self, length: int, shape: tuple[int, ...], planes: int, are_digits: bool = False) -> None:
        self.length, self.shape, self.planes = length, shape, planes
        self.top = 2**planes - 1 if are_digits else planes
        self.weights = Span(0, self.top).weights if are_digits and planes > 1 else None

    def meaning(self) -> bytes:
        """Gives a hash of all that decides the bits. Checkpoints hold it, so what goes into it must never change."""
        digest = hashlib.sha256(repr((self.length, self.shape, self.planes)).encode())
        for fact in self._facts():
            is_array = isinstance(fact, np.ndarray)
            digest.update(np.ascontiguousarray(fact) if is_array else repr(fact).encode())  # type: ignore[arg-type]
        return digest.digest()

    def detached(self) -> "Draw":
        """Gives the same draw without any array of the caller's, which might change before the draw is used."""
        return self

    def rows(self, backend: Backend, repeats: np.ndarray, elements: np.ndarray, check: Check = carry_on) -> Filler:
        """Gives the function that draws a row for each of these flat elements, in C order.

        `repeats` has each element's repeat, and broadcasts to their shape. Several threads may call the function at
        once. Its `out` is contiguous, and bits past the length may be anything. `check` is called during long searches.
        """
        elements = np.asarray(elements, np.int64)
        if not elements.size:
            return lambda first_word, out: None
        each = np.broadcast_to(np.asarray(repeats, np.int64), elements.shape).ravel() if np.any(repeats) else None
        with backend.active():
            return self._rows(storage_on(backend).kernels, each, elements.ravel(), check)

    def whole(self, storage: Storage) -> Sequence[Plane]:
        """Draws the planes of repeat 0, over the whole length."""
        size, words = math.prod(self.shape), words_for(self.length)
        with storage.backend.active():
            out = storage.kernels.empty((self.planes, size, words))
            self.rows(storage.backend, _FIRST, np.arange(size))(0, out)
            out = cleared(out, self.length)
            return tuple(out[j].reshape(*self.shape, words) for j in range(self.planes))

    def source_numbers(self) -> np.ndarray | None:
        """Gives each element a number that is equal just for those of one source, in any draw. A fixed one has None."""
        return None

    def probabilities(self) -> np.ndarray | None:
        """Gives the chance of a 1, by plane and element, or None for a fixed sequence.

        Planes of one source nest, unless they are binary digits, which are independent.
        """
        return None

    @abstractmethod
    def _facts(self) -> tuple[object, ...]:
        """Gives the kind and the arguments for `meaning`, as arrays of 64-bit numbers or as plain Python values."""

    @abstractmethod
    def _rows(self, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check) -> Filler: ...


class RandomDraw(Draw):
    """A draw from an encoder's sources, whose bits depend on the seed, the encoding and the repeat."""

    def __init__(self, sources: Sources, shape: tuple[int, ...], planes: int, are_digits: bool = False) -> None:
        super().__init__(sources.settings.length, shape, planes, are_digits)
        self.sources = sources

    def source_numbers(self) -> np.ndarray:
        return np.broadcast_to(self.sources.identities(), self.shape)

    def registers(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives each element's first state and its limits by plane, for repeat 0 under the lfsr encoding.

        A plane is 1 where the register's value is above its limit. Binary digits have no limits: they are the
        complement of the value's top bits.
        """
        own = self.sources.of(np.arange(math.prod(self.shape)))
        generators = Generators(self.sources, storage_on(open_backend(REFERENCE)).kernels, own)
        limits = np.array([generators.register_limits(shares.ravel()) for shares in self._shares()], np.uint64)
        return generators.first_states.reshape(self.shape), limits.reshape(len(limits), *self.shape)

    def probabilities(self) -> np.ndarray:
        return np.array(self._shares())

    def _shares(self) -> list[np.ndarray]:
        """Gives the probability of each plane that is a comparison."""
        return []

    def _facts(self) -> tuple[object, ...]:
        settings = self.sources.settings
        options = (settings.encoding.name, settings.encoding.register_bits, settings.seed)
        return options, (self.sources.first, self.sources.count), self.source_numbers(), *self._shares()


class Compared(RandomDraw):
    """An array whose plane j encodes the values levels[j]. They may be the caller's own array, uncopied.

    `whole` calls `check` on the values, unless the kernel that made a table of them has found them all in range.
    """

    def __init__(
        self,
        sources: Sources,
        levels: Sequence[np.ndarray],
        bipolar: bool = False,
        check: Callable[[], object] = carry_on,
    ) -> None:
        super().__init__(sources, levels[0].shape, len(levels))
        self.levels, self.bipolar, self._check = levels, bipolar, check

    def whole(self, storage: Storage) -> Sequence[Plane]:
        with storage.backend.active():
            shared = Generators(self.sources, storage.kernels, _FIRST) if self.sources.is_shared else None
            tabled = shared.tabled(self.levels[0], self.bipolar) if shared and self.planes == 1 else None
            if not (tabled and tabled.in_range):
                self._check()
            if tabled:
                return tabled_planes(storage, tabled, self.length)
            return tuple(self._plane(storage.kernels, values.reshape(-1), shared) for values in self.levels)

    def detached(self) -> "Compared":
        if self.levels[0].size > _VALUES_WORTH_COLLECTING:
            gc.collect()  # Graphs with feedback are cycles, so earlier runs' copies may still be waiting to be freed.
        own = copy.copy(self)
        own.levels = [np.array(values) for values in self.levels]
        return own

    def _plane(self, kernels: StreamKernels, values: np.ndarray, shared: Generators | None) -> Plane:
        out = kernels.empty((len(values), words_for(self.length)))
        for start in range(0, len(values), _ROWS_AT_ONCE):
            stop = min(len(values), start + _ROWS_AT_ONCE)
            generators = shared or Generators(self.sources, kernels, self.sources.of(np.arange(start, stop)))
            generators.filler(generators.thresholds(values[start:stop], self.bipolar)[None])(0, out[start:stop])
        return cleared(out, self.length).reshape(*self.shape, out.shape[1])

    def _shares(self) -> list[np.ndarray]:
        return [shares_of(values, self.bipolar) for values in self.levels]

    def _facts(self) -> tuple[object, ...]:
        return "encode_each", *super()._facts()

    def _rows(self, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check) -> Filler:
        generators, which = generators_for(self.sources, kernels, repeats, elements, check)
        thresholds = [generators.thresholds(_taken(values, elements), self.bipolar, which) for values in self.levels]
        return generators.filler(thresholds[0][None] if self.planes == 1 else np.array(thresholds), which)


class Single(RandomDraw):
    """One stream whose states have these probabilities. Repeat 0 is drawn as a run draws a component."""

    def __init__(self, sources: Sources, masses: Sequence[float]) -> None:
        super().__init__(sources, (), len(masses) - 1)
        self.masses = masses

    def whole(self, storage: Storage) -> Sequence[Plane]:
        return single.whole(self.sources, self.masses, storage)

    def _shares(self) -> list[np.ndarray]:
        return [np.array(min(share, 1.0)) for share in shares_above(self.masses)]

    def _facts(self) -> tuple[object, ...]:
        return "encode", np.array(self.masses, float), *super()._facts()

    def _rows(self, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check) -> Filler:
        repeats = np.zeros_like(elements) if repeats is None else repeats
        firsts = np.flatnonzero(repeats == 0).tolist()
        first = single.windows(self.sources, self.masses, kernels.backend, check) if firsts else None
        later = None
        if len(firsts) < len(repeats):
            generators = Generators(self.sources, kernels, elements, repeats, check)
            later = generators.filler(
                np.array([generators.thresholds(x * (repeats > 0), False) for x in self._shares()])
            )

        def fill(first_word: int, out: Plane) -> None:
            if later:
                later(first_word, out)
            with kernels.backend.active():
                for row in firsts:
                    first(first_word, out[:, row])  # type: ignore[misc]

        return fill


class Uniform(RandomDraw):
    """The first `bits` binary digits of the sources' own numbers."""

    def __init__(self, sources: Sources, bits: int) -> None:
        super().__init__(sources, sources.shape, bits, are_digits=True)

    def probabilities(self) -> np.ndarray:
        return np.full((self.planes, *self.shape), 0.5)

    def _facts(self) -> tuple[object, ...]:
        return "uniform", *super()._facts()

    def _rows(self, kernels: StreamKernels, repeats: Repeats, elements: np.ndarray, check: Check) -> Filler:
        numbers = Generators(self.sources, kernels, elements, repeats, check).uniform_numbers()

        def fill(first_word: int, out: Plane) -> None:
            with kernels.backend.active():
                kernels.digits(numbers, out, first_word)

        return fill


def _taken(values: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Gives these flat elements of an array. `take` is the quicker way, but it copies all of a strided array first."""
    return values.take(elements) if values.flags.c_contiguous else values.flat[elements]


def shares_above(masses: Sequence[float]) -> list[float]:
    """Gives P(state > j) for each j, added from the top state down."""
    return list(accumulate(masses[:0:-1]))[::-1]
