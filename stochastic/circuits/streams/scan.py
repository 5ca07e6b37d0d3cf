"""`scan` builds a circuit with feedback from a step function.

The step function is called on traced streams, with a register for each member of the state. A register's shape and
range depend on what is loaded into it, which depends on the register in turn. So they are first guessed from the start
value, and the step is traced again with better guesses until they hold. Inside an architecture, the last trace stays in
its graph. Outside one, the graph is run at once, and its outputs are stored.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import call_error
from stochastic.circuits.stored.data import StreamData, check_alike
from stochastic.circuits.stored.independence import check_unpatterned, joined
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams import dispatch
from stochastic.circuits.streams.operators import whole_array
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.circuits.tracing.graph import Feedback, Node, Trace, located, nodes_behind, traced_by, tracing
from stochastic.circuits.tracing.registers import register_shapes, register_spans
from stochastic.core.engine.backends import AUTO
from stochastic.core.errors import InputError, LimitError
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.values.options import whole_number

_MOST_TRACES = 12  # Two are usual. Each time that a wiring makes the state's shape grow takes one more.
_RETURNS = "the step function must return (next state, outputs)"


def scan(step: Callable[..., Any], start: Any, *inputs: Any, length: int | None = None) -> Any:
    """A circuit with feedback: registers, and the logic that gives their next values.

    `step` is called a few times, on traced streams, to learn the circuit. It may use every operation that doesn't
    need a whole stream, and any streams and numbers that it closes over. It can't make a new source.

    Args:
        step: A function of the state and the inputs that returns (next state, outputs), or (next state, output,
            output, ...). Each register must be bounded, as by `clip` or `%`.
        start: The state before the first position: a whole number, an array of them, or a tuple or dict of those.
            It broadcasts to the shape that the state comes to have.
        *inputs: Streams of one length, or whole numbers.
        length: The number of positions, for a circuit without inputs.

    Returns:
        The outputs as streams, in the form in which `step` returns them.

    Examples:
        >>> scan(lambda count, x: ((count + x) % 3, count), 0, Stream.from_bits("110111"))
        <Stream 012201 of length 6, states 0 to 2>
    """
    if not callable(step):
        raise InputError(f"scan needs a step function, not {type(step).__name__}")
    if call_error(step, start, *inputs):
        raise InputError(
            f"the step function takes {inspect.signature(step)}, which is not a state and {len(inputs)} inputs; "
            "give sc.scan one for each"
        )
    streams = [x._data for _, x in leaves(inputs) if isinstance(x, Stream)]
    if streams:
        check_alike(streams)
    trace, lengths = tracing.get(), {x.length for x in streams}
    if length is not None:
        lengths.add(whole_number("length", length, 1, MAX_LENGTH))
    if trace:
        lengths.add(trace.length)
    if len(lengths) != 1:
        raise InputError(
            f"length is {length}, but the circuit's streams have the length {min(lengths - {length})}; leave it out"
            if lengths
            else "a scan without input streams needs `length`, the number of positions to run"
        )
    if trace:
        return traced_scan(step, start, inputs, "a scan")
    # The scheduler takes a while to import, and most programs never need it.
    from stochastic.circuits.schedule.stored_outputs import stored_streams

    trace = Trace(lengths.pop(), streams[0].storage if streams else choose_storage(AUTO))
    with traced_by(trace):
        outputs = traced_scan(step, start, inputs, "a scan")
    made = iter(stored_streams([x._data for _, x in leaves(outputs)], trace.length, trace.storage))
    return rebuilt(outputs, lambda _: Stream(next(made)))


def leaves(tree: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yields the members of nested tuples and dicts. Each comes with the text of its indices, such as "[0]['a']"."""
    if not _is_branch(tree):
        yield name, tree
        return
    for key, member in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield from leaves(member, f"{name}[{key!r}]")


