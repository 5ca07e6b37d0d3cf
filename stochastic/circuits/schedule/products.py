"""Finds the sums of products in a graph, so that each can run as one operation on arrays.

A dense layer or a convolution is written as a product of broadcast arrays, followed by `sum`. The array of products is
far larger than its *factors* or its sum: a layer of 784 by 128 has 100,000 products for each image. So it is never
spelled in gates or stored. Only the logic of one *term* is spelled, and a back end runs that as it would the
multiplication inside a matrix product (core/program/products.py).

A term may be any short function of its factors, element by element, such as an XNOR times a mask.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochastic.circuits.schedule.copies import Copies, strides_of
from stochastic.circuits.schedule.tape import Tape, worked_out
from stochastic.circuits.schedule.wires import FALSE, OPERATION, TRUE, check_gates
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.tracing.graph import Node
from stochastic.core.program.circuits import TWO_INPUT_FORMS, Code
from stochastic.core.program.ops import OR, Form, Op
from stochastic.core.program.plan import PLANE, Plan, Step
from stochastic.core.program.products import LEFT, RIGHT, Products

# A sum with fewer terms, or with fewer of them in all its elements together, is as quick in single gates.
_FEWEST_TERMS = 8
_FEWEST_PRODUCTS = 2**11
_MOST_TERM_STEPS = 32  # A kernel has many copies of a term's plan, so a longer plan would take long to compile.
_MOST_COUNTED_BITS = 256  # One term may have this many bits. Each takes a pass over all the products.

Readers = Mapping[Node, list[Node]]


class _Counted(NamedTuple):
    """One bit of a term. The sum counts how often it is 1, and multiplies that count by its weight."""

    weight: int
    steps: list[Step]  # of a plan whose plane (i, j) is digit j of factor i


class _Axes(NamedTuple):
    """How a node's elements come from those of the array of products, by nothing but sums and changes of shape."""

    products: Node
    kept: list[int]  # the axes of `products` that the node's flat index runs through, slowest first
    summed: list[int]


@dataclass(frozen=True)
class SumOfProducts:
    """One sum, taken apart. `inner` has the nodes between the factors and the sum, which nothing else reads."""

    node: Node
    axes: _Axes
    inner: frozenset[Node]
    factors: list[Node]
    counted: list[_Counted]
    constant: int  # Each term adds this much, beside its counted bits.

    def right_side(self, copies: Copies) -> list[Node]:
        """Chooses the right side: the factors that don't vary along some kept axis. Longer axes are tried first."""
        shape = copies.shape(self.axes.products)
        for axis in sorted(self.axes.kept, key=lambda axis: -shape[axis]):
            constant = [x for x in self.factors if _padded(copies.shape(x), shape)[axis] < shape[axis]]
            if constant:
                return constant
        return []

    def spell(
        self, tape: Tape, copies: Copies, sides: Sequence[Mapping[Node, np.ndarray]], is_common: bool, stage: int
    ) -> tuple[list[Products], StreamData]:
        """Gives the steps that count the terms' bits, and one copy of the sum as a stream on the tape.

        `sides` has the left and the right factors, each with its rows by flat element and digit.
        """
        shape = copies.shape(self.axes.products)
        terms = math.prod(shape[axis] for axis in self.axes.summed)
        steps, weights, planes = [], [], []
        for weight, plan_steps in self.counted:
            rows = tape.new_rows(copies.size(self.node), terms.bit_length())
            steps.append(self._step(plan_steps, copies, sides, rows[:, 0], is_common))
            planes.append(tape.read(rows, stage))
            weights += [weight << place for place in range(terms.bit_length())]
        # The terms' constants come in as one more plane, which is always 1.
        planes.append(np.full((copies.size(self.node), 1), TRUE))
        weights.append(self.constant * terms)
        literals = np.concatenate(planes, axis=1).reshape(*copies.shape(self.node), len(weights))
        return steps, tape.stream(literals, weights, self.node.span)

    def _step(
        self,
        steps: list[Step],
        copies: Copies,
        sides: Sequence[Mapping[Node, np.ndarray]],
        outputs: np.ndarray,
        is_common: bool,
    ) -> Products:
        """Lays the planes that one counted bit reads out as the two sides of a batch of matrix products."""
        shape = copies.shape(self.axes.products)
        planes: tuple[list[np.ndarray], ...] = ([], [])
        renamed = []
        for code, a, b, c in steps:
            if code == PLANE:
                factor = self.factors[a]
                side = LEFT if factor in sides[LEFT] else RIGHT
                planes[side].append(sides[side][factor][:, b].reshape(_padded(copies.shape(factor), shape)))
                a, b = side, len(planes[side]) - 1
            renamed.append((code, a, b, c))

        # An axis along which both sides vary is part of the batch. Any other kept axis numbers the lines of one side.
        kept, summed = self.axes.kept, self.axes.summed
        on_left, on_right = ([axis for axis in kept if any(x.shape[axis] > 1 for x in own)] for own in planes)
        batch = [axis for axis in on_right if axis in on_left]
        right_lines = [axis for axis in on_right if axis not in batch]
        left_lines = [axis for axis in kept if axis not in on_right]
        left = _grouped(planes[LEFT], shape, batch, left_lines, summed)
        right = _grouped(planes[RIGHT], shape, batch, right_lines, summed)
        outputs = outputs.reshape([shape[axis] for axis in kept])
        outputs = outputs.transpose([kept.index(axis) for axis in (*batch, *left_lines, *right_lines)])
        outputs = outputs.reshape(*left.shape[1:3], right.shape[2]).astype(np.int32, order="C")
        return Products(Plan(renamed, 1), left, right, outputs, is_common)


