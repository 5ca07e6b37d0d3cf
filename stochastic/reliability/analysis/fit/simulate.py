"""Simulated failure records, in the form that `fit` reads."""

import csv
import io

import numpy as np

from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.errors import InputError, warn
from stochastic.core.files.saving import write_whole
from stochastic.core.files.text import FilePath, file_name
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.values.options import whole_number
from stochastic.reliability.analysis.failure_times import placed
from stochastic.reliability.analysis.lifetime.programs import FatalProgram
from stochastic.reliability.analysis.lifetime.structure import reachable_level, repaired_part, require_joint_paths
from stochastic.reliability.analysis.notes import model_notes
from stochastic.reliability.field_data.failures import Failures
from stochastic.reliability.formats.load import ModelSource, Settings, load_for

_MAX_SIMULATED = 2**27  # states in all: failures times components


@with_shared_arguments
def simulate_failures(
    model: ModelSource,
    count: int,
    *,
    seed: int | None = None,
    csv: FilePath | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
) -> Failures:
    """Draws the times and the states at which systems fail, under the model's own distributions.

    Args:
        model: A model file, a mapping in the same form, or a loaded `Model`. The system must fail in the end.
        count: How many systems to follow until they fail.
        csv: A file to write the records to, in the form that `fit` reads. Default: none is written.

    Returns:
        Records that `fit` takes. `times` has one entry for each system, in the model's unit of time. `states` has
        a row for each system and a column for each component, in the model's order.

    Examples:
        >>> import stochastic as sc
        >>> pump = {"components": {"pump": {"life": {"dist": "exponential", "rate": 0.5}}}}
        >>> records = sc.simulate_failures(pump, 10_000, seed=1)
        >>> records.states.shape, round(float(records.times.mean()))
        ((10000, 1), 2)
    """
    loaded = load_for(model, top=top, set=set, phase=phase, level=level, demand=demand)
    require_joint_paths(loaded, "a fatal state")
    if part := repaired_part(loaded, idle_too=True):
        raise InputError(
            f"{part.where}: the failure times of '{part.name}' can't be simulated from its `markov` rates; give it "
            "`stages`, or solve for the fatal states with `stochastic lifetime --fatal-states`"
        )
    level = reachable_level(loaded, level)
    count = whole_number("count", count, 1, _MAX_SIMULATED // len(loaded.laws))
    with placed(loaded), Sampler(Sampling(seed=seed)) as sampler:
        program = FatalProgram(loaded, level)
        times, codes = map(np.concatenate, zip(*program.pieces(sampler, count), strict=True))
    states = program.states(codes)
    for note in model_notes(loaded):  # records have no notes of their own
        warn(f"{loaded.where}: {note}")
    if not np.isfinite(times).all():
        raise InputError(f"{loaded.where}: the system can last for ever, so it has no failures to simulate")
    if csv is not None:
        _write(file_name(csv), list(loaded.laws), times, states)
    return Failures(times, states.astype(np.int16), tuple(range(2, count + 2)), "simulated failures")


def _write(file: str, copies: list[str], times: np.ndarray, states: np.ndarray) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["time", *copies])
    writer.writerows([time, *state.tolist()] for time, state in zip(times.tolist(), states, strict=True))
    write_whole(file, text.getvalue().encode())
