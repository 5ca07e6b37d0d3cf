"""Writes the test bench of a module, with our own simulation as its data.

The architecture is simulated for the bench's length. The streams at the module's input ports go into one file of
hexadecimal lines, and those at its output ports into another. The bench plays the first, and compares with the second.
"""

from collections.abc import Sequence

import numpy as np

from stochastic.circuits.hardware.body import Body, Port
from stochastic.circuits.operations.verilog import literal
from stochastic.circuits.schedule.stored_outputs import stored_streams
from stochastic.circuits.stored.planes import unpacked
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams.dispatch import stream_of
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.core.engine.backends import AUTO
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_BENCH_BITS

_CYCLES_BEFORE_RESET = 16  # The bench runs this many cycles first, so that the reset has something to undo.
_MOST_REPORTS = 10  # It prints only this many wrong cycles.
_NUMBERS_IN_A_LINE = 8
_HEXADECIMAL_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def bench_files(module: Body, function: TracedFunction) -> dict[str, str]:
    """Gives the text of each file, by the file's name. The bench comes first, and then its data."""
    streams = [port for port in module.inputs if port.held is None]
    bits = _simulated([*streams, *module.outputs], function)
    files = {f"{module.names.bench}.v": _bench(module, streams, function.trace.length)}
    for kind, ports in (("inputs", streams), ("outputs", module.outputs)):
        if ports:
            joined_bits = np.concatenate([bits[port.name] for port in reversed(ports)])
            files[f"{module.names.module}_{kind}.hex"] = _hexadecimal(ports, joined_bits)
    return files


def _simulated(ports: Sequence[Port], function: TracedFunction) -> dict[str, np.ndarray]:
    """Gives each port's bits, with a row for each of its wires and a column for each cycle."""
    length, width = function.trace.length, sum(port.width for port in ports)
    if length * width > MAX_BENCH_BITS:
        raise LimitError(
            f"the test bench would hold more than the limit of {MAX_BENCH_BITS:,} bits, which is its length times "
            f"the {width:,} bits of the ports; use a shorter length"
        )
    with function.resumed():
        traced = [stream_of(port.node, {}) for port in ports if port.node]
    storage, bits = choose_storage(AUTO), {}
    for port, data in zip(ports, stored_streams(traced, length, storage), strict=True):
        with storage.backend.active():
            digits = np.stack([unpacked(storage.backend.to_host(x))[..., :length] for x in data.digits()], axis=-2)
        bits[port.name] = digits.reshape(port.width, length)
    return bits


def _hexadecimal(ports: Sequence[Port], bits: np.ndarray) -> str:
    """Gives a file for `$readmemh`, with a line for each column of the bits. Their first row is the lowest bit."""
    in_fours = np.pad(bits, [(0, -len(bits) % 4), (0, 0)]).reshape(-1, 4, bits.shape[1])
    numbers = np.packbits(in_fours, axis=1, bitorder="little")[:, 0]
    digits = _HEXADECIMAL_DIGITS[numbers[::-1].T]  # a row for each cycle, with the highest digit first
    lines = np.pad(digits, [(0, 0), (0, 1)], constant_values=ord("\n"))
    return f"// A line for each cycle: {_joined(ports)}\n{lines.tobytes().decode()}"


def _joined(ports: Sequence[Port]) -> str:
    return f"{{{', '.join(port.name for port in ports)}}}"


def _bench(module: Body, streams: list[Port], length: int) -> str:
    """Gives the bench's Verilog. `streams` are the input ports that change from cycle to cycle."""
    name, bench = module.names.module, module.names.bench
    given, expected, wanted, cycle, errors, design = map(
        module.names.own, ("given", "expected", "wanted", "cycle", "errors", "under_test")
    )
    width = sum(port.width for port in module.outputs)
    declarations = [f"reg {port.declaration} = 0;" for port in streams]
    declarations += [f"wire {port.declaration} = {_held(port)};" for port in module.inputs if port.held is not None]
    declarations += [f"wire {port.declaration};" for port in module.outputs]
    declarations += [f"reg [{width - 1}:0] {expected} [0:{length - 1}];", f"reg [{width - 1}:0] {wanted};"]
    reading = f'$readmemh("{name}_outputs.hex", {expected});'
    if streams:
        declarations.append(f"reg [{sum(port.width for port in streams) - 1}:0] {given} [0:{length - 1}];")
        reading += f'\n    $readmemh("{name}_inputs.hex", {given});'
    driving = f"{_joined(streams)} = {given}[{cycle}];" if streams else "// No input changes."
    ports = ("clk", "rst", *(port.name for port in (*module.inputs, *module.outputs)))
    outputs, between = _joined(module.outputs), "\n  "
    return f"""// Written by stochastic's to_verilog. It compares every output in every cycle with the simulation there.
// Run it from this folder: iverilog -o bench {name}.v {bench}.v && vvp bench
// `vvp bench +vcd` also writes the module's waveforms to {name}.vcd.
module {bench};
  reg clk = 0, rst = 0;
  {between.join(declarations)}
  integer {cycle}, {errors} = 0;

  {name} {design} ({", ".join(f".{port}({port})" for port in ports)});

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
    if ($test$plusargs("vcd")) begin
      $dumpfile("{name}.vcd");
      $dumpvars(1, {design});
    end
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


def _held(port: Port) -> str:
    """Gives the constant that drives a port which holds still. Its first element is the lowest, so it stands last."""
    texts = [literal(number, port.span.width) for number in reversed(port.held or ())]
    lines = [", ".join(texts[i : i + _NUMBERS_IN_A_LINE]) for i in range(0, len(texts), _NUMBERS_IN_A_LINE)]
    return texts[0] if len(texts) == 1 else "{" + ",\n    ".join(lines) + "}"
