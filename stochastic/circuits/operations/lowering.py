"""Turns one of the gates that models have, such as a voter, into a plan over the planes of streams.

The compiler for models does the work, so a gate means the same on streams as in a model file.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from stochastic.core.compiler.lower import lower
from stochastic.core.errors import InputError, LimitError
from stochastic.core.gates import GATE_TYPES
from stochastic.core.gates.base import Gate
from stochastic.core.gates.signals import Signals
from stochastic.core.gates.sums import Sum
from stochastic.core.logic import Logic
from stochastic.core.program.plan import Plan

_MAX_PLANES = 2**16  # A gate's output has a plane for each state above 0.


class Levels(NamedTuple):
    """How a stream's planes make its state. With weights it is their weighted sum; without, plane j is "state > j"."""

    top: int
    weights: tuple[int, ...] | None


class ModelGate(NamedTuple):
    """The setting of a traced gate: its type and its fields as a model file names them, and whether it is negated."""

    type: str
    inverted: bool
    fields: tuple[tuple[str, Any], ...]


def check_not_negative(bottom: int) -> None:
    if bottom < 0:
        raise InputError(f"this takes states from 0 up, not from {bottom}; add {-bottom} first, or use a comparison")


def describe_gate(gate_type: str, tops: Sequence[int], **fields: Any) -> tuple[Gate, int]:
    """Gives a model's gate over streams with these top states, and the gate's top state. It checks the inputs too."""
    names = tuple(f"stream {i}" for i in range(1, len(tops) + 1))
    gate = GATE_TYPES[gate_type](gate_type, names, where="streams", **fields)
    weights = fields.get("weights")
    if weights and len(weights) != len(names):
        raise InputError(f"{len(weights)} weights for {len(names)} streams; give one for each")
    return gate, gate.top(tops)


@lru_cache(maxsize=256)
def gate_plan(gate_type: str, inputs: tuple[Levels, ...], inverted: bool, **fields: Any) -> Plan:
    """Gives the plan whose output j is "the gate's state > j", or the opposite of that. Source i is input i."""
    gate, top = describe_gate(gate_type, [levels.top for levels in inputs], **fields)
    if top > _MAX_PLANES:
        raise LimitError(f"this gate's output has {top + 1:,} states, past the limit of {_MAX_PLANES:,}")
    logic, gates, tops = Logic(), [gate], {gate.name: top}
    leaves: dict[str, tuple[int, int]] = {}  # For each signal: the source that holds it, and its first plane there.
    for i, (name, levels) in enumerate(zip(gate.inputs, inputs, strict=True)):
        tops[name] = levels.top
        if levels.weights is None:
            leaves[name] = (i, 0)
        else:  # The gate reads a sum gate, which adds the input's planes by their weights.
            terms = {f"{name}.{j}": (i, j) for j in range(len(levels.weights))}
            gates.append(Sum(name, tuple(terms), weights=levels.weights, where=gate.where))
            leaves |= terms
            tops |= dict.fromkeys(terms, 1)

    def leaf(name: str, level: int) -> int:
        source, first_plane = leaves[name]
        return logic.plane(source, first_plane + level - 1)

    signals = Signals(logic, gates, tops, leaf)
    literals = [signals.at_least(gate.name, level) for level in range(1, top + 1)]
    return lower(logic, [literal ^ 1 for literal in literals] if inverted else literals)
