"""Turns a traced function into a netlist of two-input gates, NOTs, multiplexers and flip-flops.

That netlist is what `cost` counts, and what fails in `circuit`. It is made in three steps:

1. Each node is spelled on a tape (schedule/tape.py), as gates of up to three inputs. There a signal is a literal: a
   wire's number, or the complement of that number for the wire's inverse.
2. The gates that an output depends on are taken apart into cells: ANDs and XORs of two inputs, and multiplexers.
3. mapping.py turns the cells into real gates, such as NAND and NOR.

Equal gates are never merged, since a user who writes a part three times means three parts that fail on their own.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.hardware.boundary import Design, check_size, design_of
from stochastic.circuits.hardware.mapping import real_gates
from stochastic.circuits.hardware.netlist_inputs import Sources
from stochastic.circuits.netlists.netlist import FlipFlop, Netlist, NetlistGate
from stochastic.circuits.operations.arithmetic import Arithmetic, Wire
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.tape import Tape, digits_of
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node
from stochastic.core import ordering
from stochastic.core.compiler.adders import Cell, Cells
from stochastic.core.errors import InputError
from stochastic.core.program.circuits import TWO_INPUT_FORMS, Code
from stochastic.core.program.ops import FORMS, Form

_MAJORITIES = (Form.MAJORITY, Form.MAJORITY_NOT)
_MULTIPLEXERS = (Form.MUX, Form.MUX_NOT)


def _fewest_gates(form: Form) -> int:
    if form < TWO_INPUT_FORMS or form in _MULTIPLEXERS:
        return 1
    return 3 if form in _MAJORITIES else 2


# These are the fewest parts that each of the tape's codes takes. The codes before the gates read one wire each.
_PARTS = np.array([1] * Code.GATE + [_fewest_gates(form) for form in Form])


Lines = Mapping[tuple[int, int], int]  # the length of each shift register, by the literal that it loads and its start


class _Load(NamedTuple):
    """What a stored wire holds: the tape's `literal`, `delay` cycles late, and until then `start`."""

    literal: int
    start: int
    delay: int


