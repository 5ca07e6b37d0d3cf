"""How reliable is a logic circuit whose gates fail?

A faultless and a faulty copy get the same random inputs, and their outputs are compared. With flip-flops, each
position of the streams is one pair of copies that goes through all the clock cycles.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.circuits.gate_errors.result import CircuitResult, Cycle, Subject
from stochastic.circuits.netlists.netlist import Netlist
from stochastic.circuits.netlists.read import read_netlist
from stochastic.circuits.netlists.twins import FAULTS, Twins
from stochastic.core.engine.intervals import Estimate, estimate_share, warn_if_registers_overlap
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.limits import MAX_CYCLE_COUNTS, MAX_CYCLES
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.values.options import one_of, real_number, whole_number

if TYPE_CHECKING:
    from stochastic.circuits.architecture.architecture import Architecture

DEFAULT_CYCLES = 16


@with_shared_arguments
def circuit(
    netlist: "FilePath | Architecture",
    *,
    gate_error: float | Mapping[str, float] | None = None,
    fault: str = "flip",
    input_p: float | Mapping[str, float] = 0.5,
    cycles: int | str | None = None,
    scan: bool = False,
    top: str | None = None,
    length: float | str | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    encoding: str = "bernoulli",
    replicates: int | None = None,
    lfsr_width: int = 32,
    confidence: float = 0.95,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> CircuitResult:
    """Samples a netlist whose gates fail independently, and compares it with the faultless circuit.

    Args:
        netlist: A `.bench`, BLIF or gate-level Verilog file, or an `Architecture`, which runs on its own values.
        gate_error: The probability that a gate fails, in each cycle anew. A mapping gives each gate its own, and
            0 to those that it leaves out. For an architecture its keys are the names of probes or outputs, and each
            stands for the last gate of each of that signal's bits. Required.
        fault: What a failed gate puts out: "flip" for the inverse, "stuck-0" or "stuck-1". Default: "flip".
        input_p: The probability that an input is 1. A mapping gives each input its own. Default: 0.5.
        cycles: How many clock cycles to run, up to 100,000. Default: 16 where there are flip-flops.
        scan: Treat each flip-flop as an input and an output, with no clock. Default: False.
        top: The module to read, in BLIF or Verilog. Default: the one that no other uses.
        length: How many copies of the circuit to sample, such as `10**9` or "2^30". Default: 2^24.

    Returns:
        The probability that all outputs are right, and that each one is. With cycles, these are the last cycle's,
        and `curve` has the first for every cycle.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` attribute is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.circuit(sc.example("counter"), gate_error=0.001, cycles=8, length=2**20, seed=1)
        >>> [round(point.joint_reliability, 2) for point in result.curve[::7]]
        [1.0, 0.97]
    """
    options = sampling_options(locals())
    fault = one_of("fault", fault, tuple(FAULTS))
    cycles = None if cycles is None else whole_number("cycles", cycles, 1, MAX_CYCLES)
    if scan and cycles not in (None, 1):
        raise InputError("--scan takes the flip-flops out, so there are no cycles to run; leave out --scan or --cycles")
    if hasattr(netlist, "_traced"):  # It is an architecture. A file's run need not load that code.
        from stochastic.circuits.gate_errors.of_architecture import architecture_subject

        for name, is_given in (("input_p", input_p != 0.5), ("scan", scan), ("top", top is not None)):
            if is_given:
                raise InputError(f"{name} is for netlist files; an architecture runs as it is, on its own values")
        subject = architecture_subject(netlist, gate_error, cycles, DEFAULT_CYCLES)
    else:
        read = read_netlist(netlist, top, scan)
        ones = _by_name(netlist, "input p", input_p, "input", read.inputs, 0.5)
        subject = Subject(str(netlist), read, ones, len(read.gate_names), len(read.flip_flops))
    place, read, ones = subject.place, subject.netlist, subject.ones
    if cycles is None and read.flip_flops:
        cycles = DEFAULT_CYCLES
    if gate_error is None:
        raise InputError(f"{place}: how often does a gate fail? Give it, as in --gate-error 0.001")
    errors = subject.errors or _by_name(place, "gate error", gate_error, "gate", read.gate_names, 0.0)
    twins = Twins(read, fault, {name for name, error in errors.items() if error})
    _check_size(place, twins.sources, cycles or 1, options)

    def result_of(tally: Tally) -> CircuitResult:
        warn_if_registers_overlap(options, tally.length, twins.sources * (cycles or 1))
        estimates = _estimates(tally, options)
        each = dict(zip(read.outputs, estimates, strict=False))
        joint = estimates[-1]
        return CircuitResult(
            joint_reliability=joint.complement,
            joint_reliability_interval=joint.complement_interval,
            outputs={name: found.complement for name, found in each.items()},
            outputs_interval={name: found.complement_interval for name, found in each.items()},
            interval_method=joint.method,
            gates=subject.gates,
            flip_flops=subject.flip_flops,
            fault=fault,
            cycles=cycles,
            length=tally.length,
            failures=int(tally.counts[0, :, -1].sum()),
            notes=(*joint.notes, *subject.notes),
            curve=_curve(estimates[len(each) :]) if cycles else None,
            _name=read.name,
            **sampler.facts(),
        )

    problem = _problem(read, fault, ones, errors, cycles or 1)
    with Sampler(options, problem) as sampler, on_interrupt(result_of, of=Tally):
        return result_of(_count(sampler, twins, ones, errors, cycles or 1))


def _count(sampler: Sampler, twins: Twins, ones: dict[str, float], errors: dict[str, float], cycles: int) -> Tally:
    """Counts how often each output is wrong in the last cycle, and then how often any is, in each cycle."""
    masses = cache(lambda zero, one: np.array([[zero, one]]))  # equal sources share an array
    probabilities = [*(masses(1 - p, p) for p in ones.values()), *(masses(e, 1 - e) for e in errors.values())]
    names = [*ones, *errors]
    # Independent bits can be drawn anew in each cycle, so then the plan of one cycle is run again and again.
    is_looped = cycles > 1 and sampler.options.encoding.is_independent
    with paused_collector():
        plan = twins.clocked() if is_looped else twins.unrolled(cycles)
    if is_looped:
        return sampler.count(plan, names, probabilities, cycles=cycles)
    # The other encodings need data of their own for each source in each cycle, under a name that no wire has.
    gap = " " if any("(" in name for name in names) else ""  # only .bench names have spaces, and they have no "("
    later_names = [f"{name}{gap}({cycle})" for cycle in range(2, cycles + 1) for name in names]
    return sampler.count(plan, names + later_names, probabilities * cycles)


def _estimates(tally: Tally, options: Sampling) -> list[Estimate]:
    """Gives an estimate for each column of counts. Many cycles often have equal counts, and then share one."""
    distinct, which = np.unique(tally.counts[0], axis=1, return_inverse=True)
    estimates = [estimate_share(counts, tally.lengths, options) for counts in distinct.T]
    return [estimates[index] for index in which.ravel()]


def _curve(estimates: Sequence[Estimate]) -> tuple[Cycle, ...]:
    return tuple(Cycle(cycle, found.complement, found.complement_interval) for cycle, found in enumerate(estimates, 1))


def _check_size(file: FilePath, sources: int, cycles: int, options: Sampling) -> None:
    if cycles == 1:
        return
    most_sources = options.encoding.most_sources
    if not options.encoding.is_independent and sources * cycles > most_sources:
        raise InputError(
            f"{file}: under {options.encoding}, each of the {sources:,} inputs and gates needs a source in each of "
            f"the {cycles:,} cycles, and the limit is {most_sources:,} in all; use fewer --cycles, or --encoding "
            "bernoulli, which has no such limit"
        )
    if cycles * options.replicates > MAX_CYCLE_COUNTS:
        raise InputError(
            f"{cycles:,} cycles times {options.replicates:,} replicates is more than the limit of "
            f"{MAX_CYCLE_COUNTS:,}; use fewer of either"
        )


def _problem(netlist: Netlist, fault: str, ones: dict[str, float], errors: dict[str, float], cycles: int) -> str:
    """Gives the question as a checkpoint knows it. For plain gates without a clock, this text must never change."""
    wiring = sorted((gate.name, gate.type, gate.inputs) for gate in netlist.gates)
    problem = ascii((wiring, netlist.outputs, fault, sorted(ones.items()), sorted(errors.items())))
    tables = sorted((gate.name, hex(gate.table)) for gate in netlist.gates if gate.type == "lut")
    flip_flops = sorted((x.name, x.input, x.start) for x in netlist.flip_flops)
    if tables or flip_flops or netlist.constants or cycles > 1:
        problem += ascii((tables, flip_flops, sorted(netlist.constants), cycles))
    if covers := sorted((gate.name, gate.table, gate.rows) for gate in netlist.gates if gate.type == "cover"):
        problem += ascii(covers)
    return problem


def _by_name(
    file: FilePath, option: str, given: object, kind: str, names: Sequence[str], default: float
) -> dict[str, float]:
    """Gives a probability for each of these gates or inputs, from one number or from a mapping."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, real_number(option, given, 0, 1, ends=True))
    values = dict.fromkeys(names, default)
    for name, value in given.items():
        if name not in values:
            raise InputError(f"{file}: {option} names '{name}', which is no {kind}{did_you_mean(name, names)}")
        values[name] = real_number(f"{option} of '{name}'", value, 0, 1, ends=True)
    return values
