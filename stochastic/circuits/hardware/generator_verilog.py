"""The number generators of an architecture's sources, as Verilog.

A source node goes in. Its registers and comparators are added to the module's body, and an expression for each of its
elements comes out. They give the same bits as the simulation does under the lfsr encoding. generator_gates.py builds
the same hardware from single gates, so the two files must change together.
"""

import numpy as np

from stochastic.circuits.draws import fixed
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.hardware.body import Body, Port
from stochastic.circuits.hardware.generator_gates import encoding_register, first_value
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.operations.verilog import Value, literal, part, vector
from stochastic.circuits.tracing.graph import Node
from stochastic.core.program.draws import lfsr


class VerilogGenerators:
    """Writes the generators of one module. `width` is the number of bits in each register of the lfsr encoding."""

    def __init__(self, body: Body, width: int) -> None:
        self._body, self._names, self._width = body, body.names, width
        self._registers: dict[int, str] = {}  # the register of each of the encoder's sources, by the source's number
        self._indices: dict[int, str] = {}  # for each number of bits, the counter that the Sobol generators share
        self._leap = ""  # the name of the function that clocks the encoding's registers, once it is written

    def write(self, node: Node) -> list[Value] | None:
        """Gives the value of each element, or None for a source that has no generator and so stays a port."""
        draw = node.setting
        if isinstance(draw, RandomDraw):
            return self._encoded(node, draw)
        if isinstance(draw, fixed.FixedLfsr):
            return self._shift_registers(node, draw)
        if isinstance(draw, fixed.Counter):
            return [Value(self._counter(draw.planes, draw.hold, draw.start), node.span, is_name=True)]
        if isinstance(draw, fixed.Sobol):
            return self._sobol(node, draw)
        return None

    def _encoded(self, node: Node, draw: RandomDraw) -> list[Value]:
        """Writes the generators of streams that the encoder draws.

        A source's number is its register inverted. A stream is 1 where that number is below its threshold.
        `draw.planes` counts the thresholds of one element, or for `uniform` its binary digits.
        """
        width, writer = self._width, self._body.writer
        starts, limits = draw.registers()
        sources = zip(draw.source_numbers().ravel().tolist(), starts.ravel().tolist(), strict=True)
        registers = [self._encoding_register(source, state) for source, state in sources]
        if not len(limits):  # `uniform` has no thresholds: it gives the number's top bits
            return [Value(f"~{part(x, width, width - draw.planes, draw.planes)}", node.span) for x in registers]
        # The simulation tests `register > limit`. That is `~register < period - limit`, as the period is all ones.
        thresholds = [lfsr.period(width) - limit for limit in np.moveaxis(limits, 0, -1).ravel().tolist()]
        shape = (*node.shape, draw.planes) if draw.planes > 1 else node.shape
        # The thresholds are an input of the module, which the test bench holds at these values.
        port = Port(self._names.numbered("threshold_"), shape, Span(0, lfsr.period(width)), held=thresholds)
        self._body.inputs.append(port)
        values = []
        for i, register in enumerate(registers):
            # A stream of several states has a threshold for each state above 0. Its state counts those that are met.
            comparisons = [f"~{register} < {port.element(i * draw.planes + j)}" for j in range(draw.planes)]
            terms = [writer.fitted(Value(text, BIT), node.span.width) for text in comparisons]
            values.append(writer.named(Value(" + ".join(terms), node.span), "stream_"))
        return values

    def _encoding_register(self, source: int, state: int) -> str:
        """Gives the register of one of the encoder's sources. Streams that share a source share its register."""
        if source not in self._registers:
            self._leap = self._leap or self._write_leap()
            name = self._registers[source] = self._names.numbered("lfsr_")
            start = f"{self._width}'h{first_value(state, self._width):x}"
            self._body.add_register(name, self._width, start, f"{self._leap}({name})")
        return self._registers[source]

    def _write_leap(self) -> str:
        """Writes the function that takes such a register from one position to the next, and gives its name."""
        width, mask, _ = encoding_register(self._width)
        leap, value, step = map(self._names.own, ("leap", "value", "step"))
        self._body.writer.functions += [
            f"// {lfsr.leap(width)} clocks of a linear feedback shift register, which renew all its bits.",
            f"function {vector(width)}{leap}(input {vector(width)}{value});",
            f"  integer {step};",
            "  begin",
            f"    {leap} = {value};",
            f"    for ({step} = 0; {step} < {lfsr.leap(width)}; {step} = {step} + 1)",
            f"      {leap} = {_shifted_left(leap, width, mask)};",
            "  end",
            "endfunction",
        ]
        return leap

    def _shift_registers(self, node: Node, draw: fixed.FixedLfsr) -> list[Value]:
        """Writes the registers that the user asked for with `lfsr`. Each is clocked once for each position."""
        width, mask, form = draw.register
        values = self._body.name_registers("sequence_", node.shape, node.span)
        for name, start in zip((x.text for x in values), draw.states.ravel().tolist(), strict=True):
            if form == "fibonacci":
                following = _shifted_left(name, width, mask)
            else:
                following = f"({name} >> 1) ^ ({part(name, width, 0, 1)} ? {width}'h{mask:x} : {width}'h0)"
            self._body.add_register(name, width, literal(start, width), following)
        return values

    def _counter(self, bits: int, hold: int = 1, start: int = 0) -> str:
        """Writes a counter, and gives its name. If it holds each value for several positions, a timer says when."""
        name = self._names.numbered("counter_")
        following = f"{name} + {literal(1, bits)}"
        if hold > 1:
            timer, width = self._names.numbered("timer_"), (hold - 1).bit_length()
            is_due, zero = f"{timer} == {literal(hold - 1, width)}", literal(0, width)
            self._body.add_register(timer, width, zero, f"{is_due} ? {zero} : {timer} + {literal(1, width)}")
            following = f"{is_due} ? {following} : {name}"
        self._body.add_register(name, bits, literal(start, bits), following)
        return name

    def _sobol(self, node: Node, draw: fixed.Sobol) -> list[Value]:
        """Each digit of a Sobol number is the parity of some digits of the position, which a counter gives."""
        bits = draw.planes
        if bits not in self._indices:
            self._indices[bits] = self._counter(bits)
        values = []
        for masks in draw.masks.reshape(-1, bits).tolist():
            digits = [f"^({self._indices[bits]} & {bits}'h{mask:x})" for mask in reversed(masks)]
            values.append(self._body.writer.named(Value(f"{{{', '.join(digits)}}}", node.span), "sobol_"))
        return values


def _shifted_left(name: str, width: int, mask: int) -> str:
    """One clock of a Fibonacci register: it shifts left, and the parity of the tapped bits comes in at the bottom."""
    return f"{{{name}[{width - 2}:0], ^({name} & {width}'h{mask:x})}}" if width > 1 else name
