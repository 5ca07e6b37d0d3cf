"""A circuit as a graph, in which each `Node` is one operation on whole arrays of streams.

While a user's function is traced, the variable `tracing` holds its `Trace`. Streams then have a `Traced` node in place
of their planes of bits, and each operation on them adds a node. A node remembers the user's line that made it, so that
an error can name that line, even if it arises much later.
"""

import inspect
import math
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from stochastic.circuits.operations.base import Operation
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.table import OPERATIONS
from stochastic.circuits.stored.storage import Storage
from stochastic.circuits.tracing.indexing import Indexing
from stochastic.core.errors import InputError, LimitError, StochasticError
from stochastic.core.limits import MAX_TRACED_OPERATIONS

_LIBRARIES = ("stochastic", "numpy", "contextlib", "collections", "dataclasses")  # Their frames are not the user's.
_PARTS = 8  # A wiring's table is checked in this many parts, which saves time and memory.
_serials = count()


def users_line(frames: Iterable[tuple[FrameType, int]] | None = None) -> str:
    """Gives the file and line of the first of these frames that is the user's. By default it searches the stack."""
    for frame, line in traceback.walk_stack(inspect.currentframe()) if frames is None else frames:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            return f"{frame.f_code.co_filename}:{line}"
    return ""


class TracedError(InputError, TypeError):
    """Something that needs a stream's bits was asked of a traced one."""


@dataclass(eq=False)
class Feedback:
    """One trace of a step function, with the steps inside it. Its nodes run in one loop over time."""

    is_open: bool = True  # This holds while the step function is still running.
    is_kept: bool = False  # This stays False if the trace only served to learn the registers' shapes and ranges.


@dataclass(eq=False)
class Node:
    """One operation on arrays of streams. The record of its `name`, in `operations/`, says what its `setting` is."""

    name: str
    inputs: tuple["Node", ...]
    shape: tuple[int, ...]
    span: Span
    setting: Any = None
    following: "Node | None" = None  # A register loads this node after each position.
    feedback: Feedback | None = None  # This is set if a step function made the node from one of its registers.
    serial: int = field(default_factory=_serials.__next__)  # A node's number is above those of its inputs.
    place: str = field(default_factory=users_line)

    def __post_init__(self) -> None:
        for x in self.inputs:
            if x.feedback and x.feedback.is_open:
                self.feedback = x.feedback
            elif x.feedback and not x.feedback.is_kept:
                raise InputError("this signal belongs inside a step function; return it as an output to use it outside")
        if trace := tracing.get():
            trace.operations += 1
            if trace.operations > MAX_TRACED_OPERATIONS:
                raise LimitError(
                    f"this circuit has more than the limit of {MAX_TRACED_OPERATIONS:,} operations; "
                    "work on arrays of streams in place of a Python loop"
                )

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.name]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bits(self) -> int:
        return self.size * len(self.span.weights)

    @property
    def operands(self) -> tuple["Node", ...]:
        """The nodes that this one reads. A register reads its `following` node, at the position before."""
        return (self.following,) if self.following else self.inputs


def nodes_behind(outputs: Iterable[Node], since: int = 0) -> list[Node]:
    """Lists these nodes and all that they depend on, oldest first. Serial numbers below `since` are left out."""
    found: set[Node] = set()
    waiting: list[Node] = list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in found and node.serial >= since:
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.serial)


