"""The result of `circuit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stochastic.circuits.netlists.netlist import Netlist
from stochastic.core.results.digits import estimate_texts, sampling_facts
from stochastic.core.results.result import Entry, Interval, Result, Table, hidden, interval_heading, optional

_MOST_CYCLES_SHOWN = 32


class Subject(NamedTuple):
    """What `circuit` samples."""

    place: str  # how an error names it
    netlist: Netlist
    ones: dict[str, float]  # the probability that each input is 1
    gates: int  # how many the result reports
    flip_flops: int  # the same, without those that stand for an architecture's sources
    notes: tuple[str, ...] = ()
    errors: dict[str, float] | None = None  # each gate's probability of a fault, where that is worked out already


@dataclass(frozen=True)
class Cycle(Entry):
    """One clock cycle of a circuit's curve.

    Attributes:
        cycle: Its number, from 1.
        joint_reliability: The estimated probability that all outputs are right in this cycle.
        joint_reliability_interval: Its confidence interval.
    """

    cycle: int
    joint_reliability: float
    joint_reliability_interval: Interval


@dataclass(frozen=True, kw_only=True)
class CircuitResult(Result):
    """The chance that all outputs are right at once, and that each one is. With cycles, these are the last one's.

    Attributes:
        joint_reliability: The estimated probability that every output equals the faultless circuit's.
        joint_reliability_interval: Its confidence interval.
        outputs: The same probability for each output on its own, by name.
        outputs_interval: Their confidence intervals.
        interval_method: How the joint reliability's interval was computed.
        confidence: The confidence of each interval on its own.
        gates: How many gates the netlist has as it is written, all of which can fail.
        flip_flops: How many flip-flops it has, none of which fails.
        fault: What a failed gate puts out.
        cycles: How many clock cycles were run, or None for a circuit without a clock.
        length: How many copies of the circuit were sampled.
        failures: In how many of them an output was wrong.
        seed: The seed that repeats this run.
        stream_version: The version of the definition of the random bits.
        encoding: The kind of stream.
        replicates: How many independent streams shared the length.
        backend: The back ends that counted.
        seconds: The time spent sampling.
        compile_seconds: The time spent compiling.
        notes: What weakens the result, and what to do about it.
        curve: The joint reliability in each cycle, or None for a circuit without a clock.
        interrupted: True if Ctrl-C ended the sample early.
    """

    joint_reliability: float
    joint_reliability_interval: Interval
    outputs: Mapping[str, float]
    outputs_interval: Mapping[str, Interval]
    interval_method: str
    confidence: float
    gates: int | None = optional()
    flip_flops: int | None = optional()
    fault: str
    cycles: int | None = optional()
    length: int
    failures: int
    seed: int
    stream_version: int
    encoding: str
    replicates: int
    backend: str
    seconds: float
    compile_seconds: float
    notes: tuple[str, ...] = ()
    curve: tuple[Cycle, ...] | None = optional()
    interrupted: bool | None = optional()
    _name: str = hidden("")

    def _figures(self) -> list[tuple[str, float, Interval]]:
        joint = ("all outputs", self.joint_reliability, self.joint_reliability_interval)
        return [joint, *((name, value, self.outputs_interval[name]) for name, value in self.outputs.items())]

    def _csv_rows(self) -> list[dict[str, Any]]:
        columns = ("output", "reliability", "reliability_interval")
        rows = [dict(zip(columns, figure, strict=True)) for figure in self._figures()]
        if not self.curve:
            return rows
        earlier = [
            (point.cycle, "all outputs", point.joint_reliability, point.joint_reliability_interval)
            for point in self.curve[:-1]
        ]
        curve = [dict(zip(("cycle", *columns), row, strict=True)) for row in earlier]
        return curve + [{"cycle": self.cycles} | row for row in rows]

    def _tables(self) -> list[Table]:
        title, interval = f"{self._name}, with {self.fault} faults", interval_heading(self.confidence)
        tables = []
        if self.curve:
            points = [self.curve[cycle - 1] for cycle in _cycles_shown(len(self.curve))]
            rows = [(str(x.cycle), *_texts(x.joint_reliability, x.joint_reliability_interval)) for x in points]
            notes = ("--csv, --json and --plot have every cycle.",) if len(points) < len(self.curve) else ()
            tables.append(Table(title, rows, ("cycle", "all outputs right", interval), notes=notes))
            title = f"In cycle {self.cycles}"
        rows = [(name, *_texts(value, bounds)) for name, value, bounds in self._figures()]
        tables.append(Table(title, rows, ("output", "reliability", interval)))
        sizes = [(what, f"{n:,}") for what, n in (("gates", self.gates), ("flip-flops", self.flip_flops)) if n]
        return [*tables, Table("", [*sizes, *sampling_facts(self, self.failures)], notes=self.notes)]


def _texts(reliability: float, interval: Interval) -> tuple[str, str]:
    return estimate_texts(reliability, interval, 1 - reliability, (1 - interval[1], 1 - interval[0]))[:2]


def _cycles_shown(cycles: int) -> list[int]:
    """Picks the cycles for the table. Of many, it shows the last, and those at 1, 2 or 5 times a power of ten."""
    if cycles <= _MOST_CYCLES_SHOWN:
        return list(range(1, cycles + 1))
    round_numbers = (digit * 10**power for power in range(len(str(cycles))) for digit in (1, 2, 5))
    return [*(cycle for cycle in round_numbers if cycle < cycles), cycles]
