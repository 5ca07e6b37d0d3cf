"""Lets `gate_error` name an architecture's probes and outputs. A name stands for the last gate of each of its bits.

The netlist that `cost` counts doesn't show those gates plainly. An AND may have become a NAND, whose stuck-0 would be
the signal's stuck-1, and a sum that goes on into another sum has no digits of its own. So the netlist is built again,
with a buffer behind the last gate of each bit. The buffers of the named signals fail, and all else is faultless.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stochastic.circuits.hardware.single_gates import Gates
from stochastic.circuits.netlists.netlist import Netlist
from stochastic.circuits.schedule.tape import digits_of
from stochastic.circuits.schedule.wires import CODE, TRUE, wires_of
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core import ordering
from stochastic.core.errors import InputError, did_you_mean, warn
from stochastic.core.program.circuits import Code
from stochastic.core.values.options import real_number

_ELSEWHERE = "`with_faults(probes=...)` makes any probed signal fail"


class SignalGates(Gates):
    """The netlist with those buffers. `errors` has the probability that each failing buffer fails, by its name."""

    def __init__(self, function: TracedFunction, name: str, gate_error: Mapping[str, float]) -> None:
        signals = {key: _signal(function, name, key) for key in gate_error}
        self._buffered = set(nodes_behind(signals.values()))
        self._buffers: set[int] = set()  # These are wires of the tape.
        super().__init__(function, name)
        self.errors: dict[str, float] = {}
        keys: dict[str, str] = {}  # the first key that named each buffer
        for key, node in signals.items():
            error = real_number(f"gate error of '{key}'", gate_error[key], 0, 1, ends=True)
            for buffer in self._last_gates(f"{name}: gate error names '{key}'", node):
                first = keys.setdefault(buffer, key)
                if self.errors.setdefault(buffer, error) != error:
                    raise InputError(f"{name}: '{first}' and '{key}' end in the same gate; give it only one gate error")
        self.netlist = _with_failing(self.netlist, self.errors)

    def _gate_stream(self, node: Node) -> StreamData:
        """Buffers each digit that the node makes. A digit that it only passes on keeps the wire that it has."""
        stream = super()._gate_stream(node)
        if node not in self._buffered:
            return stream
        digits = digits_of(stream, node.span).reshape(*node.shape, node.span.width).copy()
        is_gate = self._tape.wires[wires_of(digits), CODE] >= Code.GATE
        is_made = is_gate | (digits < TRUE)  # Each literal below TRUE is an inverted wire, which a NOT makes.
        made, which = np.unique(digits[is_made], return_inverse=True)
        buffers = self._new_wires((), len(made))
        self._add_loads(buffers, made, 0, delay=0)
        self._buffers.update(buffers.tolist())
        digits[is_made] = buffers[which]
        return self._tape.stream(digits, node.span.weights, node.span)

    def _last_gates(self, place: str, node: Node) -> list[str]:
        """Gives the names of a signal's buffers. `place` begins a message about the signal."""
        if node in self.design.inputs or node.name in ("constant", "delay"):
            raise InputError(f"{place}, which is a source, a constant or a delay, and so has no gate; {_ELSEWHERE}")
        literals = self._digits(node, node).ravel().tolist() if node in self._streams else []
        read = [x for x in literals if x > 0 and x in self._literals]  # Constants and unread bits are left out.
        buffers = [self._name(self._literals[wire]) for wire in read if wire in self._buffers]
        if not read:
            raise InputError(f"{place}, which is constant or feeds no output, and so has no gate; leave it out")
        if not buffers:
            raise InputError(f"{place}, which comes from sources or flip-flops, and not from a gate; {_ELSEWHERE}")
        if len(buffers) < len(read):
            warn(f"{place}, but some of its bits come from sources or flip-flops, and those don't fail; {_ELSEWHERE}")
        return buffers


def _signal(function: TracedFunction, name: str, key: str) -> Node:
    """Finds a probe, or an output by its name in the result or by that of its Verilog port."""
    from stochastic.circuits.hardware.names import ModuleNames  # It loads the Verilog parser, which takes a while.

    signals = [
        *function.probes.items(),
        *zip(function.names, function.nodes, strict=True),
        *zip(ModuleNames(function, name).outputs, function.nodes, strict=True),
    ]
    found = {node for text, node in signals if text == key}
    if not found:
        hint = did_you_mean(key, dict(signals)) or "; give a signal its name with sc.probe"
        raise InputError(f"{name}: gate error names '{key}', which is no probe and no output{hint}")
    if len(found) > 1:
        raise InputError(f"{name}: gate error names '{key}', and two different signals have that name; rename one")
    return found.pop()


def _with_failing(netlist: Netlist, failing: Mapping[str, float]) -> Netlist:
    """Lets only these gates fail, and moves each buffer behind the gate that feeds it."""
    gates = {gate.name: replace(gate, can_fail=gate.name in failing) for gate in netlist.gates}
    order = ordering.in_order({name: gate.inputs for name, gate in gates.items()}, str)
    return replace(netlist, gates=tuple(gates[name] for name in order))
