"""The distributions that a model file can name, and the checks on their parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stochastic.core.errors import InputError, did_you_mean
from stochastic.reliability.laws.duration import Distribution as Distribution
from stochastic.reliability.laws.duration import Tails as Tails

PARAMETERS: dict[str, tuple[str, ...]] = {
    "exponential": ("rate", "mean"),
    "weibull": ("shape", "scale", "location"),
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "gamma": ("shape", "rate", "scale"),
    "uniform": ("low", "high"),
}
EITHER = {"exponential": ("rate", "mean"), "gamma": ("rate", "scale")}
_OPTIONAL = {"weibull": ("location",)}
ANY_SIGN = {("weibull", "location"), ("normal", "mean"), ("lognormal", "mu"), ("uniform", "low"), ("uniform", "high")}


@dataclass(frozen=True)
class Exponential(Distribution):
    rate: float

    def expectation(self) -> float:
        return 1 / self.rate

    def _tails(self, times: np.ndarray) -> Tails:
        return -np.expm1(-self.rate * times), np.exp(-self.rate * times)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return -np.log1p(-p) / self.rate


@dataclass(frozen=True)
class Weibull(Distribution):
    shape: float
    scale: float
    location: float = 0.0  # no failure comes before it

    @property
    def support(self) -> tuple[float, float]:
        return max(self.location, 0.0), math.inf

    def _tails(self, times: np.ndarray) -> Tails:
        hazard = (np.maximum(times - self.location, 0) / self.scale) ** self.shape
        return -np.expm1(-hazard), np.exp(-hazard)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.location + self.scale * (-np.log1p(-p)) ** (1 / self.shape)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float

    def _tails(self, times: np.ndarray) -> Tails:
        from scipy.special import ndtr

        score = (times - self.mean) / self.sd
        return ndtr(score), ndtr(-score)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri(p)


@dataclass(frozen=True)
class Lognormal(Distribution):
    mu: float
    sigma: float

    def _tails(self, times: np.ndarray) -> Tails:
        return Normal(self.mu, self.sigma)._tails(np.log(times))

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return np.exp(Normal(self.mu, self.sigma)._quantile(p))


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    rate: float

    def _tails(self, times: np.ndarray) -> Tails:
        from scipy.special import gammainc, gammaincc

        return gammainc(self.shape, self.rate * times), gammaincc(self.shape, self.rate * times)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        from scipy.special import gammaincinv

        return gammaincinv(self.shape, p) / self.rate


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return max(self.low, 0.0), max(self.high, 0.0)

    def _tails(self, times: np.ndarray) -> Tails:
        width = self.high - self.low
        return np.clip((times - self.low) / width, 0, 1), np.clip((self.high - times) / width, 0, 1)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * p


def erlang_phases(distribution: Distribution) -> tuple[int, float]:
    """How many equal exponential stays add up to the duration, and their rate. No stays if none do."""
    if isinstance(distribution, Exponential):
        return 1, distribution.rate
    if isinstance(distribution, Gamma) and distribution.shape % 1 == 0:
        return int(distribution.shape), distribution.rate
    if isinstance(distribution, Weibull) and distribution.shape == 1 and not distribution.location:
        return 1, 1 / distribution.scale
    return 0, 0.0


def required_keys(name: str) -> list[str]:
    """The keys that a distribution always needs. It may also need one of its two keys in `EITHER`."""
    return [key for key in PARAMETERS[name] if key not in (*EITHER.get(name, ()), *_OPTIONAL.get(name, ()))]


def make_distribution(name: str, params: Mapping[str, float]) -> Distribution:
    """The distribution that a model file calls `name`. Errors name no place; the reader adds it."""
    if isinstance(name, str) and name.startswith("scipy."):
        return _look_up_scipy(name, params)
    if not isinstance(name, str) or name not in PARAMETERS:
        raise InputError(
            f"unknown distribution '{name}'{did_you_mean(name, PARAMETERS)}; use {', '.join(PARAMETERS)} or scipy.NAME"
        )
    either = EITHER.get(name, ())
    values = _numbers(name, params, PARAMETERS[name], required_keys(name))
    if either and sum(key in values for key in either) != 1:
        raise InputError(f"distribution '{name}' needs exactly one of '{either[0]}' and '{either[1]}'")
    for key, value in values.items():
        if value <= 0 and (name, key) not in ANY_SIGN:
            raise InputError(f"'{key}' of distribution '{name}' must be above 0, not {value:g}")
    if either and either[1] in values:
        values["rate"] = 1 / values.pop(either[1])
        if math.isinf(values["rate"]):
            raise InputError(f"'{either[1]}' of distribution '{name}' is too small; use another time unit")
    if name == "uniform" and not 0 < values["high"] - values["low"] < math.inf:
        raise InputError(
            f"distribution 'uniform' needs 'low' below 'high', not {values['low']:g} and {values['high']:g}"
        )
    return _NAMED[name](**values)


_NAMED: dict[str, Callable[..., Distribution]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "normal": Normal,
    "lognormal": Lognormal,
    "gamma": Gamma,
    "uniform": Uniform,
}


def _numbers(name: str, params: Mapping[str, float], allowed: tuple[str, ...], required: list[str]) -> dict[str, float]:
    for key, value in params.items():
        if key not in allowed:
            raise InputError(
                f"distribution '{name}' has no parameter '{key}'{did_you_mean(key, allowed)}; "
                f"it takes {', '.join(allowed)}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < math.inf:
            raise InputError(f"'{key}' of distribution '{name}' must be a finite number, not {value!r}")
    for key in required:
        if key not in params:
            raise InputError(f"distribution '{name}' needs '{key}'; it takes {', '.join(allowed)}")
    return {key: float(value) for key, value in params.items()}


def _look_up_scipy(name: str, params: Mapping[str, float]) -> Distribution:
    from scipy import stats

    from stochastic.reliability.laws.scipy_distribution import shape_names

    families = {key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}
    short = name.removeprefix("scipy.").removeprefix("stats.")
    if short not in families:
        raise InputError(
            f"'{name}' is no continuous distribution of scipy.stats{did_you_mean(short, families)}; "
            "name one, such as scipy.fisk"
        )
    shapes = shape_names(families[short])
    return from_scipy(families[short](**_numbers(name, params, (*shapes, "loc", "scale"), shapes)))


def from_scipy(frozen: Any) -> Distribution:
    """Wrap a frozen continuous distribution, such as `scipy.stats.fisk(c=3, scale=10)`."""
    from stochastic.reliability.laws.scipy_distribution import wrap  # scipy.stats is slow to import

    return wrap(frozen)
