"""Turns logic whose wires may be read inverted into real gates, with few NOTs.

In goes a graph of cells: ANDs and XORs of two inputs, and multiplexers. A cell reads literals, where 2i stands for the
output of cell i, and 2i + 1 for its inverse. In that graph an inversion is free, but in hardware it is a gate that
costs area and can fail. Out comes a list of the gates that a designer would draw: NAND, NOR, XNOR and so on.

Most inversions disappear into a gate's type. A gate can put out either literal of its cell, since NAND, NOR and XNOR
are gates too. An AND can also read both inputs inverted, which makes it a NOR. So a NOT is needed only where a wire is
wanted both ways. Those choices are made from the outputs back, so that each gate knows what its readers want.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from stochastic.circuits.netlists.netlist import NetlistGate
from stochastic.core.compiler.adders import Cell, Cells
from stochastic.core.logic import TRUE

# The type of an AND cell's gate, by whether it reads its inputs inverted and whether it inverts the cell's output.
_AND_TYPES = {(0, 0): "and", (0, 1): "nand", (1, 0): "nor", (1, 1): "or"}
# These cells are no gates: they come from outside, and uninverted.
_GIVEN = (Cell.CONSTANT, Cell.PLANE)


class _Price(NamedTuple):
    """What one way of reading a gate's inputs costs. The first field matters most."""

    nots: int  # how many more NOTs the circuit needs
    turned: int  # how many earlier gates become the opposite of what the user wrote


def real_gates(cells: Cells, outputs: Iterable[int], name: Callable[[int], str]) -> list[NetlistGate]:
    """The gates that give the literals `outputs`, each after those that feed it. `name` names a literal's wire."""
    choices = _Choices(cells, outputs)
    gates = []
    for cell, kind in enumerate(cells.kinds):
        made = choices.made[cell]
        if kind not in _GIVEN:
            type, inputs = choices.gate(cell)
            gates.append(NetlistGate(name(made), type, tuple(map(name, inputs))))
        if kind != Cell.CONSTANT and made ^ 1 in choices.wanted:
            gates.append(NetlistGate(name(made ^ 1), "not", (name(made),)))
    return gates


class _Choices:
    """Decides for each cell which literal its gate puts out, and whether the gate reads its inputs inverted."""

    def __init__(self, cells: Cells, outputs: Iterable[int]) -> None:
        self._kinds, self._inputs = cells.kinds, cells.inputs
        numbers = range(len(cells.kinds))
        # The literals that must exist as wires. Those that come from outside, and both constants, exist anyway.
        self.wanted = {2 * cell for cell in numbers if cells.kinds[cell] in _GIVEN} | {TRUE, *outputs}
        self._as_written = [self._literal_as_written(cell) for cell in numbers]
        self.made = [2 * cell for cell in numbers]
        self._inverts_inputs = [0 for _ in numbers]
        for cell in reversed(numbers):
            if cells.kinds[cell] not in _GIVEN:
                self._choose_output(cell)
            if cells.kinds[cell] in (Cell.AND, Cell.MUX):  # an XOR takes its inputs whichever way they come
                self._choose_inputs(cell)

    def _literal_as_written(self, cell: int) -> int:
        """The literal that the user most likely wrote. An OR is stored as the inverse of an AND of two inverses."""
        is_or = self._kinds[cell] == Cell.AND and all(literal & 1 for literal in self._inputs[cell])
        return 2 * cell + is_or

    def _choose_output(self, cell: int) -> None:
        """A gate stays as it was written, unless its readers want only the inverse."""
        written = self._as_written[cell]
        only_inverse_is_wanted = written not in self.wanted and written ^ 1 in self.wanted
        self.made[cell] = written ^ only_inverse_is_wanted

    def _choose_inputs(self, cell: int) -> None:
        """An AND or a multiplexer reads its two data inputs both plain or both inverted, whichever is cheaper."""
        plain, inverted = self._price(cell, 0), self._price(cell, 1)
        inverts = self.made[cell] & 1 if plain == inverted else int(inverted < plain)
        self._inverts_inputs[cell] = inverts
        if self._kinds[cell] == Cell.MUX:  # a multiplexer of inverted data gives the inverted output
            self.made[cell] = 2 * cell + inverts
        self.wanted.update(self._data(cell, inverts))

    def _data(self, cell: int, inverts: int) -> list[int]:
        """The literals at a gate's two data inputs. A multiplexer's select comes before those, and is left out."""
        return [literal ^ inverts for literal in self._inputs[cell][-2:]]

    def _price(self, cell: int, inverts: int) -> _Price:
        new = [literal for literal in self._data(cell, inverts) if literal not in self.wanted]
        nots = sum(literal ^ 1 in self.wanted for literal in new)
        if self._kinds[cell] == Cell.MUX:
            output = 2 * cell + inverts
            nots += output ^ 1 in self.wanted
        return _Price(nots, turned=sum(literal != self._as_written[literal >> 1] for literal in new))

    def gate(self, cell: int) -> tuple[str, list[int]]:
        """The type of a cell's gate, and the literals that the gate reads."""
        kind, inputs, inverts = self._kinds[cell], self._inputs[cell], self._inverts_inputs[cell]
        inverts_output = self.made[cell] & 1
        if kind == Cell.AND:
            return _AND_TYPES[inverts, inverts_output], self._data(cell, inverts)
        available = [self.made[literal >> 1] for literal in inputs]
        if kind == Cell.XOR:
            inversions = inverts_output + sum(x != literal for x, literal in zip(available, inputs, strict=True))
            return "xnor" if inversions % 2 else "xor", available
        # A netlist's multiplexer lists its value at 1 first. An inverted select only swaps the two values.
        select, (if_0, if_1) = available[0], self._data(cell, inverts)
        return "mux", [select, if_1, if_0] if select == inputs[0] else [select, if_0, if_1]
