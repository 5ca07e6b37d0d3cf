"""A logic circuit, as a netlist describes it: gates, constants, and flip-flops that all share one clock."""

from dataclasses import dataclass, replace

GATE_TYPES = ("and", "nand", "or", "nor", "xor", "xnor", "not", "buf", "mux", "lut")


@dataclass(frozen=True, slots=True)
class NetlistGate:
    """A gate, which has the name of the wire that it drives. Its type is one of GATE_TYPES, or "cover".

    - A "mux" has three inputs: the select, the value where that is 1, and the value where it is 0.
    - A "lut" gives bit a + 2b + 4c + ... of `table`, for the inputs a, b, c, ...
    - A "cover" gives `table`, which is 0 or 1, if its inputs match one of the `rows`, and the other value if not.
      A row such as "1-0" has a character for each input, where "-" matches both values.
    """

    name: str
    type: str
    inputs: tuple[str, ...]  # A wire may appear twice.
    table: int = 0
    rows: tuple[str, ...] = ()
    can_fail: bool = True  # It is False for a flip-flop's enable or reset, and for a buffer that only renames a wire.


@dataclass(frozen=True, slots=True)
class FlipFlop:
    name: str  # the wire that it drives
    input: str  # the wire that it loads at the end of each cycle
    start: int = 0  # its value in the first cycle


@dataclass(frozen=True, slots=True)
class Netlist:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # Any wire can be an output.
    gates: tuple[NetlistGate, ...]  # Each stands after the gates that feed it.
    constants: tuple[tuple[str, int], ...] = ()  # wires that are always 0 or 1
    flip_flops: tuple[FlipFlop, ...] = ()
    clock: str | None = None  # The clock's name in the file. It is not among the inputs.

    @property
    def gate_names(self) -> list[str]:
        """The names of the gates that can fail."""
        return [gate.name for gate in self.gates if gate.can_fail]

    def scanned(self) -> "Netlist":
        """Takes the flip-flops out. The wire that each drives becomes an input, and the wire it loads an output."""
        inputs = (*self.inputs, *(flip_flop.name for flip_flop in self.flip_flops))
        outputs = dict.fromkeys((*self.outputs, *(flip_flop.input for flip_flop in self.flip_flops)))
        return replace(self, inputs=inputs, outputs=tuple(outputs), flip_flops=())
