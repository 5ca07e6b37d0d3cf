"""The public face of a stream, or of an array of streams. data.py holds its data and does the work."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.data import StreamData, check_alike
from stochastic.circuits.stored.given import pack_comparisons, pack_integers, pack_states
from stochastic.circuits.stored.independence import plainly_apart
from stochastic.circuits.stored.planes import unpacked
from stochastic.circuits.stored.storage import choose_storage, on_host, storage_on
from stochastic.circuits.streams import dispatch, operators
from stochastic.circuits.streams.dispatch import Operand
from stochastic.circuits.streams.operators import OperandError, whole_array
from stochastic.circuits.tracing.graph import Traced, TracedError, tracing
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import InputError
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.values.options import whole_number

Axes = int | tuple[int, ...] | None
_SHOWN_POSITIONS = 32
_LONGEST_LEN = 2**24  # of a traced array; `list(x)` and `f(*x)` take 8 bytes for each of its `len`


class StreamIndexError(InputError, IndexError):
    """An index that an array of streams doesn't have."""


def _operator(work: Callable[[Any, Any], StreamData], reflected: bool = False) -> Callable[["Stream", Any], "Stream"]:
    def method(self: "Stream", other: Any) -> "Stream":
        if isinstance(other, Stream):
            given: Operand = other._data
        elif work in operators.LEFT_TO_NUMPY and getattr(other, "dtype", np.dtype(int)).kind in "fc" and not reflected:
            return NotImplemented  # NumPy then works on the states over time
        else:
            given = whole_array(other)
        return Stream(work(given, self._data) if reflected else work(self._data, given))

    return method


def _gate(work: Callable[[Any, Any], StreamData], on_words: np.ufunc) -> Callable[["Stream", Any], "Stream"]:
    """Two short two-state streams skip the general way, which takes fifty times as long as their words do."""
    general = _operator(work)

    def method(self: "Stream", other: Any) -> "Stream":
        if type(other) is Stream:
            a, b = self._data, other._data
            x, y = a.plain_bits(), b.plain_bits()
            if x is not None and y is not None and x.shape == y.shape and a.length == b.length and not tracing.get():
                depends_on = plainly_apart(a.depends_on, b.depends_on)
                if depends_on is not None:
                    return Stream(StreamData(a.length, a.storage, (on_words(x, y),), 1, None, depends_on))
        return general(self, other)

    return method


def _both_ways(work: Callable[[Any, Any], StreamData]) -> tuple[Callable[["Stream", Any], "Stream"], ...]:
    return _operator(work), _operator(work, reflected=True)


