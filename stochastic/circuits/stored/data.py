"""`StreamData` holds an array of streams, and the functions here work on its bits.

The bits are kept in *planes*. A plane has one bit for each element and position: it is an array of the streams' shape,
with a last axis of 64-bit words that runs through time. A state is the sum of the weights of the planes that are 1 at
its position, and a weight may be negative. Where `weights` is None, each weight is 1 and plane j says "state > j".
A stream whose states lie within 0 and 1 has a single plane.

All planes of a stream have one shape, the bits past the length are 0, and no plane is written to once it is made.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from stochastic.circuits.operations.arithmetic import digits_plan
from stochastic.circuits.operations.lowering import Levels, check_not_negative, gate_plan
from stochastic.circuits.operations.spans import Span, rearranged_span
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.deferred import Deferred, deferred_ones, gate_planes, operands
from stochastic.circuits.stored.independence import Source, SourceSet, met, met_each
from stochastic.circuits.stored.planes import TILE_WORDS, cleared, shifted, unpacked, words_for
from stochastic.circuits.stored.storage import Storage
from stochastic.core.errors import InputError, LimitError
from stochastic.core.program.plan import Plan
from stochastic.core.program.streams import Gated, Plane, tiles

Rearrangement = Callable[[Any], Any]  # It indexes or reshapes an array, and leaves the last axis alone.
_STACKED_WORDS = 2**15  # So few words are quicker to copy into one array than to count plane by plane.
_SMALL_WORDS = 2**12  # Below this size, no back end has a quicker gate than NumPy's.
_MOST_TERMS = 64  # A weighted sum with more planes than this is worked out into binary digits.
_EXACT_IN_DOUBLES = 2**53
_MAX_DECODED_STATES = 2**24
_MAX_DECODED_SHARES = 2**30


class SourceRecord(Protocol):
    """What an encoder needs to make further streams that are correlated with one."""

    def rearranged(self, change: Rearrangement) -> "SourceRecord":
        """Gives the record for an indexed or reshaped array."""

    def dimensions(self) -> tuple[Any, np.ndarray] | None:
        """Gives settings and each element's number under them, if the elements have sources that may be tied."""