def _padded(shape: tuple[int, ...], like: tuple[int, ...]) -> tuple[int, ...]:
    """Gives a shape as many axes as another, as broadcasting does."""
    return (1,) * (len(like) - len(shape)) + shape


def _grouped(planes: list[np.ndarray], shape: tuple[int, ...], *groups: list[int]) -> np.ndarray:
    """Stacks arrays that broadcast to `shape`, with one axis for each group of its axes. They have no other axes."""
    order = [axis for group in groups for axis in group]
    sizes = [math.prod(shape[axis] for axis in group) for group in groups]
    check_gates(math.prod(sizes))
    own_shape = [size if axis in order else 1 for axis, size in enumerate(shape)]
    stacked = np.empty((len(planes), *sizes), np.int32)
    for target, plane in zip(stacked, planes, strict=True):
        target[...] = np.moveaxis(np.broadcast_to(plane, own_shape), order, range(len(order))).reshape(sizes)
    return stacked


def sums_of_products(nodes: Sequence[Node], readers: Readers, outputs: Collection[Node]) -> dict[Node, SumOfProducts]:
    """Finds the sums outside loops that are worth running as one operation."""
    found: dict[Node, SumOfProducts] = {}
    taken: set[Node] = set()
    for node in reversed(nodes):
        if node.name != "sum" or node.feedback or node in taken or not node.size:
            continue
        finder = _Finder(readers, outputs)
        if own := finder.taken_apart(node):
            found[node] = own
            taken |= own.inner
    return found


class _Finder:
    """Takes one sum apart, from the sum back to its factors."""

    def __init__(self, readers: Readers, outputs: Collection[Node]) -> None:
        self._readers = readers
        self._outputs = outputs

    def taken_apart(self, node: Node) -> SumOfProducts | None:
        axes, inner = self._axes(node)
        products = axes.products
        if products.size // node.size < _FEWEST_TERMS or products.size < _FEWEST_PRODUCTS:
            return None
        term, factors = self._term(products, inner | {node})
        spelled = _counted_bits(products, term, factors)
        return spelled and SumOfProducts(node, axes, frozenset(inner | set(term)), factors, *spelled)

    def _is_inner(self, node: Node, inside: Collection[Node]) -> bool:
        """Says whether nothing but the nodes `inside` needs this node."""
        return not node.feedback and node not in self._outputs and all(x in inside for x in self._readers[node])

    def _axes(self, node: Node) -> tuple[_Axes, set[Node]]:
        """Looks through the transposing, reshaping and earlier sums that `sum` over several axes is made of.

        It gives the axes, and the nodes that it has looked through.
        """
        chain = [node]
        while chain[-1].inputs[0].name in ("sum", "wiring") and self._is_inner(chain[-1].inputs[0], chain[-1:]):
            chain.append(chain[-1].inputs[0])
        while True:  # This ends, since the sum alone can always be followed.
            products = chain[-1].inputs[0]
            long_axes = [axis for axis, size in enumerate(products.shape) if size > 1]
            axes: _Axes | None = _Axes(products, long_axes, [])
            for link in reversed(chain):
                axes = axes and (_after_sum(axes, link) if link.name == "sum" else _after_wiring(axes, link))
            if axes:
                return axes, set(chain[1:])
            chain.pop()

    def _term(self, products: Node, inside: set[Node]) -> tuple[list[Node], list[Node]]:
        """Gives the nodes that work a term out, oldest first, and the factors that they read."""
        term, factors = [], []
        waiting = {products}
        while waiting:
            node = max(waiting, key=lambda x: x.serial)  # All its readers have been decided before it.
            waiting.remove(node)
            is_logic = bool(node.inputs) and node.operation.is_elementwise and node.name != "delay"
            if is_logic and node.size == products.size and self._is_inner(node, inside):
                term.append(node)
                inside.add(node)
                waiting.update(node.inputs)
            else:
                factors.append(node)
        return term[::-1], factors[::-1]


