"""Writes an architecture as a Verilog module, with its arithmetic kept as operators on whole numbers.

A traced function goes in, and the filled `Body` of a module comes out. There are three steps:

1. Each element of each node becomes a word: one operation on single whole numbers (schedule/words.py). Ports, registers
   and the taps of delays are words that are given.
2. Each word that a register, an output or a probe needs becomes an expression. One that is read twice gets a wire.
3. Those expressions are connected to the registers, the outputs and the wires that show the probes.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochastic.circuits.draws.fixed import Input
from stochastic.circuits.hardware.body import Body, Port, outgoing
from stochastic.circuits.hardware.boundary import Design, check_size, design_of
from stochastic.circuits.hardware.generator_verilog import VerilogGenerators
from stochastic.circuits.hardware.names import ModuleNames
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.operations.table import operation_verilog
from stochastic.circuits.operations.verilog import Value, literal, part, vector
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node


def module_of(function: TracedFunction, name: str, lfsr_width: int | None) -> Body:
    """With `lfsr_width` the generators are inside the module, and the function must be traced under that encoding."""
    return _Module(function, Body(ModuleNames(function, name)), lfsr_width).body


class _Words(Words):
    """Words for Verilog. A sum of many terms is a tree, whose first adders are narrow."""

    def __init__(self) -> None:
        super().__init__()
        self.given: dict[int, Value] = {}  # the words that are ports and registers
        self.spans: dict[int, Span] = {}

    def add(self, name: str, operands: Sequence[int], span: Span, setting: object = None) -> int:
        number = super().add(name, operands, span, setting)
        self.spans[number] = Span(span.bottom, span.top)
        return number

    def total(self, terms: Sequence[int], span: Span) -> int:
        if len(terms) == 1:
            return terms[0]
        halves = [self.total(half, span) for half in (terms[: len(terms) // 2], terms[len(terms) // 2 :])]
        own = Span(sum(self.spans[x].bottom for x in terms), sum(self.spans[x].top for x in terms))
        # A wider sum is cut to the total's digits, in which the total is still right.
        return self.add("add", halves, own if own.width < span.width else span)

    def array_of(self, values: Sequence[Value], shape: tuple[int, ...]) -> np.ndarray:
        """Gives an array of new words that stand for these values."""
        numbers = []
        for value in values:
            numbers.append(self.add("given", (), value.span, len(self.given)))
            self.given[numbers[-1]] = value
        return np.array(numbers, int).reshape(shape)


class _DelayLine(NamedTuple):
    """The shift registers that all delays of one signal tap. Each holds the latest value in its lowest bits."""

    names: list[str]  # one for each element
    length: int


class _Module:
    def __init__(self, function: TracedFunction, body: Body, lfsr_width: int | None) -> None:
        self.body, self._words = body, _Words()
        self._generators = VerilogGenerators(body, lfsr_width) if lfsr_width else None
        self._spelled: dict[Node, np.ndarray] = {}  # the words of each node
        self._values: dict[int, Value] = {}  # the expression of each word that is needed
        design = design_of(function, with_encoder=bool(lfsr_width))
        body.outputs = [outgoing(name, x) for name, x in zip(body.names.outputs, function.nodes, strict=True) if x.size]
        self._lines = self._delay_lines(design.nodes)
        probes = self._probe_wires(function, design)

        # An `enc.input` has a port even if nothing reads it, since whoever uses the module connects it by name.
        for node in sorted({*design.inputs, *body.names.inputs}, key=lambda node: node.serial):
            self._spelled[node] = self._words.array_of(self._input(node) if node.size else [], node.shape)
        for node in (*design.nodes, *probes.values()):
            if node not in self._spelled:
                self._spelled[node] = self._spell(node)

        registers = [node for node in design.nodes if node.name == "register"]
        loaded = [word for node in registers for word in self._elements(node.following, node.shape)]
        shown = [*self._lines, *function.nodes, *probes.values()]
        roots = [*loaded, *(word for node in shown for word in self._elements(node, node.shape))]
        named = self._write_expressions(roots, probes)

        for node in registers:
            self._connect_register(node)
        for node, line in self._lines.items():
            self._connect_delay_line(node, line)
        for port in body.outputs:
            body.assign(f"assign {port.name}", self._texts(port.node, port.shape, port.span))
        for name, node in probes.items():
            if name not in named:
                body.assign(f"wire {outgoing(name, node).declaration}", self._texts(node, node.shape, node.span))

    def _probe_wires(self, function: TracedFunction, design: Design) -> dict[str, Node]:
        """Names a wire for each probed signal that the module holds, unless it has a port of that name already."""
        names, held = self.body.names, {*design.inputs, *design.nodes}
        ports = {*zip(function.nodes, names.outputs, strict=True), *names.inputs.items()}

        def is_held(node: Node) -> bool:
            if node.name == "delay":  # Two delays in a row were traced as one, so the first is only a tap of its line.
                return node.inputs[0] in self._lines and node.setting <= self._lines[node.inputs[0]].length
            return node in held or node.name == "constant"  # Whole numbers get a new node wherever they are used.

        probes = {text: x for text, x in function.probes.items() if x.size and is_held(x) and (x, text) not in ports}
        return dict(zip(names.of_users(list(probes)), probes.values(), strict=True))

    def _input(self, node: Node) -> list[Value]:
        """Gives the elements of a signal from the encoder. It has a generator inside the module, or else a port."""
        generated = self._generators.write(node) if self._generators else None
        if generated is not None:
            return generated
        if isinstance(node.setting, Input):
            port = Port(self.body.names.inputs[node], node.shape, node.span, node, node.setting.values.ravel().tolist())
        else:
            port = Port(self.body.names.numbered("source_"), node.shape, node.span, node)
        self.body.inputs.append(port)
        return [Value(port.element(i), node.span, is_name=node.size == 1) for i in range(node.size)]

    def _delay_lines(self, nodes: list[Node]) -> dict[Node, _DelayLine]:
        """Names a line for each signal that is delayed, as long as its longest delay."""
        lengths: Counter[Node] = Counter()
        for node in nodes:
            if node.name == "delay":
                lengths[node.inputs[0]] = max(lengths[node.inputs[0]], node.setting)
        check_size(sum(node.bits * length for node, length in lengths.items()))
        return {
            node: _DelayLine([x.text for x in self.body.name_registers("delay_", node.shape, BIT)], length)
            for node, length in lengths.items()
        }

    def _spell(self, node: Node) -> np.ndarray:
        """Gives the words of a node's elements."""
        if node.name == "register":
            return self._words.array_of(self.body.name_registers("state_", node.shape, node.span), node.shape)
        if node.name == "delay":
            line, bits = self._lines[node.inputs[0]], node.span.width
            taps = [part(name, line.length * bits, (node.setting - 1) * bits, bits) for name in line.names]
            return self._words.array_of([Value(tap, node.span) for tap in taps], node.shape)
        return self._words.spell(node, self._spelled, Copies()) if node.size else np.empty(node.shape, int)

    def _elements(self, node: Node | None, shape: tuple[int, ...]) -> list[int]:
        """Gives a node's words in C order, once they are broadcast to a shape."""
        assert node is not None
        return np.broadcast_to(self._spelled[node], shape).ravel().tolist()

    def _write_expressions(self, roots: list[int], probes: dict[str, Node]) -> set[str]:
        """Writes the expression of each word that the roots need. One that is read twice becomes a wire.

        Later expressions read a probe by its own name if it is one unsigned number. Those names are returned. Any other
        probe only shows its signal, because the expressions rely on wires without a sign.
        """
        readable = {self._spelled[x].item(): name for name, x in probes.items() if x.size == 1 and x.span.bottom >= 0}
        named: set[str] = set()
        words, uses, writer = list(self._words.numbers), Counter(roots), self.body.writer
        for number, word in reversed(list(enumerate(words))):
            if uses[number]:  # a gate's form repeats an operand in place of one that it doesn't have
                uses.update(set(word.operands) if word.name == "form" else word.operands)
        for number, (name, operands, low, high, setting) in enumerate(words):
            if not uses[number]:
                continue
            value = self._words.given.get(number)
            if value is None:
                value = operation_verilog(writer, name, setting, Span(low, high), [self._values[x] for x in operands])
            probe = readable.get(number)
            if probe and value.width == probes[probe].span.width and not value.is_constant:
                writer.wires.append(f"wire {vector(value.width)}{probe} = {value.text};")
                value = Value(probe, value.span, is_name=True)
                named.add(probe)
            elif uses[number] > 1 and not value.is_wiring and number not in self._words.given:
                value = writer.named(value)
            self._values[number] = value
        return named

    def _texts(self, node: Node | None, shape: tuple[int, ...], span: Span) -> list[str]:
        """Gives the expressions of a node's elements, broadcast to a shape, and each as wide as the span."""
        values = [self._values[word] for word in self._elements(node, shape)]
        return [self.body.writer.fitted(value, span.width, is_operand=False) for value in values]

    def _connect_register(self, node: Node) -> None:
        names = [self._words.given[word].text for word in self._elements(node, node.shape)]
        starts = np.broadcast_to(node.setting, node.shape).ravel().tolist()
        following = self._texts(node.following, node.shape, node.span)
        for name, start, loaded in zip(names, starts, following, strict=True):
            self.body.add_register(name, node.span.width, literal(start, node.span.width), loaded)

    def _connect_delay_line(self, node: Node, line: _DelayLine) -> None:
        span = node.span.hull(Span(0, 0))  # a delay gives 0 until it has filled
        width = line.length * span.width
        for name, latest in zip(line.names, self._texts(node, node.shape, span), strict=True):
            earlier = part(name, width, 0, width - span.width)
            self.body.add_register(name, width, "0", f"{{{earlier}, {latest}}}" if line.length > 1 else latest)