@dataclass(eq=False)
class StreamData:
    """The planes and the range of an array of streams. While a circuit is traced, `planes` holds a node instead.

    `depends_on` has all the sources that went into it, for warnings. `source` is set only for encoded streams.
    """

    length: int
    storage: Storage
    planes: Sequence[Plane]
    top: int
    weights: tuple[int, ...] | None = None
    depends_on: SourceSet = field(default_factory=dict)
    source: SourceRecord | None = None
    bottom: int = 0
    each: tuple[Any, Any] | None = None  # `Span` describes this field and the next.
    own: tuple[Any, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"planes": [self.storage.backend.to_host(plane) for plane in self.planes]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.planes = tuple(map(self.storage.own, self.planes))

    @property
    def shape(self) -> tuple[int, ...]:
        planes: Any = self.planes
        return (planes[0] if isinstance(planes, tuple) else planes).shape[:-1]

    @property
    def span(self) -> Span:
        return Span(self.bottom, self.top, self.each, self.own)

    @property
    def _gated(self) -> Gated | None:
        """The gate that makes our plane, for as long as that plane is not stored. See deferred.py."""
        return self.planes.gated if isinstance(self.planes, Deferred) else None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def plane_weights(self) -> tuple[int, ...]:
        return self.weights or (1,) * self.top

    @property
    def only_plane(self) -> Plane:
        if self.bottom < 0 or self.top > 1:
            raise InputError(f"this needs a two-state stream, not one of {self.states}; use mvel first")
        return self.planes[0]

    @property
    def states(self) -> str:
        return f"states {self.bottom} to {self.top}" if self.bottom else f"{self.top + 1} states"

    def plain_bits(self) -> np.ndarray | None:
        """Gives the plane if this is a small two-state stream on the host, which may skip all checks of memory."""
        if self.top != 1 or self.weights or type(self.planes) is not tuple:
            return None
        plane = self.planes[0]
        return plane if type(plane) is np.ndarray and plane.size < _SMALL_WORDS else None

    def for_gates(self) -> "StreamData":
        """Gives the same states as a model's gate takes them: with positive weights, and a top of at least 1."""
        if self.weights is None:
            return self
        check_not_negative(self.bottom)
        if self.top == 0:
            return replace(self, top=1, weights=None)
        return self if min(self.weights) > 0 else self.in_digits()

    def ones(self, plane: Plane) -> np.ndarray:
        with self.storage.backend.active():
            return self.storage.kernels.ones(plane)

    def total(self) -> np.ndarray:
        """Adds the states over time, into a new array of doubles. The sums are exact below 2^53."""
        kernels, arrays = self.storage.kernels, self.storage.backend.arrays
        with self.storage.backend.active():
            if gated := self._gated:
                return deferred_ones(self.storage, gated, self.length)
            if self.plane_weights == (1,):
                return kernels.ones(self.planes[0], float)
            if self.planes[0].size * len(self.planes) <= _STACKED_WORDS:
                stacked = arrays.concatenate(self.planes, axis=0).reshape(len(self.planes), *self.planes[0].shape)
                return weighted_count(kernels.ones(stacked), self.plane_weights, self.length)
            return weighted_count(map(kernels.ones, self.planes), self.plane_weights, self.length)

    def spread(self, shape: tuple[int, ...], planes: Sequence[Plane]) -> tuple[Plane, ...]:
        """Broadcasts planes to a shape of streams, without copying them."""
        return self.storage.spread(planes, (*shape, words_for(self.length)))

    def digits(self) -> Sequence[Plane]:
        """Gives the planes of the state's binary digits, with the weights of its `Span`."""
        span = Span(self.bottom, self.top)
        if self.plane_weights == span.weights:
            return self.planes
        return through_plan(digits_plan(self.plane_weights, span), [self.planes], self, self.shape, span).planes

    def in_digits(self) -> "StreamData":
        return replace(self, planes=self.digits(), weights=_digit_weights(self.span))

    def rearranged(self, change: Rearrangement, planes: Sequence[Plane] | None = None) -> "StreamData":
        """Indexes or reshapes the planes, the ranges and the sources alike. `planes` may give the result's own."""
        with self.storage.backend.active():
            planes = planes or tuple(map(change, self.planes))
        span = rearranged_span(self.span, self.shape, change)
        source = self.source and self.source.rearranged(change)
        result = replace(self, planes=planes, source=source, each=span.each, own=span.own)
        if own := result.dimensions():  # The result depends only on the sources of the elements that it has kept.
            settings, sources = own
            is_used = np.bincount(sources.ravel()) > 0
            result.depends_on = {settings: int.from_bytes(np.packbits(is_used, bitorder="little").tobytes(), "little")}
        return result

    def dimensions(self) -> tuple[Any, np.ndarray] | None:
        own = self.source and self.source.dimensions()
        return (own[0], np.broadcast_to(own[1], self.shape)) if own else None

    def delayed(self, positions: int, circular: bool, span: Span) -> "StreamData":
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
        moved = replace(self, planes=tuple(planes), source=None)
        if circular:
            return moved
        return replace(moved, bottom=span.bottom, top=span.top, each=span.each, own=span.own).normalised()

    def during(self, part: range) -> "StreamData":
        self.storage.check_memory(self.size, len(part), len(self.planes) + 3)
        words, arrays = slice(part.start // 64, words_for(part.stop)), self.storage.backend.arrays
        with self.storage.backend.active():
            moved = (shifted(plane[..., words], -(part.start % 64), arrays) for plane in self.planes)
            planes = tuple(cleared(plane[..., : words_for(len(part))].copy(), len(part)) for plane in moved)
        return replace(self, length=len(part), planes=planes, source=None)

    def normalised(self) -> "StreamData":
        """Works a weighted sum out into binary digits, if it is a single bit or has many terms."""
        return self.in_digits() if self.span.is_bit or (self.weights and len(self.weights) > _MOST_TERMS) else self

    def summed(self, axis: int, span: Span) -> "StreamData":
        """Adds the streams along one axis. Each plane is counted on its own, and the counts keep its weight."""
        count = self.shape[axis]
        self.storage.check_memory(self.size // count, self.length, len(self.planes) * count.bit_length())
        with self.storage.backend.active():
            if gated := self._gated:
                counts = [cleared(self.storage.kernels.add_deferred(gated, axis), self.length)]
            else:
                counts = [self._added(plane, axis) for plane in self.planes]
            planes = [digit for digits in counts for digit in digits]
        weights = [weight << place for weight in self.plane_weights for place in range(count.bit_length())]
        return weighted(self, planes, weights, span)

    def sum_sources(self, axis: int) -> SourceSet:
        """Gives the sources of a sum along an axis, and warns if its terms are correlated."""
        if own := self.dimensions():
            groups = np.moveaxis(own[1], axis, -1).reshape(-1, self.shape[axis])
            return met([self.depends_on], ([[(own[0], source)] for source in group.tolist()] for group in groups))
        return met_each(self.depends_on)

    def _added(self, plane: Plane, axis: int) -> Plane:
        """Counts one plane's ones along an axis, and gives the count's binary digits on a new first axis."""
        if not plane.flags.c_contiguous:
            self.storage.check_memory(self.size, self.length, 1)
        before, count, after = plane.shape[:axis], plane.shape[axis], plane.shape[axis + 1 :]
        digits = self.storage.kernels.add(self.storage.flat(plane).reshape(math.prod(before), count, math.prod(after)))
        return digits.reshape(len(digits), *before, *after)

    @property
    def dtype(self) -> np.dtype:
        """The smallest NumPy type that holds every state."""
        return np.min_scalar_type(min(self.bottom, ~self.top) if self.bottom < 0 else self.top)

    def state_tiles(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yields the states on the host, a tile at a time. Each comes with its flat elements and its positions."""
        dtype = self.dtype
        planes = [self.storage.flat(plane) for plane in self.planes]
        for rows, words in tiles(self.size, planes[0].shape[1], TILE_WORDS):
            positions = slice(64 * words.start, min(self.length, 64 * words.stop))
            states = np.zeros((rows.stop - rows.start, positions.stop - positions.start), dtype)
            for plane, weight in zip(planes, self.plane_weights, strict=True):
                with self.storage.backend.active():
                    bits = unpacked(self.storage.backend.to_host(plane[rows, words]))
                wrapped = np.array(weight % 2**64, np.uint64).astype(dtype)  # Partial sums may wrap, but not the total.
                states += bits[:, : states.shape[1]] * wrapped
            yield rows, positions, states

    def state_counts(self, first: int = 0) -> np.ndarray:
        """Counts how often each state occurs from `first` up, along a new last axis."""
        check_not_negative(self.bottom - first)
        states = self.top + 1 - first
        if states > _MAX_DECODED_STATES or states * self.size > _MAX_DECODED_SHARES:
            raise LimitError(
                f"this stream has {states:,} states, too many to list: the limit is {_MAX_DECODED_STATES:,}, and "
                f"{_MAX_DECODED_SHARES:,} over a whole array. Use mean, mvel or to_numpy"
            )
        if self.weights is None and not first:
            above = np.stack([self.ones(plane) for plane in self.planes], axis=-1)
            return -np.diff(above, axis=-1, prepend=self.length, append=0)
        counts = np.zeros((self.size, states), np.int64)
        for rows, _, values in self.state_tiles():
            bins = values.astype(np.int64) - first + states * np.arange(len(values))[:, None]
            counts[rows] += np.bincount(bins.ravel(), minlength=len(values) * states).reshape(-1, states)
        return counts.reshape(*self.shape, states)


def weighted_count(ones: Iterable[np.ndarray], weights: Sequence[int], length: int) -> np.ndarray:
    """Adds each plane's ones times its weight. It rounds only once, so that large terms cancel exactly."""
    kind = float if sum(map(abs, weights)) * length <= _EXACT_IN_DOUBLES else object
    if kind is float and isinstance(ones, np.ndarray):
        return np.asarray(np.einsum("d,d...", np.array(weights, float), ones))  # This copies no counts.
    return np.array(sum(np.asarray(x).astype(kind) * weight for x, weight in zip(ones, weights, strict=True)), float)


def _digit_weights(span: Span) -> tuple[int, ...] | None:
    return None if span.bottom >= 0 and span.top == 1 else span.weights


def weighted(like: StreamData, planes: Sequence[Plane], weights: Sequence[int], span: Span) -> StreamData:
    """Makes a stream of weighted planes whose sum lies in `span`. It gets the length and the storage of `like`."""
    return StreamData(
        like.length, like.storage, tuple(planes), span.top, tuple(weights), bottom=span.bottom
    ).normalised()


def constant(values: np.ndarray, span: Span, like: StreamData) -> StreamData:
    """Makes streams whose states are these whole numbers at every position."""
    storage, words = like.storage, words_for(like.length)
    weights = (span.top,) if span.bottom == span.top and not span.is_bit else span.weights
    storage.check_memory(values.size, like.length, len(weights))
    digits = [values >> place & 1 for place in range(len(weights))] if weights == span.weights else [values != 0]
    with storage.backend.active():
        ones = cleared(~storage.backend.arrays.zeros(words, np.uint64), like.length)
        planes = [storage.own(-np.asarray(digit, np.uint64)[..., None]) & ones for digit in digits]
    return replace(weighted(like, planes, weights, span), each=span.each)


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
    """Checks that streams can be combined element by element, and gives the result's shape and sources."""
    check_alike(inputs)
    shape = common_shape(x.shape for x in inputs)
    return shape, met([x.depends_on for x in inputs], _element_meetings(inputs) if shape else None)


def _element_meetings(inputs: Sequence[StreamData]) -> Iterator[list[list[Source]]] | None:
    """Lists the sources that meet at each index, if the inputs have one shape and know each element's source."""
    known = [own for x in inputs if x.shape == inputs[0].shape and (own := x.dimensions())]
    if len(inputs) == 1 or len(known) < len(inputs):
        return None
    columns = [[(settings, source) for source in sources.ravel().tolist()] for settings, sources in known]
    rows = zip(*columns, strict=True)
    return ([[source] for source in row] for row in rows if len(set(row)) > 1)


def through_gate(gate_type: str, inputs: Sequence[StreamData], inverted: bool = False, **fields: Any) -> StreamData:
    """Gives the output of a model's gate. `inverted` negates a two-state output in the same pass."""
    shape, depends_on = meet(inputs)
    plan = gate_plan(gate_type, tuple(Levels(x.top, x.weights) for x in inputs), inverted, **fields)
    first = inputs[0]
    first.storage.check_memory(math.prod(shape), first.length, plan.outputs + 2)
    given = {(i, j): plane for i, x in enumerate(inputs) for j, plane in enumerate(operands(x.planes))}
    planes = gate_planes(first.storage, Gated(plan, given, (*shape, words_for(first.length))), first.length)
    return StreamData(first.length, first.storage, planes, plan.outputs, None, depends_on)


def through_plan(
    plan: Plan, sources: Sequence[Sequence[Plane]], like: StreamData, shape: tuple[int, ...], span: Span
) -> StreamData:
    """Runs a plan of gates on these planes, and gives the stream whose binary digits are its outputs."""
    like.storage.check_memory(math.prod(shape), like.length, 2 * plan.outputs + 2)
    given = {(i, j): plane for i, planes in enumerate(sources) for j, plane in enumerate(planes)}
    planes = gate_planes(like.storage, Gated(plan, given, (*shape, words_for(like.length))), like.length)
    return StreamData(like.length, like.storage, planes, span.top, _digit_weights(span), bottom=span.bottom)


def weighted_total(inputs: Sequence[StreamData], factors: Sequence[int], span: Span) -> StreamData:
    """Gives the sum of the inputs times their factors. It only reweights their planes, and so takes no memory."""
    shape = common_shape(x.shape for x in inputs)
    if any(x.shape != shape for x in inputs):  # Reading the sum will copy a broadcast plane to its full size.
        inputs[0].storage.check_memory(math.prod(shape), inputs[0].length, 1)
    planes = [plane for x in inputs for plane in x.spread(shape, x.planes)]
    weights = [factor * weight for x, factor in zip(inputs, factors, strict=True) for weight in x.plane_weights]
    return weighted(inputs[0], planes, weights, span)


def concatenated(inputs: Sequence[StreamData], axis: int, span: Span) -> StreamData:
    """Joins arrays along an axis. Narrower inputs are filled up with planes of zeros, or of their sign."""
    first, arrays = inputs[0], inputs[0].storage.backend.arrays
    is_counted = any(x.weights for x in inputs)
    depth = len(span.weights) if is_counted else span.top
    first.storage.check_memory(sum(x.size for x in inputs), first.length, depth)
    with first.storage.backend.active():
        nothing = arrays.zeros(words_for(first.length), np.uint64)
        filled = []
        for x in inputs:
            own = list(x.digits() if is_counted else x.planes)
            filled.append(x.spread(x.shape, own + [own[-1] if x.bottom < 0 else nothing] * (depth - len(own))))
        planes = tuple(arrays.concatenate(level, axis=axis) for level in zip(*filled, strict=True))
    weights = _digit_weights(span) if is_counted else None
    return StreamData(first.length, first.storage, planes, span.top, weights, bottom=span.bottom)