class Stream:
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

    # So that NumPy and CuPy leave `array & stream` to us, and don't unpack the stream. CuPy's own priority is 100.
    __array_priority__ = 101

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
        mean = self._data.total()
        if bipolar:
            mean *= 2
            mean -= np.asarray(self._data.span.bipolar_offset * self.length, float)
        if self.length.bit_count() == 1:  # the same doubles in a third of the time
            mean *= 1 / self.length
        else:
            mean /= self.length
        return mean if self.shape else float(mean)

    def to_numpy(self) -> np.ndarray:
        """The state at each position, on the host. `np.asarray(stream)` gives the same.

        Returns:
            An array of `shape + (length,)`: uint8, or the smallest type that holds all states.

        Examples:
            >>> Stream.from_bits("0122").to_numpy()
            array([0, 1, 2, 2], dtype=uint8)
        """
        data = self._data
        if (plane := data.plain_bits()) is not None:
            return unpacked(plane, data.length)
        host = storage_on(open_backend(REFERENCE))
        host.check_memory(self.size, self.length, 8 * data.dtype.itemsize)
        with host.backend.active(), data.storage.backend.active():
            if data.plane_weights == (1,):
                return unpacked(data.storage.backend.to_host(data.planes[0]), data.length)
            states = np.empty((self.size, self.length), data.dtype)
            for rows, positions, part in data.state_tiles():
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
        from stochastic.circuits.streams.scan import delay  # inside a step function it is a scan, which imports us

        return delay(self, whole_number("a delay", positions, 0, MAX_LENGTH), circular)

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
        return Stream(dispatch.summed(*self._along(axis)))

    def any(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, whether any stream along an axis is not 0. `np.any(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.any` passes on.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).any()
            <Stream 110 of length 3, states 0 to 1>
        """
        return self._reduced("any", axis, numpy)

    def all(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, whether no stream along an axis is 0. `np.all(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.all` passes on.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).all()
            <Stream 100 of length 3, states 0 to 1>
        """
        return self._reduced("all", axis, numpy)

    def parity(self, axis: Axes = None) -> "Stream":
        """At each position, whether the sum along an axis is odd.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.

        Examples:
            >>> Stream.from_bits([[1, 1, 0], [1, 0, 0]]).parity()
            <Stream 010 of length 3, states 0 to 1>
        """
        return self._reduced("parity", axis, {})

    def min(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, the lowest state along an axis. `np.min(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.min` passes on.

        Examples:
            >>> Stream.from_bits([[2, 1, 0], [1, 2, 0]]).min()
            <Stream 110 of length 3, states 0 to 2>
        """
        return self._reduced("min", axis, numpy)

    def max(self, axis: Axes = None, **numpy: Any) -> Any:
        """At each position, the highest state along an axis. `np.max(x)` reads the states over time.

        Args:
            axis: An axis of `shape`, or several. Default: all of them.
            **numpy: What `np.max` passes on.

        Examples:
            >>> Stream.from_bits([[2, 1, 0], [1, 2, 0]]).max()
            <Stream 220 of length 3, states 0 to 2>
        """
        return self._reduced("max", axis, numpy)

    def _reduced(self, name: str, axis: Axes, numpy: dict[str, Any]) -> Any:
        if "out" in numpy:  # NumPy's function of this name always passes it
            return getattr(self.to_numpy(), name)(axis, **numpy)
        if numpy:
            raise OperandError(f"{name} takes only an axis, not {', '.join(numpy)}; index with None to keep an axis")
        return Stream(operators.reduced(name, *self._along(axis)))

    def _along(self, axis: Axes) -> tuple[StreamData, int]:
        """Our streams with these axes as one, and that axis."""
        axes = tuple(range(self.ndim)) if axis is None else axes_of(axis, self.ndim, self.shape)
        if len(axes) == 1:
            return self._data, axes[0]
        kept = [other for other in range(self.ndim) if other not in axes]
        count = math.prod(self.shape[added] for added in axes)
        return self.transpose(*kept, *axes).reshape(*(self.shape[other] for other in kept), count)._data, len(kept)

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
        return Stream(dispatch.rearranged(self._data, lambda x: x.reshape(*sizes, x.shape[-1]), sizes, copies=True))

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
        sizes = tuple(self.shape[axis] for axis in order)
        return Stream(dispatch.rearranged(self._data, lambda x: x.transpose(*order, len(order)), sizes))

    T = property(transpose, doc="The array with its axes reversed.")

    def _outline(self) -> np.ndarray:
        """An array of our shape that takes no memory, on which NumPy can check an index or a new shape."""
        return np.broadcast_to(np.empty((), "V0"), self.shape)

    def __getitem__(self, index: Any) -> "Stream":
        parts = tuple(map(_index_part, index if isinstance(index, tuple) else (index,)))
        change = operator.itemgetter((*parts, slice(None)))  # the last axis of a plane is time
        try:
            chosen = change(self._outline()[..., None])
        except IndexError as error:
            cause = "too many indices" if "too many" in str(error) else error
            raise StreamIndexError(
                f"{cause}. These streams have the shape {self.shape}; time is not an index, so use during or to_numpy"
            ) from None
        return Stream(dispatch.rearranged(self._data, change, chosen.shape[:-1], copies=chosen.size > self.size))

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

    __and__ = __rand__ = _gate(operators.lower, np.bitwise_and)
    __or__ = __ror__ = _gate(operators.higher, np.bitwise_or)
    __xor__ = __rxor__ = _gate(operators.differ, np.bitwise_xor)
    __add__ = _operator(operators.add)
    __sub__, __rsub__ = _both_ways(operators.subtract)
    __mul__, __rmul__ = _both_ways(operators.multiply)
    __floordiv__, __rfloordiv__ = _both_ways(operators.floor_divide)
    __mod__, __rmod__ = _both_ways(operators.remainder)
    __lshift__, __rlshift__ = _both_ways(operators.shift_left)
    __rshift__, __rrshift__ = _both_ways(operators.shift_right)
    __lt__, __gt__ = _operator(operators.less), _operator(operators.greater)
    __le__, __ge__ = _operator(operators.at_most), _operator(operators.at_least)

    def __hash__(self) -> int:
        if (trace := tracing.get()) and trace.feedback and isinstance(self._data.planes, Traced):
            raise TracedError("a signal has no one state to look up in a set or a dict; use == and |, or sc.select")
        return object.__hash__(self)

    def __eq__(self, other: object) -> Any:
        return _compared(self, other, operators.equal)

    def __ne__(self, other: object) -> Any:
        return _compared(self, other, operators.unequal)

    def __invert__(self) -> "Stream":
        return Stream(dispatch.gate("not", [self._data]))

    def __radd__(self, other: Any) -> "Stream":
        return self if type(other) is int and other == 0 else self + other  # the built-in `sum` starts with 0

    def __neg__(self) -> "Stream":
        return self * -1

    def __pos__(self) -> "Stream":
        return self

    def __abs__(self) -> "Stream":
        return Stream(dispatch.apply("absolute", [self._data]))

    def __len__(self) -> int:
        """`list(x)` and `f(*x)` reserve this many places, but go on without if it raises a TypeError."""
        if (trace := tracing.get()) and self.shape and (trace.feedback or self.length > _LONGEST_LEN):
            raise TracedError("len of this array is unclear here; use x.shape[0] for its elements, or x.length")
        return self.length

    def __bool__(self) -> bool:
        raise OperandError(
            "a stream is neither true nor false, so Python's if, and, or, not, min and max can't take it; "
            "use sc.where, &, |, ~, sc.minimum and sc.maximum"
        )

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
    """`a == b` or `a != b` of stored streams. Lists and dicts only ask whether it is true, so it is made when read."""

    def __init__(self, make: Callable[[], StreamData], truth: bool) -> None:
        self._make, self._truth = make, truth

    @cached_property
    def _data(self) -> StreamData:  # type: ignore[override]
        token = tracing.set(None)  # its operands were stored when it was asked for
        try:
            return vars(self).pop("_make")()
        finally:
            tracing.reset(token)

    def __bool__(self) -> bool:
        return self._truth

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream, (self._data,)


def _compared(stream: Stream, other: Any, work: Callable[[Any, Any], StreamData]) -> Any:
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


def _index_part(part: Any) -> Any:
    """A traced wiring reads its index later, so arrays are copied."""
    if isinstance(part, Stream):
        raise TracedError("a stream can't be an index; use sc.select(index, x) for a multiplexer")
    part = on_host(part)
    return np.array(part) if isinstance(part, np.ndarray) or (isinstance(part, list) and part) else part


def operand_of(value: Any) -> Operand:
    return value._data if isinstance(value, Stream) else whole_array(value)


def axes_of(axis: Any, count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """One or several axes out of `count`, as numbers from 0."""
    if type(axis) is int and -count <= axis < count:  # the usual case, without the general reader's cost
        return (axis % count,)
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
    if not any(isinstance(stream, Stream) for stream in streams):
        raise InputError(f"expected a stream, not {type(streams[0]).__name__}; encode it first")
    return dispatch.as_streams(list(map(operand_of, streams)))


def apply_gate(gate_type: str, streams: Sequence[Stream] | Stream, **fields: Any) -> Stream:
    return Stream(dispatch.gate(gate_type, data_of(streams), **fields))
