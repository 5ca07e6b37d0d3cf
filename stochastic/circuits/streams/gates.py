"""The gates that users apply to streams, such as voters and multiplexers. All of them broadcast.

A gate that models have too is turned into logic by the models' compiler, so that it means the same in both.
"""

from collections.abc import Sequence
from operator import mul
from typing import Any

from stochastic.circuits.operations.lowering import describe_gate
from stochastic.circuits.streams.dispatch import gate
from stochastic.circuits.streams.functions import Streams
from stochastic.circuits.streams.functions import select as select_from
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.circuits.tracing.graph import range_check
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_TOP_STATE
from stochastic.core.values.options import is_list, items_of, whole_number


def _apply_gate(gate_type: str, streams: Streams, **fields: Any) -> Stream:
    return Stream(gate(gate_type, data_of(streams), **fields))


def _wholes(name: str, values: Any, least: int) -> tuple[int, ...]:
    return () if values is None else tuple(whole_number(name, x, least, MAX_TOP_STATE) for x in items_of(values))


def _k(k: object) -> int:
    return whole_number("k", k, 1, MAX_TOP_STATE)


def _kind(kind: str) -> str:
    if str(kind).upper() not in ("G", "F"):
        raise InputError(f"kind must be 'G' or 'F', not {kind!r}")
    return kind.upper()


def mvel(stream: Stream, k: int) -> Stream:
    """Turns a multi-valued stream into a two-state one, as the model's `mvel` gate does.

    Args:
        stream: A stream or an array of streams.
        k: The lowest state that counts, from 1 to the stream's top.

    Returns:
        1 where the state is at least k.

    Examples:
        >>> mvel(Stream.from_bits("0123"), 2)
        <Stream 0011 of length 4, states 0 to 1>
    """
    return _apply_gate("mvel", [stream], k=_k(k))


def voter(streams: Streams, k: int, weights: Sequence[int] | None = None, kind: str = "G") -> Stream:
    """A weighted vote at each position, as the model's `voter` gate takes it.

    Args:
        streams: A list of streams, or an array whose first axis lists them.
        k: The threshold, from 1.
        weights: A whole number for each stream. Default: all 1.
        kind: "G" gives 1 where the weighted sum of the states is at least k. "F" gives 0 where the weighted sum of
            the lost states, top minus state, is at least k.

    Returns:
        A two-state stream.

    Examples:
        >>> voter(Stream.from_bits([[1, 1, 0], [1, 0, 0], [0, 1, 1]]), k=2)
        <Stream 110 of length 3, states 0 to 1>
    """
    inputs, k, factors = data_of(streams), _k(k), _wholes("a weight", weights, 0)
    if _kind(kind) == "F":
        # The planes of a counter can add up to more than its top, so the loss is worked out from the tops here.
        tops = [x.top for x in inputs]
        with range_check():
            describe_gate("voter", tops, k=k, weights=factors, kind="F")
        k = sum(map(mul, factors or (1,) * len(tops), tops)) - k + 1
    return Stream(gate("voter", inputs, k=k, weights=factors))


def k_out_of_n(streams: Streams, k: int | Sequence[int], kind: str = "G", at: Sequence[int] | None = None) -> Stream:
    """An order statistic at each position, as the model's `k_out_of_n` gate takes it.

    Args:
        streams: A list of streams, or an array whose first axis lists them.
        k: Which state to take, from 1. With a list, the output is the highest h for which at least k[h - 1] streams
            reach the state at[h - 1].
        kind: "G" takes the k-th highest state, and "F" the k-th lowest.
        at: With a list for k, the state to reach for each level. Default: 1, 2, ...

    Returns:
        A stream with the inputs' states, or with one state for each k above 0.

    Examples:
        >>> k_out_of_n(Stream.from_bits([[2, 1, 0], [2, 0, 0], [0, 2, 1]]), k=2)
        <Stream 210 of length 3, states 0 to 2>
    """
    if not is_list(k) and at is None:
        return _apply_gate("k_out_of_n", streams, k=_k(k), kind=_kind(kind))
    ks = _wholes("k", k, 1)
    states = _wholes("a state in at", at, 1) or tuple(range(1, len(ks) + 1))
    if _kind(kind) != "G" or len(states) != len(ks):
        raise InputError("a k for each level needs kind 'G', and one entry of `at` for each k")
    return _apply_gate("k_out_of_n", streams, ks=ks, at=states)


