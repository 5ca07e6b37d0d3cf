"""Turns the counts of an output's binary digits into the means that a user reads.

A job counts the ones in each digit of each element. Intervals are worked out on how far a mean lies above the least
value of its own element, so that no precision is lost where the element is a large number that varies little.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.data import weighted_count
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node

_MOST_IN_INT64 = 2**62  # A total below this leaves room to subtract another such total.


def whole_totals(ones: np.ndarray, span: Span, positions: int) -> np.ndarray:
    """Adds a stream's states over some positions exactly. The first axis of `ones` is that of its digits."""
    kind = np.int64 if sum(map(abs, span.weights)) * positions < _MOST_IN_INT64 else object
    return np.einsum("d,d...", np.array(span.weights, kind), ones.astype(object) if kind is object else ones)


class Readout:
    """Reads one output. The last axis of every array is that of the output's flat elements.

    Attributes:
        scale: The factor in decoding, which gives `scale * mean - offset`. It is 2 for bipolar values, and else 1.
    """

    def __init__(self, node: Node, bipolar: bool) -> None:
        self.node = node
        self.scale = 2 if bipolar else 1
        offset = node.span.bipolar_offset if bipolar else 0
        self._offset: Any = np.broadcast_to(offset, node.shape).ravel() if np.ndim(offset) else offset

    @cached_property
    def _low(self) -> np.ndarray:
        return self._flat(self.node.span.ends.low)

    @cached_property
    def size(self) -> np.ndarray:
        """For each element, the distance from its least value to its greatest. It may need all 64 bits."""
        # The difference may wrap around in int64, but it is right when read as unsigned.
        distance = (self._flat(self.node.span.ends.high) - self._low).view(np.uint64).astype(float)
        return np.broadcast_to(distance, self.node.size)

    def _flat(self, values: np.ndarray | int) -> np.ndarray:
        """Gives a value for each flat element, or a single one where all have the same."""
        array = np.asarray(values, np.int64)
        return array.reshape(1) if array.size == 1 else np.broadcast_to(array, self.node.shape).ravel()

    def means(self, ones: np.ndarray, positions: int) -> np.ndarray:
        """Gives the decoded means. The steps are those of `Stream.mean`, so that the two round alike."""
        total = weighted_count(ones, self.node.span.weights, positions)
        if self.scale != 1:
            total *= self.scale
            total -= np.asarray(self._offset * positions, float)
        with np.errstate(invalid="ignore"):  # The mean of no positions is NaN.
            return np.divide(total, np.float64(positions), out=total)

    def totals_above_least(self, ones: np.ndarray, positions: int) -> np.ndarray:
        """Adds up, over the positions, how far each state lies above its element's least value."""
        totals = whole_totals(ones, self.node.span, positions)
        return (totals - self._low.astype(totals.dtype) * positions).astype(float)

    def decoded_interval(self, ends_above_least: np.ndarray) -> np.ndarray:
        """Decodes intervals that are measured from each least value. Their last axis has the two ends."""
        least = self.scale * self._low.astype(float) - np.asarray(self._offset, float)
        ends = self.scale * ends_above_least
        ends += least[:, None]
        return ends

    def shaped(self, values: np.ndarray) -> np.ndarray | float:
        """Puts a value for each element into the output's shape. A single stream gets a float."""
        return values.reshape(self.node.shape) if self.node.shape else float(values[0])


def readouts_of(traced: TracedFunction, bipolar: bool) -> list[Readout]:
    return [Readout(node, bipolar) for node in traced.nodes]


def counts_of(nodes: Sequence[Node]) -> int:
    """Says how many counts these outputs need in one repeat: one for each binary digit of each element."""
    return sum(node.bits for node in nodes)
