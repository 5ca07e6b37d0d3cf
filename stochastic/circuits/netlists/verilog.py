"""Reads gate-level Verilog: primitives, `assign`, instances, Yosys's cells and clocked `always` blocks.

A file's text goes in, and its top module comes out (modules.py). The library slang parses the text (verilog_source.py).
This file walks the members of each module that slang found, and verilog_wires.py turns their expressions into gates.
"""

from collections import ChainMap
from collections.abc import Iterator, MutableMapping, Sequence

import pyslang
from pyslang import ast, syntax

from stochastic.circuits.netlists.cells import ASYNCHRONOUS, add_cell, cell_pins, unknown_cell
from stochastic.circuits.netlists.modules import FALLING, RISING, Instance, Module, Part, check_depth
from stochastic.circuits.netlists.verilog_source import TOO_DEEP, Source
from stochastic.circuits.netlists.verilog_wires import FOR_SIMULATION, Node, Wires, binary_digits
from stochastic.core.limits import MAX_MODULES, MAX_WIRES, too_many

Symbol, Statement, Expression = ast.SymbolKind, ast.StatementKind, ast.ExpressionKind

_NETS = (Symbol.Net, Symbol.Variable)
# These make no logic where they stand. A function, say, is refused where it is called.
_NO_LOGIC = {
    *(Symbol.Port, Symbol.Parameter, Symbol.Genvar, Symbol.Specparam, Symbol.SpecifyBlock, Symbol.EmptyMember),
    *(Symbol.Subroutine, Symbol.StatementBlock, Symbol.TransparentMember, Symbol.TypeAlias),
}
_NUMBERS = (syntax.SyntaxKind.IntegerLiteralExpression, syntax.SyntaxKind.IntegerVectorExpression)
_SUPPLIES = {"supply0": 0, "supply1": 1}
_EDGES = {ast.EdgeKind.PosEdge: RISING, ast.EdgeKind.NegEdge: FALLING}
# The ISCAS-89 circuits build their flip-flop from switches: a master and a slave latch, which load at CK's rising edge.
_ISCAS_FLIP_FLOP = {"nmos M D NCK", "not NM M", "nmos NQ NM CK", "not Q NQ", "not NCK CK"}
# Many copies of those circuits leave `dff` undefined, and some have no clock. These are its pins, by their number.
_ISCAS_PINS = {3: ("CK", "Q", "D"), 2: ("Q", "D")}
_WRITE_A_CLOCK = "write a flip-flop as always @(posedge clk) q <= d, and logic with assign"


def read_verilog(text: str, file: str, top: str | None) -> Module:
    source = Source(text, file)
    module = _Design(source).module(source.elaborate(top), 0)
    source.check()
    return module


class _Design:
    """Reads each module once for each choice of its parameters."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.modules: dict[tuple[str, ...], tuple[Module, list[list[str]]]] = {}
        self.wires = 0  # how many are declared in all the modules

    def module(self, instance: Node, depth: int) -> Module:
        return self.with_ports(instance, depth)[0]

    def with_ports(self, instance: Node, depth: int) -> tuple[Module, list[list[str]]]:
        """Gives an instance's module, and the wires of each of its ports."""
        body = instance.body
        len(body)  # makes slang work out the parameters
        key = (body.name, *(_parameter(x) for x in body.parameters if not x.isLocalParam))
        if key not in self.modules:
            module = Module(body.name, self.source.where, self.source.line(body.location))
            check_depth(module, depth)
            if len(self.modules) >= MAX_MODULES:
                raise too_many(module.where(module.line), "modules with distinct parameters", MAX_MODULES)
            reader = _Reader(self, module, body, depth)
            try:
                self.modules[key] = module, reader.read()
            except RecursionError:
                raise self.source.needs_yosys(reader.wires.line, TOO_DEEP) from None
        return self.modules[key]


def _parameter(symbol: Node) -> str:
    if symbol.kind != Symbol.Parameter:
        return str(symbol.targetType.type)
    return f"{symbol.type} {binary_digits(symbol.value) or symbol.value}"


