"""The test bench of a module, with our own simulation as its data."""

from collections.abc import Sequence

import numpy as np

from stochastic.circuits.hardware.module import Module, Port
from stochastic.circuits.operations.verilog import literal
from stochastic.circuits.schedule.stored_outputs import stored_streams
from stochastic.circuits.stored.planes import unpacked
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams.dispatch import stream_of
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.core.engine.backends import AUTO
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_BENCH_BITS

_CYCLES_BEFORE_RESET = 16  # so that the reset has something to undo
_MOST_REPORTS = 10
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def bench_files(module: Module, function: TracedFunction) -> dict[str, str]:
    """The text of each file, by its name. The bench comes first."""
    length = function.trace.length
    groups = {"inputs": [port for port in module.inputs if port.node], "outputs": module.outputs}
    ports = [*groups["inputs"], *module.outputs]
    if length * sum(port.width for port in ports) > MAX_BENCH_BITS:
        raise LimitError(
            f"the test bench would hold more than the limit of {MAX_BENCH_BITS:,} bits, which is its length times "
            f"the {sum(port.width for port in ports):,} bits of the ports; use a shorter length"
        )
    with function.resumed():
        traced = [stream_of(port.node, {}) for port in ports if port.node]
    storage, bits = choose_storage(AUTO), {}
    for port, data in zip(ports, stored_streams(traced, length, storage), strict=True):
        with storage.backend.active():
            digits = np.stack([unpacked(storage.backend.to_host(x))[..., :length] for x in data.digits()], axis=-2)
        bits[port.name] = digits.reshape(port.width, length)
    files = {f"{module.bench_name}.v": _bench(module, groups["inputs"], length)}
    for kind, own in groups.items():
        if own:
            files[f"{module.name}_{kind}.hex"] = _hexadecimal(own, np.concatenate([bits[x.name] for x in own[::-1]]))
    return files


def _hexadecimal(ports: Sequence[Port], bits: np.ndarray) -> str:
    """A line for each column of the bits, whose first row is the lowest."""
    padded = np.pad(bits, [(0, -len(bits) % 4), (0, 0)]).reshape(-1, 4, bits.shape[1])
    digits = _DIGITS[np.packbits(padded, axis=1, bitorder="little")[::-1, 0].T]
    lines = np.pad(digits, [(0, 0), (0, 1)], constant_values=ord("\n"))
    return f"// A line for each cycle: {_joined(ports)}\n{lines.tobytes().decode()}"


def _joined(ports: Sequence[Port]) -> str:
    return f"{{{', '.join(port.name for port in ports)}}}"


def _bench(module: Module, streams: list[Port], length: int) -> str:
    given, expected, wanted, cycle, errors, design = map(
        module.names.own, ("given", "expected", "wanted", "cycle", "errors", "under_test")
    )
    width = sum(port.width for port in module.outputs)
    declarations = [f"reg {port.declaration} = 0;" for port in streams]
    declarations += [f"wire {x.declaration} = {_thresholds(x)};" for x in module.inputs if not x.node]
    declarations += [f"wire {port.declaration};" for port in module.outputs]
    declarations += [f"reg [{width - 1}:0] {expected} [0:{length - 1}];", f"reg [{width - 1}:0] {wanted};"]
    reading = f'$readmemh("{module.name}_outputs.hex", {expected});'
    if streams:
        declarations.append(f"reg [{sum(port.width for port in streams) - 1}:0] {given} [0:{length - 1}];")
        reading += f'\n    $readmemh("{module.name}_inputs.hex", {given});'
    driving = f"{_joined(streams)} = {given}[{cycle}];" if streams else "// No input changes."
    names = ("clk", "rst", *(port.name for port in (*module.inputs, *module.outputs)))
    outputs, between = _joined(module.outputs), "\n  "
    return f"""// Written by stochastic's to_verilog. It compares every output in every cycle with the simulation there.
// Run it from this folder: iverilog -o bench {module.name}.v {module.bench_name}.v && vvp bench
module {module.bench_name};
  reg clk = 0, rst = 0;
  {between.join(declarations)}
  integer {cycle}, {errors} = 0;

  {module.name} {design} ({", ".join(f".{name}({name})" for name in names)});

  initial begin
    {reading}
    // Some cycles come first, for the reset to undo.
    for ({cycle} = 0; {cycle} < {min(length, _CYCLES_BEFORE_RESET)}; {cycle} = {cycle} + 1) begin
      {driving}
      #1 clk = 1;
      #1 clk = 0;
    end
    rst = 1;
    #1 clk = 1;
    #1 clk = 0;
    rst = 0;
    for ({cycle} = 0; {cycle} < {length}; {cycle} = {cycle} + 1) begin
      {driving}
      {wanted} = {expected}[{cycle}];
      // An unknown bit on either side is wrong.
      #1 if (({outputs} ^ {wanted}) !== 0) begin
        {errors} = {errors} + 1;
        if ({errors} <= {_MOST_REPORTS}) $display("cycle %0d: outputs %h, not %h", {cycle}, {outputs}, {wanted});
      end
      clk = 1;
      #1 clk = 0;
    end
    if ({errors} == 0) $display("PASS");
    else $display("FAIL");
    $finish(0);
  end
endmodule
"""


def _thresholds(port: Port) -> str:
    """The first is the lowest, so it stands last."""
    texts = [literal(threshold, len(port.span.weights)) for threshold in port.thresholds[::-1]]
    return "{" + ",\n    ".join(", ".join(texts[i : i + 8]) for i in range(0, len(texts), 8)) + "}"
