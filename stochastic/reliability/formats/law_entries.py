"""The keys that say how a component or a common cause fails."""

import math
from collections.abc import Sequence
from functools import lru_cache

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_STATES, SUM_TOLERANCE
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, Key, choice, name
from stochastic.core.values.words import keyword, shown
from stochastic.reliability.formats.advice import distribution_advice
from stochastic.reliability.laws import distributions
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Distribution
from stochastic.reliability.laws.repair import Repaired, Tested

LAW_KEYS = ("p", "q", "states", "life", "stages", "markov")
REPAIR_KEYS = ("repair", "test_interval")  # they go with `life`

_FASTEST = 1e100  # of a `markov` rate; its ratio to the slowest must be a double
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
            return Fixed(_shares(entry, "states"))
        case "markov":
            return _markov(entry)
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


def _shares(entry: Fields, key: str) -> tuple[float, ...]:
    written = entry.values[key]
    if not isinstance(written, list) or len(written) < 2:
        raise entry.error(f"needs a list of two or more probabilities under `{key}`, as in [0.1, 0.9]", key)
    _check_states(entry, key, len(written))
    states = [share for share, _ in entry.each(key, numbers.probability)]
    total = math.fsum(states)
    if abs(total - 1) > SUM_TOLERANCE:
        raise entry.error(f"has `{key}` that sum to {total:.10g}; they must sum to 1", key)
    return tuple(states if abs(total - 1) < 1e-15 else (share / total for share in states))


def _markov(entry: Fields) -> Law:
    from stochastic.reliability.laws.multi_state import Markov

    label, example = f"`markov` of {entry.label}", "{rates: [[0, 100], [7, 0]]}"
    fields = Fields(entry.document, (*entry.path, "markov"), label, entry.values["markov"], example)
    fields.allow(("rates", "start"))
    rows = fields.values.get("rates")
    if not isinstance(rows, list) or len(rows) < 2 or not all(isinstance(row, list) for row in rows):
        raise fields.error(
            "needs a row under `rates` for each of two or more states, as in [[0, 100], [7, 0]]", "rates"
        )
    _check_states(fields, "rates", size := len(rows))
    for i, row in enumerate(rows):
        if len(row) != size:
            raise fields.error(
                f"has {size} states, but {len(row)} rates out of state {i}; give one to each", "rates", i
            )
    rates = tuple(
        tuple(0.0 if i == j else fields.convert(rate, _rate, "rates", i, j) for j, rate in enumerate(row))
        for i, row in enumerate(rows)
    )
    if isinstance(fields.values.get("start"), list):
        start = _shares(fields, "start")
    else:
        first = fields.get("start", numbers.whole, size - 1)
        start = tuple(float(state == first) for state in range(size))
    if len(start) != size or not any(start):
        problem = f"has the states 0 to {size - 1}, so `start` must be one of those, or a list of {size} probabilities"
        raise fields.error(problem, "start")
    return Markov(rates, start).simplest()


def _rate(value: object) -> float:
    rate = numbers.non_negative(value)
    if rate and not 1 / _FASTEST <= rate <= _FASTEST:
        raise InputError(f"must be 0, or from {1 / _FASTEST:g} to {_FASTEST:g}, not {shown(value)}")
    return rate


def _stages(entry: Fields) -> Law:
    from stochastic.reliability.laws.stages import Stages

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
