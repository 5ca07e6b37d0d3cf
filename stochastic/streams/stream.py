"""The public face of a stream, or of an array of streams. data.py holds its data and does the work."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochastic.engine.backends import REFERENCE, open_backend
from stochastic.errors import InputError
from stochastic.program.ops import MAX_LENGTH
from stochastic.streams.data import StreamData, through_gate, weighted_total
from stochastic.streams.given import pack_comparisons, pack_states
from stochastic.streams.lowering import describe_gate
from stochastic.streams.storage import choose_storage, on_host, storage_on
from stochastic.values.options import whole_number

_SHOWN_POSITIONS = 32


class StreamIndexError(InputError, IndexError):
    """An index that an array of streams doesn't have."""


class Stream:
    """A state from 0 to `top` at each of `length` positions, or an array of such streams.

    Make one with an `Encoder`, `from_bits` or `from_numbers`. Streams are packed, 64 positions to a word, and never
    change. `a & b` is the lower state and `a | b` the higher; `a ^ b` and `~a` take two-state streams; `a + b` adds
    the states. An array is indexed, iterated and broadcast as in NumPy, over its `shape`. Time is never an index,
    and `len` is the length in time.

    Examples:
        >>> x = Stream.from_bits([[1, 1, 0, 0], [1, 0, 1, 0]])
        >>> x.shape, len(x), x[0] & x[1]
        ((2,), 4, <Stream 1000 of length 4, states 0 to 1>)
        >>> (x[:, None] & x).decode().tolist()
        [[0.5, 0.25], [0.25, 0.5]]
    """

    __array_priority__ = 1  # so that NumPy leaves `array & stream` to us, and doesn't unpack the stream

    def __init__(self, data: StreamData) -> None:
        self._data = data

    @classmethod
    def from_bits(cls, bits: Any, *, backend: str = "auto", top: int | None = None) -> "Stream":
        """Makes streams from their bits or states.

        Args:
            bits: Text such as "0100010101", or whole numbers from 0 to 255 in a list, a NumPy array or a CuPy array
                of any shape. The last axis is time.
            backend: "auto" (the GPU if there is one), "gpu", "cpu" or "numpy".
            top: The highest state that the streams could take. Default: the highest that occurs, and at least 1.

        Returns:
            A stream with the shape of `bits` without its last axis.

        Examples:
            >>> Stream.from_bits("0100010101").decode()
            0.4
        """
        return cls(pack_states(bits, top, choose_storage(backend)))

    @classmethod
    def from_numbers(cls, numbers: Any, below: Any, *, backend: str = "auto") -> "Stream":
        """The comparator of a stochastic number generator: bit t is `numbers[..., t] < below`.

        Args:
            numbers: Whole or real numbers with time on the last axis, as from `lfsr`, `counter`, `sobol`, `halton`
                or a hardware simulation.
            below: The values to encode, on the scale of the numbers. They broadcast with the numbers' other axes.
            backend: "auto" (the GPU if there is one), "gpu", "cpu" or "numpy".

        Returns:
            Two-state streams of the broadcast shape.

        Examples:
            >>> Stream.from_numbers([3, 0, 2, 1], below=[1, 3]).to_numpy().tolist()
            [[0, 1, 0, 0], [0, 1, 1, 1]]
        """
        return cls(pack_comparisons(numbers, below, choose_storage(backend)))

    @property
    def length(self) -> int:
        """The number of positions in time."""
        return self._data.length

    @property
    def top(self) -> int:
        """The highest state."""
        return self._data.top

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array, without time. A single stream has the shape ()."""
        return self._data.shape

    @property
    def ndim(self) -> int:
        """The number of axes, without time."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of streams."""
        return self._data.size

    @property
    def words(self) -> Any:
        """Two-state streams' bits as a CuPy or NumPy uint64 array of `shape + (words,)`, the first bit lowest."""
        return self._data.only_plane

    def decode(self, *, bipolar: bool = False) -> Any:
        """The value that each stream stands for.

        Args:
            bipolar: Give 2 * share - 1, from -1 to 1. Only for two-state streams.

        Returns:
            The share of ones: a float, or an array of `shape`. For more than two states, the share of each state,
            in an array of `shape + (top + 1,)`.

        Examples:
            >>> Stream.from_bits("1110").decode(bipolar=True), Stream.from_bits("0122").decode().tolist()
            (0.5, [0.25, 0.25, 0.5])
        """
        if self.top > 1 and bipolar:
            raise InputError(f"a bipolar value needs a two-state stream, not one of {self.top + 1} states; use mean")
        return self.mean(bipolar=bipolar) if self.top == 1 else self._data.state_counts() / self.length

    def mean(self, bipolar: bool = False) -> Any:
        """The mean state over time.

        Args:
            bipolar: Give 2 * mean - top. For a `sum` of bipolar streams, that is the sum of their values.

        Returns:
            A float, or an array of `shape`.

        Examples:
            >>> Stream.from_bits("0122").mean()
            1.25
        """
        mean = self._data.total()
        if bipolar:
            mean *= 2
            mean -= float(self.top * self.length)
        mean /= self.length
        return mean if self.shape else float(mean)

    def to_numpy(self) -> np.ndarray:
        """The state at each position, on the host. `np.asarray(stream)` gives the same.

        Returns:
            An array of `shape + (length,)`: uint8, or wider if the top state needs it.

        Examples:
            >>> Stream.from_bits("0122").to_numpy()
            array([0, 1, 2, 2], dtype=uint8)
        """
        dtype = np.min_scalar_type(self.top)
        storage_on(open_backend(REFERENCE)).check_memory(self.size, self.length, 8 * dtype.itemsize)
        states = np.empty((self.size, self.length), dtype)
        for rows, positions, part in self._data.state_tiles():
            states[rows, positions] = part
        return states.reshape(*self.shape, self.length)

    def delay(self, positions: int = 1, *, circular: bool = False) -> "Stream":
        """The stream some positions later, as after flip-flops that start at 0.

        Args:
            positions: How many positions later, from 0.
            circular: Start with the stream's own end instead of zeros.

        Examples:
            >>> Stream.from_bits("1101").delay(1)
            <Stream 0110 of length 4, states 0 to 1>
        """
        return Stream(self._data.delayed(whole_number("a delay", positions, 0, MAX_LENGTH), circular))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Stream":
        """The parallel counter: at each position, the sum of the states along an axis.

        Args:
            axis: The axis of `shape` to add over, or several. Default: all of them.

        Returns:
            Multi-valued streams without that axis.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).sum(axis=0)
            <Stream 210 of length 3, states 0 to 2>
        """
        axes = tuple(range(self.ndim)) if axis is None else axes_of(axis, self.ndim, self.shape)
        if len(axes) == 1:
            return Stream(self._data.summed(axes[0]))
        kept = [other for other in range(self.ndim) if other not in axes]
        count = math.prod(self.shape[added] for added in axes)
        return self.transpose(*kept, *axes).reshape(*(self.shape[other] for other in kept), count).sum(axis=-1)

    def reshape(self, *shape: int | Sequence[int]) -> "Stream":
        """The same streams in another shape.

        Args:
            *shape: The sizes, or one tuple of them. One size may be -1, for what remains.

        Examples:
            >>> Stream.from_bits([[1, 0], [0, 0], [1, 1], [0, 1]]).reshape(2, -1).shape
            (2, 2)
        """
        try:
            sizes = self._outline().reshape(*shape).shape  # type: ignore[arg-type]
        except (TypeError, ValueError):
            wanted = shape[0] if len(shape) == 1 else shape
            raise InputError(f"{self.size:,} streams of shape {self.shape} can't take the shape {wanted}") from None
        if not self._data.planes[0].flags.c_contiguous:
            self._data.storage.check_memory(self.size, self.length, len(self._data.planes))
        return Stream(self._data.rearranged(lambda array: array.reshape(*sizes, array.shape[-1])))

    def transpose(self, *axes: int | Sequence[int]) -> "Stream":
        """The array with its axes in another order. `x.T` reverses them.

        Args:
            *axes: Every axis of `shape` once, or one tuple of them. Default: the reverse order.

        Examples:
            >>> Stream.from_bits([[[1, 0], [0, 0], [1, 1]]]).transpose().shape
            (3, 1)
        """
        listed = axes[0] if len(axes) == 1 else axes
        order = axes_of(listed, self.ndim, self.shape) if axes else tuple(reversed(range(self.ndim)))
        if len(order) != self.ndim:
            raise InputError(f"the axes must list each of the {self.ndim} axes of the shape {self.shape}")
        return Stream(self._data.rearranged(lambda array: array.transpose(*order, len(order))))

    T = property(transpose, doc="The array with its axes reversed.")

    def _outline(self) -> np.ndarray:
        """An array of our shape that takes no memory, on which NumPy can check an index or a new shape."""
        return np.broadcast_to(np.empty((), "V0"), self.shape)

    def __getitem__(self, index: Any) -> "Stream":
        parts = tuple(map(on_host, index if isinstance(index, tuple) else (index,)))
        try:
            chosen = self._outline()[(*parts, None)].size
        except IndexError as error:
            raise StreamIndexError(
                f"{error}. These streams have the shape {self.shape}; time is not an index, so use to_numpy for bits"
            ) from None
        if chosen > self.size:
            self._data.storage.check_memory(chosen, self.length, len(self._data.planes))
        return Stream(self._data.rearranged(operator.itemgetter((*parts, slice(None)))))

    def __iter__(self) -> Iterator["Stream"]:
        if not self.shape:
            raise TypeError("a single stream has no axis to iterate over; use to_numpy for its bits")
        return map(self.__getitem__, range(self.shape[0]))

    def __reversed__(self) -> Iterator["Stream"]:
        return iter(self[::-1])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a stream is packed, so its states can't be had without a copy")
        return np.asarray(self.to_numpy(), dtype)

    def __and__(self, other: "Stream") -> "Stream":
        return apply_gate("series", [self, other])

    def __or__(self, other: "Stream") -> "Stream":
        return apply_gate("parallel", [self, other])

    def __xor__(self, other: "Stream") -> "Stream":
        return apply_gate("xor", [self, other])

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "Stream":
        return apply_gate("not", [self])

    def __add__(self, other: "Stream") -> "Stream":
        inputs = data_of([self, other])
        return Stream(weighted_total(inputs, (1, 1), describe_gate("sum", [x.top for x in inputs])[1]))

    def __radd__(self, other: Any) -> "Stream":
        return self if type(other) is int and other == 0 else self + other  # the built-in `sum` starts with 0

    def __len__(self) -> int:
        return self.length

    def __bool__(self) -> bool:
        raise TypeError("a stream is neither true nor false; use &, | and ~ in place of and, or and not")

    def __repr__(self) -> str:
        facts = f"of length {self.length}, states 0 to {self.top}"
        if self.shape:
            return f"<Streams of shape {self.shape}, {facts}>"
        _, _, states = next(self._data.state_tiles())
        text = ("" if self.top < 10 else " ").join(map(str, states[0, :_SHOWN_POSITIONS]))
        return f"<Stream {text}{'...' if self.length > _SHOWN_POSITIONS else ''} {facts}>"


def axes_of(axis: Any, count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """One or several axes out of `count`, as numbers from 0."""
    try:
        return np.lib.array_utils.normalize_axis_tuple(axis, count)
    except (TypeError, ValueError):
        raise InputError(f"axis {axis} doesn't suit streams of shape {shape}; time is not an axis") from None


def data_of(streams: Sequence[Stream] | Stream) -> list[StreamData]:
    """The data of a list of streams, or of an array's streams along its first axis."""
    if isinstance(streams, Stream) and streams.shape:
        streams = [streams[i] for i in range(streams.shape[0])]
    if not isinstance(streams, Sequence) or not streams:
        raise InputError("a gate takes a list of one or more streams")
    for stream in streams:
        if not isinstance(stream, Stream):
            raise InputError(f"expected a stream, not {type(stream).__name__}; encode it first")
    return [stream._data for stream in streams]


def apply_gate(gate_type: str, streams: Sequence[Stream] | Stream, **fields: Any) -> Stream:
    return Stream(through_gate(gate_type, data_of(streams), **fields))
