"""An architecture as a netlist of two-input gates, NOTs, multiplexers and flip-flops.

Equal gates are never merged, since a user who writes a part three times means three parts that fail on their own.
The encoder's side of the netlist can't fail and isn't counted.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import count, pairwise
from typing import Any

import numpy as np

from stochastic.circuits.hardware.boundary import check_size, design_of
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
from stochastic.core.compiler.adders import Cell
from stochastic.core.errors import InputError
from stochastic.core.program.circuits import Code
from stochastic.core.program.ops import FORMS

_PARITY, _MAJORITY, _MAJORITY_NOT, _MUX, _MUX_NOT = 8, 15, 16, 17, 18  # their numbers in FORMS
# The fewest parts that each of the tape's codes takes: a read wire, and then each form.
_PARTS = np.array([1] * Code.GATE + [1] * 4 + [2] * (_MAJORITY - 4) + [3, 3, 1, 1])


class Gates:
    """`netlist` has the user's circuit alone. Its inputs are the bits that the encoder gives."""

    def __init__(self, function: TracedFunction, name: str) -> None:
        self.design, self._tape = design_of(function), _LimitedTape()
        self._streams: dict[Node, StreamData] = {}
        self._loads: dict[int, tuple[int, int, int]] = {}  # for a flip-flop's wire: its literal, start and delay
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        for node in self.design.nodes:
            for x in node.operands:
                self._readers[x].append(node)
        self._inputs = {node: self._add_input(node) for node in self.design.inputs}
        self._spell()
        outputs = self._outputs(function)
        self._prefix = next("_" * n for n in count(1) if not any(key.startswith("_" * n) for key in outputs))
        self.netlist = self._netlist(name, outputs)

    def _new_wires(self, node: Node) -> np.ndarray:
        check_size(self._tape.rows + node.bits)
        return self._tape.read(self._tape.new_rows(*node.shape, len(node.span.weights)))

    def _add_input(self, node: Node) -> np.ndarray:
        """The encoder gives a state of several as a binary number, as at a port of the Verilog."""
        wires = self._new_wires(node)
        self._streams[node] = self._tape.stream(wires, node.span.weights, node.span)
        return wires

    def _spell(self) -> None:
        registers = {}
        for node in self.design.nodes:
            if node.name not in ("register", "delay"):
                self._streams[node] = self._tape.spell(node, self._streams, Copies(), self._readers[node])
                continue
            wires = self._new_wires(node)
            if node.name == "register":
                registers[node] = wires
            else:
                given = self._digits(node.inputs[0], node)
                self._add_loads(wires, given, 0, node.setting)
                wires = np.where(given == 0, 0, wires)
            self._streams[node] = self._tape.stream(wires, node.span.weights, node.span)
        for node, wires in registers.items():
            starts = np.asarray(node.setting)[..., None] >> np.arange(wires.shape[-1]) & 1
            self._add_loads(wires, self._digits(node.following, node), starts, 1)

    def _digits(self, node: Any, like: Node) -> np.ndarray:
        """A node's literals, with the shape and the digits of another."""
        digits = digits_of(self._streams[node], like.span).reshape(*node.shape, len(like.span.weights))
        return np.broadcast_to(digits, (*like.shape, digits.shape[-1]))

    def _add_loads(self, wires: np.ndarray, literals: np.ndarray, starts: Any, delay: int) -> None:
        columns = (np.broadcast_to(x, wires.shape).ravel().tolist() for x in (wires, literals, starts))
        self._loads |= {wire: (literal, start, delay) for wire, literal, start in zip(*columns, strict=True)}

    def _outputs(self, function: TracedFunction) -> dict[str, int]:
        """Each bit's literal, under a name such as `y`, `y[2, 0]` or `y[2].bit(3)`."""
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
        ops = self._tape.wires[:, :4].tolist()
        feeds = {wire: op[1:] for wire, op in enumerate(ops) if op[0] >= Code.GATE}
        feeds |= {wire: [max(literal, ~literal)] for wire, (literal, _, _) in self._loads.items()}
        live = sorted(ordering.reach(feeds, (max(x, ~x) for x in outputs.values())) - {0})
        loads = {wire: self._loads[wire] for wire in live if wire in self._loads}
        # Delays of one signal are taps of one shift register.
        lines: dict[tuple[int, int], int] = defaultdict(int)
        for literal, start, delay in loads.values():
            lines[literal, start] = max(lines[literal, start], delay)
        check_size(sum(lines.values()))

        cells, self._literals = _TwoInputs(), {0: 0}
        for wire in live:
            code, *operands = ops[wire]
            if code >= Code.GATE:
                self._literals[wire] = cells.form(code - Code.GATE, *(self._literals[x] for x in operands))
            else:
                self._literals[wire] = cells.add(Cell.PLANE)

        def converted(literal: int) -> int:
            return self._literals[max(literal, ~literal)] ^ (literal < 0)

        gates = real_gates(cells, map(converted, [*outputs.values(), *(x for x, _ in lines)]), self._name)
        check_size(len(gates) + sum(lines.values()))
        flip_flops, taps = [], []
        for (literal, start), length in lines.items():
            first = self._name(converted(literal))
            line = [first, *(f"{first} from {start}, {delay} later" for delay in range(1, length + 1))]
            flip_flops += [FlipFlop(wire, before, start) for before, wire in pairwise(line)]
        for wire, (literal, start, delay) in loads.items():
            tap = f"{self._name(converted(literal))} from {start}, {delay} later"
            taps.append(_wire(self._name(self._literals[wire]), tap))
        ends = [_wire(key, self._name(converted(literal))) for key, literal in outputs.items()]
        inputs = tuple(self._name(self._literals[wire]) for wire in live if wire not in feeds)
        constants = (self._name(0), 0), (self._name(1), 1)
        return Netlist(name, inputs, tuple(outputs), (*taps, *gates, *ends), constants, tuple(flip_flops))

    def driven(self, cycles: int) -> tuple[Netlist, dict[str, float]]:
        """The netlist with its sources in front, for so many cycles, and the probability that each input is 1."""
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
    """Refuses too large a circuit while it is still arrays, which is quick."""

    parts = 0

    def _add(self, code: Any, a: Any, *more: Any, **options: Any) -> np.ndarray:
        self.parts += int(np.broadcast_to(_PARTS[code], np.size(a)).sum())
        check_size(self.parts)
        return super()._add(code, a, *more, **options)


class _TwoInputs(Arithmetic):
    """Takes the tape's three-input gates apart."""

    def __init__(self) -> None:
        super().__init__()
        self._halves: dict[tuple[int, ...], list[int]] = defaultdict(list)

    def form(self, form: int, a: int, b: int, c: int) -> int:
        if form in (_MUX, _MUX_NOT):
            return self.add(Cell.MUX, a, b, c ^ (form == _MUX_NOT))
        if form not in (_PARITY, _MAJORITY, _MAJORITY_NOT):
            return FORMS[form](*(Wire(self, x) for x in (a, b, c))).literal
        # A full adder's sum and carry share their first XOR, which leaves the usual five gates.
        a, b, c = sorted((a, b, c ^ (form == _MAJORITY_NOT)))
        wires, is_sum = (a >> 1, b >> 1, c >> 1), form == _PARITY
        if waiting := self._halves.get((*wires, not is_sum)):
            half = waiting.pop()
        else:
            half = self.differ(a & ~1, b & ~1)
            self._halves[*wires, is_sum].append(half)
        half ^= (a ^ b) & 1
        return self.differ(half, c) if is_sum else self.either(self.both(a, b), self.both(half, c))
