"""Describes an encoder's sources. A *source* is a generator that gives a random number to each position.

Encoded streams keep these descriptions, so that more streams can be drawn from the same numbers, and so that
independence.py can tell when two sources are tied.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.encodings import Encoding

_WIDEST_REGISTER = 20  # Among wider registers, under one pair in a thousand is tied.
MOST_TRACKED_REGISTERS = 4096  # In a larger array of narrow registers, some pair all but surely starts alike.


@dataclass(frozen=True)
class Settings:
    """The options that decide an encoder's bits.

    Equal settings belong to one encoder, also after pickling, since the random `mark` tells apart two that are set up
    alike. The registers of an lfsr array all share one of the encoder's source numbers. A copy of the settings with
    that number as its `array` stands for them, and its own source numbers count the array's elements.
    """

    mark: int
    length: int = field(compare=False)
    encoding: Encoding = field(compare=False)
    seed: int = field(compare=False)
    array: int | None = None

    def __hash__(self) -> int:
        return self.mark  # Every gate asks for the hash, and the generated method would build a tuple first.

    @property
    def may_be_tied(self) -> bool:
        """Whether two of the encoder's sources can be correlated: they are Sobol dimensions or narrow registers."""
        return self.encoding.is_sequence and (self.encoding.register_bits or 0) <= _WIDEST_REGISTER


@dataclass(frozen=True, eq=False)
class Sources:
    """The `count` sources that one call made, and which of them each element of an array has.

    `first` is the encoder's number for the first of them. `shape` is () where all elements share one.
    """

    settings: Settings
    first: int
    shape: tuple[int, ...] = ()
    count: int = 1
    # After indexing, this has each element's source, with one more axis of size 1. None stands for 0, 1, 2, ...
    chosen: np.ndarray | None = None

    @cached_property
    def _all(self) -> np.ndarray:
        if self.chosen is not None:
            return self.chosen
        return np.arange(self.count, dtype=np.min_scalar_type(self.count)).reshape(*self.shape, 1)

    @property
    def is_shared(self) -> bool:
        return not self.shape and self.chosen is None

    def of(self, elements: np.ndarray) -> np.ndarray:
        """Gives the source of each of these flat elements, counting from the call's first."""
        if self.is_shared:
            return np.zeros(len(elements), np.int64)
        return (elements if self.chosen is None else self.chosen.flat[elements]).astype(np.int64, copy=False)

    def identities(self) -> np.ndarray:
        """Gives a number for each element's source, which no other source of the encoder has."""
        return self._identities(self._all[..., 0].astype(np.int64))

    def identities_of(self, elements: np.ndarray) -> np.ndarray:
        """Gives the `identities` of these flat elements alone, which takes no array of the whole shape."""
        return self._identities(self.of(elements))

    def _identities(self, own: np.ndarray) -> np.ndarray:
        return own + self.first if self.settings.encoding.has_dimensions else own + (self.first << 32)

    def rearranged(self, change: Callable[[Any], Any]) -> "Sources":
        if self.is_shared:
            return self
        chosen = change(self._all)
        return replace(self, shape=chosen.shape[:-1], chosen=chosen)

    def broadcast(self, shape: tuple[int, ...]) -> "Sources":
        return self if shape == self.shape else self.rearranged(lambda own: np.broadcast_to(own, (*shape, 1)))

    def dimensions(self) -> tuple[Settings, np.ndarray] | None:
        """Gives settings and each element's number under them, if the elements have sources that may be tied."""
        if self.is_shared or not self.settings.may_be_tied:
            return None
        if self.settings.encoding.has_dimensions:
            return self.settings, self.identities()
        if self.count > MOST_TRACKED_REGISTERS:
            return None
        return replace(self.settings, array=self.first), self._all[..., 0].astype(np.int64)


def source_name(source: int) -> str:
    return f"stream.{source + 1}"


@lru_cache(maxsize=1024)
def source_identity(source: int) -> int:
    return identity_of(source_name(source))
