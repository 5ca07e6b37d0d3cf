"""An architecture as a Verilog module, with its arithmetic kept as words."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.circuits.draws import fixed
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.hardware.boundary import check_size, design_of
from stochastic.circuits.hardware.names import Names
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.operations.table import operation_verilog
from stochastic.circuits.operations.verilog import Expressions, Value, literal, part, vector
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node
from stochastic.core.program.draws import lfsr

# A circuit may leave the clock or some bits unread, may compare what turns out constant, and may have a port named
# like a word of C++. None of that is a fault.
_LINT_OFF = ("UNUSED", "UNSIGNED", "CMPCONST", "SYMRSVDWORD")


@dataclass(frozen=True)
class Port:
    """It carries a node's stream, or else `thresholds`, which stay the same in every cycle."""

    name: str
    shape: tuple[int, ...]
    span: Span  # of each element
    node: Node | None = None
    thresholds: Sequence[int] = ()

    @property
    def width(self) -> int:
        return int(np.prod(self.shape)) * len(self.span.weights)

    @property
    def declaration(self) -> str:
        return f"{vector(self.width)}{self.name}"

    @property
    def meaning(self) -> str:
        bits = len(self.span.weights)
        if not self.node:
            each = f"P(1) times 2^{bits} - 1"
        elif self.span.is_bit:
            draw = self.node.setting if self.node.name == "source" and not self.shape else None
            each = (
                f"a stream with P(1) = {draw.probabilities().item():.6g}"
                if isinstance(draw, RandomDraw)
                else "a stream"
            )
        else:
            each = f"a number from {self.span.bottom} to {self.span.top}" + ", in two's complement" * (
                self.span.bottom < 0
            )
        if not self.shape:
            return each
        return f"shape {self.shape} in C order from bit 0, each {each}" + (f" in {bits} bits" if bits > 1 else "")

    def element(self, index: int) -> str:
        bits = len(self.span.weights)
        return part(self.name, self.width, index * bits, bits)


class _Words(Words):
    """Adds in a tree, whose first adders are narrow."""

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
        return self.add("add", halves, own if len(own.weights) < len(span.weights) else span)

    def of(self, value: Value) -> int:
        number = self.add("given", (), value.span, len(self.given))
        self.given[number] = value
        return number


