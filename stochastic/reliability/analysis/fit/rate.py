"""The one rate that all transitions share, and whether the times speak against any constant rate.

The rate only scales time: a system that lasts x at rate 1 lasts x / rate. Complete data get the moment estimate, and
others the maximum-likelihood estimate.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from stochastic.core.errors import InputError, warn
from stochastic.core.results.result import Interval
from stochastic.core.solver.deadline import NEVER, Deadline
from stochastic.reliability.analysis.fit.likelihood import Likelihood
from stochastic.reliability.analysis.fit.result import FitResult
from stochastic.reliability.analysis.fit.standard_laws import SystemLaw
from stochastic.reliability.analysis.lifetime.exact import Survival
from stochastic.reliability.field_data.failures import Failures
from stochastic.reliability.model.system import Model

# A constant rate plainly doesn't fit if a free shape is better at this p-value, and this factor away from 1. With
# failures at fewer different times than these, the test's chi-square is too rough.
_PLAIN_P_VALUE = 0.01
_PLAIN_SHAPE = 1.1
_FEWEST_TIMES = 4


def with_rate(result: FitResult, null: Model, level: int, data: Failures, deadline: Deadline) -> FitResult:
    """`null` is the model with every rate set to 1."""
    life = Survival(null, [level], deadline)
    (mean,), variance = life.means_and_variance(0)
    if not 0 < mean < math.inf:
        raise InputError(f"{null.where}: no component can fail the system; check its gates")
    if data.times is None:
        return result
    law, confidence = SystemLaw(life, mean), result.confidence
    likelihood = Likelihood(law, data, deadline)
    if data.is_complete:
        rate, interval = _moment_estimate(data.times, data.split_counts()[0], mean, variance, confidence)
    elif result.failures:
        location = likelihood.best_location()
        low, high = likelihood.location_interval(location, 1.0, confidence, is_shape_free=False)
        rate, interval = math.exp(-location), (math.exp(-high), math.exp(-low))
    else:
        rate, interval = 0.0, (0.0, math.exp(-likelihood.location_without_failures(confidence)))
        result = replace(result, notes=(*result.notes, "No system failed, so the data give only an upper bound."))
    _warn_of_misfit(law, null, data, deadline)
    return replace(
        result,
        rate=rate,
        rate_interval=interval,
        rate_method="moments" if data.is_complete else "maximum-likelihood",
        _fitted=partial(_survival, null, level, rate),
    )


def _moment_estimate(
    times: np.ndarray, counts: np.ndarray, mean: float, variance: float, confidence: float
) -> tuple[float, Interval]:
    """The mean life at rate 1 over the mean of the times. `mean` and `variance` are those of the life at rate 1.

    The interval takes the sum of the times as gamma with the right mean and variance. That is exact for a
    series system, and unlike a normal interval it holds for a handful of failures too.
    """
    from scipy.special import gammainccinv, gammaincinv

    systems = float(counts.sum())
    rate = float(mean / (times / systems * counts).sum())
    shape, tail = systems * mean**2 / variance, (1 - confidence) / 2
    return rate, (rate * float(gammaincinv(shape, tail)) / shape, rate * float(gammainccinv(shape, tail)) / shape)


def _warn_of_misfit(law: SystemLaw, null: Model, data: Failures, deadline: Deadline) -> None:
    """Tests constant rates against Weibull lives of one common shape, by the ratio of their likelihoods."""
    assert data.times is not None
    failed, working = data.split_counts()
    counts = np.where(data.times > 0, failed + working, 0)  # a failure at time 0 would outweigh all the others
    if len(np.unique(data.times[failed * counts > 0])) < _FEWEST_TIMES:
        return
    likelihood = Likelihood(law, replace(data, counts=counts), deadline)
    if (best := likelihood.best()) is None or 1 / _PLAIN_SHAPE < best[1] < _PLAIN_SHAPE:
        return
    gain = likelihood.value(*best) - likelihood.value(likelihood.best_location())
    if (p_value := math.erfc(math.sqrt(max(gain, 0)))) < _PLAIN_P_VALUE:
        remedy = "try --dist weibull or --dist lognormal"
        if len(null.laws) > 1 or null.top > 1:
            remedy = f"check the model, or take the system as one component and {remedy}"
        warn(
            f"{data.where}: a constant rate doesn't fit these times: it {'rises' if best[1] > 1 else 'falls'} with "
            f"age (Weibull shape {best[1]:.3g}, p = {p_value:.1g}), so the rate is only an average; {remedy}"
        )


def _survival(null: Model, level: int, rate: float, times: np.ndarray) -> np.ndarray:
    return Survival(null, [level], NEVER).tails(rate * times)[1][:, 0]
