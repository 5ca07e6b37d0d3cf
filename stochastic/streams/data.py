"""The data of a stream, and the operations on it that `Stream` and the gates are made of.

A state is the sum of the weights of the planes that are 1 at a position. Without weights, plane j is "state > j".
All planes of a stream have one shape, the bits past the length are 0, and no plane is written to once it is made.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from stochastic.errors import InputError, LimitError
from stochastic.program.streams import Gated, Plane, tiles
from stochastic.streams.checks import common_shape
from stochastic.streams.deferred import Deferred, deferred_ones, gate_planes
from stochastic.streams.independence import Source, SourceSet, each_alone, met
from stochastic.streams.lowering import Levels, gate_plan
from stochastic.streams.planes import TILE_WORDS, binary_digits, cleared, powers_of_two, shifted, unpacked, words_for
from stochastic.streams.storage import Storage

Rearrangement = Callable[[Any], Any]  # indexes or reshapes an array, and leaves its last axis alone
_STACKED_WORDS = 2**15  # so few are quicker to copy than to count plane by plane
_MAX_DECODED_STATES = 2**24
_MAX_DECODED_SHARES = 2**30


class SourceRecord(Protocol):
    """What an encoder needs to make further streams that are correlated with one."""

    def rearranged(self, change: Rearrangement) -> "SourceRecord":
        """The record for an indexed or reshaped array."""

    def dimensions(self) -> tuple[Any, np.ndarray] | None:
        """The encoder's settings and each element's source, if the elements are Sobol sources of their own."""


@dataclass(eq=False)
class StreamData:
    length: int
    storage: Storage
    planes: Sequence[Plane]
    top: int
    weights: tuple[int, ...] | None = None
    depends_on: SourceSet = field(default_factory=dict)
    source: SourceRecord | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"planes": [self.storage.backend.to_host(plane) for plane in self.planes]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.planes = tuple(map(self.storage.own, self.planes))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.planes if isinstance(self.planes, Deferred) else self.planes[0]).shape[:-1]

    @property
    def _gated(self) -> Gated | None:
        """The gate that makes our plane, while that is not stored."""
        return self.planes.gated if isinstance(self.planes, Deferred) else None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def plane_weights(self) -> tuple[int, ...]:
        return self.weights or (1,) * self.top

    @property
    def only_plane(self) -> Plane:
        if self.top != 1:
            raise InputError(f"this needs a two-state stream, not one of {self.top + 1} states; use mvel first")
        return self.planes[0]

    def ones(self, plane: Plane) -> np.ndarray:
        with self.storage.backend.active():
            return self.storage.kernels.ones(plane)

    def total(self) -> np.ndarray:
        """The sum of the states over time, in a new array of doubles: exact below 2^53."""
        kernels, arrays = self.storage.kernels, self.storage.backend.arrays
        with self.storage.backend.active():
            if gated := self._gated:
                return deferred_ones(self.storage, gated, self.length)
            if self.top == 1:
                return kernels.ones(self.planes[0], float)
            if self.planes[0].size * len(self.planes) <= _STACKED_WORDS:
                ones = kernels.ones(arrays.stack(self.planes, axis=-2), float)
                return np.asarray(ones @ np.array(self.plane_weights, float))
            total = np.zeros(self.shape)
            for plane, weight in zip(self.planes, self.plane_weights, strict=True):
                total += kernels.ones(plane, float) * float(weight)
            return total

    def spread(self, shape: tuple[int, ...], planes: Sequence[Plane]) -> tuple[Plane, ...]:
        """Planes broadcast to a shape, without copies."""
        return self.storage.spread(planes, (*shape, words_for(self.length)))

    def digits(self) -> list[Plane]:
        """The planes of the state's binary digits, the lowest first."""
        if self.plane_weights != powers_of_two(self.top.bit_length()):
            self.storage.check_memory(self.size, self.length, self.top.bit_length() + 2)
        with self.storage.backend.active():
            return binary_digits(self.planes, self.plane_weights, self.top)

    def rearranged(self, change: Rearrangement) -> "StreamData":
        with self.storage.backend.active():
            planes = tuple(map(change, self.planes))
        result = replace(self, planes=planes, source=self.source and self.source.rearranged(change))
        if own := result.dimensions():
            settings, sources = own
            is_used = np.bincount(sources.ravel()) > 0
            result.depends_on = {settings: int.from_bytes(np.packbits(is_used, bitorder="little").tobytes(), "little")}
        return result

    def dimensions(self) -> tuple[Any, np.ndarray] | None:
        own = self.source and self.source.dimensions()
        return (own[0], np.broadcast_to(own[1], self.shape)) if own else None

    def delayed(self, positions: int, circular: bool) -> "StreamData":
        self.storage.check_memory(self.size, self.length, len(self.planes) + 3)
        arrays = self.storage.backend.arrays
        positions = positions % self.length if circular else min(positions, self.length)
        planes = []
        with self.storage.backend.active():
            for plane in self.planes:
                moved = shifted(plane, positions, arrays)
                if circular:
                    moved |= shifted(plane, positions - self.length, arrays)
                planes.append(cleared(moved, self.length))
        return replace(self, planes=tuple(planes), source=None)

    def summed(self, axis: int) -> "StreamData":
        """The parallel counter along one axis."""
        count = self.shape[axis]
        if count == 0:
            raise InputError(f"axis {axis} has no streams to add")
        self.storage.check_memory(self.size // count, self.length, len(self.planes) * count.bit_length())
        with self.storage.backend.active():
            if gated := self._gated:
                counts = [cleared(self.storage.kernels.add_deferred(gated, axis), self.length)]
            else:
                counts = [self._added(plane, axis) for plane in self.planes]
            planes = [digits[place] for digits in counts for place in range(len(digits))]
        weights = [weight << place for weight in self.plane_weights for place in range(count.bit_length())]
        meetings: Iterable[Iterable[list[Source]]] = [each_alone(self.depends_on)]
        if own := self.dimensions():
            groups = np.moveaxis(own[1], axis, -1).reshape(-1, count)
            meetings = ([[(own[0], source)] for source in group.tolist()] for group in groups)
        return weighted(self, planes, weights, count * self.top, met([self.depends_on], meetings))

    def _added(self, plane: Plane, axis: int) -> Plane:
        """The binary digits of one plane's count along an axis."""
        if not plane.flags.c_contiguous:
            self.storage.check_memory(self.size, self.length, 1)
        before, count, after = plane.shape[:axis], plane.shape[axis], plane.shape[axis + 1 :]
        digits = self.storage.kernels.add(self.storage.flat(plane).reshape(math.prod(before), count, math.prod(after)))
        return digits.reshape(len(digits), *before, *after)

    def state_tiles(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """The states, on the host, a part at a time: its rows (counting through the shape), positions and values."""
        dtype = np.min_scalar_type(self.top)
        planes = [self.storage.flat(plane) for plane in self.planes]
        for rows, words in tiles(self.size, planes[0].shape[1], TILE_WORDS):
            positions = slice(64 * words.start, min(self.length, 64 * words.stop))
            states = np.zeros((rows.stop - rows.start, positions.stop - positions.start), dtype)
            for plane, weight in zip(planes, self.plane_weights, strict=True):
                with self.storage.backend.active():
                    bits = unpacked(self.storage.backend.to_host(plane[rows, words]))
                states += bits[:, : states.shape[1]] * dtype.type(weight)
            yield rows, positions, states

    def state_counts(self) -> np.ndarray:
        """How often each state occurs, along a new last axis."""
        states = self.top + 1
        if states > _MAX_DECODED_STATES or states * self.size > _MAX_DECODED_SHARES:
            raise LimitError(f"this stream has {states:,} states, too many to list; use mean, mvel or to_numpy")
        if self.weights is None:
            above = np.stack([self.ones(plane) for plane in self.planes], axis=-1)
            return -np.diff(above, axis=-1, prepend=self.length, append=0)
        counts = np.zeros((self.size, states), np.int64)
        for rows, _, values in self.state_tiles():
            bins = values.astype(np.int64) + states * np.arange(len(values))[:, None]
            counts[rows] += np.bincount(bins.ravel(), minlength=len(values) * states).reshape(-1, states)
        return counts.reshape(*self.shape, states)


def weighted(
    like: StreamData, planes: Sequence[Plane], weights: Sequence[int], top: int, depends_on: SourceSet
) -> StreamData:
    """A weighted sum of planes that never passes `top`, with the length and the storage of another stream."""
    return StreamData(like.length, like.storage, tuple(planes), top, None if top == 1 else tuple(weights), depends_on)


def check_alike(inputs: Sequence[StreamData]) -> None:
    first = inputs[0]
    for other in inputs[1:]:
        if other.length != first.length:
            raise InputError(
                f"streams of unequal length, {first.length} and {other.length}, can't be combined; "
                "make them with encoders of one length"
            )
        if other.storage.backend.arrays is not first.storage.backend.arrays:
            raise InputError("one stream is on the GPU and another on the host; give them the same backend")


def meet(inputs: Sequence[StreamData]) -> tuple[tuple[int, ...], SourceSet]:
    """The shape and the sources of what is made from these streams, if they can be combined."""
    check_alike(inputs)
    shape = common_shape(x.shape for x in inputs)
    return shape, met([x.depends_on for x in inputs], _element_meetings(inputs) if shape else None)


def _element_meetings(inputs: Sequence[StreamData]) -> Iterator[list[list[Source]]] | None:
    """Where arrays of one shape have a Sobol source for each element, only those at one index meet."""
    known = [own for x in inputs if x.shape == inputs[0].shape and (own := x.dimensions())]
    if len(inputs) == 1 or len(known) < len(inputs):
        return None
    columns = [[(settings, source) for source in sources.ravel().tolist()] for settings, sources in known]
    return ([[source] for source in row] for row in zip(*columns, strict=True))


def through_gate(gate_type: str, inputs: Sequence[StreamData], inverted: bool = False, **fields: Any) -> StreamData:
    """The output of a model's gate. `inverted` negates a two-state output in the same pass."""
    shape, depends_on = meet(inputs)
    plan = gate_plan(gate_type, tuple(Levels(x.top, x.weights) for x in inputs), inverted, **fields)
    first = inputs[0]
    first.storage.check_memory(math.prod(shape), first.length, plan.outputs + 2)
    given = {(i, j): plane for i, x in enumerate(inputs) for j, plane in enumerate(x.planes)}
    planes = gate_planes(first.storage, Gated(plan, given, (*shape, words_for(first.length))), first.length)
    return StreamData(first.length, first.storage, planes, plan.outputs, None, depends_on)


def weighted_total(inputs: Sequence[StreamData], factors: Sequence[int], top: int) -> StreamData:
    """The weighted sum of the states. It shares its inputs' planes."""
    shape, depends_on = meet(inputs)
    if any(x.shape != shape for x in inputs):  # reading the sum will spread a plane out
        inputs[0].storage.check_memory(math.prod(shape), inputs[0].length, 1)
    planes: list[Plane] = []
    weights: list[int] = []
    for x, factor in zip(inputs, factors, strict=True):
        if factor:
            planes += x.spread(shape, x.planes)
            weights += [factor * weight for weight in x.plane_weights]
    return weighted(inputs[0], planes, weights, top, depends_on)