def weighted_sum(streams: Streams, weights: Sequence[int] | None = None) -> Stream:
    """The weighted sum of the states at each position. It shares its inputs' memory, and takes no time.

    Args:
        streams: A list of streams, or an array whose first axis lists them.
        weights: A whole number, from 0, for each stream. Default: all 1.

    Returns:
        A multi-valued stream.

    Examples:
        >>> weighted_sum([Stream.from_bits("0011"), Stream.from_bits("0101")], [2, 1])
        <Stream 0123 of length 4, states 0 to 3>
    """
    inputs, factors = data_of(streams), _wholes("a weight", weights, 0)
    if weights is not None and len(factors) != len(inputs):
        raise InputError(f"{len(factors)} weights for {len(inputs)} streams; give one for each")
    if factors and not any(factors):
        raise InputError("every weight is 0; make at least one positive")
    terms = [Stream(x) * factor for x, factor in zip(inputs, factors or (1,) * len(inputs), strict=True)]
    return sum(terms[1:], terms[0])


def mux(select: Stream, if_0: Stream, if_1: Stream, *more: Stream) -> Stream:
    """The multiplexer. With a two-state select of value s, it is the scaled addition (1 - s) * if_0 + s * if_1.

    Args:
        select: A stream of n states, which picks one of n inputs at each position.
        if_0: The two-state stream whose bit goes out where the select is 0.
        if_1: The one for state 1.
        *more: Those for the states 2, 3, ...

    Returns:
        A two-state stream.

    Examples:
        >>> mux(Stream.from_bits("0122"), *Stream.from_bits([[1, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 1]]))
        <Stream 1001 of length 4, states 0 to 1>
    """
    chooser, *inputs = data_of([select, if_0, if_1, *more])
    with range_check():
        if chooser.top + 1 != len(inputs) or chooser.bottom < 0:
            raise InputError(
                f"a select of {chooser.states} takes {chooser.top + 1} inputs, not {len(inputs)}; "
                "give one for each state"
            )
        if not all(x.span.is_bit for x in inputs):
            raise InputError("a multiplexer's inputs must be two-state streams; use mvel first, or sc.select")
    return select_from(Stream(chooser), list(map(Stream, inputs)))


def multiply(a: Stream, b: Stream, *, bipolar: bool = False) -> Stream:
    """The product of two independent streams' values.

    Args:
        a: A two-state stream, or an array of them.
        b: Another, whose shape broadcasts with that of `a`.
        bipolar: Use XNOR, for values from -1 to 1, instead of AND.

    Returns:
        A two-state stream.

    Examples:
        >>> multiply(Stream.from_bits("1100"), Stream.from_bits("1010")).decode()
        0.25
    """
    return _apply_gate("xor", [a, b], inverted=True) if bipolar else _apply_gate("series", [a, b])


def bernstein(inputs: Streams, coefficients: Streams) -> Stream:
    """A Bernstein polynomial of degree n: the number of inputs that are 1 picks the coefficient whose bit goes out.

    Args:
        inputs: n independent two-state streams of the value x: a list, or an array whose first axis lists them.
        coefficients: The streams of the n + 1 coefficients, in the same form.

    Returns:
        A two-state stream.

    Examples:
        >>> import stochastic as sc
        >>> enc = sc.Encoder(2**16, seed=1)
        >>> square = bernstein(enc.encode_each([0.5, 0.5]), enc.encode_each([0, 0, 1]))
        >>> round(square.decode(), 2)
        0.25
    """
    xs, choices = data_of(inputs), data_of(coefficients)
    if len(choices) != len(xs) + 1:
        raise InputError(f"{len(xs)} inputs need {len(xs) + 1} coefficients, not {len(choices)}")
    if not all(x.span.is_bit for x in xs) or len(set(map(id, xs))) < len(xs):
        raise InputError("the inputs must be independent two-state streams; encode x once for each")
    return mux(weighted_sum(list(map(Stream, xs))), *map(Stream, choices))