class Gates:
    """Builds `netlist`, which has the user's circuit alone. Its inputs are the bits that the encoder gives."""

    with_encoder = False  # Whether the gates by which the encoder nests its streams are part of the netlist.
    copies = Copies()  # Along these axes, only the first element is spelled.

    def __init__(self, function: TracedFunction, name: str) -> None:
        self.design, self._tape = self._design(function), _LimitedTape()
        self._streams: dict[Node, StreamData] = {}
        self._loads: dict[int, _Load] = {}  # by the stored wire
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        self._inputs: dict[Node, np.ndarray] = {}  # the wires of each node that comes from outside
        self._add_design(self.design)
        outputs = self._outputs(function)
        # The names of our own wires begin with more underscores than any output's name does.
        self._prefix = next("_" * n for n in count(1) if not any(key.startswith("_" * n) for key in outputs))
        self.netlist = self._netlist(name, outputs)

    def _design(self, function: TracedFunction) -> Design:
        return design_of(function, self.with_encoder)

    def _node_wires(self, node: Node) -> np.ndarray:
        """Gives a new wire for each digit of a node."""
        return self._new_wires(self.copies.shape(node), node.span.width)

    def _new_wires(self, shape: tuple[int, ...], digits: int) -> np.ndarray:
        """Gives wires that no gate drives, for an array of numbers. They are inputs, unless they get a load."""
        check_size(self._tape.rows + math.prod(shape) * digits)
        return self._tape.read(self._tape.new_rows(*shape, digits))

    def _input_stream(self, node: Node) -> StreamData:
        """Gives what comes from the encoder. A stream of several states is a binary number, as in the Verilog."""
        wires = self._inputs[node] = self._node_wires(node)
        return self._tape.stream(wires, node.span.weights, node.span)

    def _gate_stream(self, node: Node) -> StreamData:
        """Spells a node that has no memory."""
        return self._tape.spell(node, self._streams, self.copies, self._readers[node])

    def _add_design(self, design: Design) -> None:
        """Spells all nodes in order. The registers are loaded last, since they read later nodes."""
        for node in design.nodes:
            for x in node.operands:
                self._readers[x].append(node)
        for node in design.inputs:
            self._streams[node] = self._input_stream(node)
        registers = {}
        for node in design.nodes:
            if node.name not in ("register", "delay"):
                self._streams[node] = self._gate_stream(node)
                continue
            wires = self._node_wires(node)
            if node.name == "register":
                registers[node] = wires
            else:
                given = self._digits(node.inputs[0], node)
                self._add_loads(wires, given, 0, node.setting)
                wires = np.where(given == 0, 0, wires)  # A digit that is always 0 needs no flip-flop.
            self._streams[node] = self._tape.stream(wires, node.span.weights, node.span)
        for node, wires in registers.items():
            first_copy = np.broadcast_to(node.setting, node.shape)[(*map(slice, self.copies.shape(node)), None)]
            starts = first_copy >> np.arange(wires.shape[-1]) & 1
            self._add_loads(wires, self._digits(node.following, node), starts, 1)

    def _digits(self, node: Any, like: Node) -> np.ndarray:
        """Gives a node's literals, with the shape and the number of digits that `like` has."""
        digits = digits_of(self._streams[node], like.span).reshape(*self.copies.shape(node), like.span.width)
        return np.broadcast_to(digits, (*self.copies.shape(like), like.span.width))

    def _add_loads(self, wires: np.ndarray, literals: np.ndarray, starts: Any, delay: int) -> None:
        columns = (np.broadcast_to(x, wires.shape).ravel().tolist() for x in (wires, literals, starts))
        self._loads |= {wire: _Load(literal, start, delay) for wire, literal, start in zip(*columns, strict=True)}

    def _outputs(self, function: TracedFunction) -> dict[str, int]:
        """Gives each output bit's literal, under a name such as `y`, `y[2, 0]` or `y[2].bit(3)`."""
        outputs: dict[str, int] = {}
        for key, node in zip(function.names, function.nodes, strict=True):
            check_size(len(outputs) + node.bits)
            digits = self._digits(node, node)
            for (*index, place), literal in np.ndenumerate(digits):
                name = f"{key}{index or ''}" + (f".bit({place})" if digits.shape[-1] > 1 else "")
                if name in outputs:
                    raise InputError(f"two of the architecture's outputs are named '{name}'; rename one")
                outputs[name] = int(literal)
        return outputs

    def _name(self, literal: int) -> str:
        return f"{self._prefix}{literal}"

    def _netlist(self, name: str, outputs: dict[str, int]) -> Netlist:
        """Takes the tape's gates apart, leaving out those that no output depends on."""
        ops = self._tape.wires[:, :4].tolist()  # Each has a code and three operands.
        feeds = {wire: op[1:] for wire, op in enumerate(ops) if op[0] >= Code.GATE}
        feeds |= {wire: [max(literal, ~literal)] for wire, (literal, _, _) in self._loads.items()}
        live = sorted(ordering.reach(feeds, (max(x, ~x) for x in outputs.values())) - {0})
        loads = {wire: self._loads[wire] for wire in live if wire in self._loads}
        # Delays of one signal are taps of one shift register.
        lines: dict[tuple[int, int], int] = defaultdict(int)
        for literal, start, delay in loads.values():
            lines[literal, start] = max(lines[literal, start], delay)
        check_size(sum(lines.values()))

        cells = _TwoInputs()
        self._literals = {0: 0}  # For each live wire of the tape, this is its literal among the cells.
        for wire in live:
            code, *operands = ops[wire]
            if code >= Code.GATE:
                self._literals[wire] = cells.form(code - Code.GATE, *(self._literals[x] for x in operands))
            else:
                self._literals[wire] = cells.add(Cell.PLANE)

        gates = self._real_gates(cells, outputs.values(), lines)
        check_size(len(gates) + sum(lines.values()))

        def tap(literal: int, start: int, delay: int) -> str:
            first = self._name(self._converted(literal))
            return f"{first} from {start}, {delay} later" if delay else first

        flip_flops = [
            FlipFlop(tap(literal, start, delay + 1), tap(literal, start, delay), start)
            for (literal, start), length in lines.items()
            for delay in range(length)
        ]
        taps = [_wire(self._name(self._literals[wire]), tap(*load)) for wire, load in loads.items()]
        ends = [_wire(key, self._name(self._converted(literal))) for key, literal in outputs.items()]
        inputs = tuple(self._name(self._literals[wire]) for wire in live if wire not in feeds)
        constants = (self._name(0), 0), (self._name(1), 1)
        return Netlist(name, inputs, tuple(outputs), (*taps, *gates, *ends), constants, tuple(flip_flops))

    def _converted(self, literal: int) -> int:
        """Turns a literal of the tape into one among the cells."""
        return self._literals[max(literal, ~literal)] ^ (literal < 0)

    def _real_gates(self, cells: Cells, outputs: Iterable[int], lines: Lines) -> list[NetlistGate]:
        """Gives the gates that drive the outputs and the shift registers."""
        return real_gates(cells, map(self._converted, [*outputs, *(x for x, _ in lines)]), self._name)

    def driven(self, cycles: int) -> tuple[Netlist, dict[str, float]]:
        """Gives the netlist with its sources in front, for so many cycles, and the chance that each input is 1."""
        sources, own = Sources(self.design.inputs, cycles, f"{self._prefix}source "), self.netlist
        ports = [
            _wire(self._name(self._literals[wire]), given)
            for node, wires in self._inputs.items()
            for wire, given in zip(wires.ravel().tolist(), sources.bits[node], strict=True)
            if wire in self._literals
        ]
        gates, flip_flops = (*sources.gates, *ports, *own.gates), (*sources.flip_flops, *own.flip_flops)
        return replace(own, inputs=tuple(sources.ones), gates=gates, flip_flops=flip_flops), sources.ones


