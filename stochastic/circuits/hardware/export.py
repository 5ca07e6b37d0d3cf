"""The two ways in which an architecture leaves as hardware: a count of its gates, and Verilog files.

Both take a traced function. With an `lfsr_width` the sources' generators are part of the hardware, and the function
must have been traced under the lfsr encoding of that width. With None, each source is an input.
"""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from stochastic.circuits.hardware.boundary import count_sources
from stochastic.circuits.hardware.generator_gates import GatesWithGenerators
from stochastic.circuits.hardware.single_gates import Gates
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.core.errors import InputError, warn
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.saving import write_all
from stochastic.core.files.text import file_name
from stochastic.core.results.result import Result, Table, hidden


@dataclass(frozen=True, kw_only=True)
class CostResult(Result):
    """The size of an architecture as it is written, with no optimisation. Its generators count only on request.

    Attributes:
        gates: How many there are of each kind that occurs: "and", "nand", "or", "nor", "xor" and "xnor" of two inputs,
            "not", and the two-way "mux".
        total_gates: Their sum.
        flip_flops: The bits of its registers and delays.
        sources: The number generators that it needs. A shared array has one, and so has one `uniform` number.
        depth: The most gates on a path from an input or a flip-flop to an output or a flip-flop.
    """

    gates: Mapping[str, int]
    total_gates: int
    flip_flops: int
    sources: int
    depth: int
    _name: str = hidden("")

    def _tables(self) -> list[Table]:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self.gates.items())
        counts = (("flip-flops", self.flip_flops), ("sources", self.sources), ("depth", self.depth))
        rows = [("gates", f"{self.total_gates:,}" + (kinds and f" ({kinds})")), *((x, f"{n:,}") for x, n in counts)]
        return [Table(self._name, rows)]


def cost_of(function: TracedFunction, name: str, lfsr_width: int | None) -> CostResult:
    """Counts the parts of the netlist. A buffer that only renames a wire can't fail, and is not counted."""
    with paused_collector():
        gates = GatesWithGenerators(function, name, lfsr_width) if lfsr_width else Gates(function, name)
    depths: dict[str, int] = {}
    for gate in gates.netlist.gates:
        depths[gate.name] = gate.can_fail + max([depths.get(wire, 0) for wire in gate.inputs])
    kinds = Counter(gate.type for gate in gates.netlist.gates if gate.can_fail)
    return CostResult(
        gates=dict(kinds.most_common()),
        total_gates=kinds.total(),
        flip_flops=len(gates.netlist.flip_flops),
        sources=count_sources(gates.design),
        depth=max(depths.values(), default=0),
        _name=name,
    )


def write_verilog(function: TracedFunction, folder: object, name: object, lfsr_width: int | None) -> list[Path]:
    """Writes the module, its test bench and the bench's data, all or none, and gives their paths."""
    # These are imported late, because they load the Verilog parser.
    from stochastic.circuits.hardware.module import module_of
    from stochastic.circuits.hardware.testbench import bench_files

    place = os.path.expanduser(file_name(folder))
    if not isinstance(name, str) or not name:
        raise InputError(f"name must be a word for the module, such as 'divider', not {name!r}")
    if not any(node.size for node in function.nodes):
        raise InputError("the architecture's outputs have no elements, so there is no module to write")
    with paused_collector():
        module = module_of(function, name, lfsr_width)
    texts = bench_files(module, function)
    texts = {f"{module.names.module}.v": module.text(), **texts}
    try:
        os.makedirs(place or ".", exist_ok=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{place}: can't make this folder ({cause}); give another place") from None
    write_all({os.path.join(place, file): text.encode() for file, text in texts.items()})
    if module.names.renamed:
        changes = ", ".join(f"{old!r} is {new}" for old, new in module.names.renamed.items())
        warn(f"some names are taken, or are no plain words in Verilog, so there {changes}")
    return [Path(place, file) for file in texts]
