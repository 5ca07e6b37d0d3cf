"""Finds the axes along which a circuit's elements are alike and never read each other, such as a decoder's frames.

Only one element along such an axis is spelled out in gates. The others are copies, which share a word's lanes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochastic.circuits.tracing.graph import Node

Axis = dict[Node, int]  # one axis of copies: where it lies in each node that has it
_MIXED = -1  # an axis along which elements do read each other


def axes_of_copies(nodes: Sequence[Node], lead: Node, given: Sequence[Node] = ()) -> Iterator[Axis]:
    """Those that the lead node has, longest first. The `given` nodes come from outside, however they were made."""
    operands = {node: node.operands for node in nodes} | dict.fromkeys(given, ())
    readers: dict[Node, list[Node]] = {node: [] for node in operands}
    for node, inputs in operands.items():
        for x in inputs:
            readers[x].append(node)

    def followed(first: int) -> Axis | None:
        axis, waiting = {lead: first}, [lead]
        while waiting:
            node = waiting.pop()
            found = [(x, _input_axis(node, axis[node], x)) for x in operands[node]]
            for reader in readers[node]:
                alike = (place for place, size in enumerate(reader.shape) if size == lead.shape[first])
                found.append((reader, next((i for i in alike if _input_axis(reader, i, node) == axis[node]), _MIXED)))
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


def _input_axis(node: Node, axis: int, given: Node) -> int | None:
    """The input's axis that one of the node's goes with, or None if all its elements read the same."""
    if node.name == "sum":
        return axis + (axis >= node.setting[0])
    if node.name == "concatenate":
        return _MIXED if axis == node.setting.axis else axis
    if node.name != "wiring":
        place = axis - len(node.shape) + len(given.shape)
        return place if place >= 0 and given.shape[place] > 1 else None
    table, strides = node.setting.pattern
    if table.shape[axis] == 1 and not strides[axis]:
        return None
    size = node.shape[axis]
    for place, stride in enumerate(_strides(given.shape)):
        if stride == strides[axis] and given.shape[place] == size:
            first = node.setting.indices((*node.shape[:axis], 1, *node.shape[axis + 1 :]))
            return _MIXED if (first // stride % size).any() else place
    return _MIXED


def _strides(shape: tuple[int, ...]) -> list[int]:
    return [math.prod(shape[place + 1 :]) for place in range(len(shape))]


class Placement(NamedTuple):
    """Where one copy's elements lie in a node's whole array."""

    first: np.ndarray  # the flat elements of the first copy
    sizes: tuple[int, ...]  # of the axes of copies
    strides: tuple[int, ...]  # along each of them; 0 where the node doesn't have it
    size: int  # of the whole array

    def elements(self, copies: np.ndarray) -> np.ndarray:
        """By element and copy. Copies past the first repeat's count on into further whole arrays."""
        found = np.zeros(len(copies), np.int64)
        for size, stride in zip(self.sizes[::-1], self.strides[::-1], strict=True):
            copies, place = np.divmod(copies, size)
            found += place * stride
        return self.first[:, None] + (found + copies * self.size)


@dataclass(frozen=True)
class Copies:
    """Some axes of copies. `outer` are those of the whole circuit, where these are a loop's further ones."""

    axes: tuple[Axis, ...] = ()
    outer: "Copies | None" = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(next(node.shape[place] for node, place in axis.items()) for axis in self.axes)

    def shape(self, node: Node) -> tuple[int, ...]:
        """That of one copy."""
        own = [axis.get(node) for axis in self.axes]
        return tuple(1 if place in own else size for place, size in enumerate(self._whole(node)))

    def _whole(self, node: Node) -> tuple[int, ...]:
        return self.outer.shape(node) if self.outer else node.shape

    def placement(self, node: Node) -> Placement:
        whole, shape = self._whole(node), self.shape(node)
        strides = _strides(whole)
        first = sum(place * stride for place, stride in zip(np.indices(shape, sparse=True), strides, strict=True))
        own = tuple(strides[axis[node]] if node in axis else 0 for axis in self.axes)
        return Placement(np.broadcast_to(first, shape).ravel(), self.sizes, own, math.prod(whole))

    def wiring(self, node: Node) -> np.ndarray:
        """For each element of one copy of a wiring, the flat element of its input's copy."""
        (given,), indices = node.inputs, node.setting.indices(self.shape(node))
        if self.shape(given) == given.shape:
            return indices
        return np.asarray(np.ravel_multi_index(np.unravel_index(indices, given.shape), self.shape(given)))
