"""Turns a file's top module into a Netlist, and refuses a circuit that can't be simulated.

The instances are flattened, the gates are put in order, and a wire with several names keeps only its driver's. The
clock is found and taken out, since a cycle is the unit of time. A part that reads the clock or an undefined wire has no
value. That is an error if an output depends on the part, and otherwise the part is left out.
"""

from collections import defaultdict
from collections.abc import Iterable

from stochastic.circuits.netlists.modules import CONSTANT, FLIP_FLOP, INPUT, WIRE, Module, Part, flattened
from stochastic.circuits.netlists.netlist import FlipFlop, Netlist, NetlistGate
from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.limits import MAX_COMPONENTS, too_many
from stochastic.core.values.document import unknown_name
from stochastic.core.values.words import listed

UNKNOWN = "x or z"  # the wire that Verilog's unknown bits stand for, which nothing drives
_UNDRIVEN = "is not defined, since nothing drives it"
_NO_GATES = (INPUT, CONSTANT, WIRE, FLIP_FLOP)


def checked(top: Module, scan: bool) -> Netlist:
    """Gives the netlist. With `scan`, the wires that the flip-flops load must have values, as the outputs must."""
    module = flattened(top)
    parts = module.parts
    flip_flops = [part for part in parts.values() if part.type == FLIP_FLOP]
    if len(flip_flops) > MAX_COMPONENTS:
        raise too_many(module.where(flip_flops[MAX_COMPONENTS].line), "flip-flops", MAX_COMPONENTS)
    feeds = {name: part.inputs for name, part in parts.items() if part.inputs and part.type != FLIP_FLOP}
    order = ordering.in_order(feeds, lambda name: module.where(parts[name].line))
    clock = _clock(module, flip_flops, order)
    left_out = _left_out(module, clock, [part.name for part in flip_flops] if scan else [])

    drivers: dict[str, str] = {}  # For each further name of a wire, this has the name that its driver gave it.
    gates = []
    for name in order:
        _, _, type, inputs, table, rows, can_fail = parts[name]
        if drivers:
            inputs = tuple([drivers.get(wire, wire) for wire in inputs])
        if type == WIRE:
            drivers[name] = inputs[0]
        if name not in left_out and (type != WIRE or name in module.outputs):
            gates.append(NetlistGate(name, "buf" if type == WIRE else type, inputs, table, rows, can_fail))
    starts = _starts(module, drivers)
    return Netlist(
        name=module.name,
        inputs=tuple(name for name in module.inputs if name != clock),
        outputs=tuple(module.outputs),
        gates=tuple(gates),
        constants=tuple((name, part.table) for name, part in parts.items() if part.type == CONSTANT),
        flip_flops=tuple(
            FlipFlop(part.name, drivers.get(part.inputs[0], part.inputs[0]), starts.get(part.name, 0))
            for part in flip_flops
            if part.name not in left_out
        ),
        clock=clock,
    )


def _clock(module: Module, flip_flops: Iterable[Part], order: Iterable[str]) -> str | None:
    """Finds the input that clocks the flip-flops, through any buffers and inverters. All must share one edge."""
    clocked = [part for part in flip_flops if len(part.inputs) > 1]
    if not clocked:
        return None
    sources = {name: (name, 0) for name in module.inputs}  # the input that each wire repeats, and 1 if it inverts
    for name in order:
        part = module.parts[name]
        if part.type in (WIRE, "buf", "not") and part.inputs[0] in sources:
            source, inverted = sources[part.inputs[0]]
            sources[name] = source, inverted ^ (part.type == "not")
    edges: dict[str, Part] = {}
    for part in clocked:
        if part.inputs[1] not in sources:
            problem = f"flip-flop '{part.name}' is clocked by '{part.inputs[1]}', which is no input of the netlist"
            raise module.error(part.line, f"{problem}; in place of a gated or divided clock, use an enable")
        clock, inverted = sources[part.inputs[1]]
        edges.setdefault(f"the {'rising' if part.table ^ inverted else 'falling'} edge of '{clock}'", part)
        if len(edges) > 1:
            both = ", and ".join(f"'{user.name}' loads at {edge}" for edge, user in edges.items())
            raise module.error(part.line, f"a second clock: {both}; all flip-flops must share one edge of one clock")
    return clock


def _left_out(module: Module, clock: str | None, also_seen: list[str]) -> set[str]:
    """Finds the parts that have no value. No output may depend on them, and nor may a wire in `also_seen`."""
    parts = module.parts
    if not module.outputs:
        raise module.error(module.line, f"'{module.name}' has no output; declare one, or pick another with --top")
    for wire, line in module.outputs.items():
        if wire not in parts:
            raise module.error(line, f"OUTPUT names {unknown_name(wire, parts, _UNDRIVEN)}")
        if wire == clock:
            raise module.error(line, f"the clock '{clock}' is an output, but it has no value in a cycle; remove it")
    feeds = {name: part.inputs[:1] if part.type == FLIP_FLOP else part.inputs for name, part in parts.items()}
    faults = [(parts[name], x) for name, wires in feeds.items() for x in wires if x not in parts or x == clock]
    if not faults:
        return set()
    seen = ordering.reach(feeds, [*module.outputs, *also_seen])
    for part, wire in faults:
        if part.name in seen:
            raise _no_value(module, part, wire, clock)
    readers = defaultdict(list)
    for name, wires in feeds.items():
        for wire in wires:
            readers[wire].append(name)
    left_out = ordering.reach(readers, (part.name for part, _ in faults))
    lost = [part for name, part in parts.items() if name in left_out and (part.can_fail or part.type == FLIP_FLOP)]
    undefined = ordering.reach(feeds, (part.name for part in lost)) - parts.keys()
    if undefined:
        warn(
            f"{module.where(lost[0].line)}: nothing drives {listed(sorted(undefined))}. No output depends on that, "
            f"so what does is left out: {listed([part.name for part in lost])}"
        )
    return left_out


def _no_value(module: Module, part: Part, wire: str, clock: str | None) -> InputError:
    reader = f"{part.type if part.type in _NO_GATES else 'gate'} '{part.name}' uses"
    if wire == clock:
        problem = f"the clock '{clock}' as data, but it has no value in a cycle; let it drive only flip-flops' clocks"
    elif wire.endswith(UNKNOWN):
        problem = "an x or z bit, on which an output depends; write 0 or 1, as Yosys's `setundef -zero` does"
    else:
        problem = unknown_name(wire, module.parts, _UNDRIVEN)
    return module.error(part.line, f"{reader} {problem}")


def _starts(module: Module, drivers: dict[str, str]) -> dict[str, int]:
    """Gives each flip-flop's first value. The file may state it under any name of the flip-flop's wire."""
    starts: dict[str, int] = {}
    for line, wire, value in module.starts:
        if starts.setdefault(drivers.get(wire, wire), value) != value:
            raise module.error(line, f"'{wire}' is given both 0 and 1 as its start; keep one")
    return starts
