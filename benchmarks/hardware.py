"""`cost` beside Yosys's count for the gallery's small circuits, and a divider's accuracy against its cost.

python benchmarks/hardware.py
"""

import json
import runpy
import subprocess
import tempfile
from pathlib import Path

from timing import ROOT, print_header, print_row

import stochastic as sc

GALLERY = ROOT / "examples" / "gallery"
# The reset is tied off and enables become multiplexers, so that both count the same kinds of part.
SCRIPT = (
    "read_verilog top.v; synth -top top -noabc; dffunmap; "
    "abc -g AND,NAND,OR,NOR,XOR,XNOR,MUX; opt_clean; tee -o stat.json stat -json"
)


def by_yosys(architecture, generators):
    """Counts the gates and the flip-flops that are left after synthesis."""
    with tempfile.TemporaryDirectory() as folder:
        module = architecture.to_verilog(folder, "top", length=16, seed=1, generators=generators)[0]
        module.write_text(module.read_text().replace("if (rst)", "if (0)"))
        subprocess.run(["yosys", "-q", "-p", SCRIPT], cwd=folder, check=True)
        cells = json.loads(Path(folder, "stat.json").read_text())["design"]["num_cells_by_type"]
    flip_flops = sum(count for kind, count in cells.items() if "DFF" in kind)
    return sum(cells.values()) - flip_flops, flip_flops


if __name__ == "__main__":
    for generators, heading in ((False, "circuit"), (True, "with generators")):
        print_header([heading, "gates", "by Yosys", "flip-flops", "by Yosys", "sources", "depth"])
        for file in sorted(GALLERY.glob("*.py")):
            architecture = runpy.run_path(file)["small"]()
            cost, (gates, flip_flops) = architecture.cost(generators=generators), by_yosys(architecture, generators)
            counts = (cost.total_gates, gates, cost.flip_flops, flip_flops, cost.sources, cost.depth)
            print_row([file.stem, *(f"{count:,}" for count in counts)])

    print_header(["counter's bits", "gates", "RMS error at 2^10", "at 2^16"])
    for bits in (2, 4, 6, 8):
        divider = sc.Architecture(runpy.run_path(GALLERY / "divider.py")["divider"], a=0.2, b=0.8, bits=bits)
        rows = divider.study(0.25, lengths=[2**10, 2**16], repeats=400, seed=1).rows
        print_row([str(bits), str(divider.cost().total_gates), *(f"{row.rmse:.4f}" for row in rows)])
