"""Do failure records fit one transition rate for every step of every component, and what is that rate?

The model gives only the structure. With all its rates set to 1 it is the null model, whose lifetime gives the rate
(rate.py) and whose fatal states give the test (states.py).
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from stochastic.analysis.arguments import with_shared_arguments
from stochastic.analysis.failure_times import placed
from stochastic.analysis.fit.rate import Likelihood, moment_estimate
from stochastic.analysis.fit.result import FitResult
from stochastic.analysis.fit.states import with_state_test
from stochastic.analysis.lifetime.exact import Survival
from stochastic.analysis.lifetime.structure import reachable_level, require_lifetime
from stochastic.analysis.result import about
from stochastic.errors import InputError
from stochastic.formats.failures import Failures, read_failures
from stochastic.formats.load import ModelSource, Settings, load_for
from stochastic.formats.table import TableSource
from stochastic.model.distributions import Exponential
from stochastic.model.laws import Life
from stochastic.model.stages import Stages, stays
from stochastic.model.system import Model
from stochastic.progress import report_progress
from stochastic.solver.deadline import NEVER, Deadline
from stochastic.values.options import real_number


@with_shared_arguments
def fit(
    model: ModelSource,
    data: "TableSource | Failures",
    *,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    confidence: float = 0.95,
    max_seconds: float = 60,
) -> FitResult:
    """Estimates one transition rate for all components from field data, and tests whether one rate fits.

    Args:
        model: A model file, a mapping in the same form, or a loaded `Model`. It gives the structure. Its components
            must be exponential and independent, and their own rates play no part.
        data: A CSV file, a pandas DataFrame, or what `simulate_failures` returns. Each row has a `time`, the state
            of every component at failure, or both. A `censored` column (1 for still working), a `failed` column (the
            reverse) or a `status` column (F or S) marks survivors. A `count` column says how many systems share a row.

    Returns:
        A `FitResult`: `rate` and `rate_interval` per unit of the data's time, if there are times, and `chi2`, `dof`
        and `p_value`, if there are states.

    Examples:
        >>> import pandas as pd
        >>> import stochastic as sc
        >>> pump = {"components": {"pump": {"life": {"dist": "exponential", "rate": 1}}}}
        >>> records = pd.DataFrame({"time": [200, 800, 1000], "status": ["F", "F", "S"], "count": [1, 1, 9]})
        >>> result = sc.fit(pump, records)
        >>> result.failures, result.censored, round(result.rate, 8)
        (2, 9, 0.0002)
    """
    confidence = real_number("confidence", confidence, 0, 1)
    deadline = Deadline(real_number("max seconds", max_seconds, 0))
    loaded = load_for(model, top=top, set=set, phase=phase, level=level, demand=demand)
    null, level = _with_unit_rates(loaded), reachable_level(loaded, level)
    failures = _records(data, tuple(loaded.laws))
    failed, working = failures.split_counts()
    result = FitResult(
        confidence=confidence,
        failures=int(failed.sum()),
        censored=int(working.sum()),
        components=tuple(loaded.laws),
        notes=failures.reading,
        _data=failures,
        **about(loaded),
    )
    with placed(loaded):
        report_progress("estimating the rate")
        result = _with_rate(result, null, level, failures, deadline)
        if failures.states is not None and result.failures:
            report_progress("testing the states")
            result = with_state_test(result, null, level, failures, deadline)
    return result


def _with_unit_rates(model: Model) -> Model:
    if model.is_dynamic:
        raise InputError(
            f"{model.where}: `fit` can't follow the order of failures; remove the dynamic gates and dependencies"
        )
    if ties := model.copulas or model.common_causes:
        raise InputError(f"{ties[0].where}: `fit` assumes independent components; remove the copulas and common causes")
    require_lifetime(model, idle_too=True)
    for entry in model.components:
        if not isinstance(entry.law, Life | Stages):
            has = "repair or tests" if entry.law.timed else "a fixed probability"
        elif not all(isinstance(stay, Exponential) for stay in stays(entry.law)):
            has = "a stay that is not exponential"
        else:
            continue
        raise InputError(
            f"{entry.where}: component '{entry.name}' has {has}, so it has no transition rate; `fit` needs "
            "`exponential` throughout, at any rates"
        )
    parts = [replace(entry, law=Stages((Exponential(1.0),) * entry.law.top)) for entry in model.components]
    return replace(model, components=tuple(parts))


def _records(data: "TableSource | Failures", copies: tuple[str, ...]) -> Failures:
    failures = data if isinstance(data, Failures) else read_failures(data, copies)
    if failures.states is not None and failures.states.shape[1] != len(copies):
        raise InputError(
            f"{failures.where}: a state has {failures.states.shape[1]} components, but the model {len(copies)}; "
            "use the model that the data come from"
        )
    failed, working = failures.split_counts()
    if not (failed + working).any():
        raise InputError(f"{failures.where}: every count is 0, so there are no systems; check the column")
    if failures.times is None and not failed.any():
        raise InputError(f"{failures.where}: no system failed, so there are no states to test; add a `time` column")
    if failures.times is not None and not failures.times[failed + working > 0].max() > 1e-270:
        raise InputError(f"{failures.where}: every time is 0, so there is no rate to estimate; check the column")
    return failures


def _with_rate(result: FitResult, null: Model, level: int, failures: Failures, deadline: Deadline) -> FitResult:
    life = Survival(null, [level], deadline)
    (mean,), variance = life.means_and_variance(0)
    if not 0 < mean < math.inf:
        raise InputError(f"{null.where}: no component can fail the system; check its gates")
    if failures.times is None:
        return result
    failed, working = failures.split_counts()
    if result.censored:
        rate, interval = Likelihood(life, mean, failures.times, failed, working).estimate(result.confidence)
    else:
        rate, interval = moment_estimate(failures.times, failed, mean, variance, result.confidence)
    if not result.failures:
        result = replace(result, notes=(*result.notes, "No system failed, so the data give only an upper bound."))
    return replace(
        result,
        rate=rate,
        rate_interval=interval,
        rate_method="maximum-likelihood" if result.censored else "moments",
        _fitted=partial(_survival, null, level, rate),
    )


def _survival(null: Model, level: int, rate: float, times: np.ndarray) -> np.ndarray:
    return Survival(null, [level], NEVER).tails(rate * times)[1][:, 0]
