"""The uncertain parameters of a model file, and where the model uses them."""

import math
from dataclasses import dataclass
from typing import Any

from stochastic.reliability.laws import distributions

_DIGITS_IN_SUMS = 9


@dataclass(frozen=True, slots=True)
class ParameterUse:
    owners: tuple[str, ...]  # the components (by entry, not by copy) or common causes; empty for any other use
    keys: tuple[str | int, ...]  # the place in their entry, such as ("life", "rate"); else the whole path
    where: str


@dataclass(frozen=True, slots=True)
class UncertainParameter:
    name: str
    distribution: Any  # a frozen SciPy distribution; the model holds its mean
    where: str
    uses: tuple[ParameterUse, ...] = ()


def is_added_up(keys: tuple[str | int, ...]) -> bool:
    """Whether the number at this place goes into exact sums, which can't take all the digits of a drawn value."""
    return any(key in ("values", "weights") for key in keys[-2:])


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS_IN_SUMS}g}")


def as_scipy(distribution: distributions.Distribution) -> Any:
    """The same distribution, frozen in SciPy. Unlike a duration, its values may be negative."""
    from scipy import stats

    match distribution:
        case distributions.Exponential(rate=rate):
            return stats.expon(scale=1 / rate)
        case distributions.Weibull(shape=shape, scale=scale, location=location):
            return stats.weibull_min(shape, loc=location, scale=scale)
        case distributions.Normal(mean=mean, sd=sd):
            return stats.norm(mean, sd)
        case distributions.Lognormal(mu=mu, sigma=sigma):
            return stats.lognorm(sigma, scale=math.exp(min(mu, 709)))
        case distributions.Gamma(shape=shape, rate=rate):
            return stats.gamma(shape, scale=1 / rate)
        case distributions.Uniform(low=low, high=high):
            return stats.uniform(low, high - low)
    return vars(distribution)["frozen"]  # it came from SciPy