def _wire(name: str, source: str) -> NetlistGate:
    return NetlistGate(name, "buf", (source,), can_fail=False)


class _LimitedTape(Tape):
    """A tape that refuses too large a circuit early, while its gates are still rows of an array."""

    parts = 0

    def _add(self, code: Any, a: Any, *more: Any, **options: Any) -> np.ndarray:
        self.parts += int(np.broadcast_to(_PARTS[code], np.size(a)).sum())
        check_size(self.parts)
        return super()._add(code, a, *more, **options)


class _TwoInputs(Arithmetic):
    """Takes the tape's three-input gates apart into cells."""

    def __init__(self) -> None:
        super().__init__()
        # The first XOR of a sum or a carry waits here, until the other half of its full adder takes it.
        self._halves: dict[tuple[int, ...], list[int]] = defaultdict(list)

    def form(self, form: int, a: int, b: int, c: int) -> int:
        if form in _MULTIPLEXERS:
            return self.add(Cell.MUX, a, b, c ^ (form == Form.MUX_NOT))
        if form not in (Form.PARITY, *_MAJORITIES):
            return FORMS[form](*(Wire(self, x) for x in (a, b, c))).literal
        # A full adder's sum and carry share their first XOR, which leaves the usual five gates.
        a, b, c = sorted((a, b, c ^ (form == Form.MAJORITY_NOT)))
        wires, is_sum = (a >> 1, b >> 1, c >> 1), form == Form.PARITY
        if waiting := self._halves.get((*wires, not is_sum)):
            half = waiting.pop()
        else:
            half = self.differ(a & ~1, b & ~1)
            self._halves[*wires, is_sum].append(half)
        half ^= (a ^ b) & 1  # The shared XOR reads the plain wires, so each inversion goes to its output.
        return self.differ(half, c) if is_sum else self.either(self.both(a, b), self.both(half, c))