def _after_sum(axes: _Axes, node: Node) -> _Axes | None:
    """Moves the axes that a sum adds along from `kept` to `summed`, if its axis is made of whole ones."""
    axis, shape = node.setting
    outside, inside = math.prod(shape[axis:]), math.prod(shape[axis + 1 :])
    sizes = [axes.products.shape[own] for own in axes.kept]
    # The sum's axis begins and ends between two kept axes if the sizes from there on have the same products.
    extents = [math.prod(sizes[place:]) for place in range(len(sizes) + 1)]
    if outside not in extents or inside not in extents:
        return None
    first, stop = extents.index(outside), extents.index(inside)
    return _Axes(axes.products, axes.kept[:first] + axes.kept[stop:], axes.kept[first:stop] + axes.summed)


def _after_wiring(axes: _Axes, node: Node) -> _Axes | None:
    """Reorders the kept axes as a wiring does, if it only reshapes or transposes."""
    table, strides = node.setting.pattern
    if table.size > 1 or table.item() or node.size != node.inputs[0].size:
        return None
    steps = [(size, stride) for size, stride in zip(node.shape, strides, strict=True) if size > 1]
    if [stride for _, stride in steps] == strides_of([size for size, _ in steps]):  # It only reshapes.
        return axes
    sizes = [axes.products.shape[own] for own in axes.kept]
    axis_of = dict(zip(zip(sizes, strides_of(sizes), strict=True), axes.kept, strict=True))
    if sorted(steps) != sorted(axis_of):
        return None
    return axes._replace(kept=[axis_of[step] for step in steps])


def _counted_bits(products: Node, term: list[Node], factors: list[Node]) -> tuple[list[_Counted], int] | None:
    """Spells one term as a constant plus weighted bits. Gives None if the term has too much logic."""
    tape = Tape(rows=0)
    planes: list[tuple[int, int]] = []  # the factor and the digit in each row of this tape
    streams = {}
    for number, factor in enumerate(factors):
        digits = len(factor.span.weights)
        planes += [(number, digit) for digit in range(digits)]
        literals = tape.read(tape.new_rows(digits))
        if factor.span.bottom == factor.span.top:
            literals = np.where(factor.span.top >> np.arange(digits) & 1, TRUE, FALSE)
        streams[factor] = tape.stream(literals, factor.span.weights, factor.span)
    is_product = bool(term) and products.name == "multiply"
    for node in term[:-1] if is_product else term:
        streams[node] = worked_out(node, streams)
    if is_product:  # Counting the product of each two bits is less work than a multiplier for every term.
        first, second = (_weighted_bits(streams[x]) for x in products.inputs)
        bits = [(tape.form(Form.AND, x, y, x), v * w) for x, v in first for y, w in second]
    else:
        bits = _weighted_bits(streams[products])

    counted, constant = [], 0
    for (literal,), weight in bits:
        if literal < 0:  # A weight on a wire's inverse is that weight, minus the same weight on the wire.
            constant += weight
            literal, weight = ~literal, -weight
        if literal != FALSE and weight:
            counted.append(_Counted(weight, _steps_behind(tape, int(literal), planes)))
    is_short = len(counted) <= _MOST_COUNTED_BITS and all(len(x.steps) <= _MOST_TERM_STEPS for x in counted)
    return (counted, constant) if is_short else None


def _weighted_bits(data: StreamData) -> list[tuple[np.ndarray, int]]:
    return [(plane.view(np.int64), weight) for plane, weight in zip(data.planes, data.plane_weights, strict=True)]


def _steps_behind(tape: Tape, output: int, planes: Sequence[tuple[int, int]]) -> list[Step]:
    """Writes the gates behind one wire of a small tape as the steps of a plan."""
    operations = tape.wires[: output + 1, OPERATION].tolist()
    needed = {output}
    for wire in range(output, FALSE, -1):
        code, *operands = operations[wire]
        if wire in needed and code >= Code.GATE:
            needed.update(operands)
    step_of = {wire: step for step, wire in enumerate(sorted(needed - {FALSE}))}
    steps: list[Step] = []
    for wire in step_of:
        code, a, b, c = operations[wire]
        if code == Code.LOAD:
            factor, digit = planes[a]
            steps.append((PLANE, factor, digit, 0))
        else:
            form = code - Code.GATE
            steps.append((OR + form, step_of[a], step_of[b], step_of[c if form >= TWO_INPUT_FORMS else a]))
    return [*steps, (int(Op.OUTPUT), step_of[output], 0, 0)]
