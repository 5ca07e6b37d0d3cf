"""A model built in code, copied into plain dicts and lists so that later changes don't reach it."""

from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_LINKS, MAX_NESTING, too_deep, too_many
from stochastic.reliability.formats.table import is_frame

_SCALARS = (str, int, float, bool, type(None))
_WORTH_KEEPING = 64  # values; a smaller collection is quicker to copy again


def plain(value: object) -> Any:
    """Mappings become dicts, other collections lists, and NumPy's numbers Python's."""
    return _Copier().copy(value, 1)


class _Copier:
    """Counts the values that it copies. A large collection that appears many times is copied once, but counted each."""

    def __init__(self) -> None:
        self.total = 0
        # By id: the original, which is kept so that its id stays in use, then its copy and its size.
        self.copies: dict[int, tuple[object, Any, int]] = {}

    def copy(self, value: object, depth: int) -> Any:
        if type(value) is int and value.bit_length() > 1024:
            raise InputError("model: a whole number has over 300 digits, too many for any key")
        if type(value) in _SCALARS:
            return value
        if isinstance(value, np.floating):
            return float(str(value))  # a float32 of 0.9 means 0.9
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray) and not value.ndim:
            return self.copy(value[()], depth)
        if isinstance(value, str | bytes) or not isinstance(value, Iterable) or is_frame(value):
            return value
        if isinstance(value, Set) and not hasattr(value, "mapping"):  # a dict's keys do have an order
            raise InputError("model: a set has no order; use a list")
        if depth > MAX_NESTING + 3:
            raise too_deep("model")
        result = self.collection(value, depth)
        if self.total > MAX_LINKS:
            raise too_many("model", "values", MAX_LINKS)
        return result

    def collection(self, value: Iterable[object], depth: int) -> Any:
        if id(value) in self.copies:
            _, result, size = self.copies[id(value)]
            self.total += size
            return result
        before = self.total
        if isinstance(value, Mapping):
            result = {_key(key): self.copy(item, depth + 1) for key, item in value.items()}
        else:
            result = [self.copy(item, depth + 1) for item in islice(value, MAX_LINKS + 1)]
        self.total += len(result)
        if self.total - before > _WORTH_KEEPING:
            self.copies[id(value)] = value, result, self.total - before
        return result


def _key(key: object) -> object:
    return key.item() if isinstance(key, np.generic) else key