@dataclass(eq=False)
class Wiring:
    """The setting of a node that only rearranges its input. `change` indexes or reshapes all axes but the last."""

    before: tuple[int, ...]  # This is the input's shape.
    change: Callable[[Any], Any]

    @cached_property
    def pattern(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """A table and strides, which say where in the input each element of the result comes from.

        That flat index is the element's entry of the table, plus its own index times the strides.
        The table has the size 1 along each axis that a stride can describe, so it is small for most wirings.
        """
        table, strides = self._any_pattern()
        for axis in range(table.ndim):
            along = np.moveaxis(table, axis, 0)
            if len(along) > 1 and along.size:
                step = int(along[1].flat[0] - along[0].flat[0])
                parts = zip(np.array_split(along[1:], _PARTS), np.array_split(along[:-1], _PARTS), strict=True)
                if all((later - earlier == step).all() for later, earlier in parts):
                    table, strides[axis] = table.take([0], axis), step
        return table.astype(np.int64), tuple(strides)

    def _any_pattern(self) -> tuple[np.ndarray, list[int]]:
        """Gives a table and strides in the quickest way. The table may still have axes that a stride could describe."""
        if isinstance(self.change, Indexing) and self.change.has_arrays and 0 not in self.change.shape:
            return self.change.table_and_strides()
        untouched = np.empty((*self.before, 1), np.uint8)
        view = self.change(untouched)[..., 0]
        if np.may_share_memory(view, untouched):
            strides = [stride * (size > 1) for stride, size in zip(view.strides, view.shape, strict=True)]
            return np.full((1,) * view.ndim, view.ctypes.data - untouched.ctypes.data), strides
        kind = np.int32 if untouched.size < 2**31 else np.int64
        return self.change(np.arange(untouched.size, dtype=kind).reshape(untouched.shape))[..., 0], [0] * view.ndim

    def indices(self, shape: tuple[int, ...]) -> np.ndarray:
        """Gives the input's flat index for each element. `shape` is the result's, or 1 along an axis with a stride."""
        table, strides = self.pattern
        places = np.indices(shape, sparse=True)
        return np.asarray(sum((place * stride for place, stride in zip(places, strides, strict=True)), table))


class Traced(Sequence[Any]):
    """What a traced stream has in place of planes. `during` is the part of time that it is cut to, if any."""

    def __init__(self, node: Node, during: range | None = None) -> None:
        self.node, self.during, self.shape = node, during, (*node.shape, 1)

    def __len__(self) -> int:
        return len(self.node.span.weights)

    def __getitem__(self, index: Any) -> NoReturn:
        raise TracedError(
            "this needs a whole stream, but inside an architecture or a step function none is stored. "
            "Return the stream as an output, and read it outside. In place of NumPy's functions, "
            "use sc.where, sc.clip, sc.minimum and sc.maximum, and sc.select for a table"
        )


@dataclass(frozen=True, eq=False)
class Probe:
    """A named signal: the data of a stream, or whole numbers. `probe` returns another one only if it is to fail."""

    given: Any
    returned: Any
    place: str


@dataclass(eq=False)
class Trace:
    """All that is known about an architecture's function, or a step function, while it is being traced."""

    length: int
    storage: Storage
    settings: object = None  # These are the settings of the architecture's encoder.
    feedback: Feedback | None = None  # This is set while a step function runs.
    doubt: StochasticError | None = None  # This is the first failed `range_check` in this call of the step function.
    stored: dict[Any, Node] = field(default_factory=dict)  # This has the node of each stored stream that was read.
    encoded: set[Node] = field(default_factory=set)  # The encoder made these by gates, to nest them with others.
    inputs: dict[str, Node] = field(default_factory=dict)  # This has the node of each `enc.input`, by its name.
    probes: dict[str, Probe] = field(default_factory=dict)
    failing_probes: frozenset[str] = frozenset()  # Faults are to be put in at the probes with these names.
    # This gives a node with its faults. It takes the name of the node's probe too, or None for a source.
    failing: Callable[[Node, str | None], Node] = field(default=lambda node, probe: node)
    operations: int = 0


tracing: ContextVar[Trace | None] = ContextVar("tracing", default=None)


@contextmanager
def traced_by(trace: Trace) -> Iterator[None]:
    """Within this block, streams are traced, and our errors name the user's line."""
    token = tracing.set(trace)
    try:
        with at_line():
            yield
    finally:
        tracing.reset(token)


def located(error: StochasticError, place: str | None = None) -> StochasticError:
    """Starts an error's message with a place, unless it has one. The default is the user's line that led to it."""
    if not hasattr(error, "place"):
        place = vars(error)["place"] = (
            place or users_line(list(traceback.walk_tb(error.__traceback__))[::-1]) or users_line()
        )
        error.args = (f"{place}: {error}",)
    return error


@contextmanager
def at_line(place: str | None = None) -> Iterator[None]:
    """Makes our errors from within this block name this place, or else the user's line."""
    try:
        yield
    except StochasticError as error:
        located(error, place)
        raise


@contextmanager
def range_check() -> Iterator[None]:
    """Wraps a check of a stream's range.

    A step function is first traced with guessed ranges, for which a check may fail wrongly. So there the error is only
    kept as the trace's `doubt`, and `scan` raises it if it comes again with the true ranges.
    """
    try:
        yield
    except (InputError, LimitError) as error:
        trace = tracing.get()
        if trace is None or trace.feedback is None:
            raise
        trace.doubt = trace.doubt or located(error)


def check_new_source(settings: object) -> None:
    """Refuses a new source inside a step function, or from another encoder than the architecture's own."""
    trace = tracing.get()
    if trace and trace.feedback:
        raise InputError(
            "a step function is called only to learn the circuit, so it can't make a new source; "
            "make the source outside, and pass it to sc.scan as an input"
        )
    if trace and trace.settings is not settings:
        raise InputError("an architecture takes its sources from the encoder that it is given; use that one")
