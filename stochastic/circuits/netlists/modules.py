"""The form that every netlist format is read into.

A module has parts, each of which drives one wire, and it may hold instances of other modules. `flattened` copies the
parts of all instances into the top module, which check.py then turns into a Netlist.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, MAX_NAME_BYTES, MAX_NESTING, MAX_WIRES, too_many
from stochastic.core.values.words import listed, shown

INPUT, CONSTANT, WIRE, FLIP_FLOP = "input", "constant", "wire", "flip-flop"
RISING, FALLING = 1, 0


class Part(NamedTuple):
    """What drives one wire: a gate, with the fields of a `NetlistGate`, or one of the four kinds above.

    A constant has its value in `table`. A wire is another name for its one input. A flip-flop's inputs are its data
    and, where the file names one, its clock, whose edge is in `table`.
    """

    line: int
    name: str
    type: str
    inputs: tuple[str, ...] = ()
    table: int = 0
    rows: tuple[str, ...] = ()
    can_fail: bool = True


class Instance(NamedTuple):
    line: int
    name: str
    module: "Module"
    wires: dict[str, str]  # for each connected port of that module, the wire outside it


@dataclass(eq=False)
class Module:
    """One module of a file. Wires are known by their names, and each has its line, for the error messages."""

    name: str
    where: Callable[[int], str]  # the file and line that a line's number stands for
    line: int = 1
    inputs: dict[str, int] = field(default_factory=dict)  # each with its line
    outputs: dict[str, int] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    starts: list[tuple[int, str, int]] = field(default_factory=list)  # line, wire, and its value in the first cycle
    instances: list[Instance] = field(default_factory=list)
    gates: int = 0  # how many of the parts can fail
    made_up: int = 0  # how many names `inner_name` has given

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.where(line)}: {problem}")

    def add_input(self, name: str, line: int) -> None:
        self.add(Part(line, name, INPUT, can_fail=False))
        self.inputs[name] = line
        if len(self.inputs) > MAX_COMPONENTS:
            raise too_many(self.where(line), "inputs", MAX_COMPONENTS)

    def add(self, part: Part) -> str:
        """Adds a part, and gives the name of the wire that it drives."""
        first = self.parts.setdefault(part.name, part)
        if first is not part:
            here, there = self.where(part.line), self.where(first.line)
            file, _, line = there.rpartition(":")
            place = f"on line {line}" if here.startswith(f"{file}:") else f"at {there}"
            raise InputError(
                f"{here}: duplicate name '{part.name}', already defined {place}; a wire has one driver, so rename one"
            )
        self.gates += part.can_fail
        if self.gates > MAX_GATES:
            raise too_many(self.where(part.line), "gates", MAX_GATES)
        if len(self.parts) > MAX_WIRES:
            raise too_many(self.where(part.line), "wires", MAX_WIRES)
        return part.name

    def add_wire(self, name: str, source: str, line: int) -> None:
        self.add(Part(line, name, WIRE, (source,), can_fail=False))

    def add_constant(self, name: str, value: int, line: int) -> str:
        return self.add(Part(line, name, CONSTANT, table=value, can_fail=False))

    def add_flip_flop(self, name: str, data: str, line: int, clock: str | None = None, edge: int = RISING) -> None:
        self.add(Part(line, name, FLIP_FLOP, (data,) if clock is None else (data, clock), edge, can_fail=False))

    def constant(self, value: int, line: int) -> str:
        """Gives the name of a wire that always has this value, 0 or 1."""
        name = f"constant {value}"
        return name if name in self.parts else self.add_constant(name, value, line)

    def inner_name(self, near: str) -> str:
        """Makes up a name for an unnamed wire. It has a space in it, which no name in BLIF or Verilog can have."""
        self.made_up += 1
        return f"{near} #{self.made_up}"

    def choice(self, flip_flop: str, select: str, if_1: str, if_0: str, line: int) -> str:
        """Adds the multiplexer of a flip-flop's enable or reset. It belongs to the flip-flop, so it never fails."""
        return self.add(Part(line, self.inner_name(flip_flop), "mux", (select, if_1, if_0), can_fail=False))


