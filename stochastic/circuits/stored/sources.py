"""An encoder's sources. Streams keep them, so that more streams can be drawn from the same numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.encodings import Encoding


@dataclass(frozen=True)
class Settings:
    """What decides an encoder's bits.

    Equal settings belong to one encoder, also after pickling: `mark` tells apart two that are set up alike.
    """

    mark: int
    length: int = field(compare=False)
    encoding: Encoding = field(compare=False)
    seed: int = field(compare=False)

    def __hash__(self) -> int:
        return self.mark  # every gate asks, and the generated method builds a tuple first


@dataclass(frozen=True, eq=False)
class Sources:
    """The `count` sources that one call made, and which of them each element of an array has.

    `first` is the encoder's number for the first of them. `shape` is () where all elements share one.
    """

    settings: Settings
    first: int
    shape: tuple[int, ...] = ()
    count: int = 1
    chosen: np.ndarray | None = None  # each element's source, with one more axis of size 1; None for 0, 1, 2, ...

    @cached_property
    def _all(self) -> np.ndarray:
        if self.chosen is not None:
            return self.chosen
        return np.arange(self.count, dtype=np.min_scalar_type(self.count)).reshape(*self.shape, 1)

    @property
    def is_shared(self) -> bool:
        return not self.shape and self.chosen is None

    def of(self, elements: np.ndarray) -> np.ndarray:
        """The sources, from 0, of these flat elements."""
        if self.is_shared:
            return np.zeros(len(elements), np.int64)
        return (elements if self.chosen is None else self.chosen.flat[elements]).astype(np.int64, copy=False)

    def identities(self) -> np.ndarray:
        """A number for each element's source, which no other source of the encoder has."""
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
        has_own = self.settings.encoding.has_dimensions and not self.is_shared
        return (self.settings, self.identities()) if has_own else None


def source_name(source: int) -> str:
    return f"stream.{source + 1}"


@lru_cache(maxsize=1024)
def source_identity(source: int) -> int:
    return identity_of(source_name(source))