def rebuilt(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Gives the same nested tuples and dicts, with `change` applied to each member."""
    if isinstance(tree, dict):
        return {key: rebuilt(member, change) for key, member in tree.items()}
    if _is_branch(tree):
        return getattr(tree, "_make", type(tree))([rebuilt(member, change) for member in tree])
    return change(tree)


def _is_branch(tree: Any) -> bool:
    """Says whether a value has members. A list has them only if it holds a stream; otherwise it is an array."""
    return isinstance(tree, dict | tuple) or (isinstance(tree, list) and any(isinstance(x, Stream) for x in tree))


def traced_scan(step: Callable[..., Any], start: Any, inputs: Sequence[Any], element: str | None = None) -> Any:
    """Traces the step until its registers have the shapes and ranges that it gives them.

    `element` names the circuit in the warning about inputs with a pattern in time. None leaves that warning out.
    """
    trace = tracing.get()
    assert trace is not None
    starts = {name: _start(name, value) for name, value in leaves(start)}
    if not starts:
        raise InputError("start has no register; give it at least one number")
    guesses = {name: (x.shape, Span(int(x.min()), int(x.max()))) for name, x in starts.items()}
    given = [Stream(dispatch.whole_time(data_of([x])[0], "a scan")) if isinstance(x, Stream) else x for x in inputs]

    def attempt(feedback: Feedback) -> tuple[Any, list[StreamData], dict[str, tuple[tuple[int, ...], Span]]]:
        """Traces the step with the present guesses. It gives the outputs, the next state and better guesses."""
        registers = {name: Node("register", (), *guesses[name], x, feedback=feedback) for name, x in starts.items()}
        state = (Stream(dispatch.stream_of(node, {})) for node in registers.values())
        following, outputs = _split(step(rebuilt(start, lambda _: next(state)), *given))
        loaded = _connected(registers, following)
        nodes = nodes_behind(registers.values(), min(x.serial for x in registers.values()))
        shapes, spans = register_shapes(registers, nodes), register_spans(nodes)
        if unbounded := [name for name, x in registers.items() if not spans[x].fits]:
            feed_themselves = (name for name in unbounded if registers[name] in nodes_behind(registers[name].operands))
            raise _at(step, _unbounded(next(feed_themselves, unbounded[0]), step))
        return rebuilt(outputs, _signal), loaded, {name: (shapes[x], spans[x]) for name, x in registers.items()}

    # A scan inside another step function joins that one's loop, and only the outermost scan raises a doubt.
    outer, outer_doubt, used = trace.feedback, trace.doubt, trace.operations
    outer_probes = trace.probes
    for _ in range(_MOST_TRACES):
        feedback = trace.feedback = outer or Feedback()
        trace.doubt, trace.operations = None, used
        trace.probes = dict(outer_probes)  # Only the probes of the last attempt are kept.
        try:
            outputs, loaded, found = attempt(feedback)
        finally:
            trace.feedback, feedback.is_open = outer, bool(outer)
        if found == guesses:
            break
        guesses = found
    else:
        raise _at(step, InputError("the state's shape or range grows with every call of the step function; fix them"))
    if not outer:
        feedback.is_kept = True
        if trace.doubt:
            raise trace.doubt
    trace.doubt = outer_doubt or trace.doubt
    sources = joined(x.depends_on for x in loaded)
    if element:
        check_unpatterned(sources, element)
    return rebuilt(outputs, lambda x: Stream(replace(x._data, depends_on=joined([x._data.depends_on, sources]))))


def _start(name: str, value: Any) -> np.ndarray:
    """Checks the start value of one register, and gives it as an array."""
    if isinstance(value, Stream):
        raise InputError(f"start{name} is a stream, but a register starts at a whole number, or an array of them")
    # An array of narrow integers is within the limit of states, and may be too large to copy as int64.
    is_small = type(value) is np.ndarray and value.dtype.kind in "biu" and value.itemsize < 8
    array = value if is_small else whole_array(value, from_floats=True)  # `np.zeros` gives floats.
    if not array.size:
        raise InputError(f"start{name} is empty; give it at least one number")
    # The graph keeps this array, so it gets the narrowest signed type that holds its values.
    most_negative = min(int(array.min()), ~int(array.max()), -1)
    return array.astype(np.min_scalar_type(most_negative))


def _split(result: Any) -> tuple[Any, Any]:
    """Takes what a step function returned apart into the next state and the outputs."""
    if not isinstance(result, tuple | list) or not list(leaves(tuple(result[1:]))):
        raise InputError(_RETURNS)
    return result[0], result[1] if len(result) == 2 else tuple(result[1:])


def _signal(value: Any) -> Stream:
    """Turns one value that a step function returned into a traced stream. It may have been a number."""
    if value is None:
        raise InputError(f"{_RETURNS}, and None is neither")
    if not isinstance(value, Stream):
        return Stream(dispatch.from_numbers(whole_array(value), []))
    return Stream(dispatch.whole_time(dispatch.traced(value._data), "a scan"))


def _connected(registers: dict[str, Node], following: Any) -> list[StreamData]:
    """Closes the loop, by making each register load its member of the next state. It gives those members."""
    members = dict(leaves(following))
    if members.keys() != registers.keys():
        listed = (", ".join(f"state{name}" for name in names) for names in (members, registers))
        raise InputError("the next state has {}, but the start has {}; give both one form, as a tuple".format(*listed))
    loaded = [_signal(members[name])._data for name in registers]
    for register, data in zip(registers.values(), loaded, strict=True):
        register.following = dispatch.node_of(data)
    return loaded


def _unbounded(name: str, step: Callable[..., Any]) -> LimitError:
    state = next(iter(inspect.signature(step).parameters), "state")
    return LimitError(
        f"the register {state}{name} has no bound within the limit of 62 bits that interval arithmetic can find; "
        "hold its next value with sc.clip, or wrap it round with %"
    )


def _at(step: Callable[..., Any], error: Any) -> Any:
    """Makes an error name the line at which the step function is defined."""
    code = getattr(step, "__code__", None)
    return located(error, code and f"{code.co_filename}:{code.co_firstlineno}")
