"""Finds the axes along which a circuit's elements are alike and never read each other, such as a decoder's frames.

Only one element along such an axis is spelled out in gates. The others are *copies*, which run the same gates on
other bits. A `Placement` says where each copy's elements lie in a node's whole array.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochastic.circuits.tracing.graph import Node

Axis = dict[Node, int]  # One axis of copies: its place in the shape of each node that has it.
_MIXED = -1  # stands for an axis along which elements do read each other


def axes_of_copies(nodes: Sequence[Node], lead: Node, given: Sequence[Node] = ()) -> Iterator[Axis]:
    """Finds the axes of copies among the lead node's axes, longest first.

    The `given` nodes come from outside, so it doesn't matter how they were made.
    """
    operands = {node: node.operands for node in nodes} | dict.fromkeys(given, ())
    readers: dict[Node, list[Node]] = {node: [] for node in operands}
    for node, inputs in operands.items():
        for x in inputs:
            readers[x].append(node)

    def followed(first: int) -> Axis | None:
        """Follows one of the lead's axes through the graph, in both directions. Gives None if it is mixed anywhere."""
        axis = {lead: first}
        waiting = [lead]
        while waiting:
            node = waiting.pop()
            found = [(x, _input_axis(node, axis[node], x)) for x in operands[node]]
            found += [(x, _reader_axis(node, axis[node], x)) for x in readers[node]]
            for other, place in found:
                if place is None:
                    continue
                if place == _MIXED or axis.get(other, place) != place:
                    return None
                if other not in axis:
                    axis[other] = place
                    waiting.append(other)
        return axis

    longest_first = sorted(range(len(lead.shape)), key=lambda place: -lead.shape[place])
    return filter(None, (followed(place) for place in longest_first if lead.shape[place] > 1))


def _reader_axis(node: Node, axis: int, reader: Node) -> int:
    """Gives the reader's axis that goes with one of the node's axes."""
    for place, size in enumerate(reader.shape):
        if size == node.shape[axis] and _input_axis(reader, place, node) == axis:
            return place
    return _MIXED


def _input_axis(node: Node, axis: int, given: Node) -> int | None:
    """Gives the input's axis that goes with one of the node's axes, or None if the input is the same all along it."""
    if node.name == "sum":
        return axis + (axis >= node.setting[0])
    if node.name == "concatenate":
        return _MIXED if axis == node.setting.axis else axis
    if node.name != "wiring":
        place = axis - len(node.shape) + len(given.shape)
        return place if place >= 0 and given.shape[place] > 1 else None
    # A wiring reads, for each element, the flat index in its table plus the element's own index times the strides.
    table, strides = node.setting.pattern
    if table.shape[axis] == 1 and not strides[axis]:
        return None
    size = node.shape[axis]
    for place, stride in enumerate(strides_of(given.shape)):
        if stride == strides[axis] and given.shape[place] == size:
            # The axes go together if the wiring's first slice reads nothing but the input's first slice.
            first = node.setting.indices((*node.shape[:axis], 1, *node.shape[axis + 1 :]))
            return _MIXED if (first // stride % size).any() else place
    return _MIXED


def strides_of(shape: Sequence[int]) -> list[int]:
    """Gives the step in the flat index along each axis of an array in C order."""
    return [math.prod(shape[place + 1 :]) for place in range(len(shape))]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the copies' elements lie in a node's whole array.

    Copies are numbered through the axes of copies in C order, and on through the repeats.
    """

    shape: tuple[int, ...]  # of the whole array
    sizes: tuple[int, ...]  # of the axes of copies
    places: tuple[int | None, ...]  # where each of those lies in `shape`, or None if the node doesn't have it

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def first(self) -> np.ndarray:
        """The flat elements of the first copy."""
        one_copy = [1 if place in self.places else size for place, size in enumerate(self.shape)]
        indices = np.indices(one_copy, sparse=True)
        flat = sum(index * stride for index, stride in zip(indices, strides_of(self.shape), strict=True))
        return np.broadcast_to(flat, one_copy).ravel()

    def offsets(self, copies: np.ndarray) -> np.ndarray:
        """Gives how far each copy's elements lie from the first copy's. Each repeat is a further whole array."""
        strides = strides_of(self.shape)
        offsets = np.zeros(len(copies), np.int64)
        for size, place in zip(self.sizes[::-1], self.places[::-1], strict=True):
            copies, index = np.divmod(copies, size)
            if place is not None:
                offsets += index * strides[place]
        return offsets + copies * self.size

    def elements(self, copies: np.ndarray) -> np.ndarray:
        """Gives the flat elements of these copies, by element and copy."""
        return self.first[:, None] + self.offsets(copies)

    def by_copy(self, array: np.ndarray, copies: range) -> np.ndarray:
        """Gives the entries of an array that broadcasts to `shape`, by copy and element. All repeats have the same."""
        own = [place for place in self.places if place is not None]
        moved = np.moveaxis(np.broadcast_to(array, self.shape), own, range(len(own)))
        if own:
            indices = np.unravel_index(np.arange(copies.start, copies.stop) % math.prod(self.sizes), self.sizes)
            moved = moved[tuple(x for x, place in zip(indices, self.places, strict=True) if place is not None)]
        return np.broadcast_to(moved.reshape(-1, len(self.first)), (len(copies), len(self.first)))

    def by_repeat(self, array: np.ndarray) -> np.ndarray:
        """Turns the first two axes of an array from all copies and their elements into repeats and flat elements.

        Along an axis of copies that the node doesn't have, all copies are equal, and the first is taken.
        """
        repeats, rest = len(array) // math.prod(self.sizes), array.shape[2:]
        own = [1 + place for place in self.places if place is not None]
        one_copy = [size for place, size in enumerate(self.shape) if place not in self.places]
        array = array.reshape(repeats, *self.sizes, *one_copy, *rest)
        array = array[(slice(None), *(0 if place is None else slice(None) for place in self.places))]
        return np.moveaxis(array, range(1, 1 + len(own)), own).reshape(repeats, self.size, *rest)


@dataclass(frozen=True)
class Copies:
    """Some axes of copies. Where these are a loop's further axes, `outer` has those of the whole circuit."""

    axes: tuple[Axis, ...] = ()
    outer: "Copies | None" = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(next(node.shape[place] for node, place in axis.items()) for axis in self.axes)

    def shape(self, node: Node) -> tuple[int, ...]:
        """Gives the shape of one copy of a node, which has the size 1 along each axis of copies."""
        own = [axis.get(node) for axis in self.axes]
        return tuple(1 if place in own else size for place, size in enumerate(self._whole(node)))

    def size(self, node: Node) -> int:
        """Gives the number of elements in one copy of a node."""
        return math.prod(self.shape(node))

    def _whole(self, node: Node) -> tuple[int, ...]:
        return self.outer.shape(node) if self.outer else node.shape

    def placement(self, node: Node) -> Placement:
        return Placement(self._whole(node), self.sizes, tuple(axis.get(node) for axis in self.axes))

    def wiring(self, node: Node) -> np.ndarray:
        """Gives, for each element of one copy of a wiring, the flat element of its input's copy."""
        (given,) = node.inputs
        indices = node.setting.indices(self.shape(node))
        if self.shape(given) == given.shape:
            return indices
        return np.asarray(np.ravel_multi_index(np.unravel_index(indices, given.shape), self.shape(given)))
