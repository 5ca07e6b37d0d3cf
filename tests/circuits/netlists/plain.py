"""A netlist run in plain Python, and the same inputs given to Icarus."""

import random

from tests.circuits.hardware.tools import icarus

FUNCTIONS = {"and": all, "or": any, "xor": lambda x: sum(x) % 2, "buf": all, "mux": lambda x: x[1] if x[0] else x[2]}
INVERSES = {"nand": "and", "nor": "or", "xnor": "xor", "not": "buf"}


def output(gate, bits):
    if gate.type == "lut":
        return gate.table >> sum(bit << i for i, bit in enumerate(bits)) & 1
    if gate.type == "cover":
        matches = any(all(x in ("-", str(bit)) for x, bit in zip(row, bits, strict=True)) for row in gate.rows)
        return int(matches == gate.table)
    return int(FUNCTIONS[INVERSES.get(gate.type, gate.type)](bits)) ^ (gate.type in INVERSES)


def simulate(netlist, inputs):
    """For each cycle's dict of inputs, a dict of outputs."""
    state, cycles = {x.name: x.start for x in netlist.flip_flops}, []
    for given in inputs:
        wires = dict(netlist.constants) | state | given
        for gate in netlist.gates:
            wires[gate.name] = output(gate, [wires[name] for name in gate.inputs])
        cycles.append({name: wires[name] for name in netlist.outputs})
        state = {x.name: wires[x.input] for x in netlist.flip_flops}
    return cycles


def with_icarus(folder, file, inputs, outputs, cycles=64):
    """Random inputs for `module top(clk, x, y)`, whose vectors have these widths, and the outputs that Icarus finds."""
    numbers = [random.Random(cycle).getrandbits(inputs) for cycle in range(cycles)]
    steps = "".join(f'x = {inputs}\'d{x}; #1 $display("%b", y); clk = 1; #1 clk = 0;\n' for x in numbers)
    wires = f"reg clk = 0; reg [{inputs - 1}:0] x; wire [{outputs - 1}:0] y;"
    (folder / "bench.v").write_text(f"module bench; {wires} top t(clk, x, y); initial begin {steps} end endmodule")
    lines = icarus(folder, file, "bench.v").split()
    given = [{f"x[{i}]": x >> i & 1 for i in range(inputs)} for x in numbers]
    return given, [{f"y[{i}]": int(bit) for i, bit in enumerate(line[::-1])} for line in lines]
