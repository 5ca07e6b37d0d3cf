"""Builds the logic that compares a netlist whose gates fail with its faultless twin.

A netlist goes in. Out comes a plan, which is the list of bit operations that the sampler runs. Both circuits get the
same inputs, and each has its own flip-flops. A signal is a literal of core/logic.py, and `x ^ 1` is the inverse of x.

Each cycle has a random source for each input, and then one for each gate that can fail. A source's outcome 0 means that
the input is 0, or that the gate fails. `logic.plane(source, 0)` is true where that outcome occurs.

A plan's first outputs say, for each output of the netlist, that it is wrong in the last cycle. After those comes one
for each cycle, which says that any output is wrong in that cycle.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from stochastic.circuits.netlists.netlist import Netlist, NetlistGate
from stochastic.core.compiler.lower import lower
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.core.program.plan import Plan, with_memory

# Each type has a function, and a 1 if it inverts that function's result.
_GATES: dict[str, tuple[Callable[[Logic, list[int]], int], int]] = {
    "and": (Logic.all_of, 0),
    "nand": (Logic.all_of, 1),
    "or": (Logic.any_of, 0),
    "nor": (Logic.any_of, 1),
    "xor": (Logic.parity, 0),
    "xnor": (Logic.parity, 1),
    "buf": (Logic.all_of, 0),
    "not": (Logic.all_of, 1),
    "mux": (lambda logic, inputs: logic.mux(inputs[0], if_true=inputs[1], if_false=inputs[2]), 0),
}

# Each kind of fault says what a gate puts out, given what the gate computed and whether it fails.
FAULTS: dict[str, Callable[[Logic, int, int], int]] = {
    "flip": lambda logic, value, fails: logic.parity((value, fails)),
    "stuck-0": lambda logic, value, fails: logic.all_of((value, fails ^ 1)),
    "stuck-1": lambda logic, value, fails: logic.any_of((value, fails)),
}


@dataclass(frozen=True)
class Twins:
    """The faultless and the faulty circuit. Only the gates in `fallible` fail, in the way that `fault` names."""

    netlist: Netlist
    fault: str
    fallible: Container[str]

    @cached_property
    def sources(self) -> int:
        """The number of random sources in one cycle."""
        return len(self.netlist.inputs) + len(self.netlist.gate_names)

    def unrolled(self, cycles: int) -> Plan:
        """Gives one plan for all the cycles, each with sources of its own."""
        logic, state = Logic(), self._starts()
        any_wrong = []
        for cycle in range(cycles):
            wrong, state = self._cycle(logic, cycle * self.sources, state)
            any_wrong.append(logic.any_of(wrong))
        return lower(logic, [*wrong, *any_wrong])

    def clocked(self) -> Plan:
        """Gives the plan of one cycle, to be run again and again. Its memory holds the flip-flops of both circuits."""
        logic, starts = Logic(), self._starts()
        # Memory starts as zeros, so a flip-flop that starts at 1 is kept inverted.
        state = [logic.plane(self.sources + i, 0) ^ start for i, start in enumerate(starts)]
        wrong, state = self._cycle(logic, 0, state)
        kept = [literal ^ start for literal, start in zip(state, starts, strict=True)]
        return with_memory(lower(logic, [*wrong, logic.any_of(wrong), *kept]), self.sources, len(kept))

    def _starts(self) -> list[int]:
        """Gives the first state. A state has two literals for each flip-flop: the faultless, and then the faulty."""
        return [TRUE if flip_flop.start else FALSE for flip_flop in self.netlist.flip_flops for _ in range(2)]

    def _cycle(self, logic: Logic, first_source: int, state: Sequence[int]) -> tuple[list[int], list[int]]:
        """Adds one cycle. It gives a literal for each output, true where the circuits differ, and the next state."""
        netlist = self.netlist
        right = {name: logic.plane(source, 0) ^ 1 for source, name in enumerate(netlist.inputs, first_source)}
        right |= {name: TRUE if value else FALSE for name, value in netlist.constants}
        actual = dict(right)
        for i, flip_flop in enumerate(netlist.flip_flops):
            right[flip_flop.name], actual[flip_flop.name] = state[2 * i : 2 * i + 2]
        source = first_source + len(netlist.inputs)
        for gate in netlist.gates:
            for wires in (right, actual):
                wires[gate.name] = gate_output(logic, gate, [wires[name] for name in gate.inputs])
            if gate.name in self.fallible:
                actual[gate.name] = FAULTS[self.fault](logic, actual[gate.name], logic.plane(source, 0))
            source += gate.can_fail
        wrong = [logic.parity((right[name], actual[name])) for name in netlist.outputs]
        return wrong, [wires[flip_flop.input] for flip_flop in netlist.flip_flops for wires in (right, actual)]


def gate_output(logic: Logic, gate: NetlistGate, inputs: list[int]) -> int:
    """Gives the literal of a faultless gate's output, from the literals of its inputs."""
    if gate.type == "lut":
        return _look_up(logic, gate.table, inputs, {})
    if gate.type == "cover":
        terms = [[x ^ (bit == "0") for x, bit in zip(inputs, row, strict=True) if bit != "-"] for row in gate.rows]
        return logic.any_of(map(logic.all_of, terms)) ^ gate.table ^ 1
    function, inverted = _GATES[gate.type]
    return function(logic, inputs) ^ inverted


def _look_up(logic: Logic, table: int, inputs: list[int], known: dict[tuple[int, int], int]) -> int:
    """Turns a truth table into logic. The last input selects the table's upper or lower half (Shannon's expansion)."""
    if not inputs:
        return TRUE if table else FALSE
    if (table, len(inputs)) not in known:
        bits = 2 ** (len(inputs) - 1)  # the number of entries in each half
        halves = table & ((1 << bits) - 1), table >> bits
        if_false, if_true = (_look_up(logic, half, inputs[:-1], known) for half in halves)
        if if_true == if_false ^ 1:
            known[table, len(inputs)] = logic.parity((inputs[-1], if_false))
        else:
            known[table, len(inputs)] = logic.mux(inputs[-1], if_false, if_true)
    return known[table, len(inputs)]
