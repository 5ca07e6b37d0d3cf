"""An architecture's gates, on its own values, as the subject of `circuit`."""

from typing import Any

from stochastic.circuits.gate_errors.result import Subject
from stochastic.circuits.hardware.single_gates import Gates
from stochastic.core.engine.options import DEFAULT_LENGTH
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.limits import MAX_COMPONENTS, too_many


def architecture_subject(architecture: Any, cycles: int | None, default_cycles: int) -> Subject:
    """A cycle is a position, so the encoder's length is the number of cycles, unless the function needs more."""
    try:
        function = architecture._traced(cycles or DEFAULT_LENGTH)
    except InputError:
        if not cycles:
            raise
        function = architecture._traced(DEFAULT_LENGTH)
    with paused_collector():
        gates = Gates(function, architecture.name)
        netlist, ones = gates.driven(cycles or default_cycles)
    if not netlist.outputs:
        raise InputError(f"{architecture.name}: its outputs have no elements, so none can be wrong")
    flip_flops, notes = len(gates.netlist.flip_flops), []
    if flip_flops > MAX_COMPONENTS:
        raise too_many(architecture.name, "flip-flops", MAX_COMPONENTS)
    if len(netlist.flip_flops) > flip_flops:
        notes.append("A source is a fixed sequence, so each cycle has figures of its own; `curve` has them all.")
    if any(len(part) < function.trace.length for part in function.during):
        notes.append("`during` is not used here: the figures are the last cycle's, and `curve` has every cycle.")
    return Subject(architecture.name, netlist, ones, flip_flops, tuple(notes))
