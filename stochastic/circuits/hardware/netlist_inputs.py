"""Builds an architecture's sources from the parts that `circuit` has.

`circuit` draws each input of a netlist on its own, but an architecture's sources may be nested in one another, or be
fixed sequences. So they become independent inputs, followed by gates and flip-flops that never fail.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stochastic.circuits.draws.fixed import Input
from stochastic.circuits.netlists.netlist import FlipFlop, NetlistGate
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.tape import Tape, digits_of
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.stored.planes import unpacked, words_for
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_COMPONENTS
from stochastic.core.program.circuits import WINDOW_WORDS, Code
from stochastic.core.program.ops import FORMS
from stochastic.core.program.plan import COLUMNS


class Sources:
    """The part of a netlist that gives a design's inputs. The names of its wires all begin with `prefix`.

    `bits` lists the wires of each of those inputs, by element and binary digit.
    """

    def __init__(self, inputs: Sequence[Node], cycles: int, prefix: str) -> None:
        self.ones: dict[str, float] = {}  # the probability that each independent input is 1
        self.gates: list[NetlistGate] = []
        self.flip_flops: list[FlipFlop] = []
        self._prefix, self._cycles, self._tape = prefix, cycles, Tape()
        self._nested: dict[int, list[tuple[float, str]]] = defaultdict(list)  # each source's streams
        self.gates.append(NetlistGate(self._name(0), "cover", (), 1, can_fail=False))  # No row matches, so it is 0.
        streams: dict[Node, StreamData] = {}
        for node in nodes_behind(inputs):
            if node.name == "source":
                streams[node] = self._tape.stream(self._add_source(node), node.setting.weights, node.span)
            else:
                streams[node] = self._tape.spell(node, streams, Copies(), ())
        literals = {x: digits_of(streams[x], x.span).ravel().tolist() for x in inputs}
        for members in self._nested.values():
            self._nest(members)
        # The encoder's own gates become look-up tables, and an inverse that is read gets a NOT.
        for wire, (code, *operands) in enumerate(self._tape.wires[:, :4].tolist()):
            if code >= Code.GATE:
                table = FORMS[code - Code.GATE](*COLUMNS) & 0xFF
                self.gates.append(
                    NetlistGate(self._name(wire), "lut", tuple(map(self._name, operands)), table, (), False)
                )
        for literal in sorted({x for own in literals.values() for x in own if x < 0}):
            self.gates.append(NetlistGate(self._name(literal), "not", (self._name(~literal),), can_fail=False))
        self.bits = {node: list(map(self._name, own)) for node, own in literals.items()}

    def _name(self, literal: int) -> str:
        return f"{self._prefix}{literal}"

    def _add_source(self, node: Node) -> np.ndarray:
        """Adds what drives a source's wires, and gives those wires by element and plane."""
        draw = node.setting
        wires = self._tape.read(self._tape.new_rows(*node.shape, draw.planes))
        names, numbers = list(map(self._name, wires.ravel().tolist())), draw.source_numbers()
        if isinstance(draw, Input):
            digits = draw.values[..., None] >> np.arange(draw.planes) & 1
            zero, types = self._name(0), np.where(digits.ravel(), "not", "buf").tolist()
            self.gates += [NetlistGate(x, type, (zero,), can_fail=False) for x, type in zip(names, types, strict=True)]
        elif numbers is None:
            self._add_sequence(node, names)
        elif draw.weights:  # The digits of a uniform number are independent.
            self.ones |= dict.fromkeys(names, 0.5)
        else:
            shares = np.moveaxis(draw.probabilities(), 0, -1).ravel().tolist()
            for number, share, name in zip(
                np.repeat(numbers.ravel(), draw.planes).tolist(), shares, names, strict=True
            ):
                self._nested[number].append((share, name))
        return wires

    def _nest(self, members: list[tuple[float, str]]) -> None:
        """Nests the streams of one source. Each is the AND of the next larger one and a new input."""
        (outer_share, outer), *inner = sorted(members, reverse=True)
        self.ones[outer] = outer_share
        for share, name in inner:
            if share < outer_share:
                self.ones[f"{name} part"] = share / outer_share
            inputs = (outer, f"{name} part") if share < outer_share else (outer,)
            self.gates.append(NetlistGate(name, "and", inputs, can_fail=False))
            outer_share, outer = share, name

    def _add_sequence(self, node: Node, names: list[str]) -> None:
        """Each bit of a fixed sequence comes from a ring of flip-flops, which start with its bits of all the cycles."""
        draw, cycles = node.setting, self._cycles
        if cycles > draw.length:
            raise InputError(
                f"a fixed sequence of the architecture has only {draw.length:,} positions; use fewer cycles"
            )
        if len(self.flip_flops) + len(names) * cycles > MAX_COMPONENTS:
            raise LimitError(
                f"the architecture's fixed sequences have more than the limit of {MAX_COMPONENTS:,} bits in "
                f"{cycles:,} cycles; use fewer cycles, or random sources such as enc.uniform"
            )
        planes = np.zeros((draw.planes, node.size, -(-words_for(cycles) // WINDOW_WORDS) * WINDOW_WORDS), np.uint64)
        draw.rows(open_backend(REFERENCE), np.zeros(node.size, int), np.arange(node.size))(0, planes)
        for name, bits in zip(
            names, unpacked(planes)[..., :cycles].swapaxes(0, 1).reshape(-1, cycles).tolist(), strict=True
        ):
            ring = [name, *(f"{name} in {later}" for later in range(1, cycles)), name]
            self.flip_flops += [FlipFlop(ring[i], ring[i + 1], bit) for i, bit in enumerate(bits)]
