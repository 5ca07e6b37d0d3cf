"""Identifies a question about a model, for checkpoints.

It depends on what the model means, not on its layout, its gates' names or how it is compiled. Stored
checkpoints hold this hash, so the same question must give the same text in every release.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochastic.core.engine.sampler import digest
from stochastic.core.gates.base import Gate
from stochastic.reliability.laws.basic import Life
from stochastic.reliability.laws.stages import Stages, stays
from stochastic.reliability.model.causes import sorted_out
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

# Every gate's hash begins with these fields, whether or not its type has them: the first release hashed them so.
_FIRST_FIELDS = {
    "k": 0,
    "kind": "G",
    "weights": (),
    "ks": (),
    "at": (),
    "circular": False,
    "r": (),
    "s": (),
    "split": 0,
    "vectors": (),
}
_SHARES = np.array([1e-6, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-6])  # a duration is known by these quantiles


def fingerprint(wiring: Wiring, times: Sequence[float], level: int, others: Sequence[str] = ()) -> str:
    """`others` are further signals that the question is about, beside the system."""
    model = wiring.model
    if recurring := sorted(sorted_out(model)[1]):  # the joint law of their members may be far too large to list
        once = tuple(replace(cause, recurs=False) for cause in model.common_causes)
        return fingerprint(Wiring(replace(model, common_causes=once)), times, level, others) + ascii(recurring)
    hashes: dict[str, str] = {}
    for gate in model.gates:
        parts = _identity(gate), [hashes.get(name, name) for name in gate.inputs]
        hashes[gate.name] = hashlib.sha256(ascii(parts).encode()).hexdigest()
    sources = digest(wiring.names, wiring.probabilities(times))
    ties = [source.members for source in wiring.sources if source.copula]
    causes = [sorted(cause.members) for cause in model.common_causes]
    system = "".join(hashes.get(signal, signal) for signal in (model.system, *others))
    if model.is_dynamic:
        return ascii((system, level, sources, ties, causes, _dynamics(wiring, times, hashes)))
    return ascii((system, level, sources, ties, causes))


def lives_fingerprint(model: Model, times: Sequence[float], outputs: object) -> str:
    """Identifies a job of failure times, in which the whole of every life matters. `outputs` says what it counts."""
    laws = [entry.law for entry in model.components] + [cause.law for cause in model.common_causes]
    quantiles: dict[object, list[np.ndarray]] = {
        law: [stay.quantile(_SHARES) for stay in stays(law)] for law in set(laws) if isinstance(law, Life | Stages)
    }
    lives = digest([], [row for law in laws for row in quantiles.get(law, ())])
    copulas = [(copula.type, copula.parameter) for copula in model.copulas]
    return ascii((fingerprint(Wiring(model), times, 0), lives, copulas, [float(time) for time in times], outputs))


def _dynamics(wiring: Wiring, times: Sequence[float], hashes: dict[str, str]) -> list[object]:
    """What else decides a dynamic model's answer. Its earlier times matter too, and gates that only take spares."""
    model = wiring.model

    def signals(names: Sequence[str]) -> list[str]:
        return [hashes.get(name, name) for name in names]

    earlier = [share * max(times) for share in (0.01, 0.1, 0.5)]
    return [
        digest(wiring.names, wiring.probabilities(earlier)),
        [(entry.name, entry.dormancy) for entry in model.components],
        [(signals((each.trigger, *each.members)), each.probability) for each in model.dependencies],
        [(each.type, signals(each.members)) for each in model.restrictions],
        [hashes[gate.name] for gate in model.gates if gate.dynamic],
        *[(crew.size, crew.members, *[crew.order] * (crew.order != "listed")) for crew in model.crews],
    ]


def _identity(gate: Gate) -> list[object]:
    """A gate's type and settings. A field at its default adds nothing, so a type can gain fields and keep its hash."""
    settings = gate.settings()
    first = [settings.pop(field, default) for field, default in _FIRST_FIELDS.items()]
    return [gate.type, *first, *sorted(settings.items())]
