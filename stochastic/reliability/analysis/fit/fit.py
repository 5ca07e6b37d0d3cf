"""Do failure records fit one transition rate for every step of every component, and what is that rate?

The model gives only the structure. With all its rates set to 1 it is the null model, whose lifetime gives the rate
(rate.py) and whose fatal states give the test (state_test.py). With `dist`, one component gets another life (life.py).
"""

from dataclasses import replace
from typing import Any

from stochastic.core.errors import InputError
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.values.options import is_list, one_of, real_number
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.failure_times import placed
from stochastic.reliability.analysis.fit.life import LAWS, with_life
from stochastic.reliability.analysis.fit.rate import with_rate
from stochastic.reliability.analysis.fit.result import FitResult
from stochastic.reliability.analysis.fit.state_test import with_state_test
from stochastic.reliability.analysis.lifetime.structure import reachable_level, require_lifetime
from stochastic.reliability.field_data.failures import Failures, read_failures
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.formats.table import TableSource
from stochastic.reliability.laws.basic import Life
from stochastic.reliability.laws.distributions import Exponential
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.stages import Stages, stays
from stochastic.reliability.model.system import Model


@with_shared_arguments
def fit(
    model: ModelSource,
    data: "TableSource | Failures",
    *,
    dist: str | None = None,
    time_column: str | None = None,
    status_column: str | None = None,
    failed_value: Any = None,
    count_column: str | None = None,
    entry_column: str | None = None,
    unit_column: str | None = None,
    last_working_column: str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    confidence: float = 0.95,
    max_seconds: float = 60,
) -> FitResult:
    """Estimates from field data one transition rate for all components, or one component's Weibull or lognormal life.

    Args:
        model: A model file, a mapping in the same form, or a loaded `Model`. It gives the structure. Its components
            must be exponential and independent, and their own rates play no part.
        data: A CSV file, a pandas DataFrame, or what `simulate_failures` returns. Each row has a `time`, the state
            of every component at failure, or both. A `censored` column (1 for still working), a `failed` column (the
            reverse) or a `status` column (F or S) marks survivors. A `count` column says how many systems share a row,
            and an `entry` column since when they were watched.
        dist: "weibull" or "lognormal", for a model of one component, which may have any life. Default: a constant rate.
        time_column: The heading of the times. Default: found by its heading, as are the other columns.
        status_column: The heading of the column that tells failures from survivors, or "none" if all failed.
        failed_value: The status of a failure, or a list of such. Every other marks a survivor. Default: known words.
        count_column: The heading of the number of systems in each row, or "none".
        entry_column: The heading of the time at which a system came under watch, on the clock of the times, or "none".
        unit_column: In a repair log, the heading of the units' names. A unit's times are on one clock from 0, and each
            repair makes it as new, so the gaps between its rows are lives. Default: each row is a system of its own.
        last_working_column: In inspections, the heading of the time at which a system was last seen working. It failed
            after that, and no later than the row's time. A row without a time is a survivor. Default: times are exact.

    Returns:
        A `FitResult`: `rate` and `rate_interval` per unit of the data's time, if there are times, and `chi2`, `dof`
        and `p_value`, if there are states. With `dist`, `parameters` and `parameters_interval` instead.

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
    dist = None if dist is None else one_of("dist", dist, ("exponential", *LAWS))
    null = _one_component(loaded) if dist in LAWS else _with_unit_rates(loaded)
    level = reachable_level(loaded, level)
    named = {"time": time_column, "status": status_column, "count": count_column, "entry": entry_column}
    named |= {"unit": unit_column, "last_working": last_working_column}
    failures = _records(data, tuple(loaded.laws), {role: x for role, x in named.items() if x is not None}, failed_value)
    failed, working = failures.split_counts()
    result = FitResult(
        confidence=confidence,
        failures=int(failed.sum()),
        censored=int(working.sum()),
        components=tuple(loaded.laws),
        columns=failures.columns,
        notes=failures.reading,
        _data=failures,
        **about(loaded),
    )
    with placed(loaded):
        if dist in LAWS:
            return with_life(result, dist, failures, deadline)
        report_progress("estimating the rate")
        result = with_rate(result, null, level, failures, deadline)
        if failures.states is not None and result.failures:
            report_progress("testing the states")
            result = with_state_test(result, null, level, failures, deadline)
    return result


def _one_component(model: Model) -> Model:
    if [law.top for law in model.laws.values()] != [1] or model.common_causes or model.is_dynamic:
        raise InputError(
            f"{model.where}: --dist fits the life of one component with two states, and nothing else; give a model "
            "of that component alone, or drop --dist"
        )
    require_lifetime(model, idle_too=True)
    return model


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
            has = "`markov` rates in place of `stages`" if isinstance(entry.law, Markov) else has
        elif not all(isinstance(stay, Exponential) for stay in stays(entry.law)):
            has = "a stay that is not exponential"
        else:
            continue
        raise InputError(
            f"{entry.where}: component '{entry.name}' has {has}, so it has no transition rate; `fit` needs "
            "`exponential` throughout, at any rates, or --dist for a model of one component"
        )
    parts = [replace(entry, law=Stages((Exponential(1.0),) * entry.law.top)) for entry in model.components]
    return replace(model, components=tuple(parts))


def _records(
    data: "TableSource | Failures", copies: tuple[str, ...], named: dict[str, str], failed_value: Any
) -> Failures:
    values = [] if failed_value is None else failed_value if is_list(failed_value) else [failed_value]
    if isinstance(data, Failures) and (named or failed_value is not None):
        raise InputError(f"{data.where}: these records have no columns to choose among; drop the options that name one")
    failures = data if isinstance(data, Failures) else read_failures(data, copies, named, list(map(str, values)))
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
    if failures.entries is not None and not (failures.times > failures.entries)[failed + working > 0].any():
        raise InputError(f"{failures.where}: every time equals its entry, so no system was watched; check the columns")
    if failures.last_working is not None:
        since = 0 if failures.entries is None else failures.entries
        if not (failures.last_working > since)[failed + working > 0].any():
            raise InputError(
                f"{failures.where}: no system was ever seen working, so its life may be as short as any; add the "
                "survivors, or check --last-working-column"
            )
    return failures
