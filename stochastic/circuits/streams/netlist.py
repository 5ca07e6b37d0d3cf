"""Turns a netlist file into a function on streams.

Its gates are taken a level at a time, each kind as one operation on an array. So a netlist of any width is a few
traced operations for each level, and runs wherever a `scan` does.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.circuits.netlists.netlist import Netlist
from stochastic.circuits.netlists.read import read_netlist
from stochastic.circuits.netlists.twins import gate_output
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.independence import joined
from stochastic.circuits.streams import dispatch
from stochastic.circuits.streams.functions import concatenate, stack, where
from stochastic.circuits.streams.operators import whole_array
from stochastic.circuits.streams.scan import scan
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.tracing.graph import range_check, tracing
from stochastic.core.compiler.adders import Cell, expand
from stochastic.core.errors import InputError, LimitError, did_you_mean
from stochastic.core.files.collector import paused_collector
from stochastic.core.limits import MAX_TRACED_LEVELS
from stochastic.core.logic import Logic, Node
from stochastic.core.values.words import listed

if TYPE_CHECKING:
    from stochastic.core.files.text import FilePath

_FEW_LEVELS = 300  # Tracing more levels takes seconds, so a deeper netlist stores each level's streams instead.
_BIT_OF = re.compile(r"(?P<vector>.+)\[(?P<index>-?\d{1,9})\]")
_OPERATIONS: dict[tuple[Cell, int], Callable[..., Stream]] = {
    (Cell.AND, 2): lambda a, b: a & b,
    (Cell.XOR, 2): lambda a, b: a ^ b,
    (Cell.XOR, 3): lambda a, b, c: a ^ b ^ c,
    (Cell.MUX, 3): lambda select, if_0, if_1: where(select, if_1, if_0),
}


def netlist(path: "FilePath", top: str | None = None) -> "NetlistFunction":
    """Reads a netlist as a function on streams, which works on stored ones, in a `scan` and in an architecture.

    Args:
        path: A `.bench`, BLIF or gate-level Verilog file.
        top: The module to read. Default: the one that no other uses.

    Returns:
        A function that takes a stream for each input, by name, and gives a dict of the outputs.

    Examples:
        >>> import stochastic as sc
        >>> adder = sc.netlist(sc.example("full-adder"))
        >>> adder(a=sc.Stream.from_bits("0101"), b=sc.Stream.from_bits("0011"), carry_in=0)["sum"]
        <Stream 0110 of length 4, states 0 to 1>
    """
    return NetlistFunction(read_netlist(path, top))


class NetlistFunction:
    """A netlist whose flip-flops load once for each position. The clock is no input.

    Wires named `x[0]`, `x[1]`, ... are the vector `x`: an array with the lowest index first along its last axis.
    Other axes broadcast, and each element along them has flip-flops of its own.

    Attributes:
        name: That of the module.
        inputs: The shape of each input: () for a wire, and (n,) for a vector.
        outputs: The same for each output.
    """

    def __init__(self, netlist: Netlist) -> None:
        self._netlist, self.name = netlist, netlist.name
        self._inputs, self._outputs = _ports(netlist.inputs), _ports(netlist.outputs)
        self.inputs, self.outputs = (
            {name: () if wires == [name] else (len(wires),) for name, wires in ports.items()}
            for ports in (self._inputs, self._outputs)
        )
        with paused_collector():
            self._levels = _Levels(netlist)

    def __repr__(self) -> str:
        return f"<netlist {self.name!r}: {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"

    def __call__(self, length: int | None = None, /, **inputs: Any) -> dict[str, Stream]:
        """Runs the netlist on these inputs.

        Args:
            length: The number of positions, where no input is a stream.
            **inputs: Two-state streams, or 0 and 1. One that no output depends on may be left out.

        Returns:
            The outputs by name. A single wire of a vector, such as "y[0]", may be asked for too.
        """
        given = [self._checked(name, value) for name, value in inputs.items()]
        wires = [wire for own, _ in given for wire in own]
        if len(set(wires)) < len(wires):
            raise InputError(f"{self.name}: a vector is given both whole and by one of its wires; give it once")
        lacking = self._levels.needed - set(wires)
        if missing := [name for name, own in self._inputs.items() if lacking.intersection(own)]:
            raise InputError(f"{self.name} needs {listed(missing)}; give a stream, or 0 or 1, for each")
        shape = common_shape([(), *(x.shape[:-1] for _, x in given)], f"the inputs of {self.name}")
        streams = [x for _, x in given if isinstance(x, Stream)]
        if not streams and length is None and tracing.get() is None:
            raise InputError(f"no input of {self.name} is a stream, so give the length first, as in f(100)")
        # Wires that part and meet again are no mistake here, so the inputs' sources are put aside meanwhile.
        parts = [Stream(replace(x._data, depends_on={})) if isinstance(x, Stream) else x for _, x in given]
        bits = self._run(parts, wires, shape, length)
        bits = Stream(replace(bits._data, depends_on=joined([x._data.depends_on for x in streams])))
        places = {wire: place for place, wire in enumerate(self._netlist.outputs)}
        found = _Outputs(bits, places)
        for name, own in self._outputs.items():
            found[name] = bits[..., [places[wire] for wire in own] if self.outputs[name] else places[name]]
        return found

    def _run(self, parts: list[Any], wires: list[str], shape: tuple[int, ...], length: int | None) -> Stream:
        """Gives all output wires as one array. A scan stores no inner wire, so it serves even without flip-flops."""
        starts = np.array([0, *(x.start for x in self._netlist.flip_flops)])  # The first is a constant 0.
        has_state = len(starts) > 1 or not any(isinstance(x, Stream) for x in parts)

        def step(state: Any, *parts: Any) -> tuple[Any, Stream]:
            live = concatenate([state if has_state else starts, *parts], axis=-1)
            ends = self._levels.run(Stream(replace(live._data, each=None, own=None)), wires)
            return ends[..., : len(starts)] if has_state else state, ends[..., len(starts) :]

        if self._levels.depth > MAX_TRACED_LEVELS and (has_state or tracing.get()):
            raise LimitError(
                f"{self.name} is {self._levels.depth:,} gates deep, past the limit of {MAX_TRACED_LEVELS:,} for a "
                "netlist with flip-flops, or one in a scan or an architecture; have it synthesised for less depth"
            )
        if not has_state and length is None and (tracing.get() or self._levels.depth > _FEW_LEVELS):
            return step(None, *parts)[1]
        return scan(step, np.broadcast_to(starts, (*shape, len(starts))), *parts, length=length)

    def _checked(self, name: str, value: Any) -> tuple[list[str], Any]:
        """Checks one input. It gives the input's wires, and its value with a last axis that runs through them."""
        if name == self._netlist.clock:
            raise InputError(f"'{name}' is the clock of {self.name}, which ticks once for each position; leave it out")
        if name not in self._inputs and name not in self._netlist.inputs:
            hint = did_you_mean(name, self._inputs) or f"; it has {listed(list(self._inputs)) or 'none'}"
            raise InputError(f"{self.name} has no input '{name}'{hint}")
        wires, is_stream = self._inputs.get(name, [name]), isinstance(value, Stream)
        if isinstance(value, list | tuple) and any(isinstance(x, Stream) for x in value):
            return self._checked(name, stack(value, axis=-1))
        value = value if is_stream else whole_array(value)
        low, high = (value.bottom, value.top) if is_stream else (value.min(initial=0), value.max(initial=0))
        with range_check():
            if low < 0 or high > 1:
                raise InputError(
                    f"the input '{name}' of {self.name} takes bits, not states from {low} to {high}; "
                    "give a number x as sc.stack([x.bit(i) for i in range(n)], axis=-1)"
                )
        if wires == [name] or (len(wires) == 1 and not value.shape):
            return wires, value[..., None]
        if value.shape[-1:] != (len(wires),):
            raise InputError(
                f"the input '{name}' of {self.name} has {len(wires)} bits, so it takes an array whose last axis has "
                f"that size, not one of shape {value.shape}"
            )
        return wires, value


