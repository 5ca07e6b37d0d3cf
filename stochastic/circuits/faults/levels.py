"""Turns a netlist with faults into operations on arrays of streams.

In go *parts*: gates and flip-flops, each under the name of the wire that it drives. They are taken a level at a time,
and the parts of one type in a level are one operation. Each array has the axes of copies first, with the size 1 along
those that its wires don't depend on, and then an axis of wires.

A flip-flop whose input is known becomes a delay, which runs on 64 positions at once. Those that are left lie on or
behind a path of feedback, and become the registers of one loop.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stochastic.circuits.faults.sites import FaultSources, stream_at, struck
from stochastic.circuits.operations.spans import BIT
from stochastic.circuits.schedule.copies import strides_of
from stochastic.circuits.streams import dispatch, shapes
from stochastic.circuits.streams.functions import where
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.tracing.graph import Feedback, Node, Wiring
from stochastic.core import ordering
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_TRACED_LEVELS

FLIP_FLOP = "flip-flop"
_LEVELS_WITH_DELAYS = 128  # Later flip-flops go into the loop, since a long delay would take a level for each.
_ON_THE_INVERSE = {"flip": "flip", "stuck-0": "stuck-1", "stuck-1": "stuck-0"}
_GATES: dict[str, Callable[..., Stream]] = {
    "buf": lambda a: a,
    "not": lambda a: ~a,
    "and": lambda a, b: a & b,
    "nand": lambda a, b: ~(a & b),
    "or": lambda a, b: a | b,
    "nor": lambda a, b: ~(a | b),
    "xor": lambda a, b: a ^ b,
    "xnor": lambda a, b: ~(a ^ b),
    "mux": where,
}

Axes = tuple[bool, ...]  # For each axis of copies, this says whether a wire has it.


class Site(NamedTuple):
    """A place of a fault. `is_inverted` says that the part puts out the inverse of the wire that fails."""

    label: str
    wire: str
    is_inverted: bool = False

    def name(self, axes: Axes) -> str:
        """Names the wire that is 1 where the fault strikes."""
        return f"fault of {self.wire} on {axes}"


class Part(NamedTuple):
    type: str  # that of a gate, or FLIP_FLOP
    inputs: tuple[str, ...]
    site: Site | None = None
    start: int = 0


class _Group(NamedTuple):
    """What the parts have in common that make one array."""

    axes: Axes
    fault: str | None


class Levels:
    """The wires that are worked out so far. `sizes` are those of the axes of copies."""

    CONSTANTS = ("false", "true")

    def __init__(self, sizes: tuple[int, ...], sources: FaultSources) -> None:
        self._sizes, self._sources = sizes, sources
        self._arrays: list[Stream] = []
        self._places: dict[str, tuple[int, int]] = {}  # Each wire has the number of its array, and its place there.
        self._parts: Mapping[str, Part] = {}
        self._axes: dict[str, Axes] = {}
        shape = self.shape([False] * len(sizes), len(self.CONSTANTS))
        self.add(self.CONSTANTS, stream_at(Node("constant", (), shape, BIT, np.reshape([0, 1], shape))))

    def shape(self, axes: Sequence[bool], wires: int) -> tuple[int, ...]:
        return (*(size if has else 1 for size, has in zip(self._sizes, axes, strict=True)), wires)

    def add(self, names: Sequence[str], array: Stream) -> None:
        """Takes in wires that are worked out. Their names go along the last axis."""
        self._places |= {name: (len(self._arrays), place) for place, name in enumerate(names)}
        self._arrays.append(array)

    def knows(self, name: str) -> bool:
        return name in self._places

    def run(self, parts: Mapping[str, Part], axes: Mapping[str, Axes], ends: Sequence[str]) -> None:
        """Works out the wires `ends`. A wire has the axes that `axes` gives it, and those of all that feeds it."""
        needed = ordering.reach({name: x.inputs for name, x in parts.items() if not self.knows(name)}, ends)
        self._parts = parts = {name: x for name, x in parts.items() if name in needed and not self.knows(name)}
        readers: dict[str, list[str]] = defaultdict(list)
        for name, part in parts.items():
            for given in part.inputs:
                readers[given].append(name)
        seeds = {**self._axes, **axes}
        having = [ordering.reach(readers, (x for x in seeds if seeds[x][axis])) for axis in range(len(self._sizes))]
        self._axes |= {name: tuple(name in own for own in having) for name in parts}
        self._draw_faults()

        waiting = {name: sum(not self.knows(x) for x in part.inputs) for name, part in parts.items()}
        ready = [name for name, count in waiting.items() if not count]
        feedback = Feedback(is_kept=True)
        registers: dict[Node, list[str]] = {}
        for level in range(MAX_TRACED_LEVELS):
            takes_delays = not registers and level < _LEVELS_WITH_DELAYS
            ready = [name for name in ready if takes_delays or parts[name].type != FLIP_FLOP]
            if ready:
                self._add_level(ready)
            elif ready := [name for name in parts if not self.knows(name) and parts[name].type == FLIP_FLOP]:
                registers = self._add_registers(ready, feedback)
            else:
                break
            done, ready = ready, []
            for reader in (reader for name in done for reader in readers[name]):
                waiting[reader] -= 1
                if not waiting[reader]:
                    ready.append(reader)
        else:
            raise LimitError(
                f"faults of gates and flip-flops are limited to circuits {MAX_TRACED_LEVELS:,} gates deep; "
                "add long sums with `sum` in place of a Python loop, or put the faults at probes"
            )
        for register, names in registers.items():
            loaded = self.gathered([parts[name].inputs[0] for name in names], self._axes[names[0]])
            register.following = dispatch.node_of(loaded._data)
        feedback.is_open = False

    def _draw_faults(self) -> None:
        """Makes one array of sources for all sites with the same rate and the same axes."""
        sites: dict[tuple[str, Axes], dict[str, None]] = defaultdict(dict)
        for name, part in self._parts.items():
            if part.site:
                sites[part.site.label, self._axes[name]][part.site.name(self._axes[name])] = None
        for (label, axes), names in sites.items():
            self.add(list(names), self._sources.new(label, self.shape(axes, len(names))))

    def _grouped(self, names: Iterable[str]) -> dict[_Group, list[str]]:
        kind, groups = self._sources.faults.kind, defaultdict(list)
        for name in names:
            site = self._parts[name].site
            fault = site and (_ON_THE_INVERSE[kind] if site.is_inverted else kind)
            groups[_Group(self._axes[name], fault)].append(name)
        return groups

    def _add_level(self, ready: Sequence[str]) -> None:
        for group, names in self._grouped(ready).items():
            by_type: dict[str, list[str]] = defaultdict(list)
            for name in names:
                by_type[self._parts[name].type].append(name)
            pick = self._picker([x for name in names for x in self._parts[name].inputs], group.axes)
            results = []
            for kind, own in by_type.items():
                parts = [self._parts[name] for name in own]
                operands = list(map(pick, zip(*(part.inputs for part in parts), strict=True)))
                results.append(_delayed(operands[0], parts) if kind == FLIP_FLOP else _GATES[kind](*operands))
            self._add_with_faults([name for own in by_type.values() for name in own], _joined(results), group)

    def _add_registers(self, flip_flops: Sequence[str], feedback: Feedback) -> dict[Node, list[str]]:
        registers = {}
        for group, names in self._grouped(flip_flops).items():
            starts = np.array([self._parts[name].start for name in names])
            register = Node("register", (), self.shape(group.axes, len(names)), BIT, starts, feedback=feedback)
            registers[register] = names
            self._add_with_faults(names, stream_at(register), group)
        return registers

    def _add_with_faults(self, names: Sequence[str], array: Stream, group: _Group) -> None:
        if group.fault:
            sites = [site.name(group.axes) for name in names if (site := self._parts[name].site)]
            array = struck(array, [self.gathered(sites, group.axes)], group.fault)
        self.add(names, array)

    def gathered(self, names: Sequence[str], axes: Axes) -> Stream:
        """Gives these wires as one array with these axes."""
        return self._picker(names, axes)(names)

    def _picker(self, names: Sequence[str], axes: Axes) -> Callable[[Sequence[str]], Stream]:
        """Joins the arrays that hold these wires, and gives the function that picks some of the wires from there."""
        numbers = sorted({self._places[name][0] for name in names})
        arrays = [self._arrays[number] for number in numbers]
        firsts = dict(zip(numbers, np.cumsum([0, *(x.shape[-1] for x in arrays)]).tolist(), strict=False))
        pool = _joined([Stream(shapes.broadcast(x._data, self.shape(axes, x.shape[-1]))) for x in arrays])

        def pick(wires: Sequence[str]) -> Stream:
            places = (self._places[wire] for wire in wires)
            return _picked(pool, np.array([firsts[number] + place for number, place in places]))

        return pick


def _delayed(given: Stream, flip_flops: Sequence[Part]) -> Stream:
    """A delay starts at 0. So a flip-flop that starts at 1 is the inverse of the delayed inverse."""
    starts = np.array([part.start for part in flip_flops])
    return (given ^ starts).delay(1) ^ starts if starts.any() else given.delay(1)


def _joined(arrays: Sequence[Stream]) -> Stream:
    if len(arrays) == 1:
        return arrays[0]
    return Stream(dispatch.concatenate([x._data for x in arrays], arrays[0].ndim - 1, is_stack=True))


def _picked(array: Stream, places: np.ndarray) -> Stream:
    """Gives `array[..., places]`. The wiring's pattern is written down, since finding it would visit every copy."""
    *sizes, _ = array.shape
    wiring = Wiring(array.shape, lambda planes: planes[..., places, :])
    strides = [stride * (size > 1) for stride, size in zip(strides_of(array.shape), sizes, strict=False)]
    wiring.pattern = places.reshape(*[1] * len(sizes), -1), (*strides, 0)
    return stream_at(Node("wiring", (dispatch.node_of(array._data),), (*sizes, len(places)), BIT, wiring))
