"""Architectures on a GPU, against one CPU thread: calculated for an RTX 4090, and measured where there is a card.

python benchmarks/gpu_circuits.py [--seconds 10] [JOB ...]

Each job is made long enough to keep the CPU busy for about so many seconds. All times are those of a later call, which
compiles nothing. A job named `gallery` compiles the circuits of examples/gallery/ instead.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import calculated_gpu as device
import numpy as np
import workloads
from timing import print_header, print_row, processor_seconds, seconds_of
from workloads import Workload

import stochastic as sc
from stochastic.core.engine.backends import open_backend

# These keep their lengths, since their width is the point.
WIDE = {"2^20 dividers": partial(workloads.dividers, 2**20), "20,000 images": partial(workloads.layer, 20_000)}
JOBS = workloads.WITH_BASELINES | WIDE
OTHERS = {name: make for name, make in workloads.WORKLOADS.items() if name not in JOBS}  # only if they are named
OPTIONS = {"seed": 1, "threads": 1}
_MOST_GROWTH = 16  # of the length, from one try to the next
_HOST_TRIES = 3
_GALLERY_LENGTH = 2**22
_LEAST_SHARE = 0.005  # Work with less of a job's time gets no row in its table.


class Outcome(NamedTuple):
    job: Workload
    means: np.ndarray  # from the CPU
    cpu: float
    device: float
    host: float
    compiling: float


def on_cpu(job: Workload, seconds: float) -> tuple[Workload, np.ndarray, float]:
    """Lengthens a job until it takes the CPU at least so many seconds. Gives that job, its means and its time."""
    job._replace(length=job.length * (_MOST_GROWTH if seconds else 1)).run(backend="cpu", **OPTIONS)  # It compiles.
    while True:
        began = time.process_time()
        means = job.run(backend="cpu", **OPTIONS)
        taken = time.process_time() - began
        if taken >= seconds:
            return job, means, taken
        job = job._replace(length=int(job.length * min(_MOST_GROWTH, 1.15 * seconds / taken)))


def calculated(name: str, job: Workload, seconds: float) -> Outcome:
    """Times the job on the CPU, calculates it for the GPU, and prints a table of its kernels."""
    job, means, cpu = on_cpu(job, seconds)
    with device.calculating():
        run, hosts = partial(job.run, backend="gpu", **OPTIONS), []
        for _ in range(1 + _HOST_TRIES):  # The first call compiles and emulates.
            device.spent.clear()
            hosts.append(processor_seconds(run))

    print(f"\n{name}: length {job.length:,}, {job.repeats:,} repeat(s)")
    columns = ["kernel", "launches", "instructions a step", "registers", "spilled bytes", "threads in flight", "limit"]
    print_header([*columns, "longest, ms", "in all, ms"])
    for what, own in device.spent.items():
        cells: list[Any] = [what, own.calls, *[""] * 6]
        if kernel := own.kernel:
            cells = [kernel.name, own.calls, f"{own.instructions / job.length:,.0f}", kernel.compiled.registers]
            cells += [
                kernel.compiled.spilled_bytes,
                f"{own.threads_in_flight:,}",
                own.limit,
                f"{1e3 * own.longest:.2f}",
            ]
        if own.seconds >= _LEAST_SHARE * device.device_seconds():
            print_row([*cells, f"{1e3 * own.seconds:.1f}"])
    return Outcome(job, means, cpu, device.device_seconds(), min(hosts[1:]), compile_seconds())


def compile_seconds() -> float:
    """Gives NVRTC's time for all the kernels that the last run launched."""
    return sum(device.compile_seconds[x] for x in {own.kernel.source for own in device.spent.values() if own.kernel})


def measured(outcome: Outcome) -> float:
    """Gives the seconds of a whole second call on the card, whose results must be the CPU's."""
    run = partial(outcome.job.run, backend="gpu", **OPTIONS)
    if not np.array_equal(run(), outcome.means):
        raise SystemExit("the GPU gave other means than the CPU; please report what `stochastic selftest` says")
    return seconds_of(run)


def print_gallery() -> None:
    """Prints the host's time for a first call of each circuit, at a length for which all its kernels are compiled."""
    from examples.gallery import divider, edges, fir, layer, ldpc, network

    circuits = {
        "divider": sc.Architecture(divider.divider, 0.2, 0.8),
        "edges": sc.Architecture(edges.roberts_cross, edges.picture()),
        "fir": sc.Architecture(fir.fir, fir.two_tones(400), fir.low_pass()),
        "layer": sc.Architecture(layer.layer, *layer.random_values(32, 100), states=56),
        "ldpc": sc.Architecture(ldpc.decoder, ldpc.received(128, 1008, 2.0), ldpc.make_code(1008)),
        "network": sc.Architecture(network.network, *network.random_rules(10)),
    }
    print_header(["gallery circuit", "a first call with all its compiling, s"])
    for name, circuit in circuits.items():
        with device.calculating(device.CompiledOnly):
            seconds = processor_seconds(partial(circuit.run, _GALLERY_LENGTH, backend="gpu", **OPTIONS))
        print_row([name, f"{seconds:.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {[*JOBS, *OTHERS, 'gallery']}")
    options = parser.parse_args()
    names = options.jobs or [*JOBS, "gallery"]
    makers: dict[str, Callable[[], Workload]] = JOBS | OTHERS
    if unknown := set(names) - {*makers, "gallery"}:
        parser.error(f"there is no job {unknown.pop()!r}")
    outcomes = {}
    for name in filter(makers.__contains__, names):
        outcomes[name] = calculated(name, makers[name](), 0 if name in WIDE else options.seconds)
    if "gallery" in names:
        print_gallery()

    try:
        card = open_backend("gpu").description
    except sc.BackendError as error:
        card = None
        print(f"\nNothing was measured on a GPU: {error}")
    if not outcomes:
        return
    columns = ["job", "CPU, s", "device, calculated, s", "host, s", "calculated gain", "compile, s"]
    print_header([*columns, f"measured on {card}, s", "measured gain"] if card else columns)
    for name, x in outcomes.items():
        cells = [name, f"{x.cpu:.1f}", f"{x.device:.3f}", f"{x.host:.3f}", f"{x.cpu / (x.device + x.host):.0f}x"]
        cells.append(f"{x.compiling:.1f}")
        if card:
            seconds = measured(x)
            cells += [f"{seconds:.3f}", f"{x.cpu / seconds:.0f}x"]
        print_row(cells)


if __name__ == "__main__":
    main()