class _Outputs(dict[str, Stream]):
    """The outputs by port. A single wire of a vector is not listed, but can be looked up."""

    def __init__(self, bits: Stream, places: dict[str, int]) -> None:
        self._bits, self._places = bits, places

    def __missing__(self, wire: str) -> Stream:
        return self._bits[..., self._places[wire]]


def _ports(wires: Sequence[str]) -> dict[str, list[str]]:
    """Groups wires into ports. Wires with one name and neighbouring indices make a vector."""
    vectors: dict[str, dict[int, str]] = defaultdict(dict)
    matches = {wire: found for wire in wires if (found := _BIT_OF.fullmatch(wire))}
    for wire, found in matches.items():
        vectors[found["vector"]][int(found["index"])] = wire
    taken = set(wires)
    whole = {
        name: [x[i] for i in sorted(x)] for name, x in vectors.items() if max(x) - min(x) < len(x) and name not in taken
    }
    owners = {wire: name for name, own in whole.items() for wire in own}
    return {owners.get(wire, wire): whole[owners[wire]] if wire in owners else [wire] for wire in wires}


class _Unmerged(Logic):
    """Logic in which equal gates stay apart, since in an architecture each is counted and fails on its own."""

    def _add(self, node: Node) -> int:
        self.nodes.append(node)
        return 2 * len(self.nodes) - 2


