"""Prepares an architecture for `circuit`: its single gates become a netlist, which its own sources drive."""

from collections.abc import Mapping
from typing import Any

from stochastic.circuits.gate_errors.result import Subject
from stochastic.circuits.gate_errors.signals import SignalGates
from stochastic.circuits.hardware.single_gates import Gates
from stochastic.core.engine.options import DEFAULT_LENGTH
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.limits import MAX_COMPONENTS, too_many


def architecture_subject(architecture: Any, gate_error: object, cycles: int | None, default_cycles: int) -> Subject:
    """Traces the architecture with a position for each cycle, or at the default length if it needs more than that."""
    architecture._refuse_faults("circuit")
    try:
        function = architecture._traced(cycles or DEFAULT_LENGTH)
    except InputError:
        if not cycles:
            raise
        function = architecture._traced(DEFAULT_LENGTH)
    with paused_collector():
        gates = Gates(function, architecture.name)
        counted, errors = gates.netlist, None
        # A key may also be one of the netlist's own names, such as "_12", unless a probe has that name.
        own_names = set(counted.gate_names) - function.trace.probes.keys()
        if isinstance(gate_error, Mapping) and not gate_error.keys() <= own_names:
            gates = SignalGates(function, architecture.name, gate_error)
            errors = gates.errors
        netlist, ones = gates.driven(cycles or default_cycles)
    if not netlist.outputs:
        raise InputError(f"{architecture.name}: its outputs have no elements, so none can be wrong")
    flip_flops, notes = len(counted.flip_flops), []
    if flip_flops > MAX_COMPONENTS:
        raise too_many(architecture.name, "flip-flops", MAX_COMPONENTS)
    if len(netlist.flip_flops) > len(gates.netlist.flip_flops):
        notes.append("A source is a fixed sequence, so each cycle has figures of its own; `curve` has them all.")
    if any(len(part) < function.trace.length for part in function.during):
        notes.append("`during` is not used here: the figures are the last cycle's, and `curve` has every cycle.")
    return Subject(architecture.name, netlist, ones, len(counted.gate_names), flip_flops, tuple(notes), errors)
