"""Makes real gates of logic whose wires may be read inverted.

Inverting an output is free, since NAND, NOR and XNOR are gates too, and so is inverting both inputs of an AND, which
makes it a NOR. Only a wire that is wanted both ways needs a NOT. Gates are decided from the outputs back.
"""

from collections.abc import Callable, Iterable

from stochastic.circuits.netlists.netlist import NetlistGate
from stochastic.core.compiler.adders import Cell, Cells

# By whether an AND's inputs are inverted, and whether its output is.
_AND_TYPES = (("and", "nand"), ("nor", "or"))


def real_gates(cells: Cells, outputs: Iterable[int], name: Callable[[int], str]) -> list[NetlistGate]:
    """The gates that give these literals, each after those that feed it. Cells have two inputs, or are multiplexers."""
    kinds, inputs = cells.kinds, cells.inputs
    wanted = {2 * i for i, kind in enumerate(kinds) if kind <= Cell.PLANE} | {1, *outputs}
    # Where nothing else decides, an OR stays an OR.
    plain = [2 * i + (kind == Cell.AND and inputs[i][0] & inputs[i][1] & 1) for i, kind in enumerate(kinds)]

    def price(literals: Iterable[int]) -> tuple[int, int]:
        """How many more NOTs they need, and then how many gates they turn into their opposites."""
        new = [x for x in literals if x not in wanted]
        return sum(x ^ 1 in wanted for x in new), sum(x != plain[x >> 1] for x in new)

    made = list(range(0, 2 * len(kinds), 2))  # the literal that each cell's gate puts out
    flips = [0] * len(kinds)  # whether it reads its inputs inverted
    for i in reversed(range(len(kinds))):
        if kinds[i] <= Cell.PLANE:
            continue
        made[i] = plain[i] ^ (plain[i] not in wanted and plain[i] ^ 1 in wanted)
        if kinds[i] == Cell.XOR:
            continue
        data = inputs[i][-2:]
        prices = [price(x ^ flip for x in data) for flip in (0, 1)]
        if kinds[i] == Cell.MUX:  # its output is inverted just if its data are
            prices = [(nots + (2 * i + 1 - flip in wanted), turned) for flip, (nots, turned) in enumerate(prices)]
        flips[i] = made[i] & 1 if prices[0] == prices[1] else int(prices[1] < prices[0])
        made[i] = 2 * i + flips[i] if kinds[i] == Cell.MUX else made[i]
        wanted.update(x ^ flips[i] for x in data)

    gates = []
    for i, kind in enumerate(kinds):
        if kind == Cell.AND:
            type, read = _AND_TYPES[flips[i]][made[i] & 1], [x ^ flips[i] for x in inputs[i]]
        elif kind == Cell.XOR:
            read = [made[x >> 1] for x in inputs[i]]
            type = "xnor" if (sum(read) + sum(inputs[i]) + made[i]) % 2 else "xor"
        elif kind == Cell.MUX:
            select, if_0, if_1 = inputs[i]
            data = (if_1, if_0) if made[select >> 1] == select else (if_0, if_1)
            type, read = "mux", [made[select >> 1], *(x ^ flips[i] for x in data)]
        if kind > Cell.PLANE:
            gates.append(NetlistGate(name(made[i]), type, tuple(map(name, read))))
        if i and made[i] ^ 1 in wanted:
            gates.append(NetlistGate(name(made[i] ^ 1), "not", (name(made[i]),)))
    return gates