def pick_top(file: str, top: str | None, defined: Collection[str], unused: Iterable[str]) -> str:
    """Gives the module that was asked for, or else the only one that no other module uses."""
    if top is not None:
        if top not in defined:
            hint = did_you_mean(top, defined) or f"; there are {listed(list(defined), 50)}"
            raise InputError(f"{file}: --top names {shown(top)}, which is no module of this file{hint}")
        return top
    tops = list(unused)
    if len(tops) > 1:
        raise InputError(f"{file}: several modules could be the top: {listed(tops, 50)}; pick one with --top")
    if not tops:
        cause = "its modules contain each other, so none is the top" if defined else "the file has no module"
        raise InputError(f"{file}:1: {cause}")
    return tops[0]


def flattened(top: Module) -> Module:
    """Copies the parts of all instances into the top module. Their wires are named as in `adder.half.carry`."""
    if not top.instances:
        return top
    sizes: dict[Module, _Size] = {}
    _size(top, sizes, 0)
    taken = set(sizes[top].names)
    waiting = [(instance, f"{instance.name}.", instance.wires) for instance in reversed(top.instances)]
    while waiting:
        instance, prefix, ports = waiting.pop()
        module, names = instance.module, dict(ports)  # `names` has each inner wire's name in the top module.
        for wire in sizes[module].names:
            if wire not in names:
                names[wire] = top.inner_name(prefix + wire) if prefix + wire in taken else prefix + wire
                taken.add(names[wire])
        for line, name, type, inputs, table, rows, can_fail in module.parts.values():
            if type != INPUT:
                top.add(Part(line, names[name], type, tuple([names[x] for x in inputs]), table, rows, can_fail))
        top.starts += [(line, names[wire], value) for line, wire, value in module.starts]
        for inner in reversed(module.instances):
            waiting.append((inner, f"{prefix}{inner.name}.", {port: names[x] for port, x in inner.wires.items()}))
    top.instances = []
    return top


class _Size(NamedTuple):
    """The names of a module's own wires, and what the module will hold once its instances are flattened."""

    names: Collection[str]
    gates: int
    wires: int
    name_bytes: int


def _size(module: Module, known: dict[Module, _Size], depth: int) -> _Size:
    """Checks the limits before anything is copied, since a few lines of hierarchy can stand for billions of gates."""
    if module in known:
        return known[module]
    check_depth(module, depth)
    names = dict.fromkeys((*module.parts, *module.outputs, *(wire for _, wire, _ in module.starts)))
    names |= {wire: None for part in module.parts.values() for wire in part.inputs}
    names |= {wire: None for instance in module.instances for wire in instance.wires.values()}
    gates, wires, name_bytes = module.gates, len(names), sum(map(len, names))
    for instance in module.instances:
        inner = _size(instance.module, known, depth + 1)
        gates += inner.gates
        new_wires = max(inner.wires - len(instance.wires), 1)  # an empty instance takes work too
        wires += new_wires
        name_bytes += inner.name_bytes + new_wires * (len(instance.name) + 1)
    counts = (gates, "gates", MAX_GATES), (wires, "wires", MAX_WIRES), (name_bytes, "bytes of names", MAX_NAME_BYTES)
    for count, what, limit in counts:
        if count > limit:
            raise too_many(module.where(module.line), f"{what} in '{module.name}' with all its instances", limit)
    known[module] = _Size(names, gates, wires, name_bytes)
    return known[module]


def check_depth(module: Module, depth: int) -> None:
    if depth > MAX_NESTING:
        problem = f"'{module.name}' contains itself, or lies deeper than the limit of {MAX_NESTING} levels of modules"
        raise module.error(module.line, f"{problem}; flatten the design")
