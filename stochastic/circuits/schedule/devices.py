"""Says how long a circuit should take on a GPU and on the CPU, so that `auto` takes the GPU only where it should win.

The GPU's back end calculates its own time from a `CircuitWork`, which is made here from a schedule. The CPU's time
follows from the job's work, at a rate that was measured on one core of a server.
"""

from collections.abc import Callable

from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.steps import Delay, Schedule
from stochastic.core.engine.backends import GPU, first_usable
from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import CircuitWork
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.streams import Kind

_START_SECONDS = 1.5  # This is assumed for a CUDA context and the kernels that every circuit needs.
_COMPILE_SECONDS = 0.5  # for each step
_RUN_SECONDS = 0.05  # Each run on a GPU takes about this much longer to set up, mostly for its trial.
_STREAM_SECONDS = 1e-8  # One thread of the host takes so long to set up a source, or to fetch a count.
_MARGIN = 2  # A GPU's time is only calculated, so it must be this many times shorter than the CPU's.
_MOVES_PER_DELAYED_ROW = 6  # A delay copies each row three times, and each copy reads it and writes it.


def device_seconds(backend: Backend, schedule: Schedule, repeats: int, length: int, encoding: Encoding) -> float:
    """Gives the calculated time of a run's kernels on a GPU."""
    kernels, kind = backend.circuit_kernels(), _kind_of(encoding)
    seconds = 0.0
    for part in filter(None, (schedule, schedule.common)):
        drawn = [(schedule.values[x.number].weights is None, x.rows.stop - x.rows.start) for x in part.sources]
        delayed = sum(step.given.size * len(step.first_rows) for step in part.steps if isinstance(step, Delay))
        work = CircuitWork(
            steps=[x.loop if isinstance(x, Looped) else x for x in part.steps if not isinstance(x, Delay)],
            kind=kind,
            rows=part.rows,
            compared_rows=sum(rows for is_compared, rows in drawn if is_compared),
            digit_rows=sum(rows for is_compared, rows in drawn if not is_compared),
            moved_rows=sum(output.rows.size for output in part.outputs) + _MOVES_PER_DELAYED_ROW * delayed,
            copies=part.copies * repeats,
            length=length,
        )
        seconds += kernels.calculated_seconds(work)
    return seconds


def _kind_of(encoding: Encoding) -> Kind:
    if encoding.has_dimensions:
        return Kind.SOBOL
    return Kind.LFSR if encoding.register_bits else Kind.RANDOM


def gpu_should_win(
    schedule: Schedule, copies: int, runs: float, cpu_seconds: float, seconds_on: Callable[[Backend], float]
) -> bool:
    """Says whether there is a GPU that should save more than its start costs, over so many runs of these copies."""
    start = _START_SECONDS + _COMPILE_SECONDS * len(schedule.steps)
    streams = sum(len(x.placement.first) for x in schedule.sources) + sum(x.rows.size for x in schedule.outputs)
    saved = cpu_seconds - _RUN_SECONDS - _STREAM_SECONDS * streams * copies
    if runs * saved < start:
        return False  # Even looking for a GPU takes time.
    backend = first_usable(GPU)
    return backend.is_device and runs * (saved - _MARGIN * seconds_on(backend)) > start
