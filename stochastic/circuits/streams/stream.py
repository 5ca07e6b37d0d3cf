"""`Stream`, the public face of a stream or of an array of streams.

A stream only wraps a `StreamData`, which holds its bits, or its node while a circuit is traced. The methods here
document what users can do, and hand the work on: to overloads.py and operators.py for arithmetic and reductions, to
shapes.py for indexing, and to stored/ for packing and reading.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.data import StreamData, check_alike
from stochastic.circuits.stored.given import pack_comparisons, pack_integers, pack_states
from stochastic.circuits.stored.reading import means_of, states_of
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams import dispatch, operators, shapes
from stochastic.circuits.streams.dispatch import Operand
from stochastic.circuits.streams.operators import OperandError, Reduction, whole_array
from stochastic.circuits.streams.overloads import Overloads, Work
from stochastic.circuits.streams.shapes import Axes
from stochastic.circuits.tracing.graph import Traced, TracedError, tracing
from stochastic.core.errors import InputError
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.values.options import whole_number

_SHOWN_POSITIONS = 32
_LONGEST_LEN = 2**24  # A longer traced array has no `len`, since `list(x)` and `f(*x)` would reserve that many places.


class Stream(Overloads):
    """A whole number from `bottom` to `top` at each of `length` positions, or an array of such streams.

    Make one with an `Encoder`, `from_bits`, `from_ints` or `from_numbers`. Streams are packed, 64 positions to a word,
    and never change. `a & b` is the lower state and `a | b` the higher; `a ^ b` and `~a` take two-state streams.
    `+`, `-`, `*`, `abs`, the comparisons, and `>>`, `<<`, `%` and `//` by a constant work as on Python's integers, and
    never overflow. A whole number or an array of them may stand for a stream. An array is indexed, iterated and
    broadcast as in NumPy, over its `shape`. Time is never an index, and `len` is the length in time.

    Examples:
        >>> x = Stream.from_bits([[1, 1, 0, 0], [1, 0, 1, 0]])
        >>> x.shape, len(x), x[0] & x[1]
        ((2,), 4, <Stream 1000 of length 4, states 0 to 1>)
        >>> (x[:, None] & x).decode().tolist()
        [[0.5, 0.25], [0.25, 0.5]]
    """

    def __init__(self, data: StreamData) -> None:
        self._data = data

    def _wrapped(self, data: StreamData) -> "Stream":
        return Stream(data)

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
    def from_ints(cls, array: Any, *, backend: str = "auto") -> "Stream":
        """Makes streams of any whole numbers. `to_numpy` gives them back.

        Args:
            array: Whole numbers of up to 62 bits, which may be negative. The last axis is time.
            backend: "auto" (the GPU if there is one), "gpu", "cpu" or "numpy".

        Returns:
            A stream whose range is that of the numbers, widened to hold 0 and 1.

        Examples:
            >>> abs(Stream.from_ints([3, -20, 0])) >> 1
            <Stream 1 10 0 of length 3, states 0 to 10>
        """
        return cls(pack_integers(whole_array(array, from_floats=True), choose_storage(backend)))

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
    def bottom(self) -> int:
        """The lowest state."""
        return self._data.bottom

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
            The share of ones: a float, or an array of `shape`. For other states than 0 and 1, the share of each from
            `bottom` up, along a new last axis.

        Examples:
            >>> Stream.from_bits("1110").decode(bipolar=True), Stream.from_bits("0122").decode().tolist()
            (0.5, [0.25, 0.25, 0.5])
        """
        data = self._data
        if (data.bottom, data.top) == (0, 1):
            return self.mean(bipolar=bipolar)
        if bipolar:
            raise InputError(f"a bipolar value needs a two-state stream, not one of {data.states}; use mean")
        return data.state_counts(data.bottom) / self.length

    def mean(self, bipolar: bool = False) -> Any:
        """The mean state over time.

        Args:
            bipolar: Give twice the mean, less the lowest and the highest state of each element's own range. For a
                `sum` of bipolar streams, that is the sum of their values. Two-state streams give 2 * mean - 1.

        Returns:
            A float, or an array of `shape`.

        Examples:
            >>> Stream.from_bits("0122").mean()
            1.25
        """
        mean = means_of(self._data, bipolar)
        return mean if self.shape else float(mean)

    def to_numpy(self) -> np.ndarray:
        """The state at each position, on the host. `np.asarray(stream)` gives the same.

        Returns:
            An array of `shape + (length,)`: uint8, or the smallest type that holds all states.

        Examples:
            >>> Stream.from_bits("0122").to_numpy()
            array([0, 1, 2, 2], dtype=uint8)
        """
        return states_of(self._data)

    def delay(self, positions: int = 1, *, circular: bool = False) -> "Stream":
        """The stream some positions later, as after flip-flops that start at 0.

        Args:
            positions: How many positions later, from 0.
            circular: Start with the stream's own end instead of zeros.

        Examples:
            >>> Stream.from_bits("1101").delay(1)
            <Stream 0110 of length 4, states 0 to 1>
        """
        positions = whole_number("a delay", positions, 0, MAX_LENGTH)
        return Stream(dispatch.delayed(self._data, positions, circular)) if positions else self

    def during(self, start: int | None = None, stop: int | None = None) -> "Stream":
        """A part of the stream in time.

        Args:
            start: The first position. A negative one counts from the end. Default: 0.
            stop: The position after the last. Default: the length.

        Examples:
            >>> Stream.from_bits("110100").during(2, 5)
            <Stream 010 of length 3, states 0 to 1>
        """
        n = self.length
        ends = (end if end is None else whole_number("a position", end, -n, n) for end in (start, stop))
        if not (part := range(n)[slice(*ends)]):
            raise InputError(f"there are no positions from {start} to {stop}; stop must lie after start")
        return Stream(dispatch.during(self._data, part))

    def bit(self, i: int) -> "Stream":
        """One binary digit of a stream that is never negative.

        Args:
            i: Its place, from 0 for the lowest.

        Examples:
            >>> Stream.from_ints([1, 2, 3, 4]).bit(1)
            <Stream 0110 of length 4, states 0 to 1>
        """
        return Stream(operators.bit(self._data, whole_number("a digit's place", i, 0, MAX_LENGTH)))

    def sum(self, axis: Axes = None) -> "Stream":
        """The parallel counter: at each position, the sum of the states along an axis.

        Args:
            axis: The axis of `shape` to add over, or several. Default: all of them.

        Returns:
            Multi-valued streams without that axis.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).sum(axis=0)
            <Stream 210 of length 3, states 0 to 2>
        """
        return Stream(dispatch.summed(*shapes.merged(self._data, axis)))

    def any(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, whether any stream along an axis is not 0. `np.any(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.any` passes on.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).any()
            <Stream 110 of length 3, states 0 to 1>
        """
        return self._reduced(operators.ANY, axis, numpy)

    def all(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, whether no stream along an axis is 0. `np.all(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.all` passes on.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).all()
            <Stream 100 of length 3, states 0 to 1>
        """
        return self._reduced(operators.ALL, axis, numpy)

    def parity(self, axis: Axes = None) -> "Stream":
        """At each position, whether the sum along an axis is odd.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).parity()
            <Stream 010 of length 3, states 0 to 1>
        """
        return self._reduced(operators.PARITY, axis, {})

    def min(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, the lowest state along an axis. `np.min(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.min` passes on.

        Examples:
            >>> Stream.from_bits([[2, 1, 0], [1, 2, 0]]).min()
            <Stream 110 of length 3, states 0 to 2>
        """
        return self._reduced(operators.MIN, axis, numpy)

    def max(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, the highest state along an axis. `np.max(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.max` passes on.

        Examples:
            >>> Stream.from_bits([[2, 1, 0], [1, 2, 0]]).max()
            <Stream 220 of length 3, states 0 to 2>
        """
        return self._reduced(operators.MAX, axis, numpy)

    def _reduced(self, reduction: Reduction, axis: Axes, numpy: dict[str, Any]) -> Any:
        name = reduction.name
        if "out" in numpy:  # Only NumPy's function of this name passes `out`, and it means the states over time.
            return getattr(self.to_numpy(), name)(axis, **numpy)
        if numpy:
            raise OperandError(f"{name} takes only an axis, not {', '.join(numpy)}; index with None to keep an axis")
        return Stream(operators.reduced(reduction, *shapes.merged(self._data, axis)))

    def reshape(self, *shape: int | Sequence[int]) -> "Stream":
        """The same streams in another shape.

        Args:
            *shape: The sizes, or one tuple of them. One size may be -1, for what remains.

        Examples:
            >>> Stream.from_bits([[1, 0], [0, 0], [1, 1], [0, 1]]).reshape(2, -1).shape
            (2, 2)
        """
        return Stream(shapes.reshaped(self._data, shape))

    def transpose(self, *axes: int | Sequence[int]) -> "Stream":
        """The array with its axes in another order. `x.T` reverses them.

        Args:
            *axes: Every axis of `shape` once, or one tuple of them. Default: the reverse order.

        Examples:
            >>> Stream.from_bits([[[1, 0], [0, 0], [1, 1]]]).transpose().shape
            (3, 1)
        """
        return Stream(shapes.transposed(self._data, axes))

    T = property(transpose, doc="The array with its axes reversed.")

    def __getitem__(self, index: Any) -> "Stream":
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, Stream) for part in parts):
            raise TracedError("a stream can't be an index; use sc.select(index, x) for a multiplexer")
        return Stream(shapes.indexed(self._data, parts))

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

    def __hash__(self) -> int:
        if (trace := tracing.get()) and trace.feedback and isinstance(self._data.planes, Traced):
            raise TracedError("a signal has no one state to look up in a set or a dict; use == and |, or sc.select")
        return object.__hash__(self)

    def __eq__(self, other: object) -> Any:
        return _compared(self, other, operators.equal)

    def __ne__(self, other: object) -> Any:
        return _compared(self, other, operators.unequal)

    def __len__(self) -> int:
        """Gives the length in time. `TracedError` is a `TypeError`, after which `list(x)` and `f(*x)` still work."""
        if (trace := tracing.get()) and self.shape and (trace.feedback or self.length > _LONGEST_LEN):
            raise TracedError("len of this array is unclear here; use x.shape[0] for its elements, or x.length")
        return self.length

    def __repr__(self) -> str:
        facts = f"of length {self.length}, states {self.bottom} to {self.top}"
        if isinstance(self._data.planes, Traced):
            return f"<Traced streams of shape {self.shape}, {facts}>"
        if self.shape:
            return f"<Streams of shape {self.shape}, {facts}>"
        _, _, states = next(self._data.state_tiles())
        text = ("" if self.top < 10 and self.bottom >= 0 else " ").join(map(str, states[0, :_SHOWN_POSITIONS]))
        return f"<Stream {text}{'...' if self.length > _SHOWN_POSITIONS else ''} {facts}>"


