"""The parts of a Verilog module, and how they are laid out as text.

module.py and generator_verilog.py work out what a module holds, and add its ports, wires and registers to a `Body`.
The body then writes the file. It has one clock and one synchronous reset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.hardware.names import ModuleNames
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.verilog import Expressions, Value, part, vector
from stochastic.circuits.tracing.graph import Node

# These are Verilator's warnings for what is no fault here. A circuit may leave the clock or some bits unread, may
# compare what turns out to be constant, and may have a port that is named like a word of C++.
_LINT_OFF = ("UNUSED", "UNSIGNED", "CMPCONST", "SYMRSVDWORD")


@dataclass(frozen=True)
class Port:
    """A port that carries an array of whole numbers, flattened in C order from bit 0."""

    name: str
    shape: tuple[int, ...]
    span: Span  # the range of each element
    node: Node | None = None  # the signal that it carries; a port of thresholds has none
    held: Sequence[int] | None = None  # for an input that is the same in every cycle, its elements in the test bench
    is_signed: bool = False

    @property
    def width(self) -> int:
        return math.prod(self.shape) * self.span.width

    @property
    def declaration(self) -> str:
        """What follows `wire` or `reg`."""
        return f"{'signed ' if self.is_signed else ''}{vector(self.width)}{self.name}"

    @property
    def meaning(self) -> str:
        """The comment beside the port."""
        each = self._meaning_of_element()
        if not self.shape:
            return each
        bits = f" in {self.span.width} bits" if self.span.width > 1 else ""
        return f"shape {self.shape} in C order from bit 0, each {each}{bits}"

    def _meaning_of_element(self) -> str:
        if not self.node:
            return f"P(1) times 2^{self.span.width} - 1"
        if self.held is not None or not self.span.is_bit:
            coding = ", in two's complement" if self.span.bottom < 0 else ""
            return f"a number from {self.span.bottom} to {self.span.top}{coding}"
        if isinstance(self.node.setting, RandomDraw) and not self.shape:
            return f"a stream with P(1) = {self.node.setting.probabilities().item():.6g}"
        return "a stream"

    def element(self, index: int) -> str:
        """Selects the bits of the element with this flat index."""
        return part(self.name, self.width, index * self.span.width, self.span.width)


def outgoing(name: str, node: Node) -> Port:
    """Gives the port that shows a signal to the outside. It is signed if it is one number that can be negative."""
    return Port(name, node.shape, node.span, node, is_signed=node.size == 1 and node.span.bottom < 0)


class _Register(NamedTuple):
    name: str
    width: int
    start: str
    following: str  # what it loads at each rising edge of the clock


class Body:
    """Collects a module's parts. `writer` holds the wires and the functions that its expressions need."""

    def __init__(self, names: ModuleNames) -> None:
        self.names = names
        self.writer = Expressions(names)
        self.inputs: list[Port] = []
        self.outputs: list[Port] = []
        self._registers: list[_Register] = []
        self._assignments: list[str] = []

    def name_registers(self, stem: str, shape: tuple[int, ...], span: Span) -> list[Value]:
        """Gives a register's name for each element of an array, as in state_1_0_3. `add_register` declares it."""
        name = self.names.numbered(stem)
        names = [self.names.own("_".join(map(str, (name, *i)))) for i in np.ndindex(shape)] if shape else [name]
        return [Value(name, span, is_name=True) for name in names]

    def add_register(self, name: str, width: int, start: str, following: str) -> None:
        self._registers.append(_Register(name, width, start, following))

    def assign(self, target: str, elements: Sequence[str]) -> None:
        """Drives a wire from its elements. `target` is the text before the equals sign, such as "assign y".

        Icarus runs one concatenation far sooner than an assignment for each element.
        """
        if len(elements) == 1:
            self._assignments.append(f"{target} = {elements[0]};")
            return
        lines = [f"  {text}{',' if i else ''}  // {i}" for i, text in enumerate(elements)]
        self._assignments += [f"{target} = {{", *reversed(lines), "};"]

    def text(self) -> str:
        """Gives the module's file."""
        declarations = [f"reg {vector(x.width)}{x.name};" for x in self._registers]
        sections = (self.writer.functions, declarations, self.writer.wires, self._assignments, *self._blocks())
        lines = [
            "// Written by stochastic's to_verilog.",
            *(f"// verilator lint_off {warning}" for warning in _LINT_OFF),
            f"module {self.names.module} (",
            *self._port_lines(),
            ");",
            "\n\n".join("\n".join(f"  {line}" for line in section) for section in sections if section),
            "endmodule",
            *(f"// verilator lint_on {warning}" for warning in _LINT_OFF),
        ]
        return "\n".join(lines) + "\n"

    def _port_lines(self) -> list[str]:
        ports = [
            ("input wire clk", "the outputs are read before its rising edge"),
            ("input wire rst", "synchronous, active high"),
            *((f"input wire {port.declaration}", port.meaning) for port in self.inputs),
            *((f"output wire {port.declaration}", port.meaning) for port in self.outputs),
        ]
        return [f"  {port}{',' if i < len(ports) else ''}  // {meaning}" for i, (port, meaning) in enumerate(ports, 1)]

    def _blocks(self) -> list[list[str]]:
        """Gives the block that starts the registers, and the one that clocks them.

        The starts are not in the declarations, because Verilator warns of that for a register that also has a reset.
        """
        if not self._registers:
            return []
        initial = ["initial begin", *(f"  {x.name} = {x.start};" for x in self._registers), "end"]
        clocked = [
            "always @(posedge clk)",
            "  if (rst) begin",
            *(f"    {x.name} <= {x.start};" for x in self._registers),
            "  end else begin",
            *(f"    {x.name} <= {x.following};" for x in self._registers),
            "  end",
        ]
        return [initial, clocked]
