"""Learns what a NumPy index does to a large array, without making an array of that size.

An index such as `x[:, order]` lists elements along one axis, and only slices the other. NumPy copies the whole result
to apply it, and a circuit is traced anew for every run. So the index is applied with each slice cut to its first
element, and the rest of a slice is described by a stride.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


class Indexing:
    """An index into arrays of the shape `before`. Calling it indexes an array that has one more axis, for time.

    It raises NumPy's `IndexError` if the index doesn't fit. `shape` is the shape of the result.
    """

    def __init__(self, before: tuple[int, ...], parts: Sequence[Any]) -> None:
        self._before = before
        self._parts = (*parts, slice(None))
        self._cut: list[Any] = list(self._parts)  # The same index, where each slice that is in `_sliced` is cut.
        self._sliced: dict[int, tuple[int, range]] = {}  # By the result's axis: the sliced axis, and what is taken.
        self.has_arrays = any(isinstance(part, np.ndarray) for part in parts)
        if self.has_arrays:
            self._cut_slices()
        sizes = self._shape_under(self._cut)
        self.shape = tuple(len(self._sliced[i][1]) if i in self._sliced else size for i, size in enumerate(sizes))

    def __call__(self, array: Any) -> Any:
        return array[self._parts]

    def _shape_under(self, parts: Sequence[Any]) -> tuple[int, ...]:
        """Gives the shape that an index leads to. It is tried on elements of zero bytes, which take no memory."""
        return np.broadcast_to(np.empty((), "V0"), (*self._before, 1))[tuple(parts)].shape[:-1]

    def _cut_slices(self) -> None:
        """Cuts each slice of several elements to its first, and finds which axis of the result it becomes."""
        parts = list(self._parts[:-1])
        left_out = len(self._before) - sum(map(_axes_taken, parts))
        ellipses = [place for place, part in enumerate(parts) if part is Ellipsis]
        if left_out < 0 or len(ellipses) > 1:
            return  # The index is wrong, and NumPy will raise its own error for it.
        end = ellipses[0] if ellipses else len(parts)
        parts[end:end] = [slice(None)] * left_out
        self._cut = [*parts, slice(None)]

        axis, long_slices = 0, {}
        for place, part in enumerate(parts):
            if isinstance(part, slice) and len(taken := range(self._before[axis])[part]) > 1:
                long_slices[place] = axis, taken
                self._cut[place] = slice(taken[0], taken[0] + 1)
            axis += _axes_taken(part)
        sizes = self._shape_under(self._cut)
        # Arrays in an index may reorder the axes. So each slice is emptied in turn, to see which axis changes its size.
        for place, sliced in long_slices.items():
            emptied = self._shape_under([*self._cut[:place], slice(0), *self._cut[place + 1 :]])
            self._sliced[next(i for i, size in enumerate(sizes) if size != emptied[i])] = sliced

    def table_and_strides(self) -> tuple[np.ndarray, list[int]]:
        """Gives the flat index of each element of the result, as a table plus the element's own index times strides."""
        strides = [math.prod(self._before[axis + 1 :]) for axis in range(len(self._before))]
        places = np.indices((*self._before, 1), sparse=True)
        table = np.zeros(self._shape_under(self._cut), np.int64)
        for own, stride in zip(places, strides, strict=False):
            table += np.broadcast_to(own * stride, (*self._before, 1))[tuple(self._cut)][..., 0]
        steps = [0] * table.ndim
        for result_axis, (axis, taken) in self._sliced.items():
            steps[result_axis] = strides[axis] * taken.step
        return table, steps


def _axes_taken(part: Any) -> int:
    """Says how many of an array's axes one part of an index stands for."""
    if part is None or part is Ellipsis:
        return 0
    return np.ndim(part) if np.asarray(part).dtype == bool else 1
