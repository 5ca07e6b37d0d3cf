"""Builds the gates that `cost` counts for one copy of a circuit, and runs them with faults over all its copies.

A large circuit is mostly copies of a small one, such as a layer on many images. Only one is spelled in gates. Each of
its wires then stands for an array, with the axes of copies that the wire depends on. So a gate that all images share
is one gate with one fault, as in the whole netlist.

A *cut* is a wire at which a probe or a source fails. The gates are chosen as if the cuts were not there, and only then
are their readers moved behind them. So a cut doesn't turn a NAND into an AND and a NOT, which would both fail.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stochastic.circuits.faults.levels import FLIP_FLOP, Axes, Levels, Part, Site
from stochastic.circuits.faults.sites import FLIP_FLOPS, GATES, FaultSources, number_of, stream_at
from stochastic.circuits.hardware.boundary import Design, design_behind
from stochastic.circuits.hardware.mapping import real_gates
from stochastic.circuits.hardware.single_gates import Gates, Lines
from stochastic.circuits.netlists.netlist import Netlist, NetlistGate
from stochastic.circuits.schedule.copies import Axis, Copies, axes_of_copies
from stochastic.circuits.schedule.wires import FALSE, TRUE
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams.dispatch import apply, node_of
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node
from stochastic.core.compiler.adders import Cell, Cells
from stochastic.core.errors import LimitError

_FEWEST_BITS_TO_SPLIT = 2**12  # A circuit with fewer bits in all its nodes is spelled whole.


class OneCopy(Gates):
    """`outputs` has the node of each output with faults. `marks` are the nodes at which probes and sources fail."""

    def __init__(self, function: TracedFunction, marks: Mapping[Node, str], sources: FaultSources) -> None:
        self.function, self._marks, self._rates = function, marks, sources.faults.rates
        self._cuts: dict[int, str | None] = {}  # For each cut on the tape, this has the label of its rate.
        self._axes: dict[int, Node] = {}  # A wire that no gate drives has the axes of this node.
        super().__init__(function, "")
        self._levels = Levels(self.copies.sizes, sources)
        self._results: dict[Node, Node] = {}
        self.outputs = self._run(function.nodes, self._parts(self.netlist, self._rates))

    def _design(self, function: TracedFunction) -> Design:
        design = design_behind(function.nodes, function.trace.encoded)
        nodes = [*design.inputs, *design.nodes]
        self._lead = max(nodes, key=lambda node: node.bits)
        if sum(node.bits for node in nodes) >= _FEWEST_BITS_TO_SPLIT:
            self.copies = Copies(tuple(self._axes_of(design)))
        return design

    def _axes_of(self, design: Design) -> list[Axis]:
        """Finds the axes of copies along which the gates are alike. Constants and starts are built into the gates."""

        def is_alike(node: Node, place: int) -> bool:
            if node.name == "register":
                return not np.diff(np.broadcast_to(node.setting, node.shape), axis=place).any()
            return node.name != "constant"

        axes = axes_of_copies(design.nodes, self._lead, design.inputs)
        return [axis for axis in axes if all(is_alike(node, place) for node, place in axis.items())]

    def _node_wires(self, node: Node) -> np.ndarray:
        wires = super()._node_wires(node)
        self._axes |= dict.fromkeys(wires.ravel().tolist(), node)
        return wires

    def _gate_stream(self, node: Node) -> StreamData:
        """Cuts the wires at a mark. A signal that is spread over the copies is cut too, to give it their axes."""
        stream = self._streams[node] = super()._gate_stream(node)
        is_spread = node.name == "wiring" and self._has(node) != self._has(node.inputs[0])
        if node not in self._marks and not is_spread:
            return stream
        digits, cuts = self._digits(node, node), self._node_wires(node)
        self._add_loads(cuts, digits, 0, delay=0)
        self._cuts |= dict.fromkeys(cuts.ravel().tolist(), self._marks.get(node))
        if is_spread:  # Constants must still fold into the gates.
            cuts = np.where(np.isin(digits, (FALSE, TRUE)), digits, cuts)
        return self._tape.stream(cuts, node.span.weights, node.span)

    def _has(self, node: Node) -> Axes:
        """Says which axes of copies a node has."""
        return tuple(node in axis for axis in self.copies.axes)

    def _outputs(self, function: TracedFunction) -> dict[str, int]:
        return self._ends(function.nodes)

    def _ends(self, nodes: Iterable[Node]) -> dict[str, int]:
        """Gives the literal of each bit of these nodes, under the name that `_end` gives it."""
        return {_end(node, bit): int(x) for node in nodes for bit, x in enumerate(self._digits(node, node).flat)}

    def _real_gates(self, cells: Cells, outputs: Iterable[int], lines: Lines) -> list[NetlistGate]:
        live_cuts = (wire for wire in self._cuts if wire in self._literals)
        before_cut = {self._literals[wire]: self._converted(self._loads[wire].literal) for wire in live_cuts}

        def uncut(literal: int) -> int:
            while literal & ~1 in before_cut:
                literal = before_cut[literal & ~1] ^ literal & 1
            return literal

        whole = copy.copy(cells)
        whole.inputs = [tuple(map(uncut, inputs)) for inputs in cells.inputs]
        needed = [*outputs, *(literal for (literal, _), length in lines.items() if length)]
        gates = []
        for gate in real_gates(whole, (uncut(self._converted(x)) for x in needed), str):
            cell, read = int(gate.name) >> 1, list(map(int, gate.inputs))
            if gate.type != "not":
                written = list(cells.inputs[cell])
                if cells.kinds[cell] == Cell.MUX and read[0] == whole.inputs[cell][0]:
                    written[1:] = written[:0:-1]  # A netlist's multiplexer lists its value at 1 first.
                # The gate reads the wire that was written, and inverts it if it inverted the uncut one.
                read = [x ^ uncut(x) ^ chosen for x, chosen in zip(written, read, strict=True)]
            gates.append(NetlistGate(self._name(int(gate.name)), gate.type, tuple(map(self._name, read))))
        return gates

    def _parts(self, netlist: Netlist, rates: Mapping[str, float]) -> dict[str, Part]:
        """Gives all that drives a wire, by the wire's name. Of the gates and flip-flops, those with a rate fail."""

        def site(label: str, wire: str) -> Site | None:
            return Site(label, wire) if label in rates else None

        parts = {x.name: Part(x.type, x.inputs, site(GATES, x.name) if x.can_fail else None) for x in netlist.gates}
        parts |= {x.name: Part(FLIP_FLOP, (x.input,), site(FLIP_FLOPS, x.name), x.start) for x in netlist.flip_flops}
        parts |= {name: Part("buf", (Levels.CONSTANTS[value],)) for name, value in netlist.constants}
        for wire, label in self._cuts.items():
            if wire in self._literals:
                self._add_cut(parts, wire, label)
        return parts

    def _add_cut(self, parts: dict[str, Part], wire: int, label: str | None) -> None:
        """Adds a cut's wire and its inverse, since a reader may have been given either. One fault strikes both."""
        plain, inverse = self._names(self._literals[wire])
        given, given_inverse = self._names(self._converted(self._loads[wire].literal))
        parts[plain] = Part("buf", (given,), Site(label, plain) if label else None)
        parts[inverse] = Part("buf", (given_inverse,), Site(label, plain, is_inverted=True) if label else None)
        if label and given_inverse in parts and parts[given_inverse].type == "not":  # That NOT reads the cut too.
            parts[inverse] = parts[given_inverse]._replace(inputs=(plain,))

    def _names(self, literal: int) -> tuple[str, str]:
        """Gives the name of a literal among the cells, and that of its inverse."""
        return self._name(literal), self._name(literal ^ 1)

    def _run(self, nodes: Sequence[Node], parts: Mapping[str, Part]) -> list[Node]:
        """Works out the bits of these nodes from the parts, and puts each node's bits together in its own shape."""
        for node, wires in self._inputs.items():
            for digit, own in enumerate(wires.reshape(-1, node.span.width).T.tolist()):
                if any(wire in self._literals for wire in own):
                    bits = Stream(apply("bit", [stream_at(node)._data], digit)).transpose(self._copies_first(node))
                    names = [self._name(self._literals[wire]) if wire in self._literals else "" for wire in own]
                    self._levels.add(names, bits.reshape(self._levels.shape(self._has(node), len(own))))
        axes: dict[str, Axes] = {}
        for wire, node in self._axes.items():
            if wire in self._literals:
                axes |= dict.fromkeys(self._names(self._literals[wire]), self._has(node))
        built = [node for node in nodes if node.size and not self._is_constant(node)]
        ends = {x: [_end(x, bit) for bit in range(self.copies.size(x) * x.span.width)] for x in built}
        self._levels.run(parts, axes, [name for own in ends.values() for name in own])
        for node, names in ends.items():
            order, width = self._copies_first(node), node.span.width
            digits = [self._levels.gathered(names[digit::width], self._has(node)) for digit in range(width)]
            number = number_of(digits, node.span.weights).reshape([node.shape[place] for place in order])
            self._results[node] = node_of(number.transpose(np.argsort(order).tolist())._data)
        return [self._results.get(node, node) for node in nodes]

    def _is_constant(self, node: Node) -> bool:
        """Says whether a node is one number that no fault can reach. It then keeps its own range."""
        return node.span.is_constant and bool(np.isin(self._digits(node, node), (FALSE, TRUE)).all())

    def _copies_first(self, node: Node) -> list[int]:
        """Orders a node's axes so that those of the copies come first."""
        first = [axis[node] for axis in self.copies.axes if node in axis]
        return [*first, *(place for place in range(len(node.shape)) if place not in first)]

    def watched(self, probes: Sequence[Node]) -> list[Node]:
        """Gives the nodes of probes, without changing the outputs' bits.

        A second netlist is built for them. It takes over each wire that the first one has, and its own further gates
        and flip-flops never fail, since they are no part of the hardware.
        """
        design = design_behind([*self.function.nodes, *probes], self.function.trace.encoded)
        self._extend_axes(design)
        self._add_design(Design(*([x for x in nodes if x not in self._streams] for nodes in design)))
        first = {wire: self._names(literal) for wire, literal in self._literals.items()}
        new = [node for node in probes if node not in self._results]
        self._prefix += "watched "
        parts = self._parts(self._netlist("", self._ends(new)), rates={})
        for wire in self._literals.keys() & first.keys():
            names = self._names(self._literals[wire])
            for name, same, opposite in zip(names, first[wire], first[wire][::-1], strict=True):
                if self._levels.knows(same):
                    parts[name] = Part("buf", (same,))
                elif self._levels.knows(opposite):
                    parts[name] = Part("not", (opposite,))
        self._run(new, parts)
        return [self._results.get(node, node) for node in probes]

    def _extend_axes(self, design: Design) -> None:
        """Follows the axes of copies on into the nodes that only probes read."""
        found = {axis[self._lead]: axis for axis in self._axes_of(design)}
        extended = [found.get(axis[self._lead], {}) for axis in self.copies.axes]
        for axis, longer in zip(self.copies.axes, extended, strict=True):
            if axis != {node: place for node, place in longer.items() if node in self._streams}:
                raise LimitError(
                    "a probe that feeds no output joins parts of this circuit that are else apart, so it can't be "
                    "recorded under faults of gates or flip-flops; return it as an output, or record a smaller batch"
                )
        self.copies = Copies(tuple(extended))


def _end(node: Node, bit: int) -> str:
    return f"bit {bit} of {node.serial}"
