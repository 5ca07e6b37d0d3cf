"""Puts drawn values of a model file's parameters into its laws, for many trials at once.

A law computes with its numbers as arrays, so a law whose rate is an array of trials gives a row for each trial. That
covers `p`, `q`, a built-in `life`, and an exponential life with an exponential `repair` or with tests. For any other
use, the model is read again.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stochastic.reliability.laws.basic import Law, Life
from stochastic.reliability.laws.distributions import (
    ANY_SIGN,
    EITHER,
    PARAMETERS,
    Distribution,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Weibull,
)
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.model.parameters import ParameterUse, UncertainParameter
from stochastic.reliability.model.system import Model

Keys = tuple[str | int, ...]

_NAMES: dict[type, str] = {
    Exponential: "exponential",
    Weibull: "weibull",
    Normal: "normal",
    Lognormal: "lognormal",
    Gamma: "gamma",
}
_PROBABILITY_KEYS = ("p", "q", "probability", "dormancy", "switch")
_POSITIVE_KEYS = ("rate", "shape", "scale", "sd", "sigma", "test_interval")
_LEAST_POSITIVE = 1e-100  # stands for 0, and leaves room for products and quotients


def entry_laws(model: Model) -> dict[str, Law]:
    """The law of each entry under `components`, and of each common cause."""
    return {entry.name: entry.law for entry in model.components} | {c.name: c.law for c in model.common_causes}


def effective_uses(parameter: UncertainParameter) -> list[ParameterUse]:
    """Those that can change whether the system works, unlike a cost or a weight under `uses`."""
    return [use for use in parameter.uses if use.keys[-1] != "cost" and use.keys[-2:-1] != ("uses",)]


def allowed_range(parameter: UncertainParameter, laws: Mapping[str, Law]) -> tuple[float, float]:
    """The values that all of its uses can take, as far as their keys tell."""
    low, high = -np.inf, np.inf
    for use in effective_uses(parameter):
        key = use.keys[-1]
        parts = [_distribution(laws[owner], use.keys) for owner in use.owners]
        names = [_NAMES[type(part)] for part in parts if part and type(part) in _NAMES]
        if key in _PROBABILITY_KEYS:
            low, high = max(low, 0.0), 1.0
        elif key == "demand" or "markov" in use.keys:
            low = max(low, 0.0)
        elif key in (*_POSITIVE_KEYS, "time") or any((name, key) not in ANY_SIGN for name in names):
            low = _LEAST_POSITIVE
    return low, high


def takes_arrays(law: Law, keys: Keys) -> bool:
    """Whether `states_with` can put an array at this place."""
    if keys in (("p",), ("q",)):
        return True
    durations = (law.life, law.repair) if isinstance(law, Repaired | Tested) else ()
    if not all(isinstance(duration, Exponential | None) for duration in durations):
        return False
    name = _NAMES.get(type(_distribution(law, keys)))
    return name is not None and keys[1] in PARAMETERS[name]


def states_with(law: Law, values: Mapping[Keys, np.ndarray], times: np.ndarray) -> np.ndarray:
    """The probability of each state, with a row for each trial. There is one time for all, or one for each."""
    for keys, drawn in values.items():
        if keys == ("q",):
            return np.stack([drawn, 1 - drawn], axis=1)
        if keys == ("p",):
            return np.stack([1 - drawn, drawn], axis=1)
        law = _changed(law, keys, drawn)
    return law.states_at(np.full(len(drawn), times))


def _field(law: Law, keys: Keys) -> str:
    return "distribution" if isinstance(law, Life) else str(keys[0])


def _distribution(law: Law, keys: Keys) -> Distribution | None:
    """The distribution that the keys lead into, if they do."""
    if len(keys) == 2 and keys[0] in ("life", "repair") and isinstance(law, Life | Repaired | Tested):
        return getattr(law, _field(law, keys))
    return None


def _changed(law: Law, keys: Keys, drawn: np.ndarray) -> Law:
    distribution, key = _distribution(law, keys), str(keys[1])
    if key in EITHER.get(_NAMES[type(distribution)], ())[1:]:  # a mean or a scale, which is kept as a rate
        key, drawn = "rate", 1 / drawn
    distribution = replace(distribution, **{key: drawn})  # type: ignore[type-var]
    return replace(law, **{_field(law, keys): distribution})  # type: ignore[type-var]
