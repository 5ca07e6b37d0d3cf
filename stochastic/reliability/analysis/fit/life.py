"""The Weibull or the lognormal life of one component."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.fit.likelihood import Likelihood
from stochastic.reliability.analysis.fit.result import FitResult
from stochastic.reliability.analysis.fit.standard_laws import StandardLaw, extreme_value, normal
from stochastic.reliability.field_data.failures import Failures

LAWS = {"weibull": extreme_value, "lognormal": normal}


def with_life(result: FitResult, dist: str, data: Failures, deadline: Deadline) -> FitResult:
    if data.times is None:
        raise InputError(f"{data.where}: --dist needs times; add a `time` column, or name it with --time-column")
    if (at_once := np.flatnonzero((data.split_counts()[0] > 0) & (data.times == 0))).size:
        raise InputError(
            f"{data.place(at_once[0])}: no {dist} life ends at time 0; give the time more digits, or remove the row "
            "if the system never worked"
        )
    law = LAWS[dist]
    likelihood = Likelihood(law, data, deadline)
    if (best := likelihood.best()) is None:
        raise InputError(
            f"{data.where}: these data can't settle both parameters of a {dist} life, which takes at least one failure "
            "before the longest time that a system worked, and more under late entry or inspections; drop --dist to "
            "estimate a constant rate"
        )
    location, shape = best
    locations = likelihood.location_interval(location, shape, result.confidence, is_shape_free=True)
    low, high = likelihood.shape_interval(shape, result.confidence)
    with np.errstate(over="ignore", divide="ignore"):  # an interval may reach 0 and infinity
        if dist == "weibull":
            figures = {"shape": np.array([shape, low, high]), "scale": np.exp([location, *locations])}
        else:
            figures = {"mu": np.array([location, *locations]), "sigma": 1 / np.array([shape, high, low])}
    return replace(
        result,
        dist=dist,
        parameters={name: float(row[0]) for name, row in figures.items()},
        parameters_interval={name: (float(row[1]), float(row[2])) for name, row in figures.items()},
        log_likelihood=likelihood.value(location, shape),
        _fitted=partial(_survival, law, location, shape),
    )


def _survival(law: StandardLaw, location: float, shape: float, times: np.ndarray) -> np.ndarray:
    return np.exp(-law(shape * (np.log(np.maximum(times, math.ulp(0))) - location)).cumulative)