class _Equality(Stream):
    """The result of `a == b` or `a != b` for stored streams.

    Lists and dicts use `==` only to ask whether two streams are one object, and `bool` answers that. So the comparison
    at each position is put off until something reads its data.
    """

    def __init__(self, make: Callable[[], StreamData], truth: bool) -> None:
        self._make, self._truth = make, truth

    @cached_property
    def _data(self) -> StreamData:  # type: ignore[override]
        token = tracing.set(None)  # The operands are stored, even if the first reader is inside a trace.
        try:
            return vars(self).pop("_make")()
        finally:
            tracing.reset(token)

    def __bool__(self) -> bool:
        return self._truth

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream, (self._data,)


def _compared(stream: Stream, other: Any, work: Work) -> Any:
    """Gives `==` or `!=`. Where the operands can't be compared by position, it says whether they are one object."""
    if tracing.get():
        return Stream(work(stream._data, operand_of(other)))
    truth = (stream is other) == (work is operators.equal)
    try:
        given = other._data if isinstance(other, Stream) else whole_array(other, from_floats=True)
        common_shape([stream.shape, given.shape])
        if isinstance(given, StreamData):
            check_alike([stream._data, given])
    except InputError:
        return truth
    return _Equality(lambda: work(stream._data, given), truth)


def operand_of(value: Any) -> Operand:
    """Gives the data of a stream, or else checks that the value is whole numbers and gives them as an array."""
    return value._data if isinstance(value, Stream) else whole_array(value)


def data_of(streams: Sequence[Stream] | Stream) -> list[StreamData]:
    """Gives the data of a list of streams, or of an array's rows. Whole numbers in a list become constant streams."""
    if isinstance(streams, Stream) and streams.shape:
        streams = [streams[i] for i in range(streams.shape[0])]
    if not isinstance(streams, Sequence) or not streams:
        raise InputError("a gate takes a list of one or more streams")
    if not any(isinstance(stream, Stream) for stream in streams):
        raise InputError(f"expected a stream, not {type(streams[0]).__name__}; encode it first")
    return dispatch.as_streams(list(map(operand_of, streams)))