class _Levels:
    """Holds a netlist as simple cells, sorted by level and kind. A cell reads only earlier levels.

    A cell's inputs are *literals*: twice the number of the cell that is read, plus 1 if it is inverted.
    """

    def __init__(self, netlist: Netlist) -> None:
        logic, leaves = _Unmerged(), [*(x.name for x in netlist.flip_flops), *netlist.inputs]
        literals = dict(netlist.constants) | {name: logic.plane(i, 0) for i, name in enumerate(leaves)}
        for gate in netlist.gates:
            literals[gate.name] = gate_output(logic, gate, [literals[name] for name in gate.inputs])
        ends = [0, *(literals[x.input] for x in netlist.flip_flops), *(literals[x] for x in netlist.outputs)]
        cells, self._ends = expand(logic, ends)
        self._flip_flops = leaves[: len(netlist.flip_flops)]
        self._leaves = {leaves[x[0]]: i for i, x in enumerate(cells.inputs) if cells.kinds[i] == Cell.PLANE}
        self.needed = self._leaves.keys() - self._flip_flops
        depths, self._inputs = [0] * len(cells.kinds), cells.inputs
        self._last_read = np.zeros(len(depths), int)  # This is the deepest level that reads each cell.
        self._levels: dict[int, dict[tuple[Cell, int], list[int]]] = defaultdict(lambda: defaultdict(list))
        for i, (kind, inputs) in enumerate(zip(cells.kinds, cells.inputs, strict=True)):
            if kind > Cell.PLANE:
                depths[i] = 1 + max([depths[x >> 1] for x in inputs])
                self._levels[depths[i]][kind, len(inputs)].append(i)
                for x in inputs:
                    self._last_read[x >> 1] = max(self._last_read[x >> 1], depths[i])
        self.depth = len(self._levels)
        self._last_read[np.array(self._ends) >> 1] = self.depth + 1

    def run(self, live: Stream, wires: list[str]) -> Stream:
        """Runs all levels. After each, `live` holds the values of only those cells that are still to be read.

        Along its last axis, `live` starts with a constant 0, the flip-flops and the input `wires`. The result has a
        constant 0, the values that the flip-flops load, and the outputs.
        """
        cells = np.array([0, *(self._leaves.get(name, -1) for name in (*self._flip_flops, *wires))])
        # This says where each cell is in `live`. A wire that nothing reads has the cell -1, the spare last entry.
        places = np.zeros(len(self._last_read) + 1, int)

        def read(literals: np.ndarray) -> Stream:
            chosen, inverted = live[..., places[literals >> 1]], literals & 1
            return ~chosen if inverted.all() else chosen ^ inverted if inverted.any() else chosen

        places[cells] = np.arange(len(cells))
        for depth in range(1, self.depth + 1):
            kept = np.flatnonzero((cells >= 0) & (self._last_read[cells] > depth))
            parts = [live[..., kept]]
            for kind, own in self._levels[depth].items():
                parts.append(_OPERATIONS[kind](*map(read, np.array([self._inputs[i] for i in own]).T)))
            # As a stack, it needs no range for each element, which would take most of the time.
            live = Stream(dispatch.concatenate([x._data for x in parts], live.ndim - 1, is_stack=True))
            cells = np.concatenate([cells[kept], *self._levels[depth].values()])
            places[cells] = np.arange(len(cells))
        return read(np.array(self._ends))
