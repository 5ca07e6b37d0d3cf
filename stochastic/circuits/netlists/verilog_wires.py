"""Turns Verilog's expressions into gates.

An expression from the parser, slang, goes in, and the names of the wires that carry its bits come out. Each operator
adds one gate to the module for each bit. To select, join or shift bits is only wiring, and adds none.
"""

from itertools import product
from typing import Any

import pyslang
from pyslang import ast

from stochastic.circuits.netlists.check import UNKNOWN
from stochastic.circuits.netlists.modules import Module, Part
from stochastic.circuits.netlists.verilog_source import Source
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_LUT_INPUTS
from stochastic.core.values.words import shown

Node = Any  # one of slang's many kinds of symbol, statement or expression, told apart by its `kind`
Kind, Unary, Binary = ast.ExpressionKind, ast.UnaryOperator, ast.BinaryOperator

_BITWISE = {Binary.BinaryAnd: "and", Binary.BinaryOr: "or", Binary.BinaryXor: "xor", Binary.BinaryXnor: "xnor"}
_KEEP_ZEROS = (Binary.BinaryAnd, Binary.BinaryOr, Binary.BinaryXor)  # these give 0 where both operands have 0
_LOGICAL = {Binary.LogicalAnd: "and", Binary.LogicalOr: "or"}
# The gate that compares each pair of bits, and the gate that joins the pairs.
_COMPARISONS = {
    Binary.Equality: ("xnor", "and"),
    Binary.CaseEquality: ("xnor", "and"),
    Binary.Inequality: ("xor", "or"),
    Binary.CaseInequality: ("xor", "or"),
}
_SHIFTS = {Binary.LogicalShiftRight: 1, Binary.LogicalShiftLeft: -1, Binary.ArithmeticShiftLeft: -1}
_REDUCTIONS = {
    Unary.BitwiseAnd: "and",
    Unary.BitwiseNand: "nand",
    Unary.BitwiseOr: "or",
    Unary.BitwiseNor: "nor",
    Unary.BitwiseXor: "xor",
    Unary.BitwiseXnor: "xnor",
    Unary.LogicalNot: "nor",
}
_NAMES = (Kind.NamedValue, Kind.HierarchicalValue)
_OPERATIONS = (Kind.UnaryOp, Kind.BinaryOp, Kind.ConditionalOp)
_SELECTS = (Kind.ElementSelect, Kind.RangeSelect)
_WAITING = (ast.StatementKind.Timed, ast.StatementKind.Wait, ast.StatementKind.ForeverLoop)

FOR_SIMULATION = "only a simulator can run that, so leave it out of the netlist"


