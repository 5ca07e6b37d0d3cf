"""The time to read a random netlist of 100,000 gates, in each way that it may be written.

python benchmarks/netlists.py
"""

import random
import tempfile
import time
from pathlib import Path

from timing import print_header, print_row

from stochastic.circuits.netlists.read import read_netlist

INPUTS, GATES = 64, 100_000
CELL = "module nand2(output Y, input A, B); nand (Y, A, B); endmodule\n"
LINES = {
    "bench.bench": "{y} = NAND({a}, {b})",
    "names.blif": ".names {a} {b} {y}\n11 0",
    "primitives.v": "wire {y}; nand g{y} ({y}, {a}, {b});",
    "assigns.v": "wire {y}; assign {y} = {a} & {b};",
    "cells.v": "wire {y}; \\$_NAND_ g{y} (.A({a}), .B({b}), .Y({y}));",
    "instances.v": "wire {y}; nand2 g{y} (.A({a}), .B({b}), .Y({y}));",
}


def text_of(file):
    rng, wires = random.Random(1), [f"n{i}" for i in range(INPUTS + GATES)]
    inputs, last = wires[:INPUTS], wires[-1]
    pairs = ((wires[i], wires[rng.randrange(i)], wires[rng.randrange(i)]) for i in range(INPUTS, len(wires)))
    body = "\n".join(LINES[file].format(y=y, a=a, b=b) for y, a, b in pairs)
    if file.endswith(".bench"):
        return f"INPUT({', '.join(inputs)})\nOUTPUT({last})\n{body}"
    if file.endswith(".blif"):
        return f".inputs {' '.join(inputs)}\n.outputs {last}\n{body}\n.end"
    cell = CELL if "nand2" in body else ""
    return f"{cell}module top(input {', '.join(inputs)}, output y);\n{body}\nassign y = {last};\nendmodule"


if __name__ == "__main__":
    print_header(["file", "gates", "seconds of CPU"])
    with tempfile.TemporaryDirectory() as folder:
        for file in LINES:
            Path(folder, file).write_text(text_of(file))
            start = time.process_time()
            gates = len(read_netlist(Path(folder, file)).gate_names)
            print_row([file, f"{gates:,}", f"{time.process_time() - start:.1f}"])