class Module:
    """With `lfsr_width`, the sources are inside it; the function must then be traced under that encoding."""

    def __init__(self, function: TracedFunction, name: str, lfsr_width: int | None) -> None:
        self.names, self._width = Names(), lfsr_width
        self.names.own("clk"), self.names.own("rst")
        self.name = self.names.of_users([name])[0]
        self.bench_name = self.names.own(f"{self.name}_tb")
        if isinstance(function.returned, dict):
            names = self.names.of_users(function.names)
        else:  # `output` is a keyword
            names = [
                self.names.own(re.sub(r"\W+", "_", x.replace("output", "out", 1)).rstrip("_")) for x in function.names
            ]
        self.outputs = [Port(key, x.shape, x.span, x) for key, x in zip(names, function.nodes, strict=True) if x.size]
        self.inputs: list[Port] = []
        self._writer, self._words = Expressions(self.names), _Words()
        self._declarations: list[str] = []
        self._assigns: list[str] = []
        self._loads: list[tuple[str, str, str]] = []  # each register, its start and its next value
        self._generators: dict[int, str] = {}  # the register of each source
        self._leap = ""  # the function that clocks those
        self._write(function)

    def _write(self, function: TracedFunction) -> None:
        design, words = design_of(function, with_encoder=bool(self._width)), self._words
        spelled = {node: self._array(node, self._source(node) if node.size else []) for node in design.inputs}
        lines = self._delay_lines(design.nodes)
        for node in design.nodes:
            if node.name == "register":
                spelled[node] = self._array(node, self._registers("state_", node.shape, node.span))
            elif node.name == "delay":
                names, length = lines[node.inputs[0]]
                bits = len(node.span.weights)
                taps = (part(name, length * bits, (node.setting - 1) * bits, bits) for name in names)
                spelled[node] = self._array(node, [Value(tap, node.span) for tap in taps])
            else:
                spelled[node] = words.spell(node, spelled, Copies()) if node.size else np.empty(node.shape, int)

        def elements(node: Node | None, shape: tuple[int, ...]) -> list[int]:
            return np.broadcast_to(spelled[node], shape).ravel().tolist()  # type: ignore[index]

        registers = {x: elements(x.following, x.shape) for x in design.nodes if x.name == "register"}
        delayed = {x: elements(x, x.shape) for x in lines}
        outputs = [elements(port.node, port.shape) for port in self.outputs]
        values = self._values([word for own in (*registers.values(), *delayed.values(), *outputs) for word in own])

        def text(word: int, span: Span) -> str:
            return self._writer.fitted(values[word], len(span.weights), is_operand=False)

        for node, following in registers.items():
            starts = np.broadcast_to(node.setting, node.shape).ravel().tolist()
            for word, start, loaded in zip(elements(node, node.shape), starts, following, strict=True):
                first = literal(start, len(node.span.weights))
                self._add_register(words.given[word].text, len(node.span.weights), first, text(loaded, node.span))
        for node, (names, length) in lines.items():
            span = Span(min(node.span.bottom, 0), max(node.span.top, 0))
            bits = len(span.weights)
            for name, word in zip(names, delayed[node], strict=True):
                earlier = part(name, length * bits, 0, (length - 1) * bits)
                shifted = f"{{{earlier}, {text(word, span)}}}" if length > 1 else text(word, span)
                self._add_register(name, length * bits, "0", shifted)
        for port, own in zip(self.outputs, outputs, strict=True):
            self._add_output(port, [text(word, port.span) for word in own])

    def _add_output(self, port: Port, elements: list[str]) -> None:
        """Icarus runs one concatenation far sooner than an assignment for each element."""
        if len(elements) == 1:
            self._assigns.append(f"assign {port.name} = {elements[0]};")
            return
        lines = [f"  {text}{',' if i else ''}  // {i}" for i, text in enumerate(elements)]
        self._assigns += [f"assign {port.name} = {{", *reversed(lines), "};"]

    def _array(self, node: Node, values: list[Value]) -> np.ndarray:
        return np.array([self._words.of(value) for value in values], int).reshape(node.shape)

    def _values(self, roots: list[int]) -> dict[int, Value]:
        """The expression of each word that the roots need. One that is read twice becomes a wire."""
        words, uses = list(self._words.numbers), Counter(roots)
        for number in reversed(range(len(words))):
            if uses[number]:
                uses.update(set(words[number].operands) if words[number].name == "form" else words[number].operands)
        values = dict(self._words.given)
        for number, (name, operands, low, high, setting) in enumerate(words):
            if uses[number] and number not in values:
                value = operation_verilog(self._writer, name, setting, Span(low, high), [values[x] for x in operands])
                values[number] = self._writer.named(value) if uses[number] > 1 and not value.is_wiring else value
        return values

    def _registers(self, stem: str, shape: tuple[int, ...], span: Span) -> list[Value]:
        """One for each element, named as in state_1_0_3."""
        name = self.names.numbered(stem)
        names = [self.names.own("_".join(map(str, (name, *i)))) for i in np.ndindex(shape)] if shape else [name]
        return [Value(name, span, is_name=True) for name in names]

    def _add_register(self, name: str, width: int, start: str, following: str) -> None:
        self._declarations.append(f"reg {vector(width)}{name} = {start};")
        self._loads.append((name, start, following))

    def _delay_lines(self, nodes: list[Node]) -> dict[Node, tuple[list[str], int]]:
        """All delays of one signal are taps of one shift register. Gives its elements' names, and its length."""
        lengths: Counter[Node] = Counter()
        for node in nodes:
            if node.name == "delay":
                lengths[node.inputs[0]] = max(lengths[node.inputs[0]], node.setting)
        check_size(sum(x.size * len(x.span.weights) * length for x, length in lengths.items()))
        return {x: ([y.text for y in self._registers("delay_", x.shape, BIT)], n) for x, n in lengths.items()}

    def _source(self, node: Node) -> list[Value]:
        draw = node.setting if node.name == "source" and self._width else None
        if isinstance(draw, RandomDraw):
            return self._compared(node, draw)
        if isinstance(draw, fixed.Register):
            return self._shift_registers(node, draw)
        if isinstance(draw, fixed.Counter):
            return [self._counter(node, draw)]
        port = Port(self.names.numbered("source_"), node.shape, node.span, node)
        self.inputs.append(port)
        return [Value(port.element(i), node.span, is_name=node.size == 1) for i in range(node.size)]

    def _compared(self, node: Node, draw: RandomDraw) -> list[Value]:
        """A source's number is its register inverted, and a stream is 1 where that is below its threshold."""
        width, (states, limits) = self._width or 0, draw.registers()
        sources = zip(draw.source_numbers().ravel().tolist(), states.ravel().tolist(), strict=True)
        registers = [self._generator(source, state, width) for source, state in sources]
        if not len(limits):
            return [Value(f"~{part(x, width, width - draw.planes, draw.planes)}", node.span) for x in registers]
        thresholds = [lfsr.period(width) - limit for limit in np.moveaxis(limits, 0, -1).ravel().tolist()]
        shape = (*node.shape, draw.planes) if draw.planes > 1 else node.shape
        port = Port(self.names.numbered("threshold_"), shape, Span(0, lfsr.period(width)), thresholds=thresholds)
        self.inputs.append(port)
        values = []
        for i, register in enumerate(registers):
            planes = [f"~{register} < {port.element(i * draw.planes + j)}" for j in range(draw.planes)]
            terms = [self._writer.fitted(Value(x, BIT), len(node.span.weights)) for x in planes]
            values.append(self._writer.named(Value(" + ".join(terms), node.span), "stream_"))
        return values

    def _generator(self, source: int, state: int, width: int) -> str:
        """The register holds the last outputs of core/program/draws/lfsr.py's, the earliest at the top."""
        if not self._leap:
            self._leap, value, step = map(self.names.own, ("leap", "value", "step"))
            taps = int(f"{lfsr.taps(width):0{width}b}"[::-1], 2)
            self._writer.functions += [
                f"// {lfsr.leap(width)} clocks of a linear feedback shift register, which renew all its bits.",
                f"function {vector(width)}{self._leap}(input {vector(width)}{value});",
                f"  integer {step};",
                "  begin",
                f"    {self._leap} = {value};",
                f"    for ({step} = 0; {step} < {lfsr.leap(width)}; {step} = {step} + 1)",
                f"      {self._leap} = {{{self._leap}[{width - 2}:0], ^({self._leap} & {width}'h{taps:x})}};",
                "  end",
                "endfunction",
            ]
        if source not in self._generators:
            first, state = 0, state << 64 - width
            for _ in range(width):
                first, state = 2 * first + (state >> 63), lfsr.times_x(state, lfsr.taps(width) << 64 - width)
            name = self._generators[source] = self.names.numbered("lfsr_")
            self._add_register(name, width, f"{width}'h{first:x}", f"{self._leap}({name})")
        return self._generators[source]

    def _shift_registers(self, node: Node, draw: fixed.Register) -> list[Value]:
        (width, mask, form), values = draw.register, self._registers("sequence_", node.shape, node.span)
        for name, start in zip((x.text for x in values), draw.states.ravel().tolist(), strict=True):
            if form == "fibonacci":
                following = f"{{{name}[{width - 2}:0], ^({name} & {width}'h{mask:x})}}" if width > 1 else name
            else:
                following = f"({name} >> 1) ^ ({part(name, width, 0, 1)} ? {width}'h{mask:x} : {width}'h0)"
            self._add_register(name, width, literal(start, width), following)
        return values

    def _counter(self, node: Node, draw: fixed.Counter) -> Value:
        name, bits = self.names.numbered("counter_"), draw.planes
        following = f"{name} + {literal(1, bits)}"
        if draw.hold > 1:
            timer, width = self.names.numbered("timer_"), (draw.hold - 1).bit_length()
            is_due, zero = f"{timer} == {literal(draw.hold - 1, width)}", literal(0, width)
            self._add_register(timer, width, zero, f"{is_due} ? {zero} : {timer} + {literal(1, width)}")
            following = f"{is_due} ? {following} : {name}"
        self._add_register(name, bits, literal(draw.start % 2**bits, bits), following)
        return Value(name, node.span, is_name=True)

    def text(self) -> str:
        ports = [
            ("input wire clk", "the outputs are read before its rising edge"),
            ("input wire rst", "synchronous, active high"),
        ]
        for direction, own in (("input", self.inputs), ("output", self.outputs)):
            ports += [(f"{direction} wire {port.declaration}", port.meaning) for port in own]
        heads = [f"  {port}{',' if i < len(ports) else ''}  // {meaning}" for i, (port, meaning) in enumerate(ports, 1)]
        clocked = [
            "always @(posedge clk)",
            "  if (rst) begin",
            *(f"    {name} <= {start};" for name, start, _ in self._loads),
            "  end else begin",
            *(f"    {name} <= {following};" for name, _, following in self._loads),
            "  end",
        ]
        parts = (self._writer.functions, self._declarations, self._writer.wires, self._assigns, self._loads and clocked)
        body = "\n\n".join("\n".join(f"  {line}" for line in lines) for lines in parts if lines)
        lint_off, lint_on = ([f"// verilator lint_{x} {name}" for name in _LINT_OFF] for x in ("off", "on"))
        lines = ["// Written by stochastic's to_verilog.", *lint_off, f"module {self.name} (", *heads, ");", body]
        return "\n".join([*lines, "endmodule", *lint_on, ""])