class Wires:
    """The wires of one module. A list of them has the least significant bit first."""

    def __init__(self, source: Source, module: Module, body: Node) -> None:
        self.source, self.module, self.body = source, module, body
        self.nets: dict[Node, list[str]] = {}
        self.line = module.line  # of the statement that is being read
        self.near = ""  # the wire after which that statement's inner gates are named
        self._taken: set[str] = set()

    def declare(self, net: Node, name: str) -> None:
        """Names a net's wires. The escaped name `\\a[0]` and bit 0 of `a` differ, so the later one gets a number."""
        indices = [[f"[{index}]" for index in _indices(bounds)] for bounds in dimensions(net.type)]
        names = [name + "".join(index) for index in product(*indices)]
        self.nets[net] = [self.module.inner_name(x) if x in self._taken else x for x in names]
        self._taken.update(names)

    def refuse(self, node: Node, problem: str = "is not gate-level Verilog", remedy: str = "") -> InputError:
        """Gives the error for a node that can't be read. Without a `remedy`, it gives a command for Yosys.

        Where slang could make no sense of the node, slang's own error is raised.
        """
        if getattr(node, "bad", False):
            self.source.check()
        while node.syntax is None and hasattr(node, "operand"):  # a conversion that slang put in
            node = node.operand
        line, subject = self.line, "this line"
        if node.syntax is not None:
            span = node.syntax.sourceRange
            line, subject = self.source.line(span.start), shown(self.source.text(span))
        remedy = remedy or _remedy_without_yosys(node)
        if remedy:
            return self.module.error(line, f"{subject} {problem}; {remedy}")
        return self.source.needs_yosys(line, f"{subject} {problem}")

    def assign(self, targets: list[str], value: Node) -> None:
        """Drives the targets from an expression. Its last gates take their names, and other bits get a wire."""
        self.near = targets[0]
        # A target that has a driver already is added again, so that the module refuses it.
        driven_before = {target for target in targets if target in self.module.parts}
        for target, wire in zip(targets, self.read(value, 0, len(targets), targets), strict=True):
            if wire != target or target in driven_before or target not in self.module.parts:
                self.module.add_wire(target, wire, self.line)

    def targets(self, node: Node) -> list[str]:
        """Gives the wires on the left of an assignment, or at an output."""
        if node.kind == Kind.Assignment:
            node = node.left
        if node.kind == Kind.Concatenation:
            return [wire for operand in reversed(node.operands) for wire in self.targets(operand)]
        inner = node
        while inner.kind in _SELECTS:
            inner = inner.value
        if inner.kind not in _NAMES or inner.symbol not in self.nets:
            raise self.refuse(node, "is no wire of this module, so it can't be driven")
        return self.read(node)

    def bit(self, node: Node) -> str:
        return self.read(node, 0, 1)[0]

    def truth(self, node: Node) -> str:
        """Gives one wire for a condition. A vector is true if any of its bits is."""
        wires = self.read(node)
        return wires[0] if len(wires) == 1 else self._gate("or", wires)

    def read(self, node: Node, start: int = 0, stop: int | None = None, names: list[str] | None = None) -> list[str]:
        """Gives the wires of the bits from `start` to `stop`, so that no gate is made for a bit that is cut off.

        If the last operation makes gates, they get `names`.
        """
        kind = node.kind
        stop = _width(node.type) if stop is None else stop
        if stop <= start and not node.bad:
            return []
        if kind in _NAMES and (net := self.nets.get(node.symbol)):
            return net[start:stop]
        if kind in _SELECTS:
            offset = self._offset(node)
            return self.read(node.value, offset + start, offset + stop)
        if kind == Kind.Conversion and node.operand.type.isIntegral:
            # An operand takes the signedness of its expression; an assigned value keeps its own.
            is_signed = (node if node.conversionKind == ast.ConversionKind.Propagated else node.operand).type.isSigned
            return self._extended(node.operand, start, stop, is_signed, names)
        if kind == Kind.Concatenation:
            wires: list[str] = []
            for operand in reversed(node.operands):
                width = operand.type.bitWidth
                wires += self.read(operand, max(start, 0), min(stop, width))
                start, stop = start - width, stop - width
            return wires
        if kind == Kind.Replication:
            once = self.read(node.concat)
            return [once[i % len(once)] for i in range(start, stop)]
        if kind == Kind.Call and node.subroutineName in ("$signed", "$unsigned"):
            return self.read(node.arguments[0], start, stop, names)
        if kind in _OPERATIONS and (made := self._operation(node, start, stop, names)):
            return made
        digits = self.digits(node)
        if digits is None:
            raise self.refuse(node)
        return [self.module.constant(int(x), self.line) if x in "01" else UNKNOWN for x in digits[start:stop]]

    def digits(self, node: Node) -> str | None:
        """Gives a constant's binary digits, lowest first, or None for an expression that is no constant."""
        return binary_digits(node.eval(ast.EvalContext(self.body)))

    def _number(self, node: Node) -> int | None:
        value = (node.constant or node.eval(ast.EvalContext(self.body))).value
        return int(value) if isinstance(value, pyslang.SVInt) and not value.hasUnknown else None

    def _offset(self, select: Node) -> int:
        """Counts the bits that lie below the selected ones."""
        if select.kind == Kind.ElementSelect:
            first = last = self._number(select.selector)
        else:
            first, last = self._number(select.left), self._number(select.right)
        if first is None or last is None:
            raise self.refuse(select)
        if select.kind == Kind.RangeSelect and select.selectionKind != ast.RangeSelectionKind.Simple:
            last = first + (last - 1) * (1 if select.selectionKind == ast.RangeSelectionKind.IndexedUp else -1)
        whole = select.value.type
        indices = _indices(whole.fixedRange)
        if first not in indices or last not in indices:
            index = last if first in indices else first
            raise self.module.error(self.line, f"the index {index} is outside its vector's range, {whole.fixedRange}")
        return min(indices.index(first), indices.index(last)) * (_width(whole) // len(indices))

    def _extended(self, node: Node, start: int, stop: int, is_signed: bool, names: list[str] | None) -> list[str]:
        width = node.type.bitWidth
        wires = self.read(node, start, min(stop, width), names)
        if stop > width:
            fill = (wires or self.read(node, width - 1, width))[-1] if is_signed else self.module.constant(0, self.line)
            wires += [fill] * (stop - max(start, width))
        return wires

    def _operation(self, node: Node, start: int, stop: int, names: list[str] | None) -> list[str] | None:
        """Gives the wires of an operation's result, or None if the operation is not gate-level."""
        if node.kind == Kind.ConditionalOp:
            select = self.truth(node.conditions[0].expr)
            pairs = zip(self.read(node.left, start, stop), self.read(node.right, start, stop), strict=True)
            return self._gates("mux", [[select, *pair] for pair in pairs], names)
        op = node.op
        if op is Unary.BitwiseNot:
            return self._gates("not", [[wire] for wire in self.read(node.operand, start, stop)], names)
        if node.kind == Kind.UnaryOp:
            return self._gates(_REDUCTIONS[op], [self.read(node.operand)], names) if op in _REDUCTIONS else None
        if op in _BITWISE or op in _LOGICAL:
            return self._chain(node, start, stop, names)
        if op in _COMPARISONS and node.left.type.isIntegral:
            return self._comparison(node, names)
        if op in _SHIFTS and (distance := self._number(node.right)) is not None and distance >= 0:
            start, stop = start + distance * _SHIFTS[op], stop + distance * _SHIFTS[op]
            zero = self.module.constant(0, self.line)
            low = [zero] * (min(stop, 0) - start) + self.read(node.left, max(start, 0), min(stop, node.type.bitWidth))
            return low + [zero] * (stop - start - len(low))
        if op is Binary.LogicalShiftRight and (start, stop) == (0, 1) and node.right.type.bitWidth <= MAX_LUT_INPUTS:
            table = self.digits(node.left)  # Yosys writes a look-up table as `4'h8 >> {a, b}`
            if table and set(table) <= {"0", "1"}:
                inputs = self.read(node.right)
                return [self._gate("lut", inputs, names and names[0], int(table[: 2 ** len(inputs)][::-1], 2))]
        return None

    def _comparison(self, node: Node, names: list[str] | None) -> list[str]:
        """Reads `==` or `!=`. A plain number has 32 bits, but high bits that are 0 on both sides get no gates."""
        pair_type, joining_type = _COMPARISONS[node.op]
        width = max(1, self._used_bits(node.left), self._used_bits(node.right))
        pairs = [list(x) for x in zip(self.read(node.left, 0, width), self.read(node.right, 0, width), strict=True)]
        if width == 1:
            return self._gates(pair_type, pairs, names)
        return self._gates(joining_type, [self._gates(pair_type, pairs, None)], names)

    def _used_bits(self, node: Node) -> int:
        """Counts how many of an expression's low bits can be 1, as far as is plain to see."""
        width = _width(node.type)
        if width == 1:
            return 1
        if node.kind == Kind.Conversion and node.operand.type.isIntegral:
            used = self._used_bits(node.operand)
            has_sign = node.operand.type.isSigned and used == _width(node.operand.type)
            return width if has_sign else min(used, width)
        if node.kind == Kind.ConditionalOp or (node.kind == Kind.BinaryOp and node.op in _KEEP_ZEROS):
            return max(self._used_bits(node.left), self._used_bits(node.right))
        digits = self.digits(node)
        return width if digits is None else len(digits.rstrip("0"))

    def _chain(self, node: Node, start: int, stop: int, names: list[str] | None) -> list[str]:
        """Reads `a | b | c | ...` in a loop, since it may have too many terms for recursion."""
        types = _BITWISE if node.op in _BITWISE else _LOGICAL
        links = []
        while node.kind == Kind.BinaryOp and node.op in types:
            links.append((types[node.op], node.right))
            node = node.left
        wires = self.read(node, start, stop) if types is _BITWISE else [self.truth(node)]
        while links:
            type, right = links.pop()
            others = self.read(right, start, stop) if types is _BITWISE else [self.truth(right)]
            wires = self._gates(type, [list(x) for x in zip(wires, others, strict=True)], None if links else names)
        return wires

    def _gates(self, type: str, inputs: list[list[str]], names: list[str] | None) -> list[str]:
        return [self._gate(type, wires, names and names[i]) for i, wires in enumerate(inputs)]

    def _gate(self, type: str, inputs: list[str], name: Any = None, table: int = 0) -> str:
        if type == "nor" and len(inputs) == 1:
            type = "not"
        return self.module.add(Part(self.line, name or self.module.inner_name(self.near), type, tuple(inputs), table))


def _remedy_without_yosys(node: Node) -> str:
    """Gives the remedy for code that Yosys would refuse or silently change, and empty text for any other code."""
    while node.kind in _SELECTS and node.value.kind not in (Kind.NamedValue, Kind.Invalid):
        node = node.value
    if node.kind == Kind.HierarchicalValue:
        return "reach a wire of another module through a port"
    is_random = node.kind == Kind.Call and node.isSystemCall and "random" in node.subroutineName
    return FOR_SIMULATION if is_random or node.kind in _WAITING else ""


def binary_digits(constant: pyslang.ConstantValue) -> str | None:
    """Gives 0, 1, x or z for each bit, lowest first, or None if the value is no vector of bits."""
    value = constant.value
    if not isinstance(value, pyslang.SVInt):
        return None
    return "".join([str(value[i]) for i in range(value.bitWidth)])


def dimensions(type: Node) -> list[pyslang.ConstantRange]:
    """Gives the ranges of a vector or an array, the outermost first. A single bit has none."""
    type = type.canonicalType
    if type.isScalar:
        return []
    return [type.fixedRange, *(dimensions(type.elementType) if type.isArray else [])]


def _indices(bounds: pyslang.ConstantRange) -> range:
    """Gives a range's indices, beginning with that of the least significant bit."""
    step = 1 if bounds.left >= bounds.right else -1
    return range(bounds.right, bounds.left + step, step)


def _width(type: Node) -> int:
    return type.bitWidth or type.bitstreamWidth
