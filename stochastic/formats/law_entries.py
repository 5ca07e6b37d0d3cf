"""The keys that say how a component or a common cause fails."""

import math
from collections.abc import Sequence
from functools import lru_cache

from stochastic.errors import InputError
from stochastic.formats.advice import distribution_advice
from stochastic.limits import MAX_STATES, SUM_TOLERANCE
from stochastic.model import distributions
from stochastic.model.distributions import Distribution
from stochastic.model.laws import Fixed, Law, Life
from stochastic.model.repair import Repaired, Tested
from stochastic.values import numbers
from stochastic.values.document import Fields, Key, choice, name
from stochastic.values.words import keyword, shown

LAW_KEYS = ("p", "q", "states", "life", "stages")
REPAIR_KEYS = ("repair", "test_interval")  # they go with `life`

_CAPITALS = {("scipy.exponnorm", "k"): "K"}  # keys are read in lower case


def read_law(entry: Fields, keys: Sequence[str] = LAW_KEYS, mending_keys: Sequence[str] = REPAIR_KEYS) -> Law:
    given = [key for key in keys if entry.has(key)]
    if len(given) != 1:
        found = f", but has {' and '.join(given)}" if given else ""
        raise entry.error(f"needs a value for exactly one of {', '.join(keys)}{found}", *given[1:2])
    if mending := [key for key in mending_keys if entry.has(key)]:
        if given != ["life"]:
            raise entry.error(f"has `{mending[0]}`, which goes with `life`, not with `{given[0]}`", mending[0])
        return _mended(entry)
    match given[0]:
        case "p":
            return Fixed(entry.need("p", numbers.probability)[::-1])
        case "q":
            return Fixed(entry.need("q", numbers.probability))
        case "states":
            return _states(entry)
        case "life":
            return Life(read_distribution(entry, entry.values["life"], "life"))
    return _stages(entry)


def _mended(entry: Fields) -> Law:
    life = read_distribution(entry, entry.values["life"], "life")
    repair = read_distribution(entry, entry.values["repair"], "repair") if entry.has("repair") else None
    subject = f"{entry.where()}: {entry.label}"
    if repair is not None and not entry.has("test_interval"):
        return Repaired(life, repair, subject=subject)
    interval = entry.need("test_interval", numbers.number)
    if interval <= 0:
        raise entry.error(f"needs a `test_interval` above 0, not {interval:g}", "test_interval")
    return Tested(life, interval, repair, subject)


def _check_states(entry: Fields, key: str, count: int) -> None:
    if count > MAX_STATES:
        raise entry.error(f"has {count:,} states, and the limit is {MAX_STATES}; merge some", key)


def _states(entry: Fields) -> Law:
    written = entry.values["states"]
    if not isinstance(written, list) or len(written) < 2:
        raise entry.error("needs a list of two or more probabilities under `states`, as in [0.1, 0.9]", "states")
    _check_states(entry, "states", len(written))
    states = [share for share, _ in entry.each("states", numbers.probability)]
    total = math.fsum(states)
    if abs(total - 1) > SUM_TOLERANCE:
        raise entry.error(f"has `states` that sum to {total:.10g}; they must sum to 1", "states")
    return Fixed(tuple(states if abs(total - 1) < 1e-15 else (share / total for share in states)))


def _stages(entry: Fields) -> Law:
    from stochastic.model.stages import Stages

    written = entry.values["stages"]
    if not isinstance(written, list) or not written:
        raise entry.error("needs a list of one or more distributions under `stages`", "stages")
    _check_states(entry, "stages", len(written) + 1)
    return Stages(tuple(read_distribution(entry, stage, "stages", i) for i, stage in enumerate(written)))


def read_distribution(entry: Fields, written: object, *below: Key) -> Distribution:
    label = f"`{below[0]}` of {entry.label}"
    try:
        if hasattr(written, "cdf"):
            return distributions.from_scipy(written)
    except InputError as error:
        raise InputError(f"{entry.where(*below)}: {label}: {error}") from None
    fields = Fields(entry.document, (*entry.path, *below), label, written, "{dist: exponential, rate: 1e-4}")
    if "dist" not in fields.values:
        advice = distribution_advice(fields.values, "dist")
        raise fields.error(f"needs the key `dist`{advice.text(entry.document)}")
    family = fields.need("dist", _family)
    if family in distributions.PARAMETERS:
        fields.allow(("dist", *distributions.PARAMETERS[family]), distribution_advice)
    parameters = tuple((key, fields.need(key, numbers.number)) for key in fields.values if key != "dist")
    try:
        return _made(family, parameters)
    except InputError as error:
        raise InputError(f"{fields.where()}: {label}: {error}") from None


@lru_cache(maxsize=256)  # SciPy takes a millisecond to make one
def _made(family: str, parameters: tuple[tuple[str, float], ...]) -> Distribution:
    spelled = {_CAPITALS.get((family, key), key): value for key, value in parameters}
    return distributions.make_distribution(family, spelled)


def _family(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"must name a distribution, not {shown(value)}")
    word = keyword(name(value))
    if word.startswith("scipy."):
        return word.replace("scipy.stats.", "scipy.")
    try:
        return choice(word.replace("log_", "log"), distributions.PARAMETERS)
    except InputError as error:
        raise InputError(f"{error}; SciPy's are written like scipy.fisk") from None