class _Reader:
    """Reads one module. `body` is slang's form of it, and `depth` is the number of modules around it."""

    def __init__(self, design: _Design, module: Module, body: Node, depth: int) -> None:
        self.design, self.source, self.module, self.body, self.depth = design, design.source, module, body, depth
        self.wires = Wires(self.source, module, body)
        self.registers: dict[str, int] = {}  # the start of each bit of a `reg` that has one

    def read(self) -> list[list[str]]:
        """Fills the module, and gives the wires of each port."""
        members = list(self.members(self.body, "", 1))
        ports = {getattr(port, "internalSymbol", None) for port in self.body.portList}
        nets = [(member, name) for member, name in members if member.kind in _NETS]
        for net, name in sorted(nets, key=lambda item: item[0] not in ports):  # ports keep their names
            self.declare(net, name)
        port_wires = [self.add_port(port) for port in self.body.portList]
        if self.is_iscas_flip_flop(members):
            self.module.add_flip_flop("Q", "D", self.module.line, "CK")
            return port_wires
        for member, name in members:
            if member.kind not in _NO_LOGIC:
                self.wires.line = self.source.line(member.location)
                self.add(member, name)
        self.add_inits_of_ports()
        for wire, start in self.registers.items():
            if wire not in self.module.parts:  # nothing ever loads it
                self.module.add_constant(wire, start, self.module.line)
        return port_wires

    def members(self, scope: Node, prefix: str, copies: int) -> Iterator[tuple[Node, str]]:
        """Gives each member with its name, also those inside `generate` blocks and arrays of instances."""
        for member in scope:
            yield from self.expanded(member, prefix + member.name, copies)

    def expanded(self, member: Node, name: str, copies: int) -> Iterator[tuple[Node, str]]:
        """Gives a member itself, or what it holds. `copies` counts the copies made by the loops around it."""
        kind = member.kind
        if kind == Symbol.GenerateBlock:
            if not member.isUninstantiated:
                yield from self.members(member, f"{name}.", copies)
        elif kind in (Symbol.GenerateBlockArray, Symbol.InstanceArray):
            is_loop = kind == Symbol.GenerateBlockArray
            entries = member.entries if is_loop else member.elements
            if copies * len(entries) > MAX_WIRES:
                raise too_many(self.source.where(self.source.line(member.location)), "generated copies", MAX_WIRES)
            for entry in entries:
                index = entry.arrayIndex if is_loop else member.range.lower + entry.arrayPath[-1]
                yield from self.expanded(entry, f"{name}[{index}]", copies * len(entries))
        else:
            yield member, name

    def declare(self, net: Node, name: str) -> None:
        element = net.type.canonicalType
        while element.kind == Symbol.FixedSizeUnpackedArrayType:
            element = element.elementType.canonicalType
        if not element.isIntegral:
            self.source.check()
            raise self.wires.refuse(net, "is no wire or vector of wires", FOR_SIMULATION)
        self.design.wires += net.type.bitstreamWidth
        if self.design.wires > MAX_WIRES:
            raise too_many(self.source.where(self.source.line(net.location)), "wires", MAX_WIRES)
        self.wires.declare(net, name)

    def add_port(self, port: Node) -> list[str]:
        line = self.source.line(port.location)
        if port.kind != Symbol.Port or port.internalSymbol not in self.wires.nets or port.internalExpr is not None:
            self.source.check()
            raise self.module.error(
                line, f"a port of '{self.module.name}' is no plain name; list each port by its name"
            )
        wires = self.wires.nets[port.internalSymbol]
        if port.direction not in (ast.ArgumentDirection.In, ast.ArgumentDirection.Out):
            self.source.check()
            raise self.module.error(line, f"the port '{port.name}' is an inout; declare it as an input or an output")
        for wire in wires:
            if port.direction == ast.ArgumentDirection.In:
                self.module.add_input(wire, line)
            else:
                self.module.outputs[wire] = line
        if port.initializer is not None and port.internalSymbol.initializer is None:
            self.wires.line = line
            self.add_start(wires, port.initializer)
        return wires

    def is_iscas_flip_flop(self, members: list[tuple[Node, str]]) -> bool:
        """Tells whether the module is ISCAS-89's `dff`, by writing each of its primitives as in _ISCAS_FLIP_FLOP."""
        if self.module.inputs.keys() != {"CK", "D"} or self.module.outputs.keys() != {"Q"}:
            return False
        parts = [member for member, _ in members if member.kind not in (*_NETS, Symbol.Port)]
        if any(part.kind != Symbol.PrimitiveInstance for part in parts):
            return False
        pins = [[getattr(getattr(x, "left", x), "symbol", None) for x in part.portConnections] for part in parts]
        words = [(part.primitiveType, *symbols) for part, symbols in zip(parts, pins, strict=True)]
        return {" ".join(getattr(word, "name", "") for word in line) for line in words} == _ISCAS_FLIP_FLOP

    def add(self, member: Node, name: str) -> None:
        kind = member.kind
        if kind in _NETS:
            self.add_net(member)
        elif kind == Symbol.ContinuousAssign:
            assignment = member.assignment
            if assignment.bad:
                raise self.wires.refuse(assignment)
            self.wires.assign(self.wires.targets(assignment.left), assignment.right)
        elif kind == Symbol.PrimitiveInstance:
            self.add_primitive(member)
        elif kind == Symbol.UninstantiatedDef:
            self.add_cell(member)
        elif kind == Symbol.Instance and member.isModule:
            self.add_instance(member, name)
        elif kind == Symbol.ProceduralBlock and member.procedureKind == ast.ProceduralBlockKind.Initial:
            self.add_initial(member.body)
        elif kind == Symbol.ProceduralBlock:
            self.add_always(member)
        else:
            raise self.wires.refuse(member)

    def add_net(self, net: Node) -> None:
        wires, line = self.wires.nets[net], self.wires.line
        if net.kind == Symbol.Net and net.netType.name in _SUPPLIES:
            for wire in wires:
                self.module.add_constant(wire, _SUPPLIES[net.netType.name], line)
        if net.initializer is not None:
            (self.wires.assign if net.kind == Symbol.Net else self.add_start)(wires, net.initializer)
        for attribute in self.source.compilation.getAttributes(net):
            if attribute.name == "init":
                self.add_init(wires, attribute.value, line)

    def add_init(self, wires: list[str], value: pyslang.ConstantValue, line: int) -> None:
        """Yosys gives the start of a flip-flop cell as `(* init = 2'h3 *)`, on its wire."""
        digits = zip(wires, binary_digits(value) or "", strict=False)
        self.module.starts += [(line, wire, int(digit)) for wire, digit in digits if digit in "01"]

    def add_inits_of_ports(self) -> None:
        """Slang drops the attributes of `output q;` where `wire q;` follows, so these are read from the syntax."""
        ports = (x for x in self.body.syntax.members if x.kind == syntax.SyntaxKind.PortDeclaration)
        for port in ports:
            specs = (x for group in port.attributes for x in group.specs if x.kind == syntax.SyntaxKind.AttributeSpec)
            for spec in specs:
                if spec.name.valueText != "init":
                    continue
                line, value = self.source.line(spec.name.location), spec.getLastToken().value
                if not isinstance(value, pyslang.SVInt) or spec.value.expr.kind not in _NUMBERS:
                    raise self.module.error(line, "write the init of a port as a plain number, such as 2'b10")
                for name in (x.name.valueText for x in port.declarators if x.kind == syntax.SyntaxKind.Declarator):
                    self.add_init(self.wires.nets.get(self.body.find(name), []), pyslang.ConstantValue(value), line)

    def add_start(self, wires: list[str], value: Node) -> None:
        digits = self.wires.digits(value)
        if digits is None:
            raise self.wires.refuse(value, "is no constant, so it can't be a start", "write a number")
        for wire, digit in zip(wires, digits, strict=True):
            if digit in "01":
                self.registers[wire] = int(digit)
                self.module.starts.append((self.wires.line, wire, int(digit)))

    def add_primitive(self, gate: Node) -> None:
        type, pins = gate.primitiveType.name, gate.portConnections
        if type not in ("and", "nand", "or", "nor", "xor", "xnor", "buf", "not"):
            raise self.module.error(self.wires.line, self.unknown_primitive(gate.primitiveType))
        if len(pins) < 2 or any(pin.bad for pin in pins):
            self.source.check()
        outputs = len(pins) - 1 if type in ("buf", "not") else 1
        name, *others = (self.one_wire(self.wires.targets(pin)) for pin in pins[:outputs])
        self.wires.near = name
        inputs = [self.wires.bit(pin) if _is_one_bit(pin) else self.one_wire([]) for pin in pins[outputs:]]
        self.module.add(Part(self.wires.line, name, type, tuple(inputs)))
        for other in others:
            self.module.add_wire(other, name, self.wires.line)

    def unknown_primitive(self, primitive: Node) -> str:
        """Says why a primitive that is no logic gate can't be read, and what to do about it."""
        is_table = primitive.syntax is not None  # the file defines it
        kind = "a table" if is_table else "a switch or a three-state gate"
        problem = f"the primitive '{primitive.name}' is {kind}, which is not supported"
        remedy = "use logic gates, and always @(posedge clk) q <= d"
        if is_table:  # Yosys can't read a table either, so the cells' Verilog has to go
            remedy += ". If it models a library's cell, take the library's modules and primitives out of the design"
            remedy += f", {self.source.yosys.with_library()}"
        return f"{problem}; {remedy}"

    def one_wire(self, wires: list[str]) -> str:
        if len(wires) != 1:
            raise self.module.error(self.wires.line, "a gate's pin takes one bit; select it, as in a[0]")
        return wires[0]

    def add_cell(self, instance: Node) -> None:
        """Adds an instance of a module that the file doesn't define: a cell of Yosys's, or ISCAS-89's flip-flop."""
        cell, line = instance.definitionName, self.wires.line
        if cell in self.source.defined and not cell_pins(cell):
            self.source.check()
        if cell == "dff" and len(instance.portNames) in _ISCAS_PINS:
            wires = self.cell_wires(instance, _ISCAS_PINS[len(instance.portNames)], "Q")
            if not {"D", "Q"} <= wires.keys() <= {"CK", "Q", "D"}:
                problem = "'dff' is not defined, so it is read as ISCAS-89's, which has the pins CK, Q and D"
                raise self.module.error(line, f"{problem}; connect those, or add its definition")
            self.module.add_flip_flop(wires["Q"], wires["D"], line, wires.get("CK"))
        elif pins := cell_pins(cell):
            add_cell(self.module, cell, self.cell_wires(instance, pins, pins[-1]), line)
        else:
            raise self.module.error(line, unknown_cell(cell, self.source.defined, self.source.yosys))

    def cell_wires(self, instance: Node, pins: Sequence[str], output: str) -> dict[str, str]:
        """Gives the wire at each connected pin of a cell. `pins` has their order, for an instance that names none."""
        cell, line = instance.definitionName, self.wires.line
        if len(instance.syntax.decl.dimensions if instance.syntax.decl else ()):
            raise self.module.error(line, f"an array of {cell} is not supported; write each cell")
        wires, self.wires.near = {}, instance.name
        for i, (name, connection) in enumerate(zip(instance.portNames, instance.portConnections, strict=True)):
            pin = name or (pins[i] if i < len(pins) else "")
            node = getattr(connection, "expr", None)
            if node is None or pin in wires:
                raise self.module.error(line, f"connect each pin of {cell} to one wire")
            if node.kind == Expression.EmptyArgument:
                continue
            if pin == output:
                wires[pin] = self.one_wire(self.wires.targets(node))
            else:
                wires[pin] = self.wires.bit(node) if _is_one_bit(node) else self.one_wire([])
        return wires

    def add_instance(self, instance: Node, name: str) -> None:
        module, ports = self.design.with_ports(instance, self.depth + 1)
        connected: dict[str, str] = {}
        for inner, connection in zip(ports, instance.portConnections, strict=True):
            node, self.wires.near = connection.expression, name
            if node is None:
                continue
            if inner[0] in module.inputs:
                connected.update(zip(inner, self.wires.read(node, 0, len(inner)), strict=True))
                continue
            outer = self.wires.targets(node)
            connected.update(zip(inner, outer, strict=False))
            for wire in outer[len(inner) :]:  # A vector that is wider than the port gets zeros, or the port's sign.
                is_signed = connection.port.type.isSigned
                fill = outer[len(inner) - 1] if is_signed else self.module.constant(0, self.wires.line)
                self.module.add_wire(wire, fill, self.wires.line)
        self.module.instances.append(Instance(self.wires.line, name, module, connected))

    def statements(self, node: Node) -> Iterator[Node]:
        """Gives the single statements inside any `begin` and `end`."""
        if node.kind == Statement.Block and node.blockKind == ast.StatementBlockKind.Sequential:
            yield from self.statements(node.body)
        elif node.kind == Statement.List:
            for inner in node.list:
                yield from self.statements(inner)
        elif node.kind != Statement.Empty:
            yield node

    def assignment(self, statement: Node) -> Node:
        node = getattr(statement, "expr", None) if statement.kind == Statement.ExpressionStatement else None
        if node is None or node.kind != Expression.Assignment or node.isCompound:
            raise self.wires.refuse(statement)
        self.wires.line = self.source.line(statement.sourceRange.start)
        return node

    def add_initial(self, body: Node) -> None:
        for statement in self.statements(body):
            node = self.assignment(statement)
            self.add_start(self.wires.targets(node.left), node.right)

    def add_always(self, block: Node) -> None:
        """Adds the flip-flops of an `always` block, which must wait for one edge of a clock."""
        body, line = block.body, self.wires.line
        edge = self.clock_edge(block)
        clock = self.wires.bit(edge.expr)
        statements = list(self.statements(body.stmt))
        for name, data in self.loads(statements, {}, is_alone=True).items():
            self.module.add_flip_flop(name, data, line, clock, _EDGES[edge.edge])

    def clock_edge(self, block: Node) -> Node:
        """Gives the one edge that an `always` block waits for. Any other block is refused, with a fitting remedy."""
        body = block.body
        if body.bad:
            raise self.wires.refuse(body)
        if block.syntax.kind == syntax.SyntaxKind.ConcurrentAssertionMember:
            raise self.wires.refuse(block, remedy=FOR_SIMULATION)
        timing = body.timing if body.kind == Statement.Timed else None
        is_plain_always = block.procedureKind == ast.ProceduralBlockKind.Always
        if is_plain_always and (timing is None or timing.kind == ast.TimingControlKind.Delay):
            raise self.wires.refuse(block, "has no clock, and waits for no signal to change", _WRITE_A_CLOCK)
        events = getattr(timing, "events", [timing])
        if any(getattr(event, "edge", None) not in _EDGES for event in events):
            raise self.wires.refuse(block, "has no clock edge, so it is behavioural code or a level-sensitive latch")
        if len({self.wires.bit(event.expr) for event in events}) < len(events):
            raise self.wires.refuse(block, "waits for both edges of one signal", "use one edge of one clock")
        if len(events) > 1:
            raise self.source.needs_yosys(self.wires.line, f"this has several edges, so it is {ASYNCHRONOUS}")
        if events[0].iffCondition is not None:
            raise self.wires.refuse(block, remedy="in place of iff, write an if inside the block")
        return events[0]

    def loads(self, statements: list[Node], before: MutableMapping[str, str], is_alone: bool) -> dict[str, str]:
        """Gives the wire that each assigned flip-flop will load. `before` has the same for the earlier statements.

        `is_alone` says that no other statement runs in the same cycle. Only then does `=` surely mean what `<=` does.
        """
        loads: dict[str, str] = {}
        is_alone = is_alone and len(statements) == 1
        for statement in statements:
            if statement.kind == Statement.Conditional:
                line = self.wires.line = self.source.line(statement.sourceRange.start)
                self.wires.near = "if"
                select, so_far = self.wires.truth(statement.conditions[0].expr), ChainMap(loads, before)
                branches = [list(self.statements(x)) if x else [] for x in (statement.ifTrue, statement.ifFalse)]
                if_1, if_0 = (self.loads(branch, so_far, is_alone) for branch in branches)
                for name in if_1 | if_0:
                    kept = so_far.get(name, name)
                    loads[name] = self.module.choice(name, select, if_1.get(name, kept), if_0.get(name, kept), line)
                continue
            node = self.assignment(statement)
            if not node.isNonBlocking and not is_alone:
                raise self.wires.refuse(statement, "takes effect at once, where a flip-flop is written with <=")
            names = self.wires.targets(node.left)
            self.wires.near = names[0]
            loads.update(zip(names, self.wires.read(node.right, 0, len(names)), strict=True))
        return loads


def _is_one_bit(pin: Node) -> bool:
    """Tells whether an expression fits a gate's pin. A plain 0 or 1 does, though it has 32 bits."""
    while pin.kind == Expression.Conversion:
        pin = pin.operand
    return pin.bad or pin.type.bitWidth == 1 or pin.kind == Expression.IntegerLiteral
