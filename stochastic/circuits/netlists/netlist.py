"""A logic circuit, as a netlist describes it: gates, constants, and flip-flops that all share one clock."""

from dataclasses import dataclass, replace

GATE_TYPES = ("and", "nand", "or", "nor", "xor", "xnor", "not", "buf", "mux", "lut")


@dataclass(frozen=True, slots=True)
class NetlistGate:
    name: str  # of the wire that it drives
    type: str  # one of GATE_TYPES, or "cover"
    inputs: tuple[str, ...]  # a wire may appear twice; a mux has (select, if it is 1, if it is 0)
    table: int = 0  # a lut's output for the inputs a, b, c, ... is bit a + 2b + 4c + ... of this
    rows: tuple[str, ...] = ()  # a cover's output is `table`, 0 or 1, just if the inputs match a row such as "1-0"
    can_fail: bool = True  # not so a flip-flop's enable or reset, or a buffer that only gives an output its name


@dataclass(frozen=True, slots=True)
class FlipFlop:
    name: str  # of the wire that it drives
    input: str  # the wire that it loads at the end of each cycle
    start: int = 0  # its value in the first cycle


@dataclass(frozen=True, slots=True)
class Netlist:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # any wires
    gates: tuple[NetlistGate, ...]  # each after the gates that feed it
    constants: tuple[tuple[str, int], ...] = ()  # wires that are always 0 or 1
    flip_flops: tuple[FlipFlop, ...] = ()
    clock: str | None = None  # its name in the file; it is no input

    @property
    def gate_names(self) -> list[str]:
        """Those of the gates that can fail."""
        return [gate.name for gate in self.gates if gate.can_fail]

    def scanned(self) -> "Netlist":
        """The circuit without flip-flops: the wire that each drives is an input, and the one it loads an output."""
        inputs = (*self.inputs, *(flip_flop.name for flip_flop in self.flip_flops))
        outputs = dict.fromkeys((*self.outputs, *(flip_flop.input for flip_flop in self.flip_flops)))
        return replace(self, inputs=inputs, outputs=tuple(outputs), flip_flops=())
