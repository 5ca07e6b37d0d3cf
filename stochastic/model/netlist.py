"""A combinational circuit, as a netlist describes it."""

from dataclasses import dataclass

GATE_TYPES = ("and", "nand", "or", "nor", "xor", "xnor", "not", "buf")


@dataclass(frozen=True, slots=True)
class NetlistGate:
    name: str  # of the wire that it drives
    type: str  # one of GATE_TYPES
    inputs: tuple[str, ...]  # a wire may appear twice


@dataclass(frozen=True, slots=True)
class Netlist:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # gates, or inputs that pass straight through
    gates: tuple[NetlistGate, ...]  # each after the gates that feed it
