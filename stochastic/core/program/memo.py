"""Keeps what a back end has made of a part of a circuit, for as long as that part is kept itself."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Made = TypeVar("Made")

_MOST_ENTRIES = 8  # A run needs a few: a layout, and a table or two for each size of its groups of copies.


class Memo(dict[Hashable, Any]):
    """It holds arrays and tuples of them, not functions, so that the memory that it takes can be added up.

    Several threads may use it at once. At worst, two of them make the same thing.
    """

    def made(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Gives what `make` gave for this key before, or else calls it. The oldest entries are dropped."""
        try:
            return self[key]
        except KeyError:
            value = self[key] = make()
        for old in list(self)[:-_MOST_ENTRIES]:
            self.pop(old, None)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process starts afresh, since what is kept may lie on a GPU."""
        return Memo, ()
